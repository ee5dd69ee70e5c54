"""The empirical null: the theoretical one, moved and stretched to fit the centre of the data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skeb._core import Cases, Family
from skeb._core.rounding import heaps, is_surplus, tied_together, unrounded
from skeb._numerics.arrays import TINY, Array
from skeb._storage import stored
from skeb._warnings import warn

# A fit this many times wider or narrower than the data's quartiles suggest describes no peak.
_MAX_STRETCH = 3.0
_NO_PEAK = "the centre of the data is flat, lopsided or has two humps"


@stored("null")
class Null(NamedTuple):
    """Null statistics are ``shift + scale`` times the theoretical ones. ``share`` may exceed 1."""

    shift: float
    scale: float
    share: float


class NullFitError(ValueError):
    """The centre of the data does not look like any null."""


def robust_null(statistics: Cases, family: Family) -> Null:
    """Match the median and, where the null can move, the quartiles."""
    low, middle, high = unrounded(statistics).quantile([0.25, 0.5, 0.75])
    expected = family._null_distribution().ppf([0.25, 0.5, 0.75])
    if family._is_location:
        return Null(middle, (high - low) / (expected[2] - expected[0]), 1.0)
    return Null(0.0, middle / expected[1], 1.0)


def untied(statistics: Cases, family: Family) -> Cases:
    """Leave out heaps, such as the zeros of untested cases, which would narrow a fitted null."""
    # Equal z-values are separate points where their standard errors differ.
    distinct = tied_together(statistics.value, statistics.weight)
    tied = heaps(distinct)
    # On the scale of their roots, chi-squared statistics have the noise of z-values.
    positions = distinct.value if family._is_location else np.sqrt(distinct.value)
    for row in np.flatnonzero(tied):
        tied[row] = is_surplus(positions - positions[row], distinct.weight)
    if tied.all() or not tied.any():
        return statistics
    warn(
        f"{distinct.weight[tied].sum():g} cases are tied at a few values, such as "
        f"{distinct.value[tied][0]:g}, and are not used to judge the null. If they stand for "
        "tests that were not run, use NaN."
    )
    return distinct[~tied]


def central_cases(statistics: Cases, family: Family) -> tuple[Cases, int]:
    """Return the cases short of the far tails, and enough splines to resolve their peak."""
    null, law = _start(statistics, family), family._null_distribution()
    spread = null.scale * law.std()
    distances = np.abs(statistics.value - null.shift - null.scale * law.median())
    centre = statistics[distances <= 10 * spread]
    return centre, max(7, int(np.ptp(centre.value) / (1.6 * spread)))


def maximum_likelihood_null(statistics: Cases, family: Family) -> Null:
    """Fit the null, truncated to a central window, and once more around that fit.

    The window's reach in standard deviations is Efron's, which shrinks as the cases grow.
    """
    null, cases = _start(statistics, family), unrounded(statistics)
    reach = 1.0 if cases.total > 500_000 else 4.3 * np.exp(-0.26 * np.log10(cases.total))
    # Non-null cases lie on one side of a one-sided null, so its window stops sooner.
    levels = special.ndtr([-reach, reach] if family._is_location else [-np.inf, reach / 2])
    for _ in range(2):
        window = null.shift + null.scale * family._null_distribution().ppf(levels)
        null = _fit_window(cases, family, window, null)
    return _unless_hollow(null, cases, family)


def central_matching_null(
    statistics: Cases, family: Family, log_density: Callable[[Array], Array]
) -> Null:
    """Match the null's log density to the fitted one between the quartiles."""
    start = _start(statistics, family)
    low, high = unrounded(statistics).quantile([0.25, 0.75])
    edges = np.linspace(low, high, 51)
    nodes = (edges[:-1] + edges[1:]) / 2
    fitted = log_density(nodes)

    def gaps(shift: float, scale: float) -> Array:
        return fitted - _log_null(nodes, family, shift, scale)

    shift, scale = _minimize(lambda *null: float(gaps(*null).var()), start, family)
    null = Null(shift, scale, float(np.exp(min(gaps(shift, scale).mean(), 50))))
    return _unless_hollow(null, unrounded(statistics), family)


def _unless_hollow(null: Null, cases: Cases, family: Family) -> Null:
    """Refuse a null that merely spans two humps, and so expects many more cases at its middle."""
    low, high = null.shift + null.scale * family._null_distribution().ppf([0.4, 0.6])
    seen = cases.weight[(cases.value >= low) & (cases.value <= high)].sum()
    expected = 0.2 * null.share * cases.total
    if seen < min(0.85 * expected, expected - 4 * np.sqrt(expected)):
        raise NullFitError(_NO_PEAK)
    return null


def _start(statistics: Cases, family: Family) -> Null:
    null = robust_null(statistics, family)
    if len(statistics) < 3 or null.scale <= 1e-12 * abs(null.shift) + 1e-100:
        raise NullFitError("the central half of the statistics are nearly all equal")
    return null


def _fit_window(cases: Cases, family: Family, window: Array, start: Null) -> Null:
    inside = cases[(cases.value >= window[0]) & (cases.value <= window[1])]
    if len(inside) < 3:
        raise NullFitError("there are hardly any cases at the centre")
    law = family._null_distribution()

    def mass(shift: float, scale: float) -> float:
        return max(float(np.ptp(law.cdf((window - shift) / scale))), TINY)

    def loss(shift: float, scale: float) -> float:
        return np.log(mass(shift, scale)) - inside.mean(
            _log_null(inside.value, family, shift, scale)
        )

    shift, scale = _minimize(loss, start, family)
    return Null(shift, scale, inside.total / cases.total / mass(shift, scale))


def _log_null(statistics: Array, family: Family, shift: float, scale: float) -> Array:
    noise = family._noise()
    values = np.maximum((statistics - shift) / scale, family._bounds[0]) * noise
    return family.log_likelihood(Cases(values), np.zeros(1)) + np.log(noise / scale)


def _minimize(
    loss: Callable[[float, float], float], start: Null, family: Family
) -> tuple[float, float]:
    """Search over the log scale and, where the null can move, the shift."""

    def unpack(point: Array) -> tuple[float, float]:
        return start.shift + start.scale * point[1:].sum(), start.scale * np.exp(point[0])

    limits = np.array([np.log(_MAX_STRETCH), 1.5][: 1 + family._is_location])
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
