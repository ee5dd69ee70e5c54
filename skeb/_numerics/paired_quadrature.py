"""Quadrature for each pair of a case and a component, where cases have components of their own.

The integrand has two features, the component's bell and the likelihood's peak, and either may be
far the narrower. Nodes are laid along t = asinh(distance from one) + asinh(distance from the
other), each in its own units, which resolves both. They move smoothly with the component, and
panels end wherever the likelihood may have a corner, so the integral can be differentiated.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skeb._numerics.arrays import TINY, Array
from skeb._numerics.bells import Bell

# The map is about linear within this many widths of a feature.
_CORE = 2.0

# Past this many widths, a normal tail has underflowed.
_MAX_PULL = 40.0

N_PANELS = 5


class Peak(NamedTuple):
    """Where each case's likelihood lies on the line. ``corners`` has three along its last axis."""

    middle: Array
    width: Array
    corners: Array


@lru_cache(maxsize=64)
def gauss_rule(n_cells: int, order: int) -> tuple[Array, Array]:
    """Return the nodes and weights of Gauss' rule in each of some equal cells of (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    nodes = (np.arange(n_cells)[:, None] + (1 + nodes) / 2) / n_cells
    return nodes.ravel(), np.tile(weights, n_cells) / (2 * n_cells)


def place_nodes(bell: Bell, peak: Peak, rule: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return points on the line, and the log of the component's weight at each.

    Arrays have the axes (cases, components, points), with one point in the arguments.
    """
    # Lengths are in the bell's units, measured from its middle towards the peak.
    unit = np.where(peak.middle < bell.middle, -_CORE, _CORE) * bell.width
    ratio = np.clip(peak.width / bell.width, 1e-12, 1e12)
    gap = np.minimum((peak.middle - bell.middle) / unit, 1e6 * (1 + ratio))
    # Were both curves normal, their product would lie this far along.
    pull = np.minimum(gap / (1 + ratio**2), _MAX_PULL / _CORE)
    first = np.minimum(-bell.below / unit, bell.above / unit)
    reach = np.maximum(-bell.below / unit, bell.above / unit)
    last = reach + pull
    corners = np.sort(np.clip((peak.corners - bell.middle) / unit, first, last))
    # Under heavy-tailed noise the bell holds the weight, so its panel must not stretch that far.
    corners[..., :1] = np.minimum(corners[..., :1], reach)
    edges = np.sort(np.concatenate([first, np.zeros_like(first), corners, last], axis=-1))
    edges = np.arcsinh(edges) + np.arcsinh((edges - gap) / ratio)
    spans, shape = np.diff(edges)[..., None], (*gap.shape[:2], N_PANELS * len(rule[0]))

    # Undoing the map is solving a quadratic in the exponential of its first term.
    whole = np.exp(edges[..., :-1, None] + spans * rule[0]).reshape(shape)
    leading = 1 + ratio / whole
    root = np.sqrt(gap**2 + leading * (1 + ratio * whole))
    own = (gap + root) / leading
    other, inverse = whole / own, 1 / own
    slopes = (own + inverse) * (other + 1 / other) * (ratio * np.abs(unit) / 4) / root
    distances = (own - inverse) * (unit / 2)
    sizes = slopes * (spans * rule[1]).reshape(shape)
    return bell.middle + distances, np.log(np.maximum(sizes, TINY)) + bell.log_density(distances)


def pool_cells(shares: Array, points: Array, n_pools: int) -> tuple[Array, Array, Array, Array]:
    """Reduce each case's weighted points to pools, and return their weights, moments and owners.

    Points come in pairs, one pair a cell. Neighbouring cells of one component are pooled as far as
    needed to leave ``n_pools`` and one more for each component. The mean and variance are kept.
    """
    n_cases, n_components, n_points = shares.shape
    width, shape = n_pools + n_components, (n_cases, n_components * n_points // 2)
    # Going by the roots of the weights leaves the tails enough pools for an interval's ends.
    sizes = np.sqrt(shares[..., ::2] + shares[..., 1::2]).reshape(shape)
    before = np.cumsum(sizes, axis=1) - sizes
    pools = (before * (n_pools / sizes.sum(axis=1, keepdims=True))).astype(np.intp)
    components = np.repeat(np.arange(n_components), n_points // 2)
    pools += components + width * np.arange(n_cases)[:, None]
    labels, shares, points = np.repeat(pools.ravel(), 2), shares.ravel(), points.ravel()

    def total(terms: Array) -> Array:
        return np.bincount(labels, terms, n_cases * width).astype(float)

    weights = total(shares)
    fractions = shares / weights[labels]
    means = total(fractions * points)
    sds = np.sqrt(total(fractions * (points - means[labels]) ** 2))
    # A pool that got no cell repeats the one before, with no weight.
    owners, filled = np.zeros(len(weights), np.intp), np.zeros(len(weights), np.intp)
    owners[pools], filled[pools] = components, pools
    places = np.maximum.accumulate(filled).reshape(n_cases, width)
    return weights.reshape(n_cases, width), means[places], sds[places], owners[places]
