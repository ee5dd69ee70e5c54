"""Means of functions under mixtures, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skeb._core import Conditional
from skeb._numerics.kernels import BetaKernel, GammaKernel, InverseGammaKernel, NormalKernel

SHAPES = np.array([0.05, 0.3, 0.6, 1, 2, 5.9, 6.1, 17, 60, 205, 1e4, 1e10])


def within(kernel, law, function):
    """Beside a far atom of their own, light components get the fewest nodes that any can."""
    means, sds = law.mean(), law.std()
    bounds = law.support()[0].min(), law.support()[1].max()
    far = np.r_[0.01, 0.99] if bounds[1] == 1 else np.r_[1.0, 1e12]
    weights = np.r_[0.5, 0.5, np.full(len(means), 1e-9)]
    rows = weights[None], np.r_[far, means][None], np.r_[0, 0, sds][None]
    return Conditional(*rows, 2, kernel, bounds).expectations(function)[0, 2:]


def test_gamma_components():
    law = stats.gamma(SHAPES, scale=1 / 7)
    assert_allclose(within(GammaKernel(), law, np.log), special.psi(SHAPES) - np.log(7), rtol=1e-9)
    assert_allclose(within(GammaKernel(), law, lambda x: x**3), law.moment(3), rtol=1e-9)


def test_inverse_gamma_components():
    law, kernel = stats.invgamma(SHAPES + 2), InverseGammaKernel()
    assert_allclose(within(kernel, law, np.log), -special.psi(SHAPES + 2), rtol=1e-9)
    assert_allclose(within(kernel, law, lambda x: x), law.mean(), rtol=1e-9)


@pytest.mark.parametrize("ratio", [1, 3, 1e4])
def test_beta_components(ratio):
    a, b = SHAPES, 1 + ratio * SHAPES
    expected = special.psi(a) - special.psi(b)
    assert_allclose(within(BetaKernel(), stats.beta(a, b), special.logit), expected, atol=1e-7)
    # Mirrored, a pole would have its mass where no double lies below 1.
    expected = special.psi(b) - special.psi(a + b)
    assert_allclose(within(BetaKernel(), stats.beta(b, a), np.log), expected, atol=1e-7)


def mixtures(kernel, n_rows=300):
    rng = np.random.default_rng(0)
    weights = np.exp(-60 * rng.random((n_rows, 40)) ** 2)
    means = rng.uniform(0.001, 0.999, weights.shape)
    sds = np.sqrt(means * (1 - means)) * np.exp(-rng.uniform(0.01, 8, weights.shape))
    sds[:, 0] = 0
    bounds = {NormalKernel: (-0.1, 1.1), BetaKernel: (0, 1)}.get(kernel, (0, np.inf))
    return Conditional(weights / weights.sum(axis=1)[:, None], means, sds, 1, kernel(), bounds)


@pytest.mark.parametrize("kernel", [NormalKernel, GammaKernel, InverseGammaKernel, BetaKernel])
def test_the_function_sees_only_the_range_and_a_row_ignores_the_others(kernel):
    block = mixtures(kernel)

    def function(parameters):
        assert parameters.ndim == 1
        assert np.all((parameters >= block.bounds[0]) & (parameters <= block.bounds[1]))
        return np.arctan(parameters)

    together = block.expect_with_sd(function)
    assert_array_equal(together[:, 0], block.expect(function))
    for row in range(0, len(block), 7):
        own = {name: getattr(block, name)[[row]] for name in ("weights", "means", "sds")}
        assert_array_equal(replace(block, **own).expect_with_sd(function)[0], together[row])


@pytest.mark.parametrize("kernel", [GammaKernel, BetaKernel])
def test_the_parameter_itself_has_the_mixtures_mean_and_sd(kernel):
    block = mixtures(kernel)
    assert_allclose(block.expect_with_sd(lambda x: x), np.c_[block.mean(), block.std()], rtol=1e-6)
    assert_allclose(block.expect(lambda x: 2.0), 2)


def test_a_steep_function_takes_its_mean_from_light_components():
    means, sds = np.linspace(-12, 12, 121)[None], np.full((1, 121), 0.25)
    weights = special.softmax(-(means**2) / 2)
    block = Conditional(weights, means, sds, 0, NormalKernel(), (-np.inf, np.inf))
    expected = block.average(np.exp(5 * means + (5 * sds) ** 2 / 2))
    assert_allclose(block.expect(lambda x: np.exp(5 * x)), expected, rtol=1e-5)
