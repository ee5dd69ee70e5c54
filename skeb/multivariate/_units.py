"""The origin and the unit in which the joint fit measures each column."""

import numpy as np

from skeb._numerics.arrays import Array, weighted_quantile
from skeb._storage import record
from skeb.multivariate._estimates import Estimates
from skeb.multivariate._rows import Noise, Rows

# In units of a column's typical error. Within these, sums of squared ratios keep enough digits.
_LEAST_ERROR, _MOST_SPREAD, _REACH = 1e-2, 1e3, 1e5

# Zero is no special point for a column that keeps to one side of it, this many errors away.
_FAR_FROM_ZERO = 5

# An exact entry informs its row as a precise one would. A fitted prior cannot bear more.
_EXACT_ERROR = 0.3

# Ratios of the columns' typical errors, below which they are alike, and above which their units
# are taken to differ.
_SAME_ERRORS, _OTHER_UNITS = 1.3, 30


@record("row_units")
class Units:
    """``unit`` is the typical ``error``, or more if the values spread over too many of those."""

    origin: Array
    unit: Array
    error: Array

    @classmethod
    def fit(cls, estimates: Estimates) -> "Units":
        def quantiles(columns: Array, levels: list[float]) -> Array:
            pairs = zip(columns, ~np.isnan(estimates.value), strict=True)
            found = [
                weighted_quantile(x[seen], estimates.weight[seen], levels) for x, seen in pairs
            ]
            return np.transpose(found)

        # The precise rows say most about the prior, so the typical error is below the median.
        [error] = quantiles(estimates.se, [0.35])
        low, middle, high = quantiles(estimates.value, [0.05, 0.5, 0.95])
        unit = np.maximum(error, (high - low) / _MOST_SPREAD)
        is_far = ((low > 0) | (high < 0)) & (np.abs(middle) > _FAR_FROM_ZERO * unit)
        return cls(np.where(is_far, middle, 0.0), unit, error)

    def noise(self, correlation: Array) -> Noise:
        """What an error is raised by is shared with no other column."""
        real = self.error / self.unit
        return Noise.of(correlation * np.outer(real, real) + np.diag(1 - real**2))

    def rows(self, estimates: Estimates, noise: Noise) -> Rows:
        value, se = self._converted(estimates)
        seen = (np.abs(value) < _REACH) & (se < _REACH)
        se = np.maximum(np.where(se == 0, _EXACT_ERROR, se), self._least_errors())
        value, se = np.where(seen, value, 0.0), np.where(seen, se, 1.0)
        if (se == se[:, :1]).all() and (seen == seen[:, :1]).all():
            se, seen = se[:, :1], seen[:, :1]
        return Rows(value, se, seen, estimates.weight, noise, estimates.inflation)

    def are_misread(self, estimates: Estimates) -> Array:
        """Mark the entries that are too precise, too far out or too noisy for ``rows``."""
        value, se = self._converted(estimates)
        is_beyond = (np.abs(value) >= _REACH) | (se >= _REACH)
        return (se < self._least_errors()) | (is_beyond & (se < np.inf))

    def say_nothing(self, estimates: Estimates) -> Array:
        value, se = self._converted(estimates)
        return np.isnan(value) | ~(se < _REACH)

    def shared_directions(self) -> list[Array]:
        """List the meanings of an effect that all columns share: in X's units, or in errors."""
        alike, ratio = self.unit.min() / self.unit, self.unit.max() / self.unit.min()
        in_units = [alike / alike.mean()] if ratio < _OTHER_UNITS else []
        return in_units + ([np.ones(len(alike))] if ratio > _SAME_ERRORS else [])

    def _least_errors(self) -> Array:
        return np.where(self.unit > self.error, 1.0, _LEAST_ERROR)[:, None]

    def _converted(self, estimates: Estimates) -> tuple[Array, Array]:
        unit = self.unit[:, None]
        return (estimates.value - self.origin[:, None]) / unit, estimates.se / unit
