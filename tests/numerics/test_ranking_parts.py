"""The pieces from which ranks are computed, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skeb._numerics.components import Components
from skeb._numerics.kernels import BetaKernel, GammaKernel, InverseGammaKernel, NormalKernel
from skeb._numerics.lattice import on_lattice
from skeb._numerics.poisson_binomial import PoissonBinomial

KERNELS = [NormalKernel(), GammaKernel(), InverseGammaKernel(), BetaKernel()]


def moments(kernel, rng, n=300):
    if isinstance(kernel, BetaKernel):
        a, b = 10 ** rng.uniform(-0.5, 5, (2, n))
        return a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)
    means = 10 ** rng.uniform(-6, 6, n)
    return means, means * 10 ** rng.uniform(-5, 0.5, n)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_lattice_keeps_a_cdf_to_a_thousandth(kernel):
    means, sds = moments(kernel, np.random.default_rng(0))
    nodes, shares, node_means, node_sds = on_lattice(kernel, means, sds)
    for level in (0.001, 0.05, 0.16, 0.5, 0.84, 0.95, 0.999):
        at = kernel.ppf(level, means, sds)[:, None]
        found = (shares * kernel.cdf(at, node_means[nodes], node_sds[nodes])).sum(axis=1)
        assert_allclose(found, level, atol=min(1e-3, 0.1 * level, 0.1 * (1 - level)))


@pytest.mark.parametrize("kernel", KERNELS)
def test_masses_lose_nothing_outside_their_bands(kernel):
    means, sds = moments(kernel, np.random.default_rng(1))
    edges = np.unique(kernel.ppf([[1e-4], [0.4], [1 - 1e-4]], means, sds))
    parts = Components.within((-np.inf, np.inf), (kernel,), np.zeros(len(means), int), means, sds)
    expected = kernel.cdf(edges, means[:, None], sds[:, None])
    assert_allclose(parts.masses(edges).toarray().cumsum(axis=1)[:, :-1], expected, atol=1e-6)


def cdf_by_convolution(chances):
    pmf = np.ones(1)
    for chance in chances:
        pmf = np.convolve(pmf, [1 - chance, chance])
    return pmf.cumsum()


@pytest.mark.parametrize(
    ("n", "a", "b", "error"),
    [
        (5, 1, 1, 1e-06),
        (20, 9, 9, 1e-06),
        (600, 0.1, 20, 1e-06),
        (600, 0.01, 0.01, 1e-06),
        (600, 20, 0.1, 1e-06),
        (600, 1, 1, 0.001),
        (600, 1, 55, 0.002),
    ],
)
def test_poisson_binomial_with_and_without_a_trial(n, a, b, error):
    chances = np.r_[0.5, 0, 1, np.random.default_rng(2).beta(a, b, n)]
    law = PoissonBinomial.of(lambda: [(np.full(n + 3, 2.0), chances[:, None])], np.zeros(1))
    counts, first = np.arange(2 * n + 6), np.zeros(2 * n + 6, int)
    every = np.tile(chances, 2)
    assert_allclose(law.cdf(first, counts), cdf_by_convolution(every)[:-1], atol=error)
    for out in range(5):
        found = law.cdf_without(first, counts, np.full(len(counts), chances[out]))
        assert_allclose(found, cdf_by_convolution(np.delete(every, out)), atol=error)
