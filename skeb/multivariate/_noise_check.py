"""Notice errors that are correlated when they were not said to be.

Effects can only add to the spread of a row. Noise that two columns share makes their difference
vary less than independent errors would, which no prior can explain.
"""

import numpy as np

from skeb._numerics.arrays import TINY, Array
from skeb.multivariate._estimates import Estimates
from skeb.multivariate._joint import JointFit
from skeb.multivariate._pattern import Solution

# A shortfall, which is about the correlation, is reported if it is this large and this sure.
_LEAST_SHORTFALL, _LEAST_Z = 0.07, 5.0

# A smaller one is harmful once the columns add it up to this, and it has displaced the null.
_LEAST_TOTAL = 0.2


def vary_too_little(fit: JointFit, sample: Estimates) -> Array:
    """Mark the columns that the rest of the row predicts better than their errors allow."""
    rows, size = fit.rows(fit.legible(sample))[0], sample.n_columns
    observed, expected = np.zeros((2, *rows.value.shape))
    for places, block, solutions, shares, _ in fit.prior.solved(rows):
        for solution, share in zip(solutions, fit.prior.split(shares), strict=True):
            if isinstance(solution, Solution):
                scaled = share[:, None] * block.se**2
                observed[:, places] += (scaled * solution.pull**2).sum(axis=0)
                expected[:, places] += (scaled * solution.inverse_diagonal()).sum(axis=0)
    if (each := _is_short(observed, expected, sample, 1, _LEAST_SHORTFALL)).any():
        return each
    least = min(_LEAST_SHORTFALL, _LEAST_TOTAL / size if fit.prior.null_share < 0.5 else 1)
    return np.full(size, _is_short(observed.sum(axis=0), expected.sum(axis=0), sample, size, least))


def _is_short(
    observed: Array, expected: Array, sample: Estimates, n_terms: int, least: float
) -> Array:
    shortfalls, weight = expected - observed, sample.weight
    # A few rows may all be near their means, so the variance is at least the model's.
    variance = np.maximum(shortfalls**2 @ weight, 2 / n_terms * expected**2 @ weight)
    by_chance = _LEAST_Z * np.sqrt(sample.inflation * variance + TINY)
    return shortfalls @ weight > np.maximum(by_chance, least * expected @ weight)
