"""The posterior of the natural parameter, as a normal with its exact moments."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skeb._core import Cases, Conditional, DensityModel, Moments, View
from skeb._numerics.arrays import Array
from skeb._storage import stored


@stored("natural_parameter")
@dataclass(frozen=True, kw_only=True)
class NaturalView(View):
    def posterior(self, cases: Cases) -> Conditional:
        if isinstance(self.inner, DensityModel):
            moments = self.family._natural_tweedie(self.inner.density, cases.value)
        else:
            posterior = self.inner.posterior(cases)
            raw = [posterior.expect(partial(self._power, order)) for order in (1, 2, 3)]
            moments = Moments.from_raw(*raw)
        return Conditional.normal(moments, (-np.inf, np.inf))

    def regret(self, cases: Cases) -> Array:
        raise ValueError("The natural parameter has no regret estimate. Use kind='normal'.")

    def _power(self, order: int, parameters: Array) -> Array:
        return self.family._natural_parameter(parameters) ** order
