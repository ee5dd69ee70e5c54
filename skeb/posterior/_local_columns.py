"""Columns in which the posterior depends on more than a case's value and noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skeb._numerics.arrays import Array, map_blocks, take
from skeb.posterior._column import Column, ModelColumn, Unit
from skeb.posterior._conditional import Conditional
from skeb.posterior._model import apply_to_present


@dataclass(frozen=True)
class AdjustedColumn(Column):
    """``base``'s posteriors, each changed by ``adjust`` according to that case's ``amounts``."""

    base: ModelColumn
    observed: Array
    adjust: Callable[[Conditional, Array], Conditional]
    amounts: Array

    @property
    def bounds(self) -> tuple[float, float]:
        return self.base.bounds

    def estimates(self) -> Array:
        return self.observed

    def compute(self, statistic: Callable[[Conditional], Array], unit: Unit = None) -> Array:
        cases = np.arange(len(self.observed))
        return self.compute_at(lambda conditional, _: statistic(conditional), cases, 0.0 * cases)

    def compute_at(
        self, statistic: Callable[[Conditional, Array], Array], cases: Array, arguments: Array
    ) -> Array:
        base = self.base

        def present(
            values: Array, companion: Array | None, cases: Array, arguments: Array
        ) -> Array:
            conditional = base.model.condition(values, companion)
            return statistic(self.adjust(conditional, self.amounts[cases]), arguments)

        def of_block(cases: Array, arguments: Array) -> Array:
            return apply_to_present(
                present, base.values[cases], take(base.companion, cases), cases, arguments
            )

        return map_blocks(of_block, cases, arguments, width=base.model.width)

    def regret(self) -> Array:
        return self.base.regret()

    def compound(self, level: float) -> Array:
        return self.compute(self.base.compound_rule(level))


@dataclass(frozen=True)
class PartitionedColumn(Column):
    """Each case belongs to one of several columns, where it has its own place."""

    parts: Sequence[ModelColumn]
    owners: Array
    places: Array

    @property
    def bounds(self) -> tuple[float, float]:
        return self.parts[0].bounds

    def gather(self, function: Callable[[ModelColumn], Array]) -> Array:
        starts = np.cumsum([0, *(len(part.values) for part in self.parts)])
        return np.concatenate([function(part) for part in self.parts])[
            starts[self.owners] + self.places
        ]

    def estimates(self) -> Array:
        return self.gather(ModelColumn.estimates)

    def compute(self, statistic: Callable[[Conditional], Array], unit: Unit = None) -> Array:
        return self.gather(lambda part: part.compute(statistic, unit))

    def compute_at(
        self, statistic: Callable[[Conditional, Array], Array], cases: Array, arguments: Array
    ) -> Array:
        result = np.empty(len(cases))
        for owner, part in enumerate(self.parts):
            own = self.owners[cases] == owner
            result[own] = part.compute_at(statistic, self.places[cases[own]], arguments[own])
        return result

    def regret(self) -> Array:
        return self.gather(ModelColumn.regret)

    def compound(self, level: float) -> Array:
        return self.gather(lambda part: part.compound(level))
