"""Notice errors that are correlated when they were not said to be.

Effects can only add to the spread of a row. Noise that two columns share makes their difference
vary less than independent errors would, which no prior can explain.
"""

import numpy as np

from skeb._numerics.arrays import TINY, Array
from skeb.multivariate._joint import JointFit
from skeb.multivariate._pattern import Solution

# A shortfall is reported if it is this large, and this many standard errors.
_LEAST_SHORTFALL, _LEAST_Z = 0.07, 5.0


def vary_too_little(
    fit: JointFit, value: Array, se: Array, weight: Array, inflation: float
) -> Array:
    """Mark the columns that the rest of the row predicts better than their errors allow."""
    rows = fit.units.rows(
        np.where(fit.units.are_misread(value, se), np.nan, value), se, weight, fit.noise
    )
    observed, expected = np.zeros((2, *value.shape))
    for own, block, solutions, shares, _ in fit.prior.solved(rows.divided(fit.stretch.logs(rows))):
        for solution, share in zip(solutions, fit.prior.split(shares), strict=True):
            if isinstance(solution, Solution):
                scaled = share[:, None] * block.se**2
                observed[:, own] += (scaled * solution.pull**2).sum(axis=0)
                expected[:, own] += (scaled * solution.inverse_diagonal()).sum(axis=0)

    def is_short(shortfalls: Array, expected: Array, n_terms: int) -> Array:
        # A few rows may all be near their means, so the variance is at least the model's.
        variance = np.maximum(shortfalls**2 @ weight, 2 / n_terms * expected**2 @ weight)
        least = _LEAST_Z * np.sqrt(inflation * variance + TINY)
        return shortfalls @ weight > np.maximum(least, _LEAST_SHORTFALL * expected @ weight)

    shortfalls = expected - observed
    if (each := is_short(shortfalls, expected, 1)).any():
        return each
    return np.full(len(value), is_short(shortfalls.sum(axis=0), expected.sum(axis=0), len(value)))
