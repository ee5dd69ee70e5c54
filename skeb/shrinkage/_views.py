"""Other views of TweedieShrinker's fit: a monotone rule, and the natural parameter."""

from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression

from skeb._core import Cases, Conditional, DensityModel, Model, Moments, View
from skeb._numerics.arrays import Array
from skeb._storage import record


@record("monotone", kw_only=True)
class MonotoneView(View):
    """The posterior mean runs through ``means`` at ``nodes``, and keeps its distance beyond."""

    inner: DensityModel
    nodes: Array
    means: Array

    def prior_at(self, cases: Cases) -> Moments:
        beyond = cases.value - np.clip(cases.value, self.nodes[0], self.nodes[-1])
        means = np.interp(cases.value, self.nodes, self.means) + beyond
        return self.inner.prior_at(cases)._replace(mean=np.clip(means, *self.family._bounds))


def make_monotone(model: DensityModel) -> Model:
    """Return the nondecreasing rule nearest to a density's, in squared error under that density."""
    density, family = model.density, model.family
    tail = np.geomspace(1.001, 1e4, 2000)
    t = density.center + density.radius * np.r_[-tail[::-1], np.linspace(-1, 1, 2001), tail]
    nodes = density.axis.inverse(t)
    nodes = np.maximum(np.rint(nodes) if family._is_discrete else nodes, family._bounds[0])
    nodes = np.unique(nodes)
    if len(nodes) < 2:
        return model
    # The tails are not fitted, so they follow the fitted part and do not pull on it.
    is_fitted = np.abs(density.axis.forward(nodes) - density.center) <= density.radius * 1.001
    log_weights = np.where(is_fitted, density(nodes) + np.log(np.gradient(nodes)), -1e300)
    weights = np.exp(np.maximum(log_weights - log_weights.max(), -30))
    means = isotonic_regression(model.mean(Cases(nodes)), weights=weights).x
    return MonotoneView.of(model, nodes=nodes, means=means)


@record("natural_parameter", kw_only=True)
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
