"""The summary of a column, which is all that any fit reads."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from skeb._numerics.arrays import Array, take, weighted_quantile


class Scale(Protocol):
    """A change of variable after which the noise no longer depends on the parameter."""

    def stabilize(self, values: Array, companion: Array | None) -> Array: ...

    def destabilize(self, positions: Array, companion: Array | None) -> Array: ...

    def noise(self, companion: Array | None) -> Any: ...


@dataclass(frozen=True)
class Summary:
    """Sorted points with positive frequencies.

    ``companion`` holds each point's standard error, exposure or trials, where these vary.
    The points are the distinct cases if ``cell_width`` is zero. Otherwise they are the centroids
    of cells that wide, in units of the noise, whose numbers keep ``cell_bits`` leading bits.
    """

    values: Array
    weights: Array
    companion: Array | None = None
    cell_width: float = 0.0
    cell_bits: int = 53

    def __len__(self) -> int:
        return len(self.values)

    @property
    def total(self) -> float:
        return float(self.weights.sum())

    @property
    def is_binned(self) -> bool:
        return self.cell_width > 0

    def mean(self, per_point: Array) -> float:
        return float((self.weights / self.total) @ per_point)

    def quantile(self, levels: Any, of: Array | None = None) -> Array:
        return weighted_quantile(self.values if of is None else of, self.weights, levels)

    def select(self, rows: Any) -> "Summary":
        companion = take(self.companion, rows)
        return replace(
            self, values=self.values[rows], weights=self.weights[rows], companion=companion
        )

    def sorted(self) -> "Summary":
        keys = [self.values] if self.companion is None else [self.companion, self.values]
        return self.select(np.lexsort(keys))

    def reweighted(self, weights: Array) -> "Summary":
        return replace(self, weights=weights).select(weights > 0)


def deal(weights: Array, n_folds: int) -> Array:
    """Deal the cases of each sorted point at random, and return their weights by fold.

    The deal is seeded, so row order cannot matter. Dealing in turn would not do: each held-out
    part would copy the bumps of its training part.
    """
    rng, whole = np.random.default_rng(0), np.floor(weights + 1e-9)
    dealt = rng.multinomial(whole.astype(np.int64), np.full(n_folds, 1 / n_folds)) * 1.0
    fractions = np.where(weights - whole > 1e-9 * np.minimum(whole, 1), weights - whole, 0.0)
    dealt[np.arange(len(weights)), rng.integers(n_folds, size=len(weights))] += fractions
    return dealt


def concatenate(parts: list[Summary]) -> Summary:
    """Pool the points of several summaries, in no particular order."""
    companions = [part.companion for part in parts if part.companion is not None]
    return Summary(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.weights for part in parts]),
        np.concatenate(companions) if companions else None,
        max(part.cell_width for part in parts),
        min(part.cell_bits for part in parts),
    )
