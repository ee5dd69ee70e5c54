"""Linear interpolation between knots, as a sparse matrix with a row for each value."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skeb._numerics.arrays import Array


class Tridiagonal(NamedTuple):
    diagonal: Array
    beside: Array

    def of(self, table: Array) -> Array:
        """Return the matrix's quadratic form in the columns of a table."""
        cross = table[:-1].T @ (self.beside[:, None] * table[1:])
        return table.T @ (self.diagonal[:, None] * table) + cross + cross.T


@dataclass(frozen=True, eq=False)
class Hats:
    """A value's row has ``lower`` at the knot of its cell, and ``upper`` at the next.

    The row of a ``missing`` value is zero.
    """

    n_knots: int
    cells: Array
    lower: Array
    upper: Array
    missing: Array | None

    @classmethod
    def at(cls, values: Array, knots: Array, extends: bool = False) -> "Hats":
        """Beyond the knots a function is level, unless it ``extends``."""
        cells = np.searchsorted(knots[1:-1], values)
        upper = (values - knots[cells]) / (knots[1:] - knots[:-1])[cells]
        upper = upper if extends else upper.clip(0, 1)
        lower, missing = 1 - upper, np.isnan(values)
        lower[missing] = upper[missing] = 0.0
        return cls(len(knots), cells, lower, upper, missing if missing.any() else None)

    def times(self, table: Array) -> Array:
        """Interpolate each column of a table that has a row for each knot."""
        result = np.take(table.T, self.cells, axis=1)
        rises = np.take((table[1:] - table[:-1]).T, self.cells, axis=1)
        rises *= self.upper
        result += rises
        if self.missing is not None:
            result[:, self.missing] = 0.0
        return result.T

    def sums(self, weights: Array) -> Array:
        """Return the weighted sum of the rows."""
        return self._by_knot(weights * self.lower, weights * self.upper)

    def products(self, weights: Array) -> Tridiagonal:
        """Return the weighted sum of the outer products of the rows."""
        lower, upper = weights * self.lower, weights * self.upper
        beside = np.bincount(self.cells, lower * self.upper, self.n_knots - 1)
        return Tridiagonal(self._by_knot(lower * self.lower, upper * self.upper), beside)

    def crossed(self, weights: Array, matrix: Array) -> Array:
        """Return the weighted sum of the outer products of the rows with those of a matrix."""
        entries = np.column_stack([weights * self.lower, weights * self.upper]).ravel()
        return sparse.csc_array((entries, *self._pattern), (self.n_knots, len(weights))) @ matrix

    @cached_property
    def _pattern(self) -> tuple[Array, Array]:
        knots = np.column_stack([self.cells, self.cells + 1]).ravel().astype(np.int32)
        return knots, np.arange(0, len(knots) + 1, 2, dtype=np.int32)

    def _by_knot(self, lower: Array, upper: Array) -> Array:
        sums = np.bincount(self.cells, lower, self.n_knots)
        sums[1:] += np.bincount(self.cells, upper, self.n_knots - 1)
        return sums
