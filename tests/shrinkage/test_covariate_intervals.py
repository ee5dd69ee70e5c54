import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

import skeb
from skeb import CovariateShrinker, NormalPrior, RelevanceShrinker, SiblingShrinker
from skeb._core import Cases, Conditional
from skeb._core.bayes import widened
from skeb._numerics.kernels import NormalKernel
from skeb.families import Normal
from skeb.shrinkage._covariates.local_priors import LocalPriors

EFFECTS = {
    "line": lambda c, rng: rng.normal(6 * c, 0.3),
    "wave": lambda c, rng: rng.normal(4 * np.sin(6 * c), 0.5),
    "steep": lambda c, rng: rng.normal(8 * c**6, 0.3),
    "step": lambda c, rng: rng.normal(4 * (c > 0.5), 0.3),
    "mean and spread": lambda c, rng: rng.normal(1.5 * np.sin(6 * c), 0.2 + 1.5 * c**2),
    "null share": lambda c, rng: (rng.random(len(c)) < 0.6 * c) * rng.normal(3, 1, len(c)),
}
SHRINKERS = [
    RelevanceShrinker(width=0.05, marginal=NormalPrior()),
    CovariateShrinker(marginal=NormalPrior()),
    SiblingShrinker(window=0.15, marginal=NormalPrior()),
]


def simulate(kind, seed, n=1500):
    rng = np.random.default_rng(seed)
    covariate = rng.random(n)
    effects = EFFECTS[kind](covariate, rng)
    return np.c_[rng.normal(effects), covariate], effects[:, None]


def covered(fit, X, effects, *settings):
    lower, upper = fit.posterior(X).interval(*settings)
    return (lower <= effects) & (effects <= upper)


@pytest.mark.slow
@pytest.mark.parametrize("kind", EFFECTS)
@pytest.mark.parametrize("shrinker", [RelevanceShrinker(), CovariateShrinker()], ids=repr)
def test_intervals_cover(shrinker, kind):
    samples = [simulate(kind, seed) for seed in range(5)]
    coverage = np.mean([covered(shrinker.fit(X), X, effects) for X, effects in samples])
    print(f"{shrinker} on {kind}: 95% intervals cover {coverage:.3f}")
    assert coverage >= 0.93


@pytest.mark.parametrize("shrinker", SHRINKERS, ids=repr)
def test_intervals_cover_at_the_ends_of_the_range(shrinker):
    hits = []
    for seed in range(6):
        X, effects = simulate("line", seed, 1000)
        ends = np.abs(X[:, 1] - 0.5) > 0.46
        hits.extend(covered(clone(shrinker).fit(X), X[ends], effects[ends]))
    assert np.mean(hits) >= 0.93


@pytest.mark.parametrize("shrinker", SHRINKERS[:2], ids=repr)
def test_compound_intervals_are_priced_on_the_posteriors_they_cut(shrinker):
    X, _ = simulate("step", 0)
    posterior = clone(shrinker).set_params(marginal=None).fit(X).posterior(X)
    lower, upper = posterior.interval(0.9, "compound")
    assert np.mean(posterior.cdf(upper) - posterior.cdf(lower)) == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize("shrinker", SHRINKERS, ids=repr)
def test_intervals_follow_units_and_weights(shrinker):
    X, _ = simulate("wave", 0, 400)
    counts = np.random.default_rng(1).integers(3, size=400)
    expected = clone(shrinker).fit(X.repeat(counts, axis=0)).posterior(X).std()
    for unit in (1e-60, 1, 1e60):
        fit = clone(shrinker).set_params(family=Normal(unit))
        fit.fit(X * [unit, 1], sample_weight=counts)
        assert_allclose(fit.posterior(X * [unit, 1]).std() / unit, expected, rtol=1e-5)


def test_a_local_prior_gives_the_normal_models_error_and_knows_what_it_has_not_seen():
    grid, family = np.linspace(-8, 8, 81), Normal()
    counts = 0.2 * np.outer([4000, 0], stats.norm.pdf(grid, 1, np.sqrt(2)))
    priors = LocalPriors.fit(np.array([0.0, 1.0]), grid, counts, family)
    values, estimates = np.array([0, 3, 1e6, 3]), np.array([0.5, 3, 1e6, 3])
    cases = Cases(values, covariates=np.array([[0], [0], [0], [1]]))
    errors = priors.root_mean_squared_error(estimates, cases, family)
    assert_allclose(errors**2, [0.5, 0.5 + 1, 1, 1], atol=0.02)


def test_relevance_intervals_stay_wide_for_a_target_with_no_relevant_cases():
    X, _ = simulate("line", 0, 400)
    fit = RelevanceShrinker(
        relevance=lambda target, others: (target < 0.5) * (np.abs(others - target) < 0.1),
        marginal=NormalPrior(),
    ).fit(X)
    assert np.all(fit.posterior(X[X[:, 1] > 0.6]).std() >= 1)


def test_a_trend_is_less_sure_the_further_it_is_extended():
    X, _ = simulate("line", 0, 400)
    fit = CovariateShrinker(regressor=LinearRegression(), marginal=NormalPrior()).fit(X)
    inside, outside = fit.posterior([[3, 0.5], [120, 20]]).std()[:, 0]
    assert outside > 3 * inside


def test_a_window_with_no_slope_keeps_its_own_posterior():
    X = np.c_[np.tile(np.random.default_rng(0).normal(0, 2, 100), 3), np.repeat([0, 1, 2], 100)]
    fit = SiblingShrinker(window=1, marginal=NormalPrior()).fit(X)
    own = NormalPrior().fit(X[:200, :1])
    assert_array_equal(fit.posterior(X[:100]).std(), own.posterior(X[:100, :1]).std())


def test_widening_matches_a_draw_of_the_priors_position():
    rng = np.random.default_rng(0)
    weights, means, sds = np.array([[[0.3, 0.2, 0.5]], [[0, 1, 2]], [[0, 0, 0.6]]])
    plain = Conditional(weights, means, sds, 2, NormalKernel(), (-np.inf, np.inf))
    result = widened(plain, np.array([0.5]), np.array([1.0]))
    picks = rng.choice(3, 400_000, p=weights[0])
    moves = rng.normal(0, 0.5, len(picks)) * np.array([0, 1, 1 - 0.6**2])[picks]
    draws = rng.normal(means[0, picks], sds[0, picks]) + moves
    for point in (-0.1, 0, 0.8, 1.1, 3):
        assert result.cdf(point)[0] == pytest.approx(np.mean(draws <= point), abs=0.004)
    assert_allclose(result.mean(), plain.mean())


@pytest.mark.filterwarnings("ignore:.*known exactly")
@pytest.mark.parametrize("shrinker", SHRINKERS[1:], ids=repr)
@pytest.mark.parametrize("marginal", [NormalPrior(), skeb.GModelPrior(atom=0)], ids=repr)
def test_errors_of_zero_and_infinity_keep_their_meaning(shrinker, marginal):
    X, _ = simulate("line", 0, 400)
    X = np.c_[np.r_[0, np.inf, np.ones(398)], X]
    fit = clone(shrinker).set_params(marginal=marginal, family=Normal(sd_column=0)).fit(X)
    table = fit.posterior(X[:2]).to_frame()
    assert table.lower[0] == table.upper[0] == X[0, 1]
    assert 0 < table.posterior_sd[1] < 2
