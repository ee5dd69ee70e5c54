"""Cases that are no real measurements, or are of another kind, do not mislead a fit."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skeb
from skeb.exceptions import DataWarning, FallbackWarning
from skeb.families import Gamma, Normal, Poisson

PRIORS = [skeb.AveragedPrior(), skeb.GModelPrior(), skeb.NPMLEPrior(), skeb.ScaleMixturePrior()]
DENSITIES = [skeb.LindseyDensity(), skeb.LocalLinearDensity()]
WITH_ERRORS = Normal(sd_column=1)


def each(marginals):
    return pytest.mark.parametrize("marginal", marginals, ids=lambda m: type(m).__name__)


def frame(marginal, family, X, at=None):
    fit = pickle.loads(pickle.dumps(skeb.TweedieShrinker(marginal, family).fit(X)))
    return fit.posterior(X if at is None else at).to_frame()


def ordinary(rng, n, spread=2.0):
    se = rng.uniform(0.2, 1, n)
    return np.c_[rng.normal(0, np.hypot(spread, se)), se]


@each([*PRIORS, skeb.NormalPrior()])
@pytest.mark.parametrize(("center", "tiny"), [(0, 1e-15), (1, 1e-6), (0, 0.01)])
def test_precise_ties_and_the_rest_each_get_their_own_prior(marginal, center, tiny):
    rng = np.random.default_rng(0)
    rest, ties = ordinary(rng, 200), tiny * ordinary(rng, 800, spread=0) + [center, 0]
    with pytest.warns(DataWarning, match="The 800 most precise cases"):
        table = frame(marginal, WITH_ERRORS, np.r_[rest, ties])
    assert_allclose(table[:200], frame(marginal, WITH_ERRORS, rest), atol=1e-4)
    assert np.abs(table.posterior_mean[200:] - center).max() < 5 * tiny
    assert center or table.lfsr[200:].min() > 0.02


def test_precise_ties_are_found_without_a_gap_in_the_errors():
    rng = np.random.default_rng(0)
    truth = np.r_[rng.normal(0, 2, 300), np.zeros(1500)]
    se = np.r_[rng.uniform(0.1, 1, 300), 10 ** rng.uniform(-12, -1, 1500)]
    with pytest.warns(DataWarning, match="most precise cases"):
        table = skeb.shrink(rng.normal(truth, se), se)
    covered = (table.lower <= truth) & (truth <= table.upper)
    assert min(covered[:300].mean(), covered[300:].mean()) > 0.92


def test_precise_cases_like_the_rest_share_their_prior():
    rng = np.random.default_rng(0)
    rest, precise = ordinary(rng, 30, 0.3), np.c_[rng.normal(0, 0.3, 3000), np.full(3000, 1e-9)]
    means = frame(None, WITH_ERRORS, np.r_[rest, precise], rest).posterior_mean
    assert_allclose(means, rest[:, 0] * 0.09 / (0.09 + rest[:, 1] ** 2), atol=0.01)


@each(PRIORS)
@pytest.mark.parametrize("huge", [999, 1e6])
def test_placeholders_act_as_infinite_errors_do(marginal, huge):
    real = ordinary(np.random.default_rng(0), 30)
    with pytest.warns(FallbackWarning, match="Only 30 case"):
        tables = [
            frame(marginal, WITH_ERRORS, np.r_[real, np.tile([0, se], (500, 1))])
            for se in (huge, np.inf)
        ]
    assert_array_equal(tables[0][:30], tables[1][:30])
    assert_allclose(tables[0].posterior_mean, tables[1].posterior_mean, atol=0.01)


def test_empty_counts_are_placeholders_only_if_they_tell_nothing():
    counts = np.random.default_rng(0).poisson(3, 100)
    real = np.c_[counts, np.ones(100)]
    alone, slight, telling = (
        frame(None, Poisson(exposure_column=1), np.r_[real, np.tile([0, e], (500, 1))], [[0, 0]])
        for e in (0, 1e-9, 0.02)
    )
    assert slight.posterior_mean[0] == alone.posterior_mean[0]
    assert telling.posterior_mean[0] < 0.95 * alone.posterior_mean[0]


@pytest.mark.parametrize("huge", [30, 1e6])
def test_many_vague_cases_do_not_coarsen_the_fit(huge):
    rng = np.random.default_rng(0)
    real, vague = ordinary(rng, 150, 1), np.c_[rng.normal(0, huge, 3000), np.full(3000, huge)]
    together, alone = (frame(None, WITH_ERRORS, X, real) for X in (np.r_[real, vague], real))
    assert (together - alone).abs().mean().max() < 0.02


@each([*PRIORS, *DENSITIES])
@pytest.mark.parametrize("n", [2000, 30_000])
def test_variances_of_tied_values_are_lifted(marginal, n):
    rng = np.random.default_rng(0)
    real = rng.chisquare(4, (n, 1)) / rng.chisquare(8, (n, 1))
    tied = np.array([[0.0], [0.0], [np.var([0.1] * 3)], [1e-15]])
    at = np.r_[tied, [[real.min()]], real[:50]]
    with pytest.warns(DataWarning, match="^4 measurement.*tied values"):
        table = frame(marginal, Gamma(2), np.r_[tied, real], at)
    assert_array_equal(table.estimate, at[:, 0])
    assert_allclose(table.posterior_mean[:4], table.posterior_mean[4], rtol=1e-9)
    assert_allclose(table, frame(marginal, Gamma(2), real, at), rtol=0.02, atol=1e-3)


def test_a_zero_variance_gets_about_the_conjugate_answer():
    rng = np.random.default_rng(0)
    X = rng.gamma(2, 1 / 2, (5000, 1)) * 4 / rng.gamma(4, size=(5000, 1))
    fit = skeb.TweedieShrinker(family=Gamma(2)).fit(X)
    assert fit.transform([[0.0]])[0, 0] == pytest.approx(4 / (4 + 2 - 1), rel=0.03)
    assert np.isfinite([fit.score([[0.0], [1.0]]), fit.score_samples([[0.0]])[0, 0]]).all()


def test_variances_over_many_orders_are_all_measurements():
    rng = np.random.default_rng(0)
    means = 10 ** rng.uniform(-15, 5, (2000, 1))
    ratios = skeb.TweedieShrinker(family=Gamma(10)).fit_transform(rng.gamma(10, means / 10)) / means
    assert ratios.min() > 0.1 and ratios.max() < 10


def test_a_large_group_of_tiny_variances_is_real():
    means = np.repeat([[1e-12], [1.0]], 500, axis=0)
    X = np.random.default_rng(0).gamma(5, means / 5)
    assert_allclose(skeb.TweedieShrinker(family=Gamma(5)).fit_transform(X), means, rtol=0.3)


def test_a_lone_tiny_variance_is_trusted_with_a_warning():
    X = np.r_[[[1e-8]], np.random.default_rng(0).gamma(2, 1 / 2, (1000, 1))]
    with pytest.warns(DataWarning, match=r"^1 measurement.*far below.*set them to 0"):
        assert skeb.TweedieShrinker(family=Gamma(2)).fit_transform(X)[0, 0] < 1e-6


def test_a_column_of_zero_variances_is_refused():
    with pytest.raises(ValueError, match=r"all are 0.*Drop the column"):
        skeb.TweedieShrinker(family=Gamma(2)).fit(np.zeros((100, 1)))
