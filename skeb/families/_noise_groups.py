"""Find cases whose noise sets them apart from the rest of their column."""

import numpy as np

from skeb._numerics.summary import Summary
from skeb.families._base import Likelihood
from skeb.families._grids import case_positions

# Fewer cases than this can neither mislead a fit by their number nor support one of their own.
_LEAST_GROUP = 20

# Errors that real measurements share seldom leave a gap of even a factor of ten.
_NOISE_GAP = 1000.0


def measured_cases(summary: Summary, likelihood: Likelihood) -> tuple[Summary, Likelihood]:
    """Return the cases to fit, which are the real measurements, and the likelihood to fit with."""
    if not len(summary):
        return summary, likelihood
    return likelihood.for_column(_without_placeholders(summary, likelihood))


def _without_placeholders(summary: Summary, likelihood: Likelihood) -> Summary:
    """Leave out cases that stand for no measurement, such as zeros with an error of a million.

    They are those whose errors are so large that together they tell less than one other case, and
    whose values never stray as far as such errors would make them. As with an infinite error,
    nothing is lost but their number, which would pass for evidence.
    """
    if summary.companion is None:
        return summary
    positions, noise = case_positions(summary, likelihood)
    order = np.argsort(noise, kind="stable")
    positions, noise, weights = positions[order], noise[order], summary.weights[order]
    through = np.cumsum(weights)
    # So many cases can tell less than one only after a step in noise of the root of their number.
    is_step = noise[1:] > np.sqrt(_LEAST_GROUP) * noise[:-1]
    is_step &= (through[:-1] >= 2) & (through[-1] - through[:-1] >= _LEAST_GROUP)
    for first in np.flatnonzero(is_step) + 1:
        scale = np.ptp(positions[:first]) / 4 + noise[first - 1]
        information = weights[first:] @ np.minimum(scale / noise[first:], 1e50) ** 2
        middle = np.average(positions[:first], weights=weights[:first])
        if information < 1 and (np.abs(positions[first:] - middle) < noise[first:]).all():
            return summary.select(np.sort(order[:first]))
    return summary


def noise_gap(summary: Summary, likelihood: Likelihood) -> float | None:
    """Return a noise inside the widest gap between two sizeable groups' errors, if it is vast."""
    if summary.companion is None:
        return None
    noise = likelihood.noise(summary.companion)
    if noise.max() < _NOISE_GAP * noise.min():
        return None
    order = np.argsort(noise, kind="stable")
    logs, below = np.log(noise[order]), np.cumsum(summary.weights[order])[:-1]
    gaps = np.diff(logs) * (np.minimum(below, summary.total - below) >= _LEAST_GROUP)
    widest = gaps.argmax()
    if gaps[widest] < np.log(_NOISE_GAP):
        return None
    return float(np.exp(logs[widest] + gaps[widest] / 2))
