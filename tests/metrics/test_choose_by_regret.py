import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV

from skeb import GModelPrior, LindseyDensity, NormalPrior, TweedieShrinker
from skeb.datasets import make_two_towers
from skeb.metrics import choose_by_regret, held_out_risk, neg_eb_regret, true_regret

X, MEANS = make_two_towers(1500, random_state=0)
CV = KFold(3, shuffle=True, random_state=0)


def results(risks, values, name="df", metric="score"):
    """``risks`` has a row for each split."""
    scores = {f"split{split}_test_{metric}": -row for split, row in enumerate(np.array(risks))}
    return {"params": [{name: value} for value in values], **scores}


def test_a_lucky_candidate_among_poor_neighbours_loses():
    luck = np.outer([2, -2, 1, -1, 0], [0, 0, 0, 0, 1, 0])
    table = results(np.array([1.1, 1, 1.1, 3, 0.9, 3]) + luck, range(2, 8))
    assert choose_by_regret(table) == choose_by_regret(pd.DataFrame(table)) == 1


@pytest.mark.parametrize(("name", "stiffer"), [("marginal__df", 0), ("penalty", 1)])
def test_a_tie_goes_to_the_stiffer_candidate(name, stiffer):
    assert choose_by_regret(results([[0, 1], [1, 0]], [1, 2], name)) == stiffer


@pytest.mark.parametrize("seed", range(20))
def test_order_units_and_failed_candidates_change_nothing(seed):
    rng = np.random.default_rng(seed)
    risks, order = rng.normal(size=(5, 8)), rng.permutation(8)
    chosen = choose_by_regret(results(risks, range(8)))
    moved = 1e200 * (risks + rng.normal(size=(5, 1)))
    assert order[choose_by_regret(results(moved[:, order], order))] == chosen
    failed = np.c_[[np.nan, -9, -9, -9, -9], risks]
    assert choose_by_regret(results(failed, range(-1, 8))) == chosen + 1
    risks[:, 5] -= 20
    assert choose_by_regret(results(risks, range(8))) == 5


def test_one_split_or_one_candidate():
    assert choose_by_regret(results([[3, 1, np.nan, 2]], range(4))) == 1
    assert choose_by_regret(results([[3], [4]], [5])) == 0


def test_several_metrics():
    first, second = [[0, 1]] * 2, [[1, 0]] * 2
    table = results(first, "ab", metric="mine") | results(second, "ab", metric="yours")
    assert choose_by_regret(table, metric="yours") == 1
    assert choose_by_regret(table | results(first, "ab", metric="eb_regret")) == 0
    with pytest.raises(ValueError, match="metric="):
        choose_by_regret(table)


def test_what_cannot_be_chosen_from_is_refused():
    with pytest.raises(ValueError, match="error_score"):
        choose_by_regret(results([[np.nan, 1], [1, np.nan]], [2, 3]))
    with pytest.raises(ValueError, match="df_"):
        choose_by_regret(LindseyDensity(df="cv").fit(X).cv_results_[0])


@pytest.mark.parametrize(
    "search",
    [
        GridSearchCV(
            TweedieShrinker(),
            [
                {"marginal": [NormalPrior()]},
                {"marginal": [LindseyDensity(), GModelPrior()], "marginal__df": [2, 5]},
                {"marginal": [GModelPrior()], "marginal__grid": [None, np.linspace(-3, 4, 30)]},
            ],
        ),
        RandomizedSearchCV(
            LindseyDensity(),
            {"df": [2, 6], "penalty": stats.loguniform(0.01, 1), "basis": ["spline", "polynomial"]},
            n_iter=6,
            random_state=0,
        ),
        GridSearchCV(
            LindseyDensity(), {"df": [2, 6]}, scoring={"regret": neg_eb_regret, "b": lambda *_: 0}
        ),
    ],
)
def test_searches_refit_a_good_candidate_that_the_metrics_can_read(search):
    search.set_params(cv=CV, refit=choose_by_regret).fit(X)
    assert true_regret(search, MEANS) < true_regret(NormalPrior().fit(X), MEANS) / 2
    assert held_out_risk(search, X) == -search.best_estimator_.score(X)
    assert neg_eb_regret(search, X) == neg_eb_regret(search.best_estimator_, X)
