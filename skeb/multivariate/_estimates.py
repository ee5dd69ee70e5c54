"""A table of estimates with their errors, read by whole rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skeb._core import Cases, Family, summarize
from skeb._numerics.arrays import Array


@dataclass(frozen=True)
class Estimates:
    """Values and errors of shape (columns, rows), in the units of X, and a weight for each row.

    Sums over a sample vary ``inflation`` times as much as those over all the rows.
    """

    value: Array
    se: Array
    weight: Array
    inflation: float = 1.0

    @classmethod
    def of(
        cls, columns: Sequence[Cases], family: Family, weight: Array | None = None
    ) -> "Estimates":
        value = np.array([cases.value for cases in columns])
        se = np.array([np.broadcast_to(family._noise(cases), len(cases)) for cases in columns])
        return cls(value, se, np.ones(value.shape[1]) if weight is None else weight)

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def n_columns(self) -> int:
        return len(self.value)

    def columns(self, places: Array) -> "Estimates":
        return replace(self, value=self.value[places], se=self.se[places])

    def hiding(self, entries: Array) -> "Estimates":
        return replace(self, value=np.where(entries, np.nan, self.value))

    def distinct(self, family: Family) -> "Estimates":
        """Sort the rows and add up equal ones, so that neither order nor repeats can matter.

        Entries that say nothing of the prior become NaN, and rows that have only those go.
        """
        says_nothing = np.isnan(self.value) | ~((self.se > 0) & (self.se < np.inf))
        keys = np.where(says_nothing, np.nan, [self.se, self.value]).reshape(-1, len(self)).T
        marks = np.where(says_nothing.all(axis=0), np.nan, 0.0)
        summary = summarize(Cases(marks, self.weight, covariates=keys), family)
        se, value = np.split(np.ascontiguousarray(summary.covariates.T), 2)
        return Estimates(value, se, summary.weight)

    def sample(self, size: int) -> "Estimates":
        """Pick about this many rows, weighted to stand for all. The rare strong ones all stay."""
        if len(self) <= size:
            return self
        shares = self.weight / self.weight.sum()
        squares = np.minimum(np.abs(np.nan_to_num(self.value / self.se)), 1e100) ** 2
        importance = 3 * shares
        for strength in squares.max(axis=0), squares.sum(axis=0):
            order = np.argsort(-strength, kind="stable")
            # Each tenfold rarer band of strength gets the same part of the sample.
            rarity = shares[order] / (np.cumsum(shares[order]) + 0.1 / size)
            importance[order] += rarity / rarity.sum() / 2
        chances = np.minimum(importance * size / importance.sum(), 1)
        kept = np.flatnonzero(np.diff(np.floor(np.cumsum(np.r_[0.5, chances]))))
        inflation = self.inflation + float(np.sum(shares * self.weight * (1 / chances - 1)))
        value, se = (array.take(kept, axis=1) for array in (self.value, self.se))
        return Estimates(value, se, self.weight[kept] / chances[kept], inflation)
