"""Read the target of a screen."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import column_or_1d

from skeb._core.reading.containers import as_pandas, fits_a_double, library_of, unmask
from skeb._core.reading.pairing import check_same_index
from skeb._numerics.arrays import Array
from skeb._numerics.limits import MAX_MAGNITUDE
from skeb._warnings import warn
from skeb.feature_selection._labels import MAX_CLASSES, Labels, is_categorical, read_labels

_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal")


class Target(NamedTuple):
    """A target read both ways, since its type alone does not always say which is meant."""

    given: Array
    labels: Labels
    numbers: Array | None  # None where the labels have neither size nor order
    is_quantity: bool | None  # None for numbers that might be codes of classes

    @property
    def n_classes(self) -> int:
        return len(self.labels.levels)

    @property
    def weights(self) -> Array:
        return self.labels.weights


def read_target(
    estimator: Any, X: Any, y: Any, n_rows: int, weights: Array | None = None
) -> Target:
    """Read the rows that have weight. None may be missing, and they need two distinct values."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    check_same_index(X, y, "X", "y")
    column = _as_column(y)
    if len(column) != n_rows:
        raise ValueError(f"X has {n_rows} rows but y has {len(column)}. Give one target a row.")
    weights = np.ones(n_rows) if weights is None else weights
    rows = np.flatnonzero(weights)
    column = column.iloc[rows]
    labels = read_labels(column, weights[rows])
    numbers, is_quantity = _as_numbers(labels, is_categorical(column.dtype))
    missing = labels.codes < 0 if numbers is None else ~(np.abs(numbers) <= MAX_MAGNITUDE)
    if missing.any():
        raise ValueError(
            f"y contains NaN, a blank or masked entry, infinity or a value beyond "
            f"±{MAX_MAGNITUDE:g}, first in row {rows[missing.argmax()]}. Drop the rows that have "
            "no target."
        )
    if labels.numbers is not None and labels.levels.dtype.kind == "O" and not labels.is_ordered:
        labels = _in_numeric_order(labels)
    if len(labels.levels) < 2:
        raise ValueError(
            f"y has one class or value in its {len(rows)} sample(s), so no feature can predict "
            "it. Check that it is the right column."
        )
    given = np.asarray(column)
    if given.dtype == object and pd.api.types.infer_dtype(given) in _NUMBERS:
        given = given.astype(float)
    return Target(given, labels, numbers, is_quantity)


def _as_column(y: Any) -> pd.Series:
    if library_of(y) == "polars" and hasattr(y, "to_frame"):
        return as_pandas(y.to_frame()).iloc[:, 0]
    y = as_pandas(y)
    if isinstance(y, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        column = pd.Series(y)
    else:
        array = unmask(y)
        # A table is refused, and a column warned of, in the words that scikit-learn's users know.
        rows = column_or_1d(np.arange(array.size).reshape(array.shape))
        if array.ndim == 2:
            warn(
                "A column-vector y was passed when a 1d array was expected. Pass a Series, or an "
                "array of shape (n_samples,).",
                DataConversionWarning,
            )
        column = y.iloc[:, 0] if isinstance(y, pd.DataFrame) else pd.Series(array.ravel()[rows])
    if column.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must hold real numbers or labels.")
    return column


def _as_numbers(labels: Labels, are_categories: bool) -> tuple[Array | None, bool | None]:
    """Return each row's number, and whether the type says that the numbers are a quantity."""
    if labels.numbers is not None:
        are_classes = are_categories and not (labels.follow_numbers or labels.are_too_many)
        return labels.by_row(labels.numbers), False if are_classes else None
    levels = labels.levels
    kind = pd.api.types.infer_dtype(levels.to_numpy())
    if kind in ("timedelta", "timedelta64"):
        return labels.by_row(pd.to_timedelta(levels) / pd.Timedelta(days=1)), not are_categories
    if kind in ("date", "datetime", "datetime64", "period"):
        dates = pd.to_datetime(levels.to_timestamp() if kind == "period" else levels, utc=True)
        # Dates that many rows share are batches.
        return labels.by_row((dates - dates.min()) / pd.Timedelta(days=1)), labels.are_too_many
    return labels.by_row(np.arange(len(levels))) if labels.is_ordered else None, False


def _in_numeric_order(labels: Labels) -> Labels:
    """Put "2" before "10", and join "1" with "1.0" unless doubles are too coarse to tell."""
    assert labels.numbers is not None
    if not fits_a_double(labels.numbers):
        return labels
    numbers, first, places = np.unique(labels.numbers, return_index=True, return_inverse=True)
    return Labels(places[labels.codes], labels.levels[first], numbers, False, labels.weights)


def warn_if_too_rare(counts: Array, target: Target, what: str) -> None:
    """Warn of selections that rest on so few samples that a mean of the target is far from normal.

    For a rare class, this is the usual rule of five expected samples to a cell: the squared
    skewness is about one over its share. A target that needs ten or fewer is not lopsided.
    """
    values, classes = target.numbers, target.labels.codes
    if values is None or target.is_quantity is False or target.n_classes <= MAX_CLASSES:
        values = classes == target.labels.counts.argmin()
    shares = target.weights / target.labels.n_samples
    standard = values - shares @ values
    standard /= np.abs(standard).max()
    needed = 5 * (shares @ standard**3) ** 2 / (shares @ standard**2) ** 3
    if n_rare := np.count_nonzero((counts < needed) & (needed > 10)):
        warn(
            f"{n_rare} of the kept {what} rest on fewer than {needed:.0f} samples. With a target "
            "this lopsided, their p-values can be far too small. Drop the rarest features first."
        )
