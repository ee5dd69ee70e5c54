"""Draws, against the cdf of the posterior that they are to come from."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import skeb
from skeb._core.prior_model import ScaleDoubt
from skeb.families import Binomial, Gamma, Normal, Poisson

rng = np.random.default_rng(0)
effects, size = rng.normal(1, 3, 800) * (rng.random(800) < 0.4), rng.lognormal(0, 1, 800)
trials = np.ceil(20 * size).astype(int)
noisy = np.c_[rng.normal(effects, size), size]

# A family, its table, and cases in the middle, in the tails and at the bounds.
CASES = {
    "equal": (Normal(2), np.c_[rng.normal(effects, 2)], [[0.3], [5], [-30]]),
    "unequal": (Normal(sd_column=1), noisy, [[0.4, 0.3], [9, 3], [2, np.inf], [1e12, 1e-1]]),
    "doubtful": (Normal(sd_column=1), noisy, [[0.4, 0.3], [9, 3], [-4, 6]]),
    "estimated": (Normal(sd_column=1, sd_df=5), noisy, [[1, 0.3], [9, 3]]),
    "binomial": (
        Binomial(trials_column=1),
        np.c_[rng.binomial(trials, rng.beta(1, 3, 800)), trials],
        [[0, 1], [0, 70], [1, 70], [9, 9], [400, 1000], [0, 0]],
    ),
    "poisson": (
        Poisson(1),
        np.c_[rng.poisson(np.abs(effects) * size), size],
        [[0, 0.7], [1, 0.01], [1, 30], [500, 90]],
    ),
    "gamma": (Gamma(3), np.c_[rng.gamma(3, size)], [[0.5], [20]]),
}


@pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning")
@pytest.mark.parametrize("name", CASES)
def test_draws_follow_the_posterior(name):
    family, X, rows = CASES[name]
    fit = skeb.AveragedPrior(family, by_noise=False).fit(X)
    if name == "doubtful":
        fit._models = [replace(fit._models[0], scale_doubt=ScaleDoubt(0.9, 0.8, 0.1, (-1.0, 2.0)))]
    posterior, n = fit.posterior(rows), 8000
    # Many rows are drawn by rejection, and a few rows directly.
    by_rows = fit.posterior(np.tile(rows, (n, 1))).rvs(random_state=0).reshape(n, -1, 1)
    levels = np.array([0.002, 0.03, 0.2, 0.5, 0.8, 0.97, 0.998])[:, None, None]
    points = posterior.ppf(levels)
    chances = posterior.cdf(points)
    for draws in (by_rows, posterior.rvs(n, random_state=0)):
        below = (draws[:, None] <= points).sum(axis=0)
        least, most = stats.binom.interval(1 - 1e-5, n, chances)
        assert np.all((least <= below) & (below <= most))


def test_seeds_shapes_and_cases_that_are_missing_or_exact():
    fit = skeb.TweedieShrinker(family=Normal(sd_column=1)).fit(noisy)
    posterior = fit.posterior(np.r_[[[np.nan, 1], [2.5, 0]], noisy, noisy])
    for make in (int, np.random.default_rng, np.random.RandomState):
        draws = posterior.rvs((2, 3), make(1))
        assert_array_equal(draws, posterior.rvs((2, 3), make(1)))
        assert draws.shape == (2, 3, 1602, 1)
        assert np.isnan(draws[:, :, 0]).all() and np.all(draws[:, :, 1] == 2.5)
        assert np.isfinite(draws[:, :, 1:]).all() and not np.array_equal(draws[0], draws[1])
    assert posterior.rvs(0).shape == (0, 1602, 1) and posterior[:0].rvs(2).shape == (2, 0, 1)
