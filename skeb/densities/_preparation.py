"""What no spline could follow: heaps, outliers, and too little data."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from skeb._core import Cases, DensityModel, Family
from skeb._core.model import Choice
from skeb._core.rounding import heaps
from skeb._core.summary import merge
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.log_density import LogDensity
from skeb._numerics.outliers import find_outliers
from skeb._warnings import warn
from skeb.densities._histogram import bin_edges, n_filled
from skeb.exceptions import FallbackWarning


def prepare(summary: Cases, family: Family, bins: Any) -> tuple[Cases, Cases, Array, Any]:
    """Return the cases, those that are no outliers, the bin edges, and a fallback fit if needed."""
    summary = without_heaps(summary, family)
    core = without_outliers(summary, family)
    edges = bin_edges(bins, core, family)
    # Few cases are reported for all estimators alike.
    if summary.total > FEW_CASES:
        if n_filled(summary, edges, family) >= 3:
            return summary, core, edges, None
        warn(
            "The data have fewer than three distinct values, or fill fewer than three bins, so a "
            "normal curve is fitted. A prior, such as NPMLEPrior, can follow such data.",
            FallbackWarning,
        )
    return summary, core, edges, fit_normal_curve(core, family)


def without_heaps(summary: Cases, family: Family) -> Cases:
    """Spread heaps of tied values by the noise. A spline would ring far and wide around a spike."""
    tied = heaps(summary)
    if family._is_discrete or summary.total <= FEW_CASES or tied.all() or not tied.any():
        return summary
    warn(
        f"{summary.weight[tied].sum():g} cases are tied at a few values, such as "
        f"{summary.value[tied][0]:g}, which continuous noise cannot cause. They are spread out to "
        "fit a density. If they stand for missing values, use NaN."
    )
    positions = family._stabilize(summary)
    width = min(family._noise(), np.ptp(positions) / 6)
    spread = positions[tied, None] + width * ndtri((np.arange(200) + 0.5) / 200)
    weights = np.repeat(summary.weight[tied] / 200, 200)
    parts = [summary[~tied], Cases(family._destabilize(spread.ravel()), weights)]
    return merge(parts, family)


def without_outliers(summary: Cases, family: Family) -> Cases:
    """Leave to the tail rule the few cases past a gap, which a spline could not bridge."""
    positions = family._stabilize(summary)
    quartiles = summary.quantile([0.25, 0.75], of=positions)
    min_gap = 2 * np.ptp(quartiles) or 4 * family._noise()
    return summary[~find_outliers(positions, summary.weight, min_gap, 0.25)]


def axis_noise(summary: Cases, family: Family) -> float:
    """Return a typical case's standard error on the family's axis."""
    typical = np.array([summary.mean(summary.value)])
    return float((family._standard_error(Cases(typical)) * family._axis.slope(typical))[0])


def fit_normal_curve(summary: Cases, family: Family) -> DensityModel:
    """Fit the fallback: a normal curve on the family's axis, no narrower than the noise."""
    axis = family._axis
    t = axis.forward(summary.value)
    mean = summary.mean(t)
    sd = max(np.sqrt(summary.mean((t - mean) ** 2)), axis_noise(summary, family))
    radius = max(np.abs(t - mean).max(), 4 * sd)
    # In Bernstein's basis on [-1, 1], u is (-1, 0, 1) and u² is (1, -1, 1).
    line, square = np.array([-1.0, 0, 1]), np.array([1.0, -1, 1])
    reach = radius / sd
    coefficients = -(reach**2) / 2 * square - np.log(sd * np.sqrt(2 * np.pi))
    errors = np.column_stack([reach * line, reach**2 / np.sqrt(2) * square])
    density = LogDensity(axis, mean, radius, np.repeat([-1.0, 1.0], 3), 2, coefficients)
    return DensityModel(
        family=family,
        reference=summary,
        density=density,
        errors=errors / np.sqrt(max(summary.total, 1.0)),
        n_cases=summary.total,
        choice=Choice(2, 0.0),
    )
