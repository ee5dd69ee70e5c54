"""Shortest and compound intervals of awkward mixtures, against a search of a fine grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skeb._core.conditional import Conditional
from skeb._core.intervals import compound, compound_price, shortest
from skeb._numerics.kernels import BetaKernel, GammaKernel, InverseGammaKernel, NormalKernel

LINE = (-np.inf, np.inf)
KERNELS = {
    "normal": (NormalKernel(), LINE),
    "gamma": (GammaKernel(), (0.0, np.inf)),
    "inverse gamma": (InverseGammaKernel(), (0.0, np.inf)),
    "beta": (BetaKernel(), (0.0, 1.0)),
}
each_kernel = pytest.mark.parametrize("name", KERNELS)


def mixtures(name, n_atoms, n_rows=12, n_smooth=6, seed=0):
    """Return rows with several humps, spikes, and poles where the kernel can have them."""
    rng = np.random.default_rng([seed, n_atoms])
    shape = n_rows, n_atoms + n_smooth
    if name == "beta":
        a, b = np.exp(rng.uniform(-1, 4, (2, *shape)) + rng.choice([0, 0, 0, 6], shape))
        means, sds = stats.beta.mean(a, b), stats.beta.std(a, b)
    else:
        means = rng.normal(0, 1, shape)
        sds = np.exp(rng.uniform(-2, 0.7, shape) - rng.choice([0, 0, 0, 5], shape))
        if name != "normal":
            means, sds = np.exp(means), np.exp(means) * sds
    means[:, :n_atoms], sds[:, :n_atoms] = np.sort(means[:, :n_atoms]), 0
    weights = rng.dirichlet(np.full(shape[1], 0.5), n_rows)
    return Conditional(weights, means, sds, n_atoms, *KERNELS[name])


def coverage(block, ends):
    return block.cdf(ends[:, 1]) - block.cdf(ends[:, 0], inclusive=False)


def search(row, choose):
    """Let ``choose`` pick two ends on a grid, which is then made finer around them."""
    weights, means, sds = row.weights[0], row.means[0], row.sds[0]
    smooth = sds > 0

    def smooth_cdf(t):
        return row.kernel.cdf(t[:, None], means[smooth], sds[smooth]) @ weights[smooth]

    levels = special.ndtr(np.linspace(-6, 6, 1000))[:, None]
    grid = np.r_[row.kernel.ppf(levels, means[smooth], sds[smooth]).ravel(), means, row.bounds]
    grid = np.unique(grid[np.isfinite(grid)])
    for _ in range(7):
        jumps = (grid[:, None] == means[~smooth]) @ weights[~smooth]
        through = smooth_cdf(grid) + jumps.cumsum()
        ends = choose(grid, through - jumps, through)
        near = np.clip(grid.searchsorted(ends)[:, None] + [-4, 4], 0, len(grid) - 1)
        grid = np.union1d(grid, np.linspace(*grid[near].T, 61))
    return ends


def slow_shortest(row, level):
    def choose(grid, below, through):
        steps, points = np.c_[below, through].ravel(), grid.repeat(2)
        lower = np.r_[grid, np.interp(through - level, steps, points, left=-np.inf)]
        upper = np.r_[np.interp(below + level, steps, points, right=np.inf), grid]
        best = np.argmin(upper - lower)
        return np.array([lower[best], upper[best]])

    return search(row, choose)


def slow_compound(row, price):
    def choose(grid, below, through):
        opening = grid - price * below
        upper = np.argmax(price * through - grid + np.maximum.accumulate(opening))
        return grid[[np.argmax(opening[: upper + 1]), upper]]

    return search(row, choose)


def assert_same_ends(block, ends, slow, argument):
    expected = np.array([slow(block[[row]], argument) for row in range(len(block))])
    has_length = expected[:, 1] > expected[:, 0]  # of single points, several can be as good
    errors = (ends - expected) / block.std()[:, None]
    assert_allclose(np.diff(errors), 0, atol=1e-5)
    assert_allclose(errors[has_length], 0, atol=1e-5)


@pytest.mark.thorough
@each_kernel
@pytest.mark.parametrize("n_atoms", [0, 2])
@pytest.mark.parametrize("level", [0.3, 0.8, 0.99])
def test_shortest_is_the_global_optimum(name, n_atoms, level):
    block = mixtures(name, n_atoms)
    ends = shortest(block, level)
    assert np.all(coverage(block, ends) >= level - 1e-8)
    assert_same_ends(block, ends, slow_shortest, level)


@pytest.mark.thorough
@each_kernel
@pytest.mark.parametrize("n_atoms", [0, 2])
@pytest.mark.parametrize("relative_price", [3, 40])
def test_compound_is_the_global_optimum(name, n_atoms, relative_price):
    block = mixtures(name, n_atoms)
    price = relative_price * np.median(block.std())
    assert_same_ends(block, compound(block, price), slow_compound, price)


def test_atoms_alone():
    block = mixtures("normal", 15, n_smooth=0)
    assert_same_ends(block, shortest(block, 0.8), slow_shortest, 0.8)
    assert_same_ends(block, compound(block, 5.0), slow_compound, 5.0)


def test_atoms_that_hold_just_the_level_are_enough():
    weights, means = np.array([[0.1, 0.7, 0.1, 0.1]]), np.array([[-5.0, 0, 1, 9]])
    block = Conditional(weights, means, 0 * means, 4, NormalKernel(), LINE)
    assert shortest(block, 0.8).tolist() == [[0, 1]]


@pytest.mark.parametrize("level", [1e-3, 0.5, 0.95, 1 - 1e-7])
def test_one_normal_component_at_any_scale(level):
    means, sds = np.array([[0, 1e3, -3e-100, 1e100], [1, 1e-2, 1e-100, 1e99]])[..., None]
    block = Conditional(np.ones((4, 1)), means, sds, 0, NormalKernel(), LINE)
    expected = np.tile(stats.norm.interval(level), (4, 1))
    assert_allclose((shortest(block, level) - means) / sds, expected, atol=1e-6)


@each_kernel
def test_an_interval_that_is_worth_no_length_is_the_mode(name):
    block = Conditional(*np.array([1, 0.3, 0.1]).reshape(3, 1, 1), 0, *KERNELS[name])
    grid = np.linspace(0.2, 0.4, 200_001)
    mode = grid[block.kernel.pdf(grid, block.means[0], block.sds[0]).argmax()]
    assert_allclose(compound(block, 0.01), mode, atol=1e-6)


def test_weight_beyond_a_bound_is_held_at_the_bound():
    block = Conditional(*np.array([1, 0.5, 1]).reshape(3, 1, 1), 0, NormalKernel(), (0, np.inf))
    assert_allclose(shortest(block, 0.9), [[0, stats.norm.ppf(0.9, 0.5)]])


@each_kernel
def test_rows_that_are_points_and_rows_alone(name):
    block = mixtures(name, 1)
    block.means[3], block.sds[3] = 0.25, 0.0
    for rule in (lambda rows: shortest(rows, 0.9), lambda rows: compound(rows, 4.0)):
        ends = rule(block)
        assert ends[3].tolist() == [0.25, 0.25]
        assert_array_equal(np.vstack([rule(block[[row]]) for row in range(12)]), ends)
        assert rule(block[:0]).shape == (0, 2)


@each_kernel
@pytest.mark.parametrize(("n_atoms", "n_smooth"), [(0, 6), (1, 6), (9, 0)])
@pytest.mark.parametrize("level", [0.6, 0.95])
def test_the_price_is_the_least_that_reaches_the_level(name, n_atoms, n_smooth, level):
    block = mixtures(name, n_atoms, 30, n_smooth)
    shares = np.random.default_rng(0).dirichlet(np.ones(30))
    price = compound_price(block, shares, level)
    less, reached = (
        shares @ coverage(block, compound(block, own)) for own in (price * (1 - 1e-5), price)
    )
    assert less < level <= reached + 1e-9
