"""Rows in groups, and the sums by group that the fits read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from skeb._numerics.arrays import Array

# The most that each row adds to the relative error of a mean.
_ROUNDING = np.finfo(float).eps


@dataclass(frozen=True)
class Rows:
    """Finite values and the number of each one's group. Every group has a row."""

    values: Array
    codes: Array
    sizes: Array

    def total(self, per_row: Array) -> Array:
        return np.bincount(self.codes, per_row, len(self.sizes))

    def like(self, values: Array) -> "Rows":
        return Rows(values, self.codes, self.sizes)

    @cached_property
    def means(self) -> Array:
        return self.total(self.values) / self.sizes

    @cached_property
    def residuals(self) -> Array:
        means = self.means.take(self.codes)
        return np.subtract(self.values, means, out=means)

    @cached_property
    def squares(self) -> Array:
        """Each group's sum of squared residuals, which is 0 if its rows are tied."""
        squares = self.total(self.residuals**2)
        return squares * (squares > self.sizes * (_ROUNDING * self.sizes * self.means) ** 2)

    @property
    def df(self) -> int:
        return len(self.values) - len(self.sizes)

    @property
    def variances(self) -> Array:
        """Each group's own variance, which is 0 for a group of one."""
        return self.squares / np.maximum(self.sizes - 1, 1)

    @property
    def pooled_variance(self) -> float:
        return float(self.squares.sum() / max(self.df, 1))

    @cached_property
    def skewness(self) -> Array:
        """Each group's own skewness, which is 0 for a group of two and for tied rows."""
        cubes = self.total(self.residuals**2 * self.residuals) * np.sqrt(self.sizes)
        return cubes / np.where(self.squares > 0, self.squares, np.inf) ** 1.5

    @property
    def are_tied(self) -> bool:
        return not self.squares.any()


def group_rows(values: Array, codes: Array, n_groups: int) -> tuple[Rows, Array]:
    """Number the groups that have a row afresh, and mark them among all the groups."""
    sizes = np.bincount(codes, minlength=n_groups)
    is_seen = sizes > 0
    if not is_seen.all():
        codes = (np.cumsum(is_seen) - 1)[codes]
    return Rows(values, codes, sizes[is_seen].astype(float)), is_seen


def rank_correlation(first: Array, second: Array) -> float:
    """Return Spearman's correlation, or 0 if either side is constant."""
    ranks = stats.rankdata([first, second], axis=1)
    return float(np.corrcoef(ranks)[0, 1]) if np.ptp(ranks, axis=1).all() else 0.0
