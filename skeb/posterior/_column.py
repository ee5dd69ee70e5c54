"""The posteriors of one column of cases, computed when asked for and a block at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from skeb._numerics.arrays import Array, map_blocks
from skeb._numerics.lookup import Tolerance
from skeb.posterior._conditional import Conditional
from skeb.posterior._intervals import compound, compound_price
from skeb.posterior._model import Model, apply_to_present, probability_tolerance

# What a smooth statistic is measured in, which decides how closely a table must match it.
Unit = Literal["parameter", "probability"] | None


class Column(ABC):
    """What ``Posterior`` needs of each of its columns."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[float, float]: ...

    @abstractmethod
    def estimates(self) -> Array:
        """Return the estimates that ignore the other cases."""

    @abstractmethod
    def compute(self, statistic: Callable[[Conditional], Array], unit: Unit = None) -> Array:
        """Return a statistic of each case's posterior, or NaN for a missing case."""

    @abstractmethod
    def compute_at(
        self, statistic: Callable[[Conditional, Array], Array], cases: Array, arguments: Array
    ) -> Array:
        """Return a statistic for each pair of a case's position and an argument."""

    @abstractmethod
    def regret(self) -> Array:
        """Return the mean squared error that fitting adds to each posterior mean."""

    @abstractmethod
    def compound(self, level: float) -> Array:
        """Return the ends of Jiang's intervals, priced on the training cases alone."""


@dataclass(frozen=True)
class ModelColumn(Column):
    model: Model
    values: Array
    companion: Array | None

    @property
    def bounds(self) -> tuple[float, float]:
        cases = self.model.reference.select(slice(1))
        return self.model.condition(cases.values, cases.companion).bounds

    def estimates(self) -> Array:
        # With no exposure or no trials there is no estimate.
        with np.errstate(invalid="ignore"):
            return self.model.likelihood.estimate(self.values, self.companion)

    def compute(self, statistic: Callable[[Conditional], Array], unit: Unit = None) -> Array:
        tolerances: dict[Unit, Tolerance] = {
            "parameter": self.model.parameter_tolerance,
            "probability": probability_tolerance,
        }
        function = self.model.exactly(statistic)
        return self.model.evaluate(function, self.values, self.companion, tolerances.get(unit))

    def compute_at(
        self, statistic: Callable[[Conditional, Array], Array], cases: Array, arguments: Array
    ) -> Array:
        def present(values: Array, companion: Array | None, arguments: Array) -> Array:
            return statistic(self.model.condition(values, companion), arguments)

        def of_block(cases: Array, arguments: Array) -> Array:
            companion = None if self.companion is None else self.companion[cases]
            return apply_to_present(present, self.values[cases], companion, arguments)

        return map_blocks(of_block, cases, arguments, width=self.model.width)

    def regret(self) -> Array:
        return self.model.evaluate(self.model.regret, self.values, self.companion)

    def compound(self, level: float) -> Array:
        return self.compute(self.compound_rule(level))

    def compound_rule(self, level: float) -> Callable[[Conditional], Array]:
        cases = self.model.reference
        conditional = self.model.condition(cases.values, cases.companion)
        return partial(
            compound, price=compound_price(conditional, cases.weights / cases.total, level)
        )
