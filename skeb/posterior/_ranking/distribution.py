"""The distribution of a case's rank. Given its value, the number above it is Poisson-binomial."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array, blocks
from skeb._numerics.components import Components
from skeb._numerics.kernels import NormalKernel
from skeb._numerics.poisson_binomial import PoissonBinomial
from skeb.posterior._ranking.cells import Cells
from skeb.posterior._ranking.expected import ranks_and_pooled
from skeb.posterior._ranking.grid import Scale, rank_scale
from skeb.posterior._ranking.pool import Pool

# Masses are kept between passes if they fit in 256 MB, and there are as many even cells as make
# about _MASSES of them, within these limits.
_MOST_KEPT, _MASSES, _N_EVEN = 2**26, 4e6, (250, 2500)

# A case that lies within so few cells is not resolved by them.
_FEW_CELLS = 12

# Its interval lies around its expected rank, which therefore gets a finer grid than usual.
_EVALUATIONS_A_CASE = 300


class _Counts:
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
    counts = _Counts(pool, _around(k, variance, n_cases))
    means, variances, _ = counts.above.cumulants
    if variance > 100 and (found := np.interp(k, means, variances)) < 25:
        counts = _Counts(pool, _around(k, found, n_cases))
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


def rank_limits(pool: Pool, level: float) -> Array:
    """Return the equal-tailed quantiles of each row's rank, as two columns."""
    n_cases, tail = pool.n_cases, (1 - level) / 2
    n_even = np.clip(min(_MASSES / len(pool.counts), 400 + 8 * n_cases), *_N_EVEN)
    counts = _Counts(pool, rank_scale(n_cases, n_even, 0.08))
    middles = np.rint(counts.cells.above).astype(int)
    in_fine_cells = middles[1:][np.diff(counts.cells.above) <= 1, None] + np.arange(-2, 3)
    ladder = np.r_[0, middles, in_fine_cells.ravel(), n_cases + 1]
    ladder = np.unique(np.clip(ladder, 0, n_cases + 1))
    table = counts.above.cdf(np.arange(len(counts.cells))[:, None], ladder - 1)
    table[:, 0], table[:, -1] = 0, 1

    limits, is_narrow = np.empty((len(pool.counts), 2)), np.empty(len(pool.counts), bool)
    for rows, masses, chances in counts.blocks():
        cdfs, each = _averaged(table, masses, chances), np.arange(len(masses))
        # A level that a rank holds just exactly, as ties may, leaves that rank outside.
        for side, target in enumerate([tail * (1 + 1e-6), 1 - tail * (1 + 1e-6)]):
            steps = np.maximum((cdfs >= target).argmax(axis=1), 1)
            before, after = cdfs[each, steps - 1], cdfs[each, steps]
            gaps = ladder[steps] - ladder[steps - 1]
            ranks = ladder[steps] - gaps * (after - target) / np.maximum(after - before, 1e-300)
            # These counted a copy of the case among the others, which adds one rank or none.
            ranks = np.ceil(ranks - target * (gaps > 1)).astype(int)
            near = np.flatnonzero((gaps == 1) & (ranks > 1))
            ranks[near] -= counts.at_most(ranks[near] - 1, masses[near], chances[near]) >= target
            limits[rows, side] = ranks
        spanned = np.count_nonzero(np.abs(chances - 0.5) < 0.5 - tail / 50, axis=1)
        is_coarse = masses @ np.diff(counts.cells.above) > 1
        is_narrow[rows] = (spanned <= _FEW_CELLS) & is_coarse
    if is_narrow.any():
        limits[is_narrow] = _narrow_limits(counts, is_narrow, level)
    return np.sort(np.clip(limits, 1, n_cases), axis=1)


def _averaged(table: Array, masses: Array, chances: Array) -> Array:
    """Return ``masses @ table``, given that each column falls from 1 to 0 over few cells."""
    result = np.empty((len(masses), table.shape[1]))
    for columns in blocks(table.shape[1], 64):
        first = (table[:, columns.start] < 1 - 1e-10).argmax()
        last = len(table) - (table[::-1, columns.stop - 1] > 1e-10).argmax()
        result[:, columns] = masses[:, first:last] @ table[first:last, columns]
        result[:, columns] += chances[:, first, None] - masses[:, first, None] / 2
    return result


def _narrow_limits(counts: _Counts, chosen: Array, level: float) -> Array:
    """Take a precise case as normal, and add the squares of what it, ties and the others give."""
    pool, z, n_cases = counts.pool, special.ndtri((1 + level) / 2), counts.pool.n_cases
    ranks, pooled = ranks_and_pooled(pool, _EVALUATIONS_A_CASE * n_cases)
    own = pool.select(np.flatnonzero(chosen))
    ranks, parts, mixtures = ranks[chosen], own.components, (own.shares @ own.weights).tocoo()
    means = own.average(parts.means)
    squares = (parts.means[mixtures.col] - means[mixtures.row]) ** 2 + parts.sds[mixtures.col] ** 2
    sds = np.sqrt(np.maximum(np.bincount(mixtures.row, mixtures.data * squares), 0))

    variances = np.zeros(len(counts.cells))
    for rows, masses, chances in counts.blocks():
        at_edges = (chances + masses / 2)[~chosen[rows]]
        variances += pool.counts[rows][~chosen[rows]] @ (at_edges * (1 - at_edges))
    is_edge = np.diff(counts.cells.owners, append=0) != 0
    others = np.interp(ranks, counts.cells.above[1:][is_edge], variances[is_edge])
    others = z * z * np.maximum(others + _among(means, sds, pool.counts[chosen]), 0)
    ties = level * pooled.tied(means) / 2
    limits = []
    for sign in (-1, 1):
        own_part = 0.5 + sign * (sds > 0) * level / 2
        moved = 1 + pooled.above(means - sign * z * sds) - own_part - ranks
        reach = np.sqrt(moved**2 + others + ties**2)
        limits.append(np.rint(ranks + sign * reach * (1 - 1e-9)))
    return np.column_stack(limits)


def _among(means: Array, sds: Array, counts: Array) -> Array:
    """Return the variance of the number of other normal cases that exceed each one's mean."""
    normals = Components.within(
        (-np.inf, np.inf), (NormalKernel(),), np.zeros(len(means), int), means, sds
    )
    edges = np.unique(means)
    first, last = normals.spans(edges)
    edges = np.union1d(edges[:: 1 + int((last - first).sum() / _MASSES)], edges[-1:])
    tails = normals.tails(edges)[1]
    tails.data *= 1 - tails.data
    return np.interp(means, edges, counts @ tails) - (normals.sds > 0) / 4
