"""Notice a list that was filtered more strictly than its ``z_cutoff`` says."""

import numpy as np

from skeb._base.noise_checks import messages
from skeb._base.noise_checks.sharpness import excess_deviance
from skeb._core import Cases, Family
from skeb._numerics.arrays import Array

# In units of the noise. Narrower windows could be emptied by z-values that have one decimal.
_WINDOW, _LEAST_WINDOW = 0.5, 0.125

# Normal noise lets the square of a window's count be at most exp(width²) times the product of its
# neighbours'. Rounding can give a window twice as many values as they have.
_ROUNDING = 4.0

# One trial reaches this by chance less than once in 100,000 times, and there are eight.
_LEAST_DEVIANCE = 20.0

# A rule of thumb, in units of the noise: where the weakest cases have smaller effects than this,
# some are about null, and those come with either sign.
_SMALL_EFFECT = 1.6


def doubt_cutoff(cases: Cases, family: Family) -> str | None:
    """Return the message for the user, if the cases contradict their cutoff."""
    low, high = family._left_out
    z, weights = cases.value / family._noise(cases), cases.weight
    beyond = np.maximum(z - high, low - z)
    # Rounding blurs the true edge, so it may lie a little past the first case.
    for edge in (beyond.min(), *np.linspace(_LEAST_WINDOW, _WINDOW, 7)):
        if (width := min(edge, _WINDOW)) < _LEAST_WINDOW:
            continue
        behind, inside, ahead = _counts(beyond - edge, weights, width)[:, None]
        deviance = excess_deviance(behind, inside, ahead, _ROUNDING * np.exp(width**2))
        if deviance[0] > _LEAST_DEVIANCE and ahead[0] > behind[0]:
            return messages.describe_late_start(edge)
    is_above = z > (low + high) / 2
    if not np.isfinite(high - low) or is_above.any() != is_above.all():
        return None
    # Tweedie's formula gives the mean effect just past the cutoff, here at the top of its range.
    _, first, second = _counts(beyond, weights, _WINDOW)
    slope = np.log((second + 2 * np.sqrt(second) + 2) / max(first, 1e-9)) / _WINDOW
    if (high - low) / 2 + _WINDOW + slope < _SMALL_EFFECT:
        return messages.describe_missing_side(*((1, high) if is_above.all() else (-1, low)))
    return None


def _counts(distances: Array, weights: Array, width: float) -> Array:
    """Return the weight below zero, and in each of the two windows above it."""
    windows = np.clip(np.floor(distances / width + 1e-6) + 1, 0, 3).astype(np.intp)
    return np.bincount(windows, weights, 4)[:3]
