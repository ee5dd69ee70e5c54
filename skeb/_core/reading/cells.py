"""Read cells of any type as floats, and say where a bad one is."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from skeb._core.reading.containers import unmask
from skeb._numerics.arrays import Array

# float() accepts some of these, and returns a count of nanoseconds or a real part.
_NOT_QUANTITIES = (
    *(datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period),
    *(complex, np.complexfloating),
)

# Python would read the label "1_2" as twelve, and would refuse a typeset minus sign.
_SPELLING = str.maketrans({"_": "?", "\N{MINUS SIGN}": "-"})


class CellError(ValueError):
    """A bad cell. Its row is kept apart, so that a reader of one part can count from the whole."""

    def __init__(self, before: str, row: int, after: str) -> None:
        super().__init__(before, row, after)

    def __str__(self) -> str:
        return "".join(map(str, self.args))

    def shifted(self, n_rows: int) -> "CellError":
        before, row, after = self.args
        return type(self)(before, row + n_rows, after)


class CellTypeError(CellError, TypeError):
    """A cell that is neither a number nor text, for which scikit-learn expects a TypeError."""


def cell_error(problem: str, column: str, row: int, index: pd.Index, rest: str) -> CellError:
    """Build the error "problem: column, row is rest"."""
    is_plain = isinstance(index, pd.RangeIndex) and index[row] == row
    label = "" if is_plain else f" (index {index[row]})"
    return CellError(f"{problem}: column {column}, row ", row, f"{label} is {rest}")


def read_array(data: Any, name: str) -> Array:
    """Read a number, or an array of any shape, by the rules of ``read_column``."""
    array = unmask(data)
    if array.dtype.kind in "fiub":
        return array.astype(float, copy=False)
    return read_column(array.ravel(), name, pd.RangeIndex(array.size)).reshape(array.shape)


def read_column(column: Any, label: Any, index: pd.Index) -> Array:
    """Read one column. Any marker of a missing value becomes NaN, and text must be a number."""
    if isinstance(column, pd.Series) and column.dtype.kind in "fiub":
        if isinstance(column.dtype, np.dtype):
            return column.to_numpy(float)
        return column.to_numpy(float, na_value=np.nan)
    array = unmask(column)
    if array.ndim != 1:
        raise ValueError(f"Column {label!r} holds several numbers a row. Give each its own column.")
    if array.dtype.kind in "fiub":
        return array.astype(float, copy=False)
    if array.dtype.kind not in "OUST":
        kind = "Complex data not supported" if array.dtype.kind == "c" else "Not numbers"
        raise ValueError(f"{kind}: column {label!r} holds {array.dtype}. Convert it or drop it.")
    numbers = np.full(len(array), np.nan)
    cells = array.astype(object)
    for row in np.flatnonzero(~pd.isna(cells)).tolist():
        cell = cells[row]
        if cell is np.ma.masked or (isinstance(cell, str) and not cell.strip()):
            continue
        if isinstance(cell, _NOT_QUANTITIES):
            rest = f"{cell!r}. Convert the column or drop it."
            raise cell_error("Not a real number", repr(label), row, index, rest)
        try:
            numbers[row] = float(cell.translate(_SPELLING) if isinstance(cell, str) else cell)
        except (ValueError, OverflowError):
            rest = (
                f"{cell!r}. Write decimals with a point and no other marks, use NaN for what is "
                "missing, and pass only the numeric columns."
            )
            raise cell_error("Text in place of a number", repr(label), row, index, rest) from None
        except TypeError as error:
            located = cell_error("Not a number", repr(label), row, index, f"{cell!r:.80}: {error}")
            raise CellTypeError(*located.args) from None
    return numbers
