"""Cut the line into cells by the expected number of cases in each.

Cases that fall in one cell count as tied. That is exact for a cell that holds one point, and its
error is of second order elsewhere.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skeb._numerics.arrays import TINY, Array
from skeb.posterior._ranking.pool import Pool

# A rising function of the expected number of cases above a point. A cell may span one unit of it.
Scale = Callable[[Array], Array]

# Each round at least halves a cell that is too full, and most take many parts off it.
_MAX_ROUNDS = 60


def rank_scale(n_cases: int, n_even: float, growth: float) -> Scale:
    """Give ``n_even`` equal cells, and near an end, cells of ``growth`` times the rank from it."""

    def scale(above: Array) -> Array:
        above = np.clip(above, 0, n_cases)
        return above * (n_even / n_cases) + np.log((above + 0.5) / (n_cases - above + 0.5)) / growth

    return scale


@dataclass(frozen=True)
class Grid:
    """Rising edges, of which the first is below every case and the last is not below any."""

    edges: Array
    above: Array

    @classmethod
    def refined(
        cls,
        pool: Pool,
        scale: Scale,
        n_parts: Callable[[Array, Array], Array] | None = None,
        pieces: list[tuple[Array, Array, sparse.csr_array]] | None = None,
    ) -> "Grid":
        """Split cells until each spans about a unit of the scale, or is a point.

        ``n_parts(edges, above)`` may ask for more parts. ``pieces`` collects the edges of each
        round, with the components' tails there.
        """
        edges, above, new = np.empty(0), np.empty(0), _first_edges(pool, scale)
        for _ in range(_MAX_ROUNDS):
            first, tails = pool.components.tails(new)
            if pieces is not None:
                pieces.append((new, first, tails))
            order = np.argsort(edges := np.r_[edges, new])
            edges, above = edges[order], np.r_[above, total_above(pool.totals, first, tails)][order]
            spans = -np.diff(scale(above)) if n_parts is None else n_parts(edges, above)
            if not len(new := np.setdiff1d(_splits(pool, edges, above, np.rint(spans)), edges)):
                break
        return cls(edges, above)

    @property
    def is_point(self) -> Array:
        """Mark the cells between edges that cannot be split."""
        return np.nextafter(self.edges[:-1], np.inf) == self.edges[1:]

    def thinned(self, scale: Scale) -> "Grid":
        """Join the runs of nearly empty cells that the search has left."""
        units = scale(self.above)
        is_full = -np.diff(units) > 0.5
        kept = np.r_[True, is_full | (np.diff(np.floor(units)) != 0)] | np.r_[is_full, True]
        return Grid(self.edges[kept], self.above[kept])


def total_above(weights: Array, first: Array, tails: sparse.csr_array) -> Array:
    """Return the weight above each edge, from what ``Components.tails`` gave for those edges."""
    surely = np.cumsum(np.bincount(first, weights, tails.shape[1] + 1)[::-1])[-2::-1]
    return surely + weights @ tails


def _first_edges(pool: Pool, scale: Scale) -> Array:
    """Guess edges from the three nodes of Gauss and Hermite's rule for each component."""
    parts, totals = pool.components, np.maximum(pool.totals, 0)
    nodes = np.clip(
        parts.means + np.sqrt(3) * parts.sds * [[-1], [0], [1]], parts.lows, parts.highs
    )
    order = np.argsort(-nodes, axis=None)
    through = np.r_[0, np.cumsum((totals * [[1 / 6], [2 / 3], [1 / 6]]).ravel()[order])]
    guesses = nodes.ravel()[order[np.diff(np.floor(scale(through) / 2)) > 0]]
    points = pool.points[0]
    if len(points) > np.ptp(scale(through[[0, -1]])):
        points = points[:0]
    # Mass that a bound cuts off is a point at one of the ends.
    return np.union1d(guesses, _around(np.r_[points, parts.lows.min(), parts.highs.max()]))


def _around(points: Array) -> Array:
    return np.r_[points, np.nextafter(points, -np.inf)]


def _splits(pool: Pool, edges: Array, above: Array, n_parts: Array) -> Array:
    """Return new edges: around a point that fills much of its cell, or else evenly spaced."""
    points, weights = pool.points
    cells = np.searchsorted(edges, points) - 1
    is_heavy = (n_parts[cells] > 1) & (3 * weights > -np.diff(above)[cells])
    n_parts[cells[is_heavy]] = 1
    owners, fractions = parts_of(np.maximum(n_parts, 1).astype(int))
    even = (edges[owners] + fractions * np.diff(edges)[owners])[fractions < 1]
    # A density may have a pole at zero, which even cuts would take long to approach.
    lows, highs = np.maximum(edges[:-1], TINY), edges[1:]
    by_ratio = (n_parts > 1) & (edges[:-1] >= 0) & (highs > 1000 * lows)
    return np.r_[
        _around(points[is_heavy]), even, np.sqrt(lows[by_ratio]) * np.sqrt(highs[by_ratio])
    ]


def parts_of(n_parts: Array) -> tuple[Array, Array]:
    """Cut things into equal parts. Return each part's owner, and how far along that it ends."""
    owners = np.repeat(np.arange(len(n_parts)), n_parts)
    places = np.arange(1, len(owners) + 1) - (np.cumsum(n_parts) - n_parts)[owners]
    return owners, places / n_parts[owners]
