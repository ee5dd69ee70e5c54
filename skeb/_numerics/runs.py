"""Rows of unequal lengths, laid end to end in flat arrays beside the sorted numbers of the rows."""

import numpy as np

from skeb._numerics.arrays import Array


def ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Lay ranges of integers end to end. Return which range each integer is from, and them."""
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) + (starts - counts.cumsum() + counts).repeat(counts)


def keys(rows: Array, values: Array) -> Array:
    """Return numbers that sort by row and then by value, as complex ones do, with no rounding."""
    result = np.empty(len(rows), complex)
    result.real, result.imag = rows, values
    return result


def edges(rows: Array) -> tuple[Array, Array]:
    """Mark the first entry of each row, and the last."""
    changes = np.ones(len(rows) + 1, bool)
    changes[1:-1] = rows[1:] != rows[:-1]
    return changes[:-1], changes[1:]


def accumulate(operation: np.ufunc, rows: Array, values: Array) -> Array:
    """Accumulate within each row, so that no row's rounding reaches another."""
    counts = np.bincount(rows)
    is_used = np.arange(counts.max()) < counts[:, None]
    table = np.zeros(is_used.shape)
    table[is_used] = values
    return operation.accumulate(table, axis=1)[is_used]


def least(rows: Array, values: Array) -> Array:
    """Return the position of each row's first least value. No row may be empty."""
    lowest = np.minimum.reduceat(values, np.flatnonzero(edges(rows)[0]))
    ties = np.flatnonzero(~(values > lowest[rows]))
    return ties[edges(rows[ties])[0]]
