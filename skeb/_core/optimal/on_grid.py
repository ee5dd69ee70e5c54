"""Compound intervals with ends on a grid, which posteriors stored by earlier releases give."""

import numpy as np

from skeb._core.conditional import Conditional
from skeb._core.quantiles import quantile
from skeb._core.smooth_part import SmoothPart
from skeb._numerics.arrays import Array
from skeb._numerics.root_finding import root
from skeb._numerics.threads import quiet

# Nodes across a posterior's smooth part, which place an end to about 1% of its range.
_N_NODES = 96


def grid_compound(conditional: Conditional, price: float) -> Array:
    """Minimise length - price · coverage, with one price for all cases (Jiang, equation 2)."""
    return _best_trade(*_profile(conditional, 1e-4), price)[0]


def grid_price(conditional: Conditional, shares: Array, level: float) -> float:
    """Return the least price at which the compound intervals cover ``level`` on average."""
    profile = _profile(conditional, 1e-4)
    scale = np.ptp(profile[0], axis=1).max()
    if scale == 0:
        return 0.0

    def surplus(log_price: float) -> float:
        return 1.0 if shares @ _best_trade(*profile, np.exp(log_price))[1] >= level else -1.0

    # Coverage rises in jumps, so the price is taken just past the one that reaches the level.
    return float(np.exp(root(surplus, np.log(scale) - 40, np.log(scale) + 15, 5e-8) + 5e-8))


def _best_trade(nodes: Array, below: Array, through: Array, price: float) -> tuple[Array, Array]:
    cases = np.arange(len(nodes))
    offsets = nodes - nodes[:, :1]
    opening = offsets - price * below
    last = (price * through - offsets + np.maximum.accumulate(opening, axis=1)).argmax(axis=1)
    first = np.where(np.arange(nodes.shape[1]) <= last[:, None], opening, -np.inf).argmax(axis=1)
    ends = np.column_stack([nodes[cases, first], nodes[cases, last]])
    return ends, through[cases, last] - below[cases, first]


@quiet
def _profile(conditional: Conditional, tail: float) -> tuple[Array, Array, Array]:
    """Return sorted nodes that include the atoms, and the cdf just below and at each."""
    n_atoms = conditional.n_atoms
    nodes, jumps = conditional.means[:, :n_atoms], conditional.weights[:, :n_atoms]
    smooth_cdf = np.zeros(nodes.shape)
    if n_atoms < conditional.weights.shape[1]:
        low, high = quantile(conditional, tail), quantile(conditional, 1 - tail)
        nodes = np.hstack([nodes, np.linspace(low, high, _N_NODES, axis=1)])
        jumps = np.pad(jumps, [(0, 0), (0, _N_NODES)])
        order = np.argsort(nodes, axis=1, kind="stable")
        nodes, jumps = (np.take_along_axis(array, order, axis=1) for array in (nodes, jumps))
        smooth = SmoothPart.of(conditional, 1e-4 * tail)
        smooth_cdf = np.column_stack([smooth.cdf(column) for column in nodes.T])
    through = smooth_cdf + np.cumsum(jumps, axis=1)
    below = through - jumps
    # A case known exactly has all its weight at its one node.
    is_point = (conditional.std() == 0) | ((nodes[:, 0] == nodes[:, -1]) & ~jumps.any(axis=1))
    below[is_point], through[is_point] = 0.0, 1.0
    return nodes, below, through
