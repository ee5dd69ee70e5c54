"""Errors from one source, and how far the rounding of printed numbers leaves them in doubt."""

from typing import NamedTuple

import numpy as np

from skeb._numerics.arrays import Array

# With fewer rows, every number may end in a zero that was printed but not stored.
_SHORT_TABLE = 10

# A double holds 15 digits, and arithmetic spoils the last of them.
_MOST_DIGITS = 13


class Doubt(NamedTuple):
    """What to tell the user of some rows, by the argument whose cell is shown."""

    name: str
    rows: Array
    problem: str
    remedy: str


class Recovered(NamedTuple):
    """``se`` is NaN where the source gives none. Rounding can move it by the share ``slack``."""

    se: Array
    slack: Array
    doubts: list[Doubt]


def rounding_errors(cells: Array, axis: int = 0) -> Array:
    """Return half the last printed digit of each cell, if those along an axis share a format.

    The format may fix the decimals or the significant digits, so the coarser of the two is taken.
    In a short table of single digits, each is taken to have lost a zero, as 2.0 does.
    """
    sizes = np.abs(cells)
    is_number = (sizes > 1e-290) & (sizes < np.inf)
    sizes = np.where(is_number, sizes, 1.0)
    with np.errstate(over="ignore"):
        tolerance = 1e-7 if (sizes.astype(np.float32) == sizes).all() else 1e-14
    exponents = np.floor(np.log10(sizes * (1 + tolerance)))
    mantissas, digits = sizes / 10**exponents, np.full(sizes.shape, _MOST_DIGITS)
    for count in range(_MOST_DIGITS - 1, 0, -1):
        digits[np.abs(mantissas.round(count - 1) - mantissas) <= tolerance * mantissas] = count
    most = np.max(digits, axis, keepdims=True, where=is_number, initial=1)
    by_decimals = np.min(exponents - digits, axis, keepdims=True, where=is_number, initial=np.inf)
    last = np.where(is_number, np.maximum(by_decimals, exponents - most), by_decimals)
    last -= (most == 1) & (len(cells) < _SHORT_TABLE)
    return np.where(last < np.inf, 5 * 10**last, 0.0)


def on_scale(cells: Array, errors: Array, ratio: bool) -> tuple[Array, Array]:
    """Return numbers and their rounding errors, on the log scale if they are ratios."""
    return (np.log(cells), errors / cells) if ratio else (cells, errors)


def as_printed(column: Array, ratio: bool) -> tuple[Array, Array]:
    """Do as ``on_scale`` for one column, with the rounding that it shows."""
    errors = rounding_errors(column)
    if ratio and len(column) < _SHORT_TABLE:
        # Ratios near 1 are usually printed with two decimals.
        errors = np.minimum(errors, 0.005 * np.maximum(column, 1))
    return on_scale(column, errors, ratio)
