"""Find the few cases that lie so far from the rest that they would stretch any grid."""

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.sorting import sorted_quantile, stable_order

# A rule of thumb: a larger group is part of the prior's shape, and is fitted with the rest.
MAX_OUTLIER_SHARE = 0.01


def find_outliers(
    positions: Array,
    weights: Array,
    min_gap: float,
    relative_gap: float,
    order: Array | None = None,
) -> Array:
    """Mark the cases beyond a wide gap in either tail.

    A gap is wide if it exceeds ``min_gap`` and ``relative_gap`` times the reach of the cases
    inside it, which is twice their greatest distance from the median. The outliers of a tail are
    one case or at most 1% of all cases. ``order`` sorts the positions, if that is known.
    """
    total = weights.sum()
    allowance = max(1.0, MAX_OUTLIER_SHARE * total)
    outliers = np.zeros(len(positions), bool)
    if total < 10:
        return outliers
    order = stable_order(positions) if order is None else order
    positions, weights = positions[order], weights[order]
    if not (np.diff(positions) > min_gap).any():
        return outliers
    low, middle, high = sorted_quantile(
        positions, weights, [allowance / (total - 1), 0.5, 1 - allowance / (total - 1)]
    )
    bulk = max(high - middle, middle - low)
    for side in (1, -1):
        ordered = side * (positions[::side] - middle)
        beyond = np.cumsum(weights[::-side])[::-1][1:]
        reach = 2 * np.maximum(ordered[:-1], bulk)
        wide = np.diff(ordered) > np.maximum(min_gap, relative_gap * reach)
        cuts = np.flatnonzero(wide & (beyond <= allowance))
        if len(cuts):
            outliers[order[::side][cuts[0] + 1 :]] = True
    return outliers
