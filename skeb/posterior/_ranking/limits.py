"""The quantiles of each case's rank."""

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array, blocks
from skeb._numerics.components import Components
from skeb._numerics.kernels import NormalKernel
from skeb.posterior._ranking.expected import ranks_and_pooled
from skeb.posterior._ranking.grid import rank_scale
from skeb.posterior._ranking.pool import Pool
from skeb.posterior._ranking.top import Counts

# There are as many even cells as make about so many masses, within these limits.
_MASSES, _N_EVEN = 4e6, (250, 2500)

# A case is not resolved if it lies within so few cells, but for one part in _OUTSIDE of its tails.
_FEW_CELLS, _OUTSIDE = 12, 50

# Its interval is read from the pooled distribution, on a finer grid than expected ranks get.
_EVALUATIONS_A_CASE = 300


def rank_limits(pool: Pool, level: float) -> Array:
    """Return the equal-tailed quantiles of each row's rank, as two columns."""
    n_cases, tail = pool.n_cases, (1 - level) / 2
    n_even = np.clip(min(_MASSES / len(pool.counts), 400 + 8 * n_cases), *_N_EVEN)
    counts = Counts(pool, rank_scale(n_cases, n_even, 0.08))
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
        spanned = np.count_nonzero(np.abs(chances - 0.5) < 0.5 - tail / _OUTSIDE, axis=1)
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


def _narrow_limits(counts: Counts, chosen: Array, level: float) -> Array:
    """Take a precise case as normal, and add the squares of what it, ties and the others give."""
    pool, z, n_cases = counts.pool, special.ndtri((1 + level) / 2), counts.pool.n_cases
    pooled = ranks_and_pooled(pool, _EVALUATIONS_A_CASE * n_cases)[1]
    means, sds = _bulk(pool.select(np.flatnonzero(chosen)), (1 - level) / _OUTSIDE)
    ranks = 0.5 + pooled.above(means)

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


def _bulk(pool: Pool, outside: float) -> tuple[Array, Array]:
    """Return each row's mean and sd, without remote components that weigh up to ``outside``."""
    mixtures = (pool.shares @ pool.weights).tocoo()
    rows, parts, weights = mixtures.row, pool.components[mixtures.col], mixtures.data
    for _ in range(3):
        weights = weights / np.bincount(rows, weights)[rows]
        means = np.bincount(rows, weights * parts.means)
        squares = (parts.means - means[rows]) ** 2 + parts.sds**2
        variances = np.maximum(np.bincount(rows, weights * squares), 0)
        # By Markov's inequality, what this drops is light enough.
        weights = weights * (outside * squares <= variances[rows])
    return means, np.sqrt(variances)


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
