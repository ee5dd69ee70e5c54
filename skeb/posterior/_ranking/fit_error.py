"""Notice rank intervals that are narrower than the error of the fitted prior."""

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array
from skeb._warnings import warn

# Fewer cases than this in doubt are not worth a warning.
_FEWEST = 20

# The interval of a precise case is at most this share of one that says nothing.
_PRECISE_SPAN = 0.2


def warn_of_fit_error(lower: Array, upper: Array, level: float, n_fitted: float) -> None:
    """A precise case's rank counts the noisy cases above it, and only the prior places those.

    The prior's cdf is known about as well as from a sample of the precise cases, and its error
    moves all the noisy ones together.
    """
    lower, upper = lower[~np.isnan(lower)], upper[~np.isnan(lower)]
    if (n_cases := len(lower)) < _FEWEST:
        return
    from_prior = np.minimum((upper - lower) / (level * n_cases), 1) ** 2
    n_precise = (1 + np.sum((1 - from_prior) ** 2)) * max(n_fitted / n_cases, 1)
    starts, ends = (
        np.bincount(own.astype(int), from_prior, n_cases + 2) for own in (lower, upper + 1)
    )
    middles = ((lower + upper) / 2).astype(int)
    errors = np.cumsum(starts - ends)[middles]
    errors *= np.sqrt(middles / n_cases * (1 - middles / n_cases) / n_precise)
    errors *= special.ndtri((1 + level) / 2)
    is_short = (errors > (upper - lower + 1) / 2) & (from_prior < _PRECISE_SPAN**2)
    if is_short.sum() >= _FEWEST:
        warn(
            f"The rank intervals of {is_short.sum()} precise cases are too short. Their ranks "
            "depend on where the many noisy cases lie, which only the fitted prior says, and its "
            f"error adds about ±{np.median(errors[is_short]):.0f} ranks. To rank the precise cases "
            "among themselves, select them with posterior[rows]."
        )
