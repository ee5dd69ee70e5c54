import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

from skeb import GModelPrior, LindseyDensity, ScoreMatchingDerivative, TweedieShrinker
from skeb.datasets import make_two_towers
from skeb.metrics import true_regret


@pytest.mark.parametrize("kind", [LindseyDensity, ScoreMatchingDerivative, GModelPrior])
def test_cv_picks_the_bottom_of_its_curve_and_beats_the_stiffest_fit(kind):
    X, means = make_two_towers(3000, random_state=0)
    tuned = kind(df="cv", penalty="cv").fit(X)
    curve = tuned.cv_results_[0]
    best = curve["mean_risk"].argmin()
    assert (tuned.df_[0], tuned.penalty_[0]) == (curve["df"][best], curve["penalty"][best])
    fixed = clone(tuned).set_params(df=int(tuned.df_[0]), penalty=tuned.penalty_[0]).fit(X)
    assert_array_equal(fixed.transform(X), tuned.transform(X))
    assert true_regret(tuned, means) < true_regret(kind(df=2, penalty=1).fit(X), means) / 3


@pytest.mark.slow
def test_grid_search_over_df_on_the_two_towers():
    search = GridSearchCV(
        TweedieShrinker(LindseyDensity()),
        {"marginal__df": range(2, 13)},
        cv=KFold(5, shuffle=True, random_state=0),
    )
    samples = [make_two_towers(random_state=seed) for seed in range(40)]
    regret = np.mean([true_regret(search.fit(X), means) for X, means in samples])
    print(f"mean true regret {regret:.4f}")
    assert regret <= 0.022
