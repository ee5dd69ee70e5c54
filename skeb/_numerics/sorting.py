"""Stable orders from NumPy's unstable sort, which is several times faster, and their quantiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skeb._numerics.arrays import TINY, Array

# Below this many values, the further passes cost more than they save.
_MANY = 2000


def stable_order(values: Array) -> Array:
    """Return what a stable ``argsort`` does, for values without NaN."""
    if len(values) < _MANY:
        return np.argsort(values, kind="stable")
    if (values[1:] >= values[:-1]).all():
        return np.arange(len(values))
    order = np.argsort(values)
    ordered = values[order]
    rises = ordered[1:] != ordered[:-1]
    if rises.all():
        return order
    offsets = np.concatenate([[0], np.cumsum(rises, dtype=np.int64)]) * len(values)
    return np.sort(offsets + order) - offsets


def sorted_quantile(values: Array, weights: Array, levels: Any) -> Array:
    """Return the ``weighted_quantile`` of values that are in order already."""
    ends = np.cumsum(weights)
    one_case = min(1.0, weights.min())
    ranks = np.asarray(levels) * (ends[-1] - one_case)
    # A value holds the ranks up to one case before its end, and then gives way to the next.
    rows = np.minimum(np.searchsorted(ends, ranks, side="right"), len(ends) - 1)
    past = np.clip(ranks - (ends[rows] - one_case), 0, one_case) / max(one_case, TINY)
    return values[rows] + past * (values[np.minimum(rows + 1, len(ends) - 1)] - values[rows])


def lexical_order(keys: Sequence[Array] | Array) -> Array:
    """Order rows by the first key, and where that ties by the next, for keys without NaN."""
    order = stable_order(keys[0])
    ordered = keys[0][order]
    is_tie = ordered[1:] == ordered[:-1]
    if len(keys) > 1 and is_tie.any():
        places = np.flatnonzero(np.append(is_tie, False) | np.append(False, is_tie))
        tied = order[places]
        tied = tied[lexical_order([key[tied] for key in keys[1:]])]
        order[places] = tied[stable_order(keys[0][tied])]
    return order
