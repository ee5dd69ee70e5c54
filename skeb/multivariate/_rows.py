"""The rows of a block of columns, in the units and the layout that the joint fit works in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skeb._core import Cases, Family, summarize
from skeb._numerics.arrays import CACHE_ELEMENTS, Array, blocks, weighted_quantile
from skeb._storage import record

# In units of a column's typical error. Within these, sums of squared ratios keep enough digits.
_LEAST_ERROR, _MOST_SPREAD, _REACH = 1e-2, 1e3, 1e5

# An exact entry informs its row as a precise one would. A fitted prior cannot bear more.
_EXACT_ERROR = 0.3

# Ratios of the columns' typical errors, below which they are alike, and above which their units
# are taken to differ.
_SAME_ERRORS, _OTHER_UNITS = 1.3, 30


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
        own = rows if self.noise_differs else slice(None)
        value, se, seen = (
            np.ascontiguousarray(array)
            for array in (self.value[:, rows], self.se[:, own], self.seen[:, own])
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
        for own in blocks(len(self), size):
            yield own, self if len(self) <= size else self[own]

    def divided(self, log_stretch: Array) -> "Rows":
        """Return the rows, each entry in a unit of its own."""
        shrink = np.exp(-log_stretch)
        return replace(self, value=self.value * shrink, se=self.se * shrink)

    def sample(self, size: int) -> "Rows":
        if len(self) <= size:
            return self
        kept, weight, inflation = weighted_sample(self.value / self.se, self.weight, size)
        return replace(self[kept], weight=weight, inflation=inflation)


@record("row_units")
class Units:
    """Each column's origin and typical error, and the least error that the joint fit reads."""

    origin: Array
    unit: Array
    least_error: Array

    @classmethod
    def fit(cls, value: Array, se: Array, weight: Array) -> "Units":
        def quantiles(arrays: Array, levels: list[float]) -> Array:
            pairs = zip(arrays, ~np.isnan(value), strict=True)
            return np.transpose([weighted_quantile(x[k], weight[k], levels) for x, k in pairs])

        # The precise rows say most about the prior, so the typical error is below the median.
        [error], (low, middle, high) = quantiles(se, [0.35]), quantiles(value, [0.05, 0.5, 0.95])
        unit = np.maximum(error, (high - low) / _MOST_SPREAD)
        origin = np.where(np.abs(middle) > _MOST_SPREAD * unit, middle, 0.0)
        return cls(origin, unit, np.where(unit > error, 1.0, _LEAST_ERROR))

    def rows(self, value: Array, se: Array, weight: Array | None, noise: Noise) -> Rows:
        value, se = self._converted(value, se)
        seen = (np.abs(value) < _REACH) & (se < _REACH)
        se = np.maximum(np.where(se == 0, _EXACT_ERROR, se), self.least_error[:, None])
        value, se = np.where(seen, value, 0.0), np.where(seen, se, 1.0)
        if (se == se[:, :1]).all() and (seen == seen[:, :1]).all():
            se, seen = se[:, :1], seen[:, :1]
        weight = np.ones(value.shape[1]) if weight is None else weight
        return Rows(value, se, seen, weight, noise)

    def are_misread(self, value: Array, se: Array) -> Array:
        """Mark the entries that are too precise, too far out or too noisy for ``rows``."""
        value, se = self._converted(value, se)
        is_beyond = (np.abs(value) >= _REACH) | (se >= _REACH)
        return (se < self.least_error[:, None]) | (is_beyond & (se < np.inf))

    def say_nothing(self, se: Array) -> Array:
        return se / self.unit[:, None] >= _REACH

    def shared_directions(self) -> list[Array]:
        """List the meanings of an effect that all columns share: in X's units, or in errors."""
        alike, ratio = self.unit.min() / self.unit, self.unit.max() / self.unit.min()
        in_units = [alike / alike.mean()] if ratio < _OTHER_UNITS else []
        return in_units + ([np.ones(len(alike))] if ratio > _SAME_ERRORS else [])

    def _converted(self, value: Array, se: Array) -> tuple[Array, Array]:
        return (value - self.origin[:, None]) / self.unit[:, None], se / self.unit[:, None]


def weighted_sample(z: Array, weight: Array, size: int) -> tuple[Array, Array, float]:
    """Pick about ``size`` rows, with weights that stand for all. The rare strong ones all stay.

    Also return how many times the sampling multiplies the variance of a sum.
    """
    if len(weight) <= size:
        return np.arange(len(weight)), weight, 1.0
    shares, squares = weight / weight.sum(), np.minimum(np.abs(np.nan_to_num(z)), _REACH) ** 2
    importance = 3 * shares
    for strength in squares.max(axis=0), squares.sum(axis=0):
        order = np.argsort(-strength, kind="stable")
        # Each tenfold rarer band of strength gets the same part of the sample.
        rarity = shares[order] / (np.cumsum(shares[order]) + 0.1 / size)
        importance[order] += rarity / rarity.sum() / 2
    chances = np.minimum(importance * size / importance.sum(), 1)
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(np.r_[0.5, chances]))))
    added = np.sum(shares * weight * (1 / chances - 1))
    return kept, weight[kept] / chances[kept], 1 + float(added)


def side_by_side(columns: Sequence[Cases], family: Family) -> tuple[Array, Array]:
    """Return the values and the errors, each of shape (columns, rows)."""
    errors = [np.broadcast_to(family._noise(cases), len(cases)) for cases in columns]
    return np.array([cases.value for cases in columns]), np.array(errors)


def distinct_rows(
    value: Array, se: Array, weight: Array | None, family: Family
) -> tuple[Array, Array, Array]:
    """Sort the rows and add up equal ones, so that neither order nor repeats can matter.

    Entries that say nothing become NaN, and rows that have only those go.
    """
    says_nothing = np.isnan(value) | ~((se > 0) & (se < np.inf))
    keys = np.where(says_nothing, np.nan, [se, value]).reshape(2 * len(se), -1).T
    marks = np.where(says_nothing.all(axis=0), np.nan, 0.0)
    summary = summarize(Cases(marks, weight, covariates=keys), family)
    se, value = np.split(np.ascontiguousarray(summary.covariates.T), 2)
    return value, se, summary.weight
