"""Tweedie's formula on a fitted log density."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skeb._core.cases import Cases
from skeb._core.compression import compress
from skeb._core.family import Moments
from skeb._core.model import Choice, Model
from skeb._numerics.arrays import Array, map_blocks
from skeb._numerics.log_density import LogDensity
from skeb._storage import record

# The step of the delta method's differences, in standard errors of the coefficients.
_STEP = 1e-4

# Past this many bins, a mean over them is taken on as many points, ten to a spline at most df.
_MAX_POINTS = 2000


@record("density", kw_only=True)
class DensityModel(Model):
    """``errors`` times its transpose is the covariance of the spline's coefficients."""

    density: LogDensity
    errors: Array
    n_cases: float
    choice: Choice | None = None

    @property
    def width(self) -> int:
        return 8

    def prior_at(self, cases: Cases) -> Moments:
        moments = self.family._tweedie(self.density, cases.value)
        return moments._replace(mean=self._restrained(moments.mean, cases))

    def _restrained(self, means: Array, cases: Cases) -> Array:
        """Keep each estimate within two standard errors of the data's range or its own value.

        The best-fitting prior never leaves that range, so anything further is the spline's doing.
        """
        density, family = self.density, self.family
        reach = density.axis.inverse(density.center + density.radius * np.array([-1.0, 1.0]))
        ends = Cases(np.maximum(reach, family._bounds[0]))
        low, high = family._estimate(ends) + np.array([-2, 2]) * family._standard_error(ends)
        own = family._estimate(cases)
        return np.clip(means, np.minimum(own, low), np.maximum(own, high))

    def log_density(self, cases: Cases) -> Array:
        return map_blocks(self.density, cases.value)

    def derivative(self, cases: Cases, order: int) -> Array:
        return map_blocks(lambda block: self.density.derivative(block, order), cases.value)

    def regret(self, cases: Cases) -> Array:
        return self.variance(lambda model: model.mean(cases))

    def mean_regret(self) -> float:
        cases, family = self.reference, self.family
        if len(cases) > _MAX_POINTS:
            span = np.ptp(family._stabilize(cases)) / family._noise()
            cases = compress(cases, family, 2 * span / _MAX_POINTS)
        return cases.mean(self.regret(cases))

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
