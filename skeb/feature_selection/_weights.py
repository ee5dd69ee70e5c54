"""Read the weights of a screen's rows, which are frequencies."""

from typing import Any

import numpy as np
import pandas as pd

from skeb._core.reading.table import Table, read_weights
from skeb._numerics.arrays import Array
from skeb._numerics.limits import check_size
from skeb.feature_selection._features import Features

# A round number. Shuffling this many samples a thousand times takes minutes.
_MAX_REPEATS = 1e7


def read_sample_weight(
    sample_weight: Any, X: Any, features: Features, repeated_for: str | None
) -> Array:
    """Return a weight for each row. ``repeated_for`` names a setting that needs whole samples."""
    n_rows = features.matrix.shape[0]
    index = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(n_rows)
    weights = read_weights(sample_weight, X, index)
    if weights is None:
        return np.ones(n_rows)
    is_fraction = weights % 1 != 0
    if is_fraction.any() and weights.sum() < 3:
        raise ValueError(
            f"sample_weight adds up to {weights.sum():g}, which is too few samples for any test. A "
            "weight is the number of samples that a row stands for, so do not rescale the weights."
        )
    if repeated_for:
        if is_fraction.any():
            Table([weights], ["sample_weight"], index).refuse(
                0,
                is_fraction,
                f"With {repeated_for}, a weight must be a whole number of samples",
                "Give counts, or change that setting",
            )
        remedy = f"With {repeated_for}, rows are repeated that often. Change that setting."
        check_size("The total of sample_weight", weights.sum(), max(_MAX_REPEATS, n_rows), remedy)
    return weights
