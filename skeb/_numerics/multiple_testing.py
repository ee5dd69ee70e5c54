"""Benjamini and Hochberg's rule for weighted or binned p-values, which SciPy's cannot take."""

import numpy as np

from skeb._numerics.arrays import Array


def benjamini_hochberg(p: Array, ranks: Array, n_tests: float) -> Array:
    """Adjust rising p-values, given how many of the tests are at or below each."""
    return np.minimum.accumulate((p * (n_tests / ranks))[::-1])[::-1]
