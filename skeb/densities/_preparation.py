"""Set aside the heaps and strays that a spline could not follow."""

import numpy as np
from scipy.special import ndtri

from skeb._numerics.binning import merge
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.rounding import heaps
from skeb._numerics.strays import find_strays
from skeb._numerics.summary import Summary
from skeb._warnings import warn
from skeb.exceptions import DataWarning
from skeb.families._base import Likelihood


def without_heaps(summary: Summary, likelihood: Likelihood) -> Summary:
    """Spread heaps of tied values by the noise. A spline would ring far and wide around a spike."""
    tied = heaps(summary)
    if likelihood.is_discrete or summary.total <= FEW_CASES or tied.all() or not tied.any():
        return summary
    warn(
        f"{summary.weights[tied].sum():g} cases are tied at a few values, such as "
        f"{summary.values[tied][0]:g}, which continuous noise cannot cause. They are spread out to "
        "fit a density. If they stand for missing values, use NaN.",
        DataWarning,
    )
    positions = likelihood.stabilize(summary.values, None)
    width = min(likelihood.noise(None), np.ptp(positions) / 6)
    spread = positions[tied, None] + width * ndtri((np.arange(200) + 0.5) / 200)
    weights = np.repeat(summary.weights[tied] / 200, 200)
    parts = [summary.select(~tied), Summary(likelihood.destabilize(spread.ravel(), None), weights)]
    return merge(parts, likelihood)


def without_strays(summary: Summary, likelihood: Likelihood) -> Summary:
    """Leave to the tail rule the few cases past a gap, which a spline could not bridge."""
    positions = likelihood.stabilize(summary.values, None)
    quartiles = summary.quantile([0.25, 0.75], of=positions)
    min_gap = 2 * np.ptp(quartiles) or 4 * likelihood.noise(None)
    return summary.select(~find_strays(positions, summary.weights, min_gap, 0.25))
