"""The rows of a block of columns, in the units and the layout that the joint fit works in."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from skeb._numerics.arrays import CACHE_ELEMENTS, Array, blocks
from skeb._storage import record


@record("row_noise")
class Noise:
    """A correlation matrix, as ``own`` times the identity plus ``loadings`` times its transpose."""

    own: float
    loadings: Array

    @classmethod
    def of(cls, correlation: Array) -> "Noise":
        values, vectors = np.linalg.eigh(correlation)
        excess = values - values[0]
        kept = excess > 1e-9
        return cls(float(values[0]), vectors[:, kept] * np.sqrt(excess[kept]))

    def correlation(self) -> Array:
        return self.own * np.eye(len(self.loadings)) + self.loadings @ self.loadings.T


@dataclass(frozen=True)
class Rows:
    """Arrays of shape (columns, rows). If all rows share their noise, it has one row.

    An entry that is not ``seen`` has the value 0 and the error 1. Sums over a sample vary
    ``inflation`` times as much as those over all the rows.
    """

    value: Array
    se: Array
    seen: Array
    weight: Array
    noise: Noise
    inflation: float = 1.0

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, rows: Any) -> "Rows":
        noisy = rows if self.noise_differs else slice(None)
        value, se, seen = (
            np.ascontiguousarray(array)
            for array in (self.value[:, rows], self.se[:, noisy], self.seen[:, noisy])
        )
        return Rows(value, se, seen, self.weight[rows], self.noise)

    @property
    def n_columns(self) -> int:
        return len(self.value)

    @property
    def noise_differs(self) -> bool:
        return self.se.shape[1] > 1

    def in_blocks(self) -> Iterator[tuple[slice, "Rows"]]:
        size = max(256, CACHE_ELEMENTS // self.n_columns)
        for places in blocks(len(self), size):
            yield places, self if len(self) <= size else self[places]
