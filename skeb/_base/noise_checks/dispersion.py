"""Find columns that vary less than their noise alone would make them."""

from typing import Any

import numpy as np
from scipy import special

from skeb._base.noise_checks.evidence import Z_VALUES, standardized_line
from skeb._base.noise_checks.sharpness import find_sharpness
from skeb._core import Cases, Family
from skeb._numerics.arrays import Array
from skeb._numerics.tails import log_chi2_sf, upper_tail_score

# With fewer cases, only absurd data could reach the level below.
LEAST_CASES = 10

# Low enough for a table of a thousand sound columns to pass in silence 99 times in 100.
LEVEL = 1e-5

# Correlated cases narrow a histogram a little, and that is tolerated, as it is by LocalFdr.
LEAST_WIDTH = 0.9


def narrow_spread(cases: Cases, family: Family, step: float) -> float | None:
    """Return the spread over that of the noise alone, if it is too small to be chance.

    The deviance from one common parameter is at least chi-squared, and effects only add to it.
    """
    if family._is_truncated:
        return None
    if family._null_df:
        # Under one degree of freedom, a summary's lowest cell is too full to have one z-value.
        if family._null_df < 1:
            return None
        # No noncentrality makes the z-values narrower than the null does.
        scores = upper_tail_score(log_chi2_sf(cases.value, np.array(family._null_df)))
        cases, family = cases.at(scores), Z_VALUES
    estimates = family._estimate(cases)
    noise = family._noise(cases) + np.zeros(len(cases))
    centre = np.average(estimates, weights=cases.weight * (noise.min() / noise) ** 2, keepdims=True)
    own, common = (family.log_likelihood(cases, parameters) for parameters in (estimates, centre))
    deviances, weights = 2 * np.maximum(own - common, 0), cases.weight
    if family._is_discrete:
        # Below one expected event the deviance falls short of chi-squared.
        weights = weights * (_headroom(centre, family) >= 2 * noise)
    elif step:
        # Rounding can hide as much as half a step.
        hidden = step / 2 / family._standard_error(cases.at(centre))
        deviances += np.minimum(hidden, 1) ** 2
    df = weights.sum() - 1
    if df < LEAST_CASES - 1:
        return None
    deviance = weights @ deviances
    is_narrow = special.chdtr(df, deviance / LEAST_WIDTH**2) < LEVEL
    return float(np.sqrt(deviance / df)) if is_narrow else None


def crowd_their_centre(cases: Cases, family: Family, step: float) -> bool:
    """Say whether cases of unequal noise peak at their median, whatever outliers there are."""
    # The log of a gamma is sharper on its right than a normal, and would pass for a peak.
    if not cases.noise_differs or family._is_truncated or cases.gamma_shape is not None:
        return False
    centre = cases.quantile([0.5], of=family._estimate(cases))
    steps: Any = step
    if family._is_discrete:
        # From about 25 expected events on, a stabilised count is a finely rounded normal.
        headroom = _headroom(centre, family)
        cases = cases[headroom >= 10 * family._noise(cases)]
        if cases.total < LEAST_CASES:
            return False
        steps = 2 * family._noise(cases) ** 2 / headroom
    distances = family._stabilize(cases) - family._link(centre)
    line = standardized_line(cases, distances, family._noise(cases), steps)
    return bool((np.abs(find_sharpness(line).peaks) < 1).any())


def fall_short_of_null(cases: Cases, family: Family, step: float) -> bool:
    """Say whether more than half of some chi-squared statistics are well below the null's median.

    The null has 44% below the cut, which allows for a shift of 0.15 in their z-values.
    """
    if not family._null_df:
        return False
    short = cases.weight[cases.value + step / 2 < special.chdtri(family._null_df, 0.56)].sum()
    return bool(special.ndtr((cases.total - 2 * short) / np.sqrt(cases.total)) < LEVEL)


def _headroom(centre: Array, family: Family) -> float:
    """Return the distance on the link's scale from a rate or a chance to its nearer bound."""
    return float(np.abs(family._link(np.array(family._bounds)) - family._link(centre)).min())
