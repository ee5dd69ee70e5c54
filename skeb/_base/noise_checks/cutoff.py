"""Notice a list that was filtered more strictly than its ``z_cutoff`` says."""

import numpy as np

from skeb._base.noise_checks import messages
from skeb._base.noise_checks.sharpness import excess_deviance
from skeb._core import Cases, Family
from skeb._core.rounding import repeats
from skeb._numerics.arrays import Array

# In units of the noise. Normal noise lets the square of a window's count be at most
# exp(width²) times the product of its neighbours'.
_WINDOW = 0.5

# Chance leaves a window empty, where this many cases are expected, once in 20,000 times.
_SURELY_SOME = 10.0

# A gap this small may come from rounding, and hardly matters.
_LEAST_GAP = 0.06

# A rule of thumb, in units of the noise: where the weakest cases have smaller effects than this,
# some are about null, and those come with either sign.
_SMALL_EFFECT = 1.6


def doubt_cutoff(cases: Cases, family: Family) -> str | None:
    """Return the message for the user, if the cases contradict their cutoff."""
    low, high = family._left_out
    z = cases.value / family._noise(cases)
    weights = cases.weight / repeats(cases, cases.is_binned)
    beyond = np.maximum(z - high, low - z)
    if (gap := beyond.min()) > _LEAST_GAP:
        width = min(gap, _WINDOW)
        inside, ahead = _counts(beyond - gap, weights, width)[:, None]
        if excess_deviance(np.zeros(1), inside, ahead, np.exp(width**2))[0] > 2 * _SURELY_SOME:
            return messages.describe_late_start(gap)
    is_above = z > (low + high) / 2
    if not np.isfinite(high - low) or is_above.any() != is_above.all():
        return None
    # Tweedie's formula gives the mean effect just past the cutoff, here at the top of its range.
    first, second = _counts(beyond, weights, _WINDOW)
    slope = np.log((second + 2 * np.sqrt(second) + 2) / max(first, 1e-9)) / _WINDOW
    if (high - low) / 2 + _WINDOW + slope < _SMALL_EFFECT:
        return messages.describe_missing_side(*((1, high) if is_above.all() else (-1, low)))
    return None


def _counts(distances: Array, weights: Array, width: float) -> Array:
    """Return the weight in each of the first two windows."""
    return np.bincount(np.clip(distances / width, 0, 2).astype(np.intp), weights, 3)[:2]
