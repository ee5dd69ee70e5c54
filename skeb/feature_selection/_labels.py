"""Read a column of labels: the missing ones, their order, and whether they are numbers."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skeb._core.reading.cells import read_column
from skeb._core.reading.containers import as_pandas
from skeb._numerics.arrays import Array

# Blank text, and what astype(str) makes of a missing value.
_MISSING_TEXT = ("", "nan", "NaN", "<NA>", "NaT")

# A rule of thumb: more values than this are seldom classes, unless their type says so.
MAX_CLASSES = 20


class Labels(NamedTuple):
    """``codes`` are places in ``levels``, or -1 for a missing label."""

    codes: Array
    levels: pd.Index
    numbers: Array | None  # of the levels, if every one is a number
    is_ordered: bool
    weights: Array  # how many samples each row stands for

    def by_row(self, of_levels: Array) -> Array:
        return np.r_[of_levels, np.nan][self.codes]

    @property
    def n_samples(self) -> float:
        return float(self.weights.sum())

    @property
    def counts(self) -> Array:
        """The number of samples at each level, where no label is missing."""
        return np.bincount(self.codes, self.weights)

    @property
    def are_too_many(self) -> bool:
        """Say whether so few rows share a label that the labels cannot be classes."""
        return len(self.levels) > max(self.n_samples / 2, MAX_CLASSES)

    @property
    def follow_numbers(self) -> bool:
        """Say whether the levels were declared to be in order, and are numbers in that order."""
        if not self.is_ordered or self.numbers is None:
            return False
        return abs(np.sign(np.diff(self.numbers)).sum()) == len(self.numbers) - 1


def is_categorical(dtype: Any) -> bool:
    arrow_type = getattr(dtype, "pyarrow_dtype", None)
    return isinstance(dtype, pd.CategoricalDtype) or hasattr(arrow_type, "index_type")


def read_labels(column: pd.Series, weights: Array) -> Labels:
    """Number the labels that occur, in their declared order or else in sorted order."""
    if is_categorical(column.dtype) and isinstance(column.dtype, pd.ArrowDtype):
        column = as_pandas(column.array.__arrow_array__())
    is_ordered = bool(getattr(column.dtype, "ordered", False))
    codes, levels = pd.factorize(column if is_ordered else column.to_numpy(), sort=True)
    levels = np.asarray(levels, float if levels.dtype.kind == "f" else None)
    levels = pd.Index(levels, tupleize_cols=False)
    if levels.dtype.kind not in "fiub":
        present = np.array([not _is_missing(level) for level in levels], bool)
        new_codes = np.where(present, present.cumsum() - 1, -1)
        codes, levels = np.r_[new_codes, -1][codes], levels[present]
    return Labels(codes, levels, _as_numbers(levels), is_ordered, weights)


def _is_missing(label: Any) -> bool:
    text = label.decode("latin-1") if isinstance(label, bytes) else label
    return isinstance(text, str) and text.strip() in _MISSING_TEXT


def _as_numbers(levels: pd.Index) -> Array | None:
    # A leading zero marks a code, such as "007".
    if levels.dtype.kind == "O" and any(re.match(r"\s*0\d", str(level)) for level in levels):
        return None
    try:
        return read_column(levels.to_numpy(), "", levels)
    except (ValueError, TypeError):
        return None
