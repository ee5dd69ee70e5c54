"""The parts of the tables and of the search for quantiles, against closed forms and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from skeb._numerics.cubic_table import CubicTable, powers_of
from skeb._numerics.kernels import BetaKernel, GammaKernel, InverseGammaKernel, NormalKernel
from skeb._numerics.threads import for_each

SHAPE = 20, 30


def interpolated(function, allowed):
    """Return some points, and the table's values there."""
    points = np.random.default_rng(0).uniform(2, np.subtract(SHAPE, 3), (3000, 2)).T
    table, cells = CubicTable(SHAPE, 1, None), np.ravel_multi_index(points.astype(int), SHAPE)
    new = table.unknown(cells)
    nodes = table.missing_nodes(new)
    table.add_nodes(nodes, function(*np.unravel_index(nodes, SHAPE))[:, None], allowed)
    table.add_cells(new)
    return points, table.read(cells, powers_of(list(points % 1)))[:, 0]


def test_a_cubic_is_reproduced():
    def cubic(u, v):
        return u**3 * v - 2.0 * v**3 + u * v**2

    points, values = interpolated(cubic, 1e-6)
    assert_allclose(values, cubic(*points), atol=1e-8)


@pytest.mark.parametrize("corner", [np.abs, np.sign])
def test_cells_at_a_kink_or_a_jump_are_refused(corner):
    def function(u, v):
        return np.sin(u / 7) + corner(v - u / 3 - 10.2) / 10

    points, values = interpolated(function, 1e-3)
    assert 0.05 < np.isnan(values).mean() < 0.3
    assert np.nanmax(np.abs(values - function(*points))) < 1e-3


@pytest.mark.parametrize("a", [3, 501, 1e4, 1e9])
@pytest.mark.parametrize("ratio", [0.9, 1, 30, 1e6])
def test_the_quick_beta_cdf(a, ratio):
    a, b, kernel = np.full(403, a * 1.0), np.full(403, a * ratio), BetaKernel()
    z = np.r_[np.linspace(-7, 7, 201), np.geomspace(1e-7, 0.1, 200), -1e30, 1e30]
    t = a / (a + b) + z * np.sqrt(a * b / (a + b) ** 3)
    assert_allclose(kernel.below(t, a, b, None), special.betainc(a, b, t.clip(0, 1)), atol=3e-7)


@pytest.mark.parametrize(
    "kernel", [NormalKernel(), GammaKernel(), InverseGammaKernel(), BetaKernel()]
)
@pytest.mark.parametrize("fall", [12, 25, 45])
def test_nothing_lies_beyond_a_components_reach(kernel, fall):
    means = np.repeat([1e-4, 0.1, 0.5, 0.99], 30)
    sds = np.minimum(means, 1 - means) * np.tile(np.geomspace(1e-3, 0.9, 30), 4)
    reach = kernel.reach(fall, means, sds)
    tails = kernel.cdf(means - reach, means, sds) + kernel.sf(means + reach, means, sds)
    assert tails.max() < max(np.exp(-fall), 1e-9 * isinstance(kernel, InverseGammaKernel))


def test_threads_keep_the_callers_error_state_and_raise_its_errors(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        for_each(lambda item: np.ones(1) / item, range(80, -1, -1))
