"""The chance of a rank of k or better. Given a value, the count above it is Poisson-binomial."""

from collections.abc import Iterator

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.poisson_binomial import PoissonBinomial
from skeb.posterior._ranking.cells import Cells
from skeb.posterior._ranking.grid import Scale, rank_scale
from skeb.posterior._ranking.pool import Pool

# Masses are kept between passes if they fit in 256 MB.
_MOST_KEPT = 2**26


class Counts:
    """The number of cases above the middle of each cell, from the highest cell down."""

    def __init__(self, pool: Pool, scale: Scale) -> None:
        self.pool, self.cells = pool, Cells.of(pool, scale)
        self.kept: list[tuple[slice, Array]] = []
        if len(pool.counts) * len(self.cells) <= _MOST_KEPT:
            self.kept = [(rows, own.astype(np.float32)) for rows, own in self.cells.masses(pool)]
        # Where a cell holds several cases, a place within it adds a variance of its own.
        sizes = np.diff(self.cells.above)
        self.above = PoissonBinomial.of(
            lambda: ((pool.counts[rows], chances) for rows, _, chances in self.blocks()),
            blur=np.where(sizes > 1, sizes**2 / 12, 0),
        )

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Yield rows, their masses in the cells, and their chances of being above the middles."""
        for rows, masses in self.kept or self.cells.masses(self.pool):
            masses = masses / masses.sum(axis=1, keepdims=True, dtype=float)
            yield rows, masses, np.minimum(masses.cumsum(axis=1) - masses / 2, 1)

    def at_most(self, ranks: Array, masses: Array, chances: Array) -> Array:
        """Return the chance that each row's rank is at most the given one."""
        least, most = self.above.range()
        surely = most < ranks[:, None] - 1
        rows, cells = np.nonzero(~surely & (least < ranks[:, None]) & (masses > 1e-14))
        given = self.above.cdf_without(cells, ranks[rows] - 1, chances[rows, cells])
        doubtful = np.bincount(rows, masses[rows, cells] * given, len(ranks))
        return np.einsum("ij,ij->i", masses, surely) + doubtful


def top_chances(pool: Pool, k: int) -> Array:
    """Return each row's chance of a rank of k or better."""
    n_cases = pool.n_cases
    if k >= n_cases:
        return np.ones(len(pool.counts))
    # The variance of the number above a point is at most its distance from either end.
    variance = min(k, n_cases - k)
    counts = Counts(pool, _around(k, variance, n_cases))
    means, variances, _ = counts.above.cumulants
    if variance > 100 and (found := np.interp(k, means, variances)) < 25:
        counts = Counts(pool, _around(k, found, n_cases))
    chances = np.concatenate(
        [counts.at_most(np.full(len(masses), k), masses, own) for _, masses, own in counts.blocks()]
    )
    # The grid's small error in the total is taken from the rows that are in doubt.
    chances = np.clip(chances, 0, 1)
    doubt = chances * (1 - chances)
    excess = (pool.counts @ chances - k) / max(pool.counts @ doubt, 1e-9)
    return chances - np.clip(excess, -1, 1) * doubt


def _around(k: int, variance: float, n_cases: int) -> Scale:
    """Give many cells to an sd near k, more if cases are few, and wider ones further away."""
    sd, per_sd = np.sqrt(variance + 1), 25 if n_cases > 1000 else 80
    ends = rank_scale(n_cases, 0, 0.2 if n_cases > 1000 else 0.05)
    return lambda above: 2 * per_sd * np.arctan((above - k) / (2 * sd)) + ends(above)
