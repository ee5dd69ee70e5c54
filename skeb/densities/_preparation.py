"""Set aside the heaps and outliers that a spline could not follow."""

import numpy as np
from scipy.special import ndtri

from skeb._core import Cases, Family
from skeb._core.rounding import heaps
from skeb._core.summary import merge
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.outliers import find_outliers
from skeb._warnings import warn
from skeb.exceptions import DataWarning


def without_heaps(summary: Cases, family: Family) -> Cases:
    """Spread heaps of tied values by the noise. A spline would ring far and wide around a spike."""
    tied = heaps(summary)
    if family._is_discrete or summary.total <= FEW_CASES or tied.all() or not tied.any():
        return summary
    warn(
        f"{summary.weight[tied].sum():g} cases are tied at a few values, such as "
        f"{summary.value[tied][0]:g}, which continuous noise cannot cause. They are spread out to "
        "fit a density. If they stand for missing values, use NaN.",
        DataWarning,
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
