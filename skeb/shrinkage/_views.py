"""Models that change what another model says: a monotone rule, and the natural parameter."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import isotonic_regression

from skeb._numerics.arrays import Array
from skeb.densities._model import DensityModel
from skeb.posterior._conditional import Conditional
from skeb.posterior._model import Model

AnyView = TypeVar("AnyView", bound="View")


@dataclass(frozen=True, kw_only=True)
class View(Model):
    """A model that answers as ``inner`` does, until a subclass says otherwise."""

    inner: Model

    @classmethod
    def of(cls: type[AnyView], inner: Model, **fields: Any) -> AnyView:
        shared = {name: getattr(inner, name) for name in Model.__dataclass_fields__}
        return cls(inner=inner, **{**shared, **fields})

    @property
    def width(self) -> int:
        return self.inner.width

    def condition(self, values: Array, companion: Array | None) -> Conditional:
        return self.inner.condition(values, companion)

    def condition_natural(self, values: Array, companion: Array | None) -> Conditional:
        return self.inner.condition_natural(values, companion)

    def log_density(self, values: Array, companion: Array | None) -> Array:
        return self.inner.log_density(values, companion)

    def regret(self, values: Array, companion: Array | None) -> Array:
        return self.inner.regret(values, companion)


@dataclass(frozen=True, kw_only=True)
class NaturalView(View):
    def condition(self, values: Array, companion: Array | None) -> Conditional:
        return self.inner.condition_natural(values, companion)

    def regret(self, values: Array, companion: Array | None) -> Array:
        raise ValueError("The natural parameter has no regret estimate. Use kind='normal'.")


@dataclass(frozen=True, kw_only=True)
class MonotoneView(View):
    """The posterior mean runs through ``means`` at ``nodes``, and keeps its distance beyond."""

    nodes: Array
    means: Array

    def condition(self, values: Array, companion: Array | None) -> Conditional:
        beyond = values - np.clip(values, self.nodes[0], self.nodes[-1])
        means = np.interp(values, self.nodes, self.means) + beyond
        conditional = self.inner.condition(values, companion)
        return replace(conditional, means=np.clip(means, *conditional.bounds)[:, None])


def innermost(model: Model) -> Model:
    return innermost(model.inner) if isinstance(model, View) else model


def make_monotone(model: DensityModel) -> Model:
    """Return the nondecreasing rule nearest to a density's, in squared error under that density."""
    density, likelihood = model.density, model.likelihood
    tail = np.geomspace(1.001, 1e4, 2000)
    t = density.center + density.radius * np.r_[-tail[::-1], np.linspace(-1, 1, 2001), tail]
    nodes = density.axis.inverse(t)
    nodes = np.maximum(np.rint(nodes) if likelihood.is_discrete else nodes, likelihood.bounds[0])
    nodes = np.unique(nodes)
    if len(nodes) < 2:
        return model
    # The tails are not fitted, so they follow the fitted part and do not pull on it.
    is_fitted = np.abs(density.axis.forward(nodes) - density.center) <= density.radius * 1.001
    log_weights = np.where(is_fitted, density(nodes) + np.log(np.gradient(nodes)), -1e300)
    weights = np.exp(np.maximum(log_weights - log_weights.max(), -30))
    means = isotonic_regression(model.mean(nodes, None), weights=weights).x
    return MonotoneView.of(model, nodes=nodes, means=means)
