"""The empirical null: the theoretical one, moved and stretched to fit the centre of the data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skeb._numerics.arrays import TINY, Array
from skeb._numerics.rounding import heaps, is_surplus, tied_together, unrounded
from skeb._numerics.summary import Summary
from skeb._warnings import warn
from skeb.exceptions import DataWarning
from skeb.families._base import Likelihood

# A fit this many times wider or narrower than the data's quartiles suggest describes no peak.
_MAX_STRETCH = 3.0
_NO_PEAK = "the centre of the data is flat, lopsided or has two humps"


class Null(NamedTuple):
    """Null statistics are ``shift + scale`` times the theoretical ones. ``share`` may exceed 1."""

    shift: float
    scale: float
    share: float


class NullFitError(ValueError):
    """The centre of the data does not look like any null."""


def robust_null(statistics: Summary, likelihood: Likelihood) -> Null:
    """Match the median and, where the null can move, the quartiles."""
    low, middle, high = unrounded(statistics).quantile([0.25, 0.5, 0.75])
    expected = likelihood.null_distribution().ppf([0.25, 0.5, 0.75])
    if likelihood.is_location:
        return Null(middle, (high - low) / (expected[2] - expected[0]), 1.0)
    return Null(0.0, middle / expected[1], 1.0)


def untied(statistics: Summary, likelihood: Likelihood) -> Summary:
    """Leave out heaps, such as the zeros of untested cases, which would narrow a fitted null."""
    # Equal z-values are separate points where their standard errors differ.
    distinct = tied_together(statistics.values, statistics.weights)
    tied = heaps(distinct)
    # On the scale of their roots, chi-squared statistics have the noise of z-values.
    positions = distinct.values if likelihood.is_location else np.sqrt(distinct.values)
    for row in np.flatnonzero(tied):
        tied[row] = is_surplus(positions - positions[row], distinct.weights)
    if tied.all() or not tied.any():
        return statistics
    warn(
        f"{distinct.weights[tied].sum():g} cases are tied at a few values, such as "
        f"{distinct.values[tied][0]:g}, and are not used to judge the null. If they stand for "
        "tests that were not run, use NaN.",
        DataWarning,
    )
    return distinct.select(~tied)


def central_cases(statistics: Summary, likelihood: Likelihood) -> tuple[Summary, int]:
    """Return the cases short of the far tails, and enough splines to resolve their peak."""
    null, law = _start(statistics, likelihood), likelihood.null_distribution()
    spread = null.scale * law.std()
    distances = np.abs(statistics.values - null.shift - null.scale * law.median())
    centre = statistics.select(distances <= 10 * spread)
    return centre, max(7, int(np.ptp(centre.values) / (1.6 * spread)))


def maximum_likelihood_null(statistics: Summary, likelihood: Likelihood) -> Null:
    """Fit the null, truncated to a central window, and once more around that fit.

    The window's reach in standard deviations is Efron's, which shrinks as the cases grow.
    """
    null, cases = _start(statistics, likelihood), unrounded(statistics)
    reach = 1.0 if cases.total > 500_000 else 4.3 * np.exp(-0.26 * np.log10(cases.total))
    # Non-null cases lie on one side of a one-sided null, so its window stops sooner.
    levels = special.ndtr([-reach, reach] if likelihood.is_location else [-np.inf, reach / 2])
    for _ in range(2):
        window = null.shift + null.scale * likelihood.null_distribution().ppf(levels)
        null = _fit_window(cases, likelihood, window, null)
    return _unless_hollow(null, cases, likelihood)


def central_matching_null(
    statistics: Summary, likelihood: Likelihood, log_density: Callable[[Array], Array]
) -> Null:
    """Match the null's log density to the fitted one between the quartiles."""
    start = _start(statistics, likelihood)
    low, high = unrounded(statistics).quantile([0.25, 0.75])
    edges = np.linspace(low, high, 51)
    nodes = (edges[:-1] + edges[1:]) / 2
    fitted = log_density(nodes)

    def gaps(shift: float, scale: float) -> Array:
        return fitted - _log_null(nodes, likelihood, shift, scale)

    shift, scale = _minimize(lambda *null: float(gaps(*null).var()), start, likelihood)
    null = Null(shift, scale, float(np.exp(min(gaps(shift, scale).mean(), 50))))
    return _unless_hollow(null, unrounded(statistics), likelihood)


def _unless_hollow(null: Null, cases: Summary, likelihood: Likelihood) -> Null:
    """Refuse a null that merely spans two humps, and so expects many more cases at its middle."""
    low, high = null.shift + null.scale * likelihood.null_distribution().ppf([0.4, 0.6])
    seen = cases.weights[(cases.values >= low) & (cases.values <= high)].sum()
    expected = 0.2 * null.share * cases.total
    if seen < min(0.85 * expected, expected - 4 * np.sqrt(expected)):
        raise NullFitError(_NO_PEAK)
    return null


def _start(statistics: Summary, likelihood: Likelihood) -> Null:
    null = robust_null(statistics, likelihood)
    if len(statistics) < 3 or null.scale <= 1e-12 * abs(null.shift) + 1e-100:
        raise NullFitError("the central half of the statistics are nearly all equal")
    return null


def _fit_window(cases: Summary, likelihood: Likelihood, window: Array, start: Null) -> Null:
    inside = cases.select((cases.values >= window[0]) & (cases.values <= window[1]))
    if len(inside) < 3:
        raise NullFitError("there are hardly any cases at the centre")
    law = likelihood.null_distribution()

    def mass(shift: float, scale: float) -> float:
        return max(float(np.ptp(law.cdf((window - shift) / scale))), TINY)

    def loss(shift: float, scale: float) -> float:
        return np.log(mass(shift, scale)) - inside.mean(
            _log_null(inside.values, likelihood, shift, scale)
        )

    shift, scale = _minimize(loss, start, likelihood)
    return Null(shift, scale, inside.total / cases.total / mass(shift, scale))


def _log_null(statistics: Array, likelihood: Likelihood, shift: float, scale: float) -> Array:
    noise = likelihood.noise(None)
    values = np.maximum((statistics - shift) / scale, likelihood.bounds[0]) * noise
    return likelihood.log_likelihood(values, None, np.zeros(1)) + np.log(noise / scale)


def _minimize(
    loss: Callable[[float, float], float], start: Null, likelihood: Likelihood
) -> tuple[float, float]:
    """Search over the log scale and, where the null can move, the shift."""

    def unpack(point: Array) -> tuple[float, float]:
        return start.shift + start.scale * point[1:].sum(), start.scale * np.exp(point[0])

    limits = np.array([np.log(_MAX_STRETCH), 1.5][: 1 + likelihood.is_location])
    found = optimize.minimize(
        lambda point: loss(*unpack(point)),
        0 * limits,
        method="L-BFGS-B",
        bounds=np.c_[-limits, limits],
        options={"gtol": 1e-7, "ftol": 1e-13},
    )
    if (np.abs(found.x) > 0.999 * limits).any():
        raise NullFitError(_NO_PEAK)
    return unpack(found.x)
