"""Variances with unequal degrees of freedom, against the inverse gamma's closed form."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skeb
from skeb._core import Cases
from skeb.exceptions import DataWarning
from skeb.families import Gamma

FAMILY = Gamma(shape_column=1)


def simulate(n_cases, dfs=range(1, 20), prior_df=10, power=0.0, seed=0):
    """Return X, the true variances and their posterior. The prior's scale is a power of shape."""
    rng = np.random.default_rng(seed)
    shapes = rng.choice(dfs, n_cases) / 2
    scales = prior_df / 2 * shapes**power
    truth = scales / rng.gamma(prior_df / 2, size=n_cases)
    values = rng.gamma(shapes, truth / shapes)
    exact = stats.invgamma(prior_df / 2 + shapes, scale=scales + shapes * values)
    return np.c_[values, shapes], truth, exact


def distance(means, exact):
    return np.mean(np.abs(np.ravel(means) - exact.mean()) / exact.std())


X, TRUTH, EXACT = simulate(1000)


@pytest.fixture(scope="module")
def fit():
    return skeb.TweedieShrinker(family=FAMILY).fit(X)


def test_formulas_against_scipy_and_quadrature():
    values, shapes = np.array([[0.01, 0.4, 2, 6], [0.5, 1, 7.5, 300]])[..., None]
    cases, prior = Cases(values[:, 0], gamma_shape=shapes[:, 0]), stats.invgamma(6, scale=10)
    nodes = prior.ppf((np.arange(200_000) + 0.5) / 200_000)
    logs = stats.gamma.logpdf(values, shapes, scale=nodes / shapes)
    assert_allclose(FAMILY.log_likelihood(cases[:, None], nodes[::999]), logs[:, ::999])
    marginal = np.exp(logs).mean(axis=1)
    component = np.r_[prior.mean()], np.r_[prior.std()]
    assert_allclose(np.exp(FAMILY._log_marginal(cases, *component)[:, 0]), marginal, rtol=1e-4)
    exact = stats.invgamma(6 + shapes, scale=10 + shapes * values)
    assert_allclose(FAMILY._update(cases[:, None], *component), [exact.mean(), exact.std()])


def test_samples_have_their_own_shapes():
    shapes, rng = np.tile([0.5, 8.0], 20_000), np.random.default_rng(0)
    cases = Cases(0 * shapes, gamma_shape=shapes)
    values = FAMILY._sample(np.full(40_000, 3.0), 0 * shapes, cases, rng)
    assert stats.kstest(stats.gamma.cdf(values, shapes, scale=3 / shapes), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "prior",
    [
        skeb.AveragedPrior(FAMILY),
        skeb.NPMLEPrior(FAMILY),
        skeb.GModelPrior(FAMILY),
        skeb.GModelPrior(FAMILY, penalty="cv"),
        skeb.ScaleMixturePrior(FAMILY),
        skeb.BootstrapPrior(family=FAMILY, n_boot=10, random_state=0),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_every_prior_comes_near_the_closed_form(prior):
    assert distance(prior.fit_transform(X), EXACT) < 0.15 < distance(X[:, 0], EXACT) / 4


def test_a_column_of_equal_shapes_is_the_common_shape():
    X = simulate(500, [6])[0]
    expected = skeb.NPMLEPrior(Gamma(3)).fit_transform(X[:, :1])
    assert_allclose(skeb.NPMLEPrior(FAMILY).fit_transform(X), expected, rtol=1e-6)


def test_units_and_row_order_do_not_matter(fit):
    moved = skeb.TweedieShrinker(family=FAMILY).fit_transform(X[::-1] * [1e-9, 1])
    assert_allclose(moved[::-1], 1e-9 * fit.transform(X), rtol=1e-3)


@pytest.mark.parametrize("dfs", [[1, 2], range(1, 20)])
def test_the_prior_follows_the_shape(dfs):
    X, _, exact = simulate(2000, dfs, power=1.0)
    priors = (skeb.AveragedPrior(FAMILY, by_noise=own) for own in (True, False))
    following, shared = (distance(prior.fit_transform(X), exact) for prior in priors)
    assert following < 0.5 * shared


def test_the_prior_follows_a_covariate():
    logs = np.random.default_rng(1).uniform(-2, 2, len(X))
    table = pd.DataFrame({"variance": X[:, 0] * np.exp(logs), "shape": X[:, 1], "level": logs})
    shrinker = skeb.CovariateShrinker("level", family=Gamma(shape_column="shape"))
    assert distance(shrinker.fit_transform(table)[:, 0] / np.exp(logs), EXACT) < 0.15


def test_the_score_is_minus_the_squared_error():
    X, truth, _ = simulate(15_000, range(2, 20), prior_df=30, seed=1)
    prior = skeb.GModelPrior(FAMILY).fit(X[:1000])
    error = np.mean((prior.transform(X[1000:])[:, 0] - truth[1000:]) ** 2)
    # The estimate has a standard error of about 0.005.
    assert_allclose(-prior.score(X[1000:]), error, atol=0.015)


def test_a_zero_is_read_as_the_smallest_of_like_shape(fit):
    tied = np.array([[0, 0.5], [0, 4], [1e-33, 4]])
    with pytest.warns(DataWarning, match="3 measurement.* are 0"):
        with_ties = skeb.TweedieShrinker(family=FAMILY).fit(np.r_[tied, X])
    smallest = [[X[X[:, 1] >= shape, 0].min(), shape] for shape in tied[:, 1]]
    stored = pickle.loads(pickle.dumps(with_ties))
    assert_allclose(stored.transform(np.r_[tied, X]), fit.transform(np.r_[smallest, X]))


def test_no_shape_gives_the_prior_and_a_missing_one_nothing(fit):
    means = fit.transform([[0, 0], [50, 0], [1, np.nan]])[:, 0]
    assert_allclose(means, [1.25, 1.25, np.nan], rtol=0.1)
    assert means[0] == means[1]


def test_binned_cases_and_partitions():
    X, _, exact = simulate(25_000)
    X[0, 0] = 0
    with pytest.warns(DataWarning, match="1 measurement"):
        fit = skeb.TweedieShrinker(family=FAMILY).fit(X)
    assert fit._models[0].lookup is not None
    assert distance(fit.transform(X), exact) < 0.03
    array = pytest.importorskip("dask.array")
    pytest.importorskip("distributed")
    with pytest.warns(DataWarning, match="1 measurement"):
        parts = skeb.distributed.fit(
            skeb.TweedieShrinker(family=FAMILY), array.from_array(X, (9000, 2))
        )
    assert_allclose(parts.transform(X), fit.transform(X), rtol=1e-5)


@pytest.mark.parametrize("dfs", [[1, 2], [2, 3, 4]])
def test_equal_variances_pass_the_checks_of_noise(dfs):
    X = simulate(15_000, dfs, prior_df=1e6)[0]
    assert_allclose(skeb.AveragedPrior(FAMILY).fit_transform(X).mean(), 1, atol=0.03)


def test_degrees_of_freedom_that_are_too_few_are_noticed():
    X = simulate(1000, range(8, 40), prior_df=200)[0]
    with pytest.warns(DataWarning, match="shape is not too small"):
        skeb.NPMLEPrior(FAMILY).fit(X * [1, 0.25])


@pytest.mark.parametrize(
    ("estimator", "shape", "message"),
    [
        (skeb.NPMLEPrior(Gamma()), 1, "exactly one of shape"),
        (skeb.NPMLEPrior(Gamma(2, 1)), 1, "exactly one of shape"),
        (skeb.NPMLEPrior(FAMILY), -1, "shape must lie between.*column 1, row 2"),
        (skeb.NPMLEPrior(FAMILY), np.inf, "shape must lie between.*column 1, row 2"),
        (skeb.NPMLEPrior(FAMILY), 1e-30, "shape must lie between.*or be 0"),
        (skeb.LindseyDensity(family=FAMILY), 1, "shape can differ from case to case"),
    ],
)
def test_refusals(estimator, shape, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(np.r_[X[:2], [[1, shape]], X])


def test_a_family_stored_without_the_setting_still_fits():
    family = Gamma(2)
    del family.shape_column
    priors = (skeb.NPMLEPrior(own) for own in (pickle.loads(pickle.dumps(family)), Gamma(2)))
    assert_array_equal(*(prior.fit_transform(X[:, :1]) for prior in priors))


@pytest.mark.slow
@pytest.mark.parametrize("dfs", [[1, 2, 3], range(2, 30), [2, 2000]], ids=str)
def test_intervals_cover(dfs):
    covered, losses = [], []
    for seed, (prior_df, power) in enumerate([(6, 0), (40, 0), (10, 0.5)] * 5):
        X, truth, exact = simulate(2000, dfs, prior_df, power, seed)
        table = skeb.TweedieShrinker(family=FAMILY).fit(X).posterior(X).to_frame()
        covered.append(np.mean((table.lower <= truth) & (truth <= table.upper)))
        ratios = truth / [table.posterior_mean, exact.mean()]
        losses.append(np.mean(ratios - np.log(ratios) - 1, axis=1))
    excess = np.mean(np.divide(*np.transpose(losses)))
    print(f"df {dfs}: coverage {np.mean(covered):.3f}, Stein's loss over the oracle's {excess:.3f}")
    assert np.mean(covered) > 0.93 and excess < 1.1
