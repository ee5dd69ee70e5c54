"""Find cases whose noise sets them apart from the rest of their column."""

import numpy as np
from scipy import special

from skeb._core.cases import Cases
from skeb._core.family import Family
from skeb._core.grids import by_noise, luck
from skeb._numerics.arrays import TINY, Array, weighted_quantile

# Fewer cases than this can neither mislead a fit by their number nor support one of their own.
_LEAST_GROUP = 20

# Errors that real measurements share seldom leave a gap of even a factor of ten.
_NOISE_GAP = 1000.0

# Groups whose median errors are closer than this are two ends of one range, and no cut is right.
_LEAST_RATIO = 5.0

# Cases of one kind were split at this log-likelihood ratio in none of 3,000 simulated columns.
_LEAST_GAIN = 12.0


def without_placeholders(summary: Cases, family: Family) -> Cases:
    """Leave out cases that stand for no measurement, such as zeros with an error of a million.

    They are those whose errors are so large that together they tell less than one other case, and
    whose values never wander as far as such errors would make them. As with an infinite error,
    nothing is lost but their number, which would pass for evidence.
    """
    if not summary.noise_differs:
        return summary
    positions, noise, weights = by_noise(summary, family)
    through = np.cumsum(weights)
    # So many cases can tell less than one only after a step in noise of the root of their number.
    is_step = noise[1:] > np.sqrt(_LEAST_GROUP) * noise[:-1]
    is_step &= (through[:-1] >= 2) & (through[-1] - through[:-1] >= _LEAST_GROUP)
    for first in np.flatnonzero(is_step) + 1:
        scale = np.ptp(positions[:first]) / 4 + noise[first - 1]
        information = weights[first:] @ np.minimum(scale / noise[first:], 1e50) ** 2
        middle = np.average(positions[:first], weights=weights[:first])
        if information < 1 and (np.abs(positions[first:] - middle) < noise[first:]).all():
            return summary[family._noise(summary) < noise[first]]
    return summary


def precise_group(summary: Cases, family: Family) -> float | None:
    """Return a noise below which the cases may be of another kind than the rest, if there is one.

    That is so across a vast gap in the errors, and where the precise cases all share one value
    although many of the others, despite their noise, can be told from it.
    """
    if not summary.noise_differs or summary.total < 2 * _LEAST_GROUP:
        return None
    positions, noise, weights = by_noise(summary, family)
    below = np.cumsum(weights)[:-1]
    gaps = np.diff(np.log(noise)) * (np.minimum(below, summary.total - below) >= _LEAST_GROUP)
    if not gaps.any():
        return None
    if gaps.max() < np.log(_NOISE_GAP):
        first = slice(np.searchsorted(below, _LEAST_GROUP) + 1)
        shared = weighted_quantile(positions[first], weights[first], 0.5)
        gaps *= _end_of_ties(np.abs(positions - shared) > luck(summary) * noise, weights)
    widest = gaps.argmax()
    middles = np.array([below[widest], below[widest] + summary.total]) / 2
    precise, rest = noise[np.searchsorted(below, middles)]
    if not gaps[widest] or rest < _LEAST_RATIO * precise:
        return None
    return float(noise[widest] * np.exp(gaps[widest] / 2))


def _end_of_ties(differs: Array, weights: Array) -> Array:
    """Mark the steps at which a long run of cases that hardly ever differ may end."""
    before, n_before = np.cumsum(weights)[:-1], np.cumsum(weights * differs)[:-1]
    after = np.cumsum(weights[::-1])[-2::-1]
    n_after = np.cumsum((weights * differs)[::-1])[-2::-1]
    overall = (weights @ differs) / weights.sum() + TINY
    # This is the log-likelihood ratio for two Poisson rates against one.
    gains = special.xlogy(n_before, n_before / before / overall)
    gains += special.xlogy(n_after, n_after / after / overall)
    gains *= (n_before / before < 0.05 * n_after / after) & (n_after >= 5)
    return (gains >= _LEAST_GAIN) & (gains >= gains.max() - 5)
