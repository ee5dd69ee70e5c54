"""Find columns that vary less than their noise alone would make them."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from skeb._base.noise_checks.evidence import Z_VALUES, standardized_line
from skeb._base.noise_checks.sharpness import find_sharpness
from skeb._numerics.arrays import Array
from skeb._numerics.summary import Summary
from skeb._numerics.tails import log_chi2_sf, upper_tail_score
from skeb.families._base import Likelihood
from skeb.families._chi_squared import ChiSquaredLikelihood

# With fewer cases, only absurd data could reach the level below.
LEAST_CASES = 10

# Low enough for a table of a thousand sound columns to pass in silence 99 times in 100.
LEVEL = 1e-5

# Correlated cases narrow a histogram a little, and that is tolerated, as it is by LocalFdr.
LEAST_WIDTH = 0.9


def narrow_spread(cases: Summary, likelihood: Likelihood, step: float) -> float | None:
    """Return the spread over that of the noise alone, if it is too small to be chance.

    The deviance from one common parameter is at least chi-squared, and effects only add to it.
    """
    if getattr(likelihood, "is_truncated", False):
        return None
    if isinstance(likelihood, ChiSquaredLikelihood):
        # Under one degree of freedom, a summary's lowest cell is too full to have one z-value.
        if likelihood.null_df < 1:
            return None
        # No noncentrality makes the z-values narrower than the null does.
        scores = upper_tail_score(log_chi2_sf(cases.values, np.array(likelihood.null_df)))
        cases, likelihood = replace(cases, values=scores), Z_VALUES
    estimates = likelihood.estimate(cases.values, cases.companion)
    noise = likelihood.noise(cases.companion) + np.zeros(len(cases))
    centre = np.average(
        estimates, weights=cases.weights * (noise.min() / noise) ** 2, keepdims=True
    )
    own, common = (
        likelihood.log_likelihood(cases.values, cases.companion, parameters)
        for parameters in (estimates, centre)
    )
    deviances, weights = 2 * np.maximum(own - common, 0), cases.weights
    if likelihood.is_discrete:
        # Below one expected event the deviance falls short of chi-squared.
        weights = weights * (_headroom(centre, likelihood) >= 2 * noise)
    elif step:
        # Rounding can hide as much as half a step.
        hidden = step / 2 / likelihood.standard_error(centre, cases.companion)
        deviances += np.minimum(hidden, 1) ** 2
    df = weights.sum() - 1
    if df < LEAST_CASES - 1:
        return None
    deviance = weights @ deviances
    is_narrow = special.chdtr(df, deviance / LEAST_WIDTH**2) < LEVEL
    return float(np.sqrt(deviance / df)) if is_narrow else None


def crowd_their_centre(cases: Summary, likelihood: Likelihood, step: float) -> bool:
    """Say whether cases of unequal noise peak at their median, whatever outliers there are."""
    if cases.companion is None or getattr(likelihood, "is_truncated", False):
        return False
    centre = cases.quantile([0.5], of=likelihood.estimate(cases.values, cases.companion))
    steps: Any = step
    if likelihood.is_discrete:
        # From about 25 expected events on, a stabilised count is a finely rounded normal.
        headroom = _headroom(centre, likelihood)
        cases = cases.select(headroom >= 10 * likelihood.noise(cases.companion))
        if cases.total < LEAST_CASES:
            return False
        steps = 2 * likelihood.noise(cases.companion) ** 2 / headroom
    distances = likelihood.stabilize(cases.values, cases.companion) - likelihood.link(centre)
    line = standardized_line(cases, distances, likelihood.noise(cases.companion), steps)
    return bool((np.abs(find_sharpness(line).peaks) < 1).any())


def fall_short_of_null(cases: Summary, likelihood: Likelihood, step: float) -> bool:
    """Say whether more than half of some chi-squared statistics are well below the null's median.

    The null has 44% below the cut, which allows for a shift of 0.15 in their z-values.
    """
    if not isinstance(likelihood, ChiSquaredLikelihood):
        return False
    short = cases.weights[cases.values + step / 2 < special.chdtri(likelihood.null_df, 0.56)].sum()
    return bool(special.ndtr((cases.total - 2 * short) / np.sqrt(cases.total)) < LEVEL)


def _headroom(centre: Array, likelihood: Likelihood) -> float:
    """Return the distance on the link's scale from a rate or a chance to its nearer bound."""
    return float(
        np.abs(likelihood.link(np.array(likelihood.bounds)) - likelihood.link(centre)).min()
    )
