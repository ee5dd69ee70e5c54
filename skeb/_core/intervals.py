"""Posterior intervals. Each function returns the two ends as columns."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from skeb._core.conditional import Conditional
from skeb._core.quantiles import quantile, quantiles
from skeb._core.smooth_part import SmoothPart
from skeb._numerics.arrays import Array
from skeb._numerics.root_finding import root

INTERVAL_KINDS = ("equal-tailed", "shortest", "compound", "normal", "widened")

# Nodes across a posterior's smooth part, which place an end to about 1% of its range.
_N_NODES = 96


def check_interval(level: Any, kind: Any) -> None:
    if kind not in INTERVAL_KINDS:
        raise ValueError(f"kind must be one of {INTERVAL_KINDS}, not {kind!r}.")
    check_level(level)


def check_level(level: Any, name: str = "level") -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"{name} must be a probability strictly between 0 and 1, not {level!r}.")


def equal_tailed(conditional: Conditional, level: float) -> Array:
    tail = (1 - level) / 2
    return quantiles(conditional, [tail, 1 - tail])


def normal_theory(mean: Array, sd: Array, level: float, bounds: tuple[float, float]) -> Array:
    reach = special.ndtri((1 + level) / 2) * sd
    return np.clip(np.column_stack([mean - reach, mean + reach]), *bounds)


def shortest(conditional: Conditional, level: float) -> Array:
    """Choose the lower end on a profile of the cdf, then find the exact upper end for it."""
    nodes, below, through = _profile(conditional, (1 - level) / 200)
    lengths = np.empty(nodes.shape)
    for case, (points, starts, ends) in enumerate(zip(nodes, below, through, strict=True)):
        steps = np.column_stack([starts, ends]).ravel()
        uppers = np.interp(starts + level - 1e-12, steps, np.repeat(points, 2), right=np.inf)
        lengths[case] = uppers - points
    cases, best = np.arange(len(nodes)), lengths.argmin(axis=1)
    upper = quantile(conditional, np.minimum(below[cases, best] + level, 1 - 1e-12))
    # If the upper end is an atom, the interval has weight to spare at its lower end.
    spare = np.maximum(conditional.cdf(upper) - level, 1e-12)
    found = np.column_stack([np.minimum(quantile(conditional, spare), upper), upper])
    usual = equal_tailed(conditional, level)
    return np.sort(np.where(np.diff(usual) < np.diff(found), usual, found))


def compound(conditional: Conditional, price: float) -> Array:
    """Minimise length - price · coverage, with one price for all cases (Jiang, equation 2)."""
    return _best_trade(*_profile(conditional, 1e-4), price)[0]


def compound_price(conditional: Conditional, shares: Array, level: float) -> float:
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
    is_point = conditional.std() == 0
    below[is_point], through[is_point] = 0.0, 1.0
    return nodes, below, through
