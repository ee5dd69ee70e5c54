"""Stable orders from NumPy's unstable sort, which is several times faster than its stable one."""

from collections.abc import Sequence

import numpy as np

from skeb._numerics.arrays import Array

# Below this many values, the further passes cost more than they save.
_MANY = 2000


def stable_order(values: Array) -> Array:
    """Return what a stable ``argsort`` does, for values without NaN."""
    if len(values) < _MANY:
        return np.argsort(values, kind="stable")
    order = np.argsort(values)
    ordered = values[order]
    rises = ordered[1:] != ordered[:-1]
    if rises.all():
        return order
    offsets = np.concatenate([[0], np.cumsum(rises, dtype=np.int64)]) * len(values)
    return np.sort(offsets + order) - offsets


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
