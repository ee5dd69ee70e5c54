"""Each case's mass in each cell of a grid, from the highest cell down."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skeb._numerics.arrays import Array, blocks
from skeb.posterior._ranking.grid import Grid, Scale, parts_of
from skeb.posterior._ranking.pool import Pool

# A block has about this many masses, which take 2 MB.
_BLOCK = 2**18


@dataclass(frozen=True)
class Cells:
    """Each is the share ``fractions`` of the grid's cell ``owners``, with ``above`` at the ends.

    A tie is broken by a uniform draw, so the cell of a point is cut up by that draw as any other
    is by value.
    """

    grid: Grid
    owners: Array
    fractions: Array
    above: Array

    @classmethod
    def of(cls, pool: Pool, scale: Scale) -> "Cells":
        grid = Grid.refined(pool, scale).thinned(scale)
        above = np.maximum.accumulate(np.maximum(grid.above[::-1], 0))
        units = scale(above)
        n_parts = np.where(grid.is_point[::-1], np.maximum(np.rint(np.diff(units)), 1), 1).astype(
            int
        )
        owners, steps = parts_of(n_parts)
        wanted = units[owners] + steps * np.diff(units)[owners]
        low, high = above[owners], above[owners + 1]
        for _ in range(50):
            middle = (low + high) / 2
            is_short = scale(middle) < wanted
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        ends = np.r_[above[0], np.where(steps == 1, above[owners + 1], high)]
        sizes = np.diff(above)[owners]
        fractions = np.divide(np.diff(ends), sizes, np.ones(len(sizes)), where=n_parts[owners] > 1)
        return cls(grid, len(n_parts) - owners, fractions, ends)

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def is_point(self) -> Array:
        return self.grid.is_point[self.owners - 1]

    def masses(self, pool: Pool, cuts: Array | None = None) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of rows, which end only at ``cuts``, with their masses in each cell."""
        ends = np.array([own.stop for own in blocks(len(pool.counts), _BLOCK // len(self) + 1)])
        ends = ends if cuts is None else np.unique(cuts[np.searchsorted(cuts, ends)])
        for rows, masses in pool.masses(self.grid.edges, ends):
            yield rows, masses.take(self.owners, axis=1) * self.fractions
