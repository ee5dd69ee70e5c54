import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold

from skeb import GModelPrior, LindseyDensity, ScoreMatchingDerivative, TweedieShrinker
from skeb._base.tuning import tune
from skeb.datasets import make_gamnormal, make_two_towers
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson
from skeb.metrics import true_regret

KINDS = [LindseyDensity, ScoreMatchingDerivative, GModelPrior]


def candidates(tuned, X):
    """Fit each candidate alone."""
    curve = tuned.cv_results_[0]
    settings = zip(curve["df"], curve["penalty"], strict=True)
    return [clone(tuned).set_params(df=df, penalty=penalty).fit(X) for df, penalty in settings]


def assert_is_an_average(average, parts):
    """Find shares that make the one from the others, up to a constant."""
    design = np.column_stack([*parts, np.ones(len(average))])
    solution = np.linalg.lstsq(design, average, rcond=None)[0]
    assert_allclose(design @ solution, average, atol=1e-8)
    shares = solution[:-1]
    assert shares.sum() == pytest.approx(1) and shares.min() > -1e-6 and shares.max() < 0.99
    return shares


@pytest.mark.parametrize("kind", KINDS)
def test_cv_names_the_bottom_of_its_curve_and_beats_the_stiffest_fit(kind):
    X, means = make_two_towers(3000, random_state=0)
    tuned = kind(df="cv", penalty="cv").fit(X)
    curve = tuned.cv_results_[0]
    assert list(curve) == ["df", "penalty", "mean_risk", "excess_risk_se"]
    best = curve["mean_risk"].argmin()
    assert (tuned.df_[0], tuned.penalty_[0]) == (curve["df"][best], curve["penalty"][best])
    assert true_regret(tuned, means) < true_regret(kind(df=2, penalty=1).fit(X), means) / 3


@pytest.mark.parametrize(
    "tuned",
    [
        LindseyDensity(df="cv"),
        LindseyDensity(df="cv", basis="polynomial"),
        ScoreMatchingDerivative(df="cv", penalty=1.0),
    ],
    ids=repr,
)
def test_a_tuned_log_density_is_an_average_of_the_candidates(tuned):
    X = make_gamnormal(2000, random_state=1)[0]
    at = np.linspace(X.min() - 2, X.max() + 2, 200)[:, None]
    tuned = clone(tuned).fit(X)
    fits = candidates(tuned, X)
    shares = assert_is_an_average(
        tuned.score_samples(at)[:, 0], [fit.score_samples(at)[:, 0] for fit in fits]
    )
    assert fits[shares.argmax()].df == tuned.df_[0]
    assert tuned.regret_[0] == pytest.approx(shares @ [fit.regret_[0] for fit in fits], rel=0.04)


def test_the_fitted_counts_are_those_of_the_average():
    X = make_gamnormal(2000, random_state=1)[0]
    tuned = LindseyDensity(df="cv").fit(X)
    edges = tuned.bin_edges_[0]
    heights = np.exp(tuned.score_samples((edges[:-1, None] + edges[1:, None]) / 2))[:, 0]
    assert_allclose(tuned.fitted_counts_[0], 2000 * heights * np.diff(edges))
    assert tuned.fitted_counts_.sum() == pytest.approx(2000)


def test_a_tuned_prior_is_an_average_and_answers_as_its_attributes_say():
    X = make_gamnormal(1000, random_state=1)[0]
    tuned = GModelPrior(df="cv", atom=3.0).fit(X)
    logs = [np.log(fit.weights_[0]) for fit in candidates(tuned, X)]
    assert_is_an_average(np.log(tuned.weights_[0]), logs)
    posterior = softmax(np.log(tuned.weights_) - (X - tuned.support_) ** 2 / 2, axis=1)
    assert_allclose(tuned.transform(X)[:, 0], posterior @ tuned.support_[0])


def sample(family, rng, n_cases):
    """Draw cases with few distinct values, so that each can be left out in turn."""
    means = rng.gamma(4, 1, n_cases)
    values = {
        Normal: np.round(rng.normal(means) * 3) / 3,
        Poisson: rng.poisson(means),
        Gamma: np.exp(np.round(np.log(rng.gamma(5, means / 5)) * 8) / 8),
        ChiSquared: (np.ceil(np.sqrt(rng.noncentral_chisquare(3, means)) * 6) / 6 - 1 / 12) ** 2,
        Binomial: rng.binomial(20, means / (4 + means)),
    }
    return values[type(family)][:, None]


@pytest.mark.parametrize(
    "tuned",
    [
        GModelPrior(Normal(), df=3, penalty="cv", grid=np.linspace(0.1, 14, 30)),
        GModelPrior(Poisson(), df=3, penalty="cv", grid=np.linspace(0.1, 14, 30)),
        GModelPrior(Gamma(5), df=3, penalty="cv", grid=np.geomspace(0.3, 20, 30)),
        GModelPrior(ChiSquared(3), df=3, penalty="cv", grid=np.linspace(0.1, 20, 30)),
        GModelPrior(Binomial(20), df=3, penalty="cv", grid=np.arange(1, 20) / 20),
        LindseyDensity(df=3, penalty="cv", bins=np.arange(-12.5, 55) / 3),
        LindseyDensity(df=3, penalty="cv", family=Poisson(), bins=np.r_[0, np.arange(30) + 0.5]),
    ],
    ids=lambda tuned: f"{type(tuned).__name__}-{tuned.family}",
)
def test_the_risk_is_that_of_leaving_each_case_out(tuned, monkeypatch):
    monkeypatch.setattr(f"{type(tuned).__module__}.tune", partial(tune, caution=0))
    X = sample(tuned.family or Normal(), np.random.default_rng(0), 10_000)
    curve = clone(tuned).fit(X).cv_results_[0]
    fixed = clone(tuned).set_params(penalty=curve["penalty"][1])
    training = -clone(fixed).fit(X).score(X)
    rows, counts = np.unique(X, axis=0, return_counts=True)
    left_out = [
        -clone(fixed).fit(rows, sample_weight=counts - one).score(row[None])
        for row, one in zip(rows, np.eye(len(rows)), strict=True)
    ]
    optimism = np.average(left_out, weights=counts) - training
    assert curve["mean_risk"][1] - training == pytest.approx(optimism, rel=0.05)


def test_score_matching_of_a_normal_curve_has_its_known_optimism():
    X = np.random.default_rng(0).normal(0, 2, (20_000, 1))
    risk = ScoreMatchingDerivative(df=2).fit(X).cv_results_[0]["mean_risk"][0]
    training = -ScoreMatchingDerivative(df=2, penalty=0.0).fit(X).score(X)
    # The mean and the variance bring regrets of 1 and 2 over N var(X), and each counts twice.
    assert risk - training == pytest.approx(6 / (20_000 * 4), rel=0.03)


def test_cases_with_huge_errors_do_not_sway_the_choice():
    rng = np.random.default_rng(0)
    X = np.c_[make_two_towers(900, random_state=0)[0], np.ones(900)]
    padded = np.r_[X, np.c_[rng.normal(0, 1e4, 100), np.full(100, 1e4)]]
    tuned = GModelPrior(Normal(sd_column=1), df="cv", grid=np.linspace(-4, 5, 46))
    assert_allclose(clone(tuned).fit(padded).transform(X), tuned.fit_transform(X), atol=0.01)


def test_only_the_best_candidate_may_warn():
    with pytest.warns(ConvergenceWarning) as caught:
        GModelPrior(df="cv", max_iter=1).fit(make_gamnormal(random_state=0)[0])
    assert len(caught) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_tuning_never_swaps_the_warning_filters(kind, monkeypatch):
    fit = kind(df="cv")._fit_column
    swaps = []

    def watched(self, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(warnings.catch_warnings, "__enter__", lambda _: swaps.append(1))
            patch.setattr(warnings.catch_warnings, "__exit__", lambda *_: None)
            return fit(*arguments)

    monkeypatch.setattr(kind, "_fit_column", watched)
    assert kind(df="cv").fit(make_gamnormal(random_state=0)[0]).cv_results_[0] and not swaps


@pytest.mark.slow
@pytest.mark.parametrize("kind", [LindseyDensity, GModelPrior])
def test_cv_is_about_as_good_as_the_best_df_in_hindsight(kind):
    ratios = []
    for make in (make_two_towers, make_gamnormal):
        regrets = [
            [true_regret(kind(df=df).fit(X), means) for df in ("cv", 2, 3, 4, 5, 7, 9, 12)]
            for X, means in (make(1000, random_state=seed) for seed in range(12))
        ]
        tuned, *fixed = np.mean(regrets, axis=0)
        ratios.append(tuned / min(fixed))
    print(f"regret over that of the best fixed df {np.round(ratios, 2)}")
    assert max(ratios) <= 1.3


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
