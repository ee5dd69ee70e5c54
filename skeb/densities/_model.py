"""Tweedie's formula on a fitted log density."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skeb._base.tuning import Choice
from skeb._numerics.arrays import Array, map_blocks
from skeb._numerics.compression import compress
from skeb._numerics.log_density import LogDensity
from skeb.posterior._conditional import Conditional
from skeb.posterior._model import Model

# The step of the delta method's differences, in standard errors of the coefficients.
_STEP = 1e-4

# Past this many bins, a mean over them is taken on as many points, ten to a spline at most df.
_MAX_POINTS = 2000


@dataclass(frozen=True, kw_only=True)
class DensityModel(Model):
    """``errors`` times its transpose is the covariance of the spline's coefficients."""

    density: LogDensity
    errors: Array
    n_cases: float
    choice: Choice | None = None

    @property
    def width(self) -> int:
        return 8

    def condition(self, values: Array, companion: Array | None) -> Conditional:
        moments = self.likelihood.tweedie(self.density, values)
        return Conditional.normal(
            moments._replace(mean=self._restrained(moments.mean, values)), self.likelihood.bounds
        )

    def _restrained(self, means: Array, values: Array) -> Array:
        """Keep each estimate within two standard errors of the data's range or its own value.

        The best-fitting prior never leaves that range, so anything further is the spline's doing.
        """
        density, likelihood = self.density, self.likelihood
        ends = density.axis.inverse(density.center + density.radius * np.array([-1.0, 1.0]))
        ends = np.maximum(ends, likelihood.bounds[0])
        low, high = likelihood.estimate(ends, None) + np.array([-2, 2]) * likelihood.standard_error(
            ends, None
        )
        own = likelihood.estimate(values, None)
        return np.clip(means, np.minimum(own, low), np.maximum(own, high))

    def condition_natural(self, values: Array, companion: Array | None) -> Conditional:
        moments = self.likelihood.natural_tweedie(self.density, values)
        return Conditional.normal(moments, (-np.inf, np.inf))

    def log_density(self, values: Array, companion: Array | None) -> Array:
        return map_blocks(self.density, values)

    def derivative(self, values: Array, order: int) -> Array:
        return map_blocks(lambda block: self.density.derivative(block, order), values)

    def regret(self, values: Array, companion: Array | None) -> Array:
        return self.variance(lambda model: model.mean(values, None))

    def mean_regret(self) -> float:
        cases, likelihood = self.reference, self.likelihood
        if len(cases) > _MAX_POINTS:
            span = np.ptp(likelihood.stabilize(cases.values, None)) / likelihood.noise(None)
            cases = compress(cases, likelihood, 2 * span / _MAX_POINTS)
        return cases.mean(self.regret(cases.values, None))

    def moved(self, change: Array) -> "DensityModel":
        """Return the model with a change added to the spline's coefficients."""
        coefficients = self.density.coefficients + change
        return replace(self, density=replace(self.density, coefficients=coefficients))

    def variance(self, function: Callable[["DensityModel"], Array]) -> Array:
        """Return the delta-method variance of any function of the fit."""
        at_fit = function(self)
        total = np.zeros(at_fit.shape)
        for direction in self.errors.T:
            total += ((function(self.moved(_STEP * direction)) - at_fit) / _STEP) ** 2
        return total
