"""Columns in which the posterior depends on more than a case's value and noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skeb._numerics.arrays import Array, map_blocks, take
from skeb.posterior._column import Column, ModelColumn, Unit
from skeb.posterior._conditional import Conditional
from skeb.posterior._intervals import compound, compound_price
from skeb.posterior._model import apply_to_present


@dataclass(frozen=True)
class AdjustedColumn(Column):
    """``base``'s posteriors, each changed by ``adjust`` according to that case's ``amounts``.

    ``sample`` holds equally weighted training cases, on which compound intervals are priced. It
    can be left out if ``adjust`` seldom changes the shape of a posterior.
    """

    base: ModelColumn
    observed: Array
    adjust: Callable[[Conditional, Array], Conditional]
    amounts: Array
    sample: "AdjustedColumn | None" = None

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
        if self.sample is None:
            return self.compute(self.base.compound_rule(level))
        base, n_cases = self.sample.base, len(self.sample.observed)
        conditional = self.adjust(
            base.model.condition(base.values, base.companion), self.sample.amounts
        )
        price = compound_price(conditional, np.full(n_cases, 1 / n_cases), level)
        return self.compute(partial(compound, price=price))


@dataclass(frozen=True)
class PartitionedColumn(Column):
    """Each case belongs to one of several columns, where it has its own place."""

    parts: Sequence[Column]
    owners: Array
    places: Array

    @property
    def bounds(self) -> tuple[float, float]:
        return self.parts[0].bounds

    def gather(self, function: Callable[[Column], Array]) -> Array:
        starts = np.r_[0, np.cumsum(np.bincount(self.owners))]
        return np.concatenate([function(part) for part in self.parts])[
            starts[self.owners] + self.places
        ]

    def estimates(self) -> Array:
        return self.gather(lambda part: part.estimates())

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
        return self.gather(lambda part: part.regret())

    def compound(self, level: float) -> Array:
        return self.gather(lambda part: part.compound(level))


def widened(conditional: Conditional, errors: Array, noise: Array) -> Conditional:
    """Allow for an error in the position of each case's prior, under normal noise.

    Moving a normal component moves its posterior mean by the share that the prior has in it. The
    means stay as they are, and so does an atom at zero, whose position is not an estimate.
    """
    n_atoms, sds, skews = conditional.n_atoms, conditional.sds, conditional.skews
    is_noisy = noise[:, None] > 0
    own_shares = np.minimum(sds / np.where(is_noisy, noise[:, None], 1), 1) ** 2
    wider = np.hypot(sds, errors[:, None] * (1 - own_shares) * is_noisy)
    # Atoms must stay first, so each hands its weight to a smooth copy of itself.
    atoms = conditional.means[:, :n_atoms]
    stays = (atoms == 0) | (wider[:, :n_atoms] == 0)
    kept = conditional.weights[:, :n_atoms] * stays
    weights = np.c_[kept, conditional.weights[:, :n_atoms] - kept, conditional.weights[:, n_atoms:]]
    return replace(
        conditional,
        weights=weights,
        means=np.c_[atoms, conditional.means],
        sds=np.c_[sds[:, :n_atoms], wider],
        skews=None if skews is None else np.c_[skews[:, :n_atoms], skews],
    )
