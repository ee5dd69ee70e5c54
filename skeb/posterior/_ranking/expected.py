"""Expected ranks, from the pooled posterior distribution.

A case's expected rank is one half plus the expected number of cases above it, where ties count
half. The pool includes the case itself, but an independent copy of it always adds just one half.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skeb._numerics.arrays import Array
from skeb._numerics.components import Components
from skeb.posterior._ranking.grid import Grid, rank_scale, total_above
from skeb.posterior._ranking.pool import Pool

# The coarsest grid, which serves where many components overlap and the pool is smooth. Among
# 100,000 cases, it came within 60 ranks of a far finer one.
_N_EVEN, _GROWTH = 30, 0.45

# Where few overlap, cells are up to this many times finer, or hold as little as this many cases.
_MOST_FINER, _LEAST_SIZE = 40, 0.1

# That may take so many evaluations of a tail, or some hundredths of a second for normal ones. It is
# cut when many cases share their posteriors, and all else is quick. An edge has a cost in itself.
_EVALUATIONS, _FEW_CASES, _EDGE_COST = 2e6, 3000, 5

# Near the ends, where people read ranks and cases stand apart, each unit of the scale gets at least
# an evaluation for ten weights, within these limits.
_NEAR_END, _AT_ENDS = 1000, (500, 30_000)


@dataclass(frozen=True)
class Pooled:
    """The pool as mass spread evenly within cells, and mass on sorted points."""

    edges: Array
    spread_above: Array
    points: Array
    points_above: Array  # from each point up, and a last zero

    def above(self, values: Array) -> Array:
        """Return the expected number of cases above some values, counting ties as half."""
        spread = np.interp(values, self.edges, self.spread_above)
        exceeding = self.points_above[np.searchsorted(self.points, values, "right")]
        return spread + exceeding + self.tied(values) / 2

    def tied(self, values: Array) -> Array:
        ends = (np.searchsorted(self.points, values, side) for side in ("left", "right"))
        return np.subtract(*(self.points_above[end] for end in ends))


def expected_ranks(pool: Pool) -> Array:
    computed = max(pool.weights.shape[0], _FEW_CASES) / pool.n_cases
    return ranks_and_pooled(pool, _EVALUATIONS * min(computed, 1) ** 2)[0]


def ranks_and_pooled(pool: Pool, budget: float) -> tuple[Array, Pooled]:
    """Refine the grid with about ``budget`` evaluations of a tail."""
    pieces: list[tuple[Array, Array, sparse.csr_array]] = []
    grid = _grid(pool, budget, pieces)
    parts, totals, edges = pool.components, pool.totals, grid.edges
    widths = np.diff(edges)
    cells = np.clip(np.searchsorted(edges, parts.means) - 1, 0, len(widths) - 1)
    is_point = _is_narrow(parts, grid, widths[cells])
    smooth, spread_above = totals * ~is_point, np.empty(len(edges))
    for new, first, tails in pieces:
        spread_above[np.searchsorted(edges, new)] = total_above(smooth, first, tails)

    points = np.flatnonzero(is_point)
    points = points[np.argsort(parts.means[points])]
    values, weights, cells = parts.means[points], totals[points], cells[points]
    pooled = Pooled(edges, spread_above, values, np.r_[np.cumsum(weights[::-1])[::-1], 0])
    # The mean number above a value that is spread evenly over each cell.
    heights = np.clip((values - edges[cells]) / widths[cells], 0, 1)
    in_cells = (spread_above[:-1] + spread_above[1:]) / 2
    in_cells += _for_slopes(-np.diff(spread_above), widths)
    in_cells += pooled.points_above[np.searchsorted(values, edges[1:], "right")]
    in_cells += np.bincount(cells, weights * heights, len(widths))

    # Summed by parts, a component's mean of that needs only its tails at the edges.
    steps, above = np.r_[in_cells[0], np.diff(in_cells), 0], np.zeros(len(parts))
    for new, first, tails in pieces:
        own = steps[np.searchsorted(edges, new)]
        above += np.r_[0, np.cumsum(own)][first] + tails @ own
    above[points] = pooled.above(values)
    return np.clip(0.5 + pool.average(above), 1, pool.n_cases), pooled


def _for_slopes(masses: Array, widths: Array) -> Array:
    """Return what the slopes of the densities add to the number above a case in each cell.

    With a case's density f and the pool's g, a cell of width h adds (f g' - g f') h³ / 12. The
    slopes are taken between neighbours of like width. What one case gains, another loses.
    """
    narrower, wider = np.minimum(widths[1:], widths[:-1]), np.maximum(widths[1:], widths[:-1])
    ratios = np.maximum(narrower / wider, 0.2)
    factors = (ratios + 1 / ratios - 1) / 12 * (ratios > 0.2)
    return np.r_[factors * masses[1:], 0] - np.r_[0, factors * masses[:-1]]


def _is_narrow(parts: Components, grid: Grid, widths: Array) -> Array:
    """Mark the components that are better placed by their means than spread over their cells.

    Spreading moves a normal curve's mean by up to exp(-2π² sd² / width²) / π of the width. But one
    that reaches a heavy point, or many cells, needs its true mass on each side of them.
    """
    first, last = parts.spans(grid.edges)
    heavy = np.cumsum(np.r_[0, 0, grid.is_point & (np.diff(grid.above) < -2)])
    is_clear = (last - first <= 5) & (heavy[last] == heavy[first])
    return (parts.sds == 0) | (is_clear & (parts.sds <= 0.4 * widths))


def _grid(pool: Pool, budget: float, pieces: list[tuple[Array, Array, sparse.csr_array]]) -> Grid:
    scale = rank_scale(pool.n_cases, _N_EVEN, _GROWTH)
    # An evaluation for every eight weights costs little beside gathering them.
    a_unit = (budget + pool.weights.nnz / 8) / np.ptp(scale(np.array([0, pool.n_cases])))
    at_ends = np.clip(pool.weights.nnz / 10, *_AT_ENDS)
    parts, (points, on_points) = pool.components, pool.points
    lows, highs = np.sort(parts.lows), np.sort(parts.highs)

    def n_parts(edges: Array, above: Array) -> Array:
        middles = (edges[1:] + edges[:-1]) / 2
        costs = _EDGE_COST + np.searchsorted(lows, middles) - np.searchsorted(highs, middles)
        units, sizes = -np.diff(scale(above)), -np.diff(above)
        # Points need no cells to set them in order.
        spread = sizes - np.bincount(np.searchsorted(edges, points) - 1, on_points, len(sizes))
        finest = spread * np.maximum(_MOST_FINER * units / np.maximum(sizes, 1e-9), 1 / _LEAST_SIZE)
        is_near_end = np.minimum(above[1:], pool.n_cases - above[:-1]) < _NEAR_END
        affordable = units * np.maximum(a_unit, at_ends * is_near_end) / costs
        return np.maximum(np.minimum(affordable, finest), units)

    return Grid.refined(pool, scale, n_parts, pieces)
