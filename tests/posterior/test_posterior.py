"""The posterior object, against brute force on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skeb import GModelPrior, LindseyDensity, NPMLEPrior, TweedieShrinker
from skeb.datasets import make_spike_uniform

X = make_spike_uniform(3000, random_state=0)[0]
AT = np.array([[-4.0], [-2.2], [0.1], [1.5], [3.0]])


@pytest.fixture(scope="module", params=["atoms", "smooth", "mixed"])
def pair(request):
    """Return a posterior, and the same one as masses on sorted points."""
    prior = {
        "atoms": GModelPrior(atom=0),
        "smooth": NPMLEPrior(smoothing=0.4),
        "mixed": NPMLEPrior(smoothing=0.6, atom=0),
    }[request.param].fit(X)
    centers, spreads, weights = prior.support_[0], prior.spreads_[0], prior.weights_[0]
    fine, smooth = np.linspace(-8, 8, 16_000), (spreads > 0) & (weights > 0)
    density = stats.norm.pdf(fine[:, None], centers[smooth], spreads[smooth]) @ weights[smooth]
    points = np.r_[centers[spreads == 0], fine]
    mass = np.r_[weights[spreads == 0], density * (fine[1] - fine[0])] * stats.norm.pdf(AT - points)
    order = np.argsort(points)
    return prior.posterior(AT), points[order], mass[:, order] / mass.sum(axis=1, keepdims=True)


def test_moments_and_expectations(pair):
    posterior, points, mass = pair
    mean = mass @ points
    variance, third = ((mass * (points - mean[:, None]) ** k).sum(axis=1) for k in (2, 3))
    assert_allclose(posterior.mean()[:, 0], mean, atol=1e-6)
    assert_allclose(posterior.var()[:, 0], variance, atol=1e-6)
    assert_allclose(posterior.skewness()[:, 0], third / variance**1.5, atol=1e-5)
    assert_allclose(posterior.expect(np.cos)[:, 0], mass @ np.cos(points), atol=1e-6)


def test_probabilities(pair):
    posterior, points, mass = pair
    assert_allclose(posterior.cdf(0)[:, 0], mass @ (points <= 0), atol=1e-3)
    assert_allclose(posterior.sf(0)[:, 0], mass @ (points > 0), atol=1e-3)
    assert_allclose(posterior.prob_exceeds(1)[:, 0], mass @ (np.abs(points) > 1), atol=1e-3)
    assert_allclose(
        posterior.lfsr()[:, 0], np.minimum(mass @ (points <= 0), mass @ (points >= 0)), atol=1e-3
    )


def test_quantiles_broadcast(pair):
    posterior, points, mass = pair
    levels = np.array([0.001, 0.025, 0.3, 0.5, 0.975])
    expected = [points[np.searchsorted(row, levels)] for row in mass.cumsum(axis=1)]
    assert_allclose(posterior.ppf(levels[:, None, None])[..., 0].T, expected, atol=2e-3)
    assert_array_equal(posterior.interval(0.95)[0], posterior.ppf((1 - 0.95) / 2))


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_shortest_interval(pair, level):
    posterior, points, mass = pair
    for lower, upper, row in zip(*posterior.interval(level, "shortest"), mass, strict=True):
        through = row.cumsum()
        ends = np.searchsorted(through, through - row + level)
        best = (points[ends[ends < len(points)]] - points[ends < len(points)]).min()
        assert row @ ((points >= lower) & (points <= upper)) >= level - 2e-3
        assert upper - lower <= best + 0.01


def test_draws(pair):
    posterior = pair[0]
    draws = posterior.rvs(4000, random_state=0)
    assert draws.shape == (4000, 5, 1) and posterior.rvs().shape == (5, 1)
    assert np.all(
        np.abs(draws.mean(axis=0) - posterior.mean()) < 4 * posterior.std() / np.sqrt(4000)
    )


def test_a_density_gives_the_normal_approximation():
    posterior = TweedieShrinker(LindseyDensity()).fit(2 * X).posterior(AT)
    normal = stats.norm(posterior.mean(), posterior.std())
    assert_allclose(posterior.cdf(0.3), normal.cdf(0.3))
    assert_allclose(posterior.interval(0.9), normal.interval(0.9), atol=1e-8)
    assert_allclose(posterior.interval(0.9, "normal"), normal.interval(0.9))


def test_the_frame_keeps_index_names_and_missing_cases():
    frame = pd.DataFrame(X.reshape(-1, 2), columns=["a", "b"], index=np.arange(1500) // 2)
    frame.iloc[0, 1] = np.nan
    table = GModelPrior().fit(frame).posterior(frame).to_frame()
    assert table.index.equals(frame.index)
    assert list(table["b"]) == [
        "estimate",
        "posterior_mean",
        "posterior_sd",
        "lower",
        "upper",
        "lfsr",
    ]
    assert table["b"].iloc[0].isna().all() and table.notna().sum().sum() == table.size - 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.interval(95), "level"),
        (lambda p: p.interval(kind="hpd"), "shortest"),
        (lambda p: p.ppf(2), "between 0 and 1"),
        (lambda p: p.cdf(AT[:, 0]), "as a column"),
        (lambda p: p.prob_exceeds(-1), "negative"),
    ],
)
def test_wrong_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(GModelPrior().fit(X).posterior(AT))
