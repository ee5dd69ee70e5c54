"""Read the features of a screen, and mark those that are categories and not quantities."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from skeb._core.reading.containers import as_pandas
from skeb._core.reading.matrix import read_features
from skeb._core.reading.table import as_matrix, check_names, read_weights
from skeb._numerics.arrays import Array
from skeb.feature_selection._labels import Labels, is_categorical, read_labels
from skeb.feature_selection._sparse_frames import fill_values, is_sparse_frame, stored_entries


class Features(NamedTuple):
    """A dense or CSC matrix, and a mark for each column in the other fields."""

    matrix: Any
    gaps: Array  # an entry that is not stored is missing, and not zero
    roles: Array  # one of the four below

    def select(self, columns: Array) -> "Features":
        places = np.flatnonzero(columns)
        return Features(self.matrix[:, places], self.gaps[places], self.roles[places])

    def at_rows(self, rows: Array) -> "Features":
        return self._replace(matrix=self.matrix[rows])

    def dense_column(self, place: int) -> Array:
        column = self.matrix[:, place]
        if isinstance(column, np.ndarray):
            return column.astype(float)
        dense = np.full(column.shape[0], np.nan if self.gaps[place] else 0.0)
        dense[column.indices] = column.data
        return dense


QUANTITY = 0
DOUBTFUL = 1  # categories that are floats: measurements, or codes that a NaN turned into floats
TWO_LABELS = 2  # text, numbered 0 and 1, which any test can take
NOMINAL = 3  # more than two categories, whose numbers mean nothing


def read_screened(
    estimator: Any,
    X: Any,
    all_categories: bool = False,
    keep_origins: bool = False,
    sample_weight: Any = None,
) -> Features:
    """Read X for a fit.

    ``all_categories`` takes text for labels. Unless ``keep_origins``, a sparse column may be moved
    so that the value it does not store is zero. A label in a row of no weight is missing.
    """
    data = as_pandas(X)
    if all_categories and not hasattr(data, "nnz") and not isinstance(data, pd.DataFrame):
        data = as_matrix(data)
        data = data if data.dtype.kind in "fiub" else pd.DataFrame(data)
    roles = None
    if isinstance(data, pd.DataFrame):
        weights = read_weights(sample_weight, X, data.index)
        data, roles = _number_labels(data, _enums(X), all_categories, weights)
    if is_sparse_frame(data) and estimator.__sklearn_tags__().input_tags.sparse:
        check_names(estimator, data.columns, data.shape[1], reset=True)
        fills = fill_values(data)
        whole = (fills != 0) if keep_origins else np.isinf(fills)
        matrix = stored_entries(data, np.where(np.isfinite(fills), fills, 0), whole)
        gaps = np.isnan(fills) & ~whole
    else:
        matrix = read_features(estimator, data, reset=True, as_categories=all_categories)
        gaps = np.zeros(matrix.shape[1], bool)
    return Features(matrix, gaps, np.full(len(gaps), QUANTITY) if roles is None else roles)


def describe_columns(X: Any, marked: Array) -> str:
    place, others = int(marked.argmax()), int(marked.sum()) - 1
    label = list(X.columns)[place] if hasattr(X, "columns") else place
    label = X.column_names[place] if hasattr(X, "column_names") else label
    return f"Column {label!r}{f' (and {others} more like it)' if others else ''}"


def refuse_categories(X: Any, marked: Array, problem: str, remedy: str) -> NoReturn:
    raise ValueError(
        f"{describe_columns(X, marked)} is categorical, {problem}. {remedy} If its labels are "
        "measurements, convert it with astype(float)."
    )


def _enums(X: Any) -> set[str]:
    """Name the Polars Enum columns. They all have an order, whether or not it means anything."""
    columns = X.get_columns() if hasattr(X, "get_columns") else []
    return {column.name for column in columns if type(column.dtype).__name__ == "Enum"}


def _number_labels(
    frame: pd.DataFrame, unordered: set[str], all_categories: bool, weights: Array | None
) -> tuple[pd.DataFrame, Array]:
    roles = np.full(frame.shape[1], QUANTITY)
    has_labels = [
        is_categorical(own) or (all_categories and own.kind in "OSU") for own in frame.dtypes
    ]
    if not any(has_labels):
        return frame, roles
    columns = {}
    weights = np.ones(len(frame)) if weights is None else weights
    counted = weights > 0
    for place, (name, column) in enumerate(frame.items()):
        columns[place] = column.array
        if has_labels[place]:
            labels = read_labels(column[counted], weights[counted])
            labels = labels._replace(is_ordered=labels.is_ordered and name not in unordered)
            numbers, roles[place] = labels.numbers, _role(labels)
            # Doubles can merge long identifiers, and two spellings of a number are two labels.
            is_merged = numbers is not None and len(set(numbers)) < len(numbers)
            if numbers is None or all_categories or (is_merged and roles[place] == NOMINAL):
                numbers = np.arange(len(labels.levels))
            columns[place] = np.full(len(frame), np.nan)
            columns[place][counted] = labels.by_row(numbers)
    return pd.DataFrame(columns, frame.index).set_axis(frame.columns, axis=1), roles


def _role(labels: Labels) -> int:
    if labels.numbers is None:
        return NOMINAL if len(labels.levels) > 2 else TWO_LABELS
    if len(labels.levels) <= 2 or labels.follow_numbers or labels.are_too_many:
        return QUANTITY
    return DOUBTFUL if labels.levels.dtype.kind == "f" else NOMINAL
