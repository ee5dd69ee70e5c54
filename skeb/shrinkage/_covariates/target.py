"""Estimates made ready for a regression on their covariates."""

from dataclasses import dataclass

import numpy as np

from skeb._core import Cases, Family
from skeb._core.grids import case_positions
from skeb._numerics.arrays import Array, weighted_quantile

# A slope counts only if it is this many standard errors from zero. Subtracting a trend that is
# noise would smear any atom in the prior, which costs far more than the noise itself.
_LEAST_EVIDENCE = 2.5


@dataclass(frozen=True)
class Target:
    """``values`` are (estimate - center) / unit. ``weights`` are ``counts`` times precisions."""

    values: Array
    weights: Array
    counts: Array
    center: float
    unit: float

    @classmethod
    def of(cls, cases: Cases, family: Family) -> "Target":
        (estimates, noise), counts = case_positions(cases, family), cases.weight
        low, middle, high = weighted_quantile(estimates, counts, [0.16, 0.5, 0.84])
        unit = max((high - low) / 2, float(np.median(noise)))
        # An outlier would bend the trend for all its neighbours.
        reach = 8 * np.maximum(unit, noise)
        values = np.clip(estimates - middle, -reach, reach) / unit
        prior_variance = max(1 - (np.median(noise) / unit) ** 2, 0.05)
        precisions = 1 / (prior_variance + np.minimum(noise / unit, 1e50) ** 2)
        weights = counts * precisions / precisions.mean()
        mean = np.average(values, weights=weights)
        return cls(values - mean, weights, counts, float(middle + unit * mean), float(unit))

    def clear_slope(self, predictor: Array) -> float:
        """Return the slope on a centred predictor, or 0 if it could well be chance."""
        products = self.weights * predictor * self.values
        if not abs(products.sum()) > _LEAST_EVIDENCE * np.sqrt((products**2 / self.counts).sum()):
            return 0.0
        return float(products.sum() / (self.weights @ predictor**2))
