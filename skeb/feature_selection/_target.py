"""Read the target of a screen."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from skeb._base.table import check_same_index
from skeb._numerics.arrays import Array
from skeb._numerics.limits import MAX_MAGNITUDE
from skeb._warnings import warn
from skeb.exceptions import DataWarning


def read_target(estimator: Any, X: Any, y: Any, n_rows: int) -> Array:
    """Return y as a vector with no missing entry and at least two distinct values."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    check_same_index(X, y, "X", "y")
    target = column_or_1d(np.asarray(y), warn=True)
    if len(target) != n_rows:
        raise ValueError(f"X has {n_rows} rows but y has {len(target)}. Give one target a row.")
    if target.dtype == object and pd.api.types.infer_dtype(target) in _NUMBERS:
        target = np.where(pd.isna(target), np.nan, target).astype(float)
    missing = (
        ~(np.abs(target.astype(float)) <= MAX_MAGNITUDE) if is_numeric(target) else pd.isna(target)
    )
    if missing.any():
        raise ValueError(
            f"y contains NaN, infinity or a value beyond ±{MAX_MAGNITUDE:g}, first in row "
            f"{missing.argmax()}. Drop the rows that have no target."
        )
    if (target == target[0]).all():
        raise ValueError(
            f"y has one class or value in its {n_rows} sample(s), so no feature can predict it. "
            "Check that it is the right column."
        )
    return target


def is_numeric(target: Array) -> bool:
    return target.dtype.kind in "fiub"


_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal")


def warn_if_too_rare(counts: Array, target: Array, what: str) -> None:
    """Warn of selections that rest on so few samples that a mean of the target is far from normal.

    For a rare class, this is the usual rule of five expected samples to a cell.
    """
    if not is_numeric(target) or len(pd.unique(target)) <= 20:
        classes = pd.factorize(target)[0]
        target = classes == np.bincount(classes).argmin()
    standard = target - np.mean(target)
    standard /= np.abs(standard).max()
    needed = 5 * np.mean(standard**3) ** 2 / np.mean(standard**2) ** 3
    if n_rare := np.count_nonzero((counts < needed) & (needed > 10)):
        warn(
            f"{n_rare} of the kept {what} rest on fewer than {needed:.0f} samples. With a target "
            "this lopsided, their p-values can be far too small. Drop the rarest features first.",
            DataWarning,
        )
