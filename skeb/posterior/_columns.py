"""The intervals and the table of one model's cases, from as few passes over them as can be."""

from functools import partial
from typing import NamedTuple

import numpy as np

from skeb._core import Cases, Model
from skeb._core.intervals import compound, compound_price, normal_theory, shortest
from skeb._core.optimal.on_grid import grid_compound, grid_price
from skeb._core.quantities import MEAN, SD, SIGN_ERRORS, optimal_ends, quantiles_at
from skeb._core.remembering import memory_of
from skeb._core.tabulation import Quantity
from skeb._numerics.arrays import Array


class IntervalRule(NamedTuple):
    level: float
    kind: str
    compound_on_grid: bool

    def ends(self, model: Model, cases: Cases, others: list[Quantity]) -> list[Array]:
        """Return the intervals, and then any other quantities, which share their pass."""
        bounds = memory_of(model).recall(
            "bounds", lambda: model.posterior(model.reference[:1]).bounds
        )
        if self.kind not in ("normal", "widened"):
            ends, *results = model.answer([self._quantity(model), *others], cases)
            # A table may put two ends that are equal in the wrong order.
            ends = np.array([np.minimum(*ends.T), np.maximum(*ends.T)]).T
            return [np.clip(ends, *bounds, out=ends), *results]
        needed = list(dict.fromkeys([MEAN, SD, *others]))
        found = dict(zip(needed, model.answer(needed, cases), strict=True))
        variance = found[SD][:, 0] ** 2
        if self.kind == "widened":
            variance += model.evaluate(model.regret, cases)
        ends = normal_theory(found[MEAN][:, 0], np.sqrt(variance), self.level, bounds)
        return [ends, *(found[own] for own in others)]

    def _quantity(self, model: Model) -> Quantity:
        if self.kind == "equal-tailed":
            tail = (1 - self.level) / 2
            return quantiles_at(tail, 1 - tail)
        if self.kind == "shortest":
            return optimal_ends(shortest, self.level)
        price = memory_of(model).recall(self, partial(self._price, model))
        if self.compound_on_grid:
            return Quantity(partial(grid_compound, price=price), n_results=2)
        # These ends follow the density, which ripples slightly from one component to the next.
        return optimal_ends(compound, price)._replace(longest_step=1 / 30)

    def _price(self, model: Model) -> float:
        find, training = grid_price if self.compound_on_grid else compound_price, model.reference
        return find(model.posterior(training), training.weight / training.total, self.level)


def table_columns(model: Model, cases: Cases, rule: IntervalRule) -> Array:
    """Return the ``TABLE_COLUMNS``, each in one piece of memory, as pandas keeps them."""
    ends, means, sds, sign_errors = rule.ends(model, cases, [MEAN, SD, SIGN_ERRORS])
    estimates, lfsr = _own_estimates(model, cases), lesser_sign_error(sign_errors)
    return np.array([estimates, means[:, 0], np.maximum(sds[:, 0], 0), *ends.T, lfsr]).T


def lesser_sign_error(sign_errors: Array) -> Array:
    return np.minimum(*sign_errors.T).clip(0, 1)


def _own_estimates(model: Model, cases: Cases) -> Array:
    # With no exposure or no trials there is no estimate, nor for an entry that is only predicted.
    with np.errstate(invalid="ignore"):
        estimates = model.family._estimate(cases)
    return estimates if cases.weight is None else np.where(cases.weight > 0, estimates, np.nan)
