"""The chance that each case is the largest of its group.

Many groups share a grid. Those that it does not resolve are tried again in smaller batches of like
groups, each with a grid of its own.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from skeb._numerics.arrays import TINY, Array
from skeb.posterior._ranking.cells import Cells
from skeb.posterior._ranking.grid import rank_scale
from skeb.posterior._ranking.pool import Pool
from skeb.posterior._ranking.top import top_chances

# A group is resolved if no cell holds both of its best two with a greater chance than this. Taking
# them as tied there can move a chance by half of it, and by far less where densities are smooth.
_MOST_TIED = 0.006

# Gauss and Legendre's two nodes within a cell, which are exact for groups of up to four.
_NODES = 0.5 + np.array([-1, 1]) / np.sqrt(12)

_N_BATCHES = 8

# The masses of a whole group are held at once, so one with more cases than this is taken alone.
_LARGE = 2000


def best_chances(pool: Pool, rows: Array, groups: Array) -> Array:
    """Take each case's row in the pool and its group, and return its chance."""
    means, sizes = pool.average(pool.components.means)[rows], np.bincount(groups)
    highest = np.full(len(sizes), -np.inf)
    np.maximum.at(highest, groups, means)
    order = np.lexsort([means, groups, highest[groups]])
    chances = np.ones(len(rows))
    for group in np.flatnonzero(sizes > _LARGE):
        members = np.flatnonzero(groups == group)
        chances[members] = _in_one_group(pool, rows[members])
    contested = order[((sizes > 1) & (sizes <= _LARGE))[groups[order]]]
    if len(contested):
        chances[contested] = _in_batch(pool.select(rows[contested]), groups[contested])
    return chances


def _in_one_group(pool: Pool, rows: Array) -> Array:
    distinct, places, counts = np.unique(rows, return_inverse=True, return_counts=True)
    return top_chances(replace(pool.select(distinct), counts=counts.astype(float)), 1)[places]


def _in_batch(pool: Pool, groups: Array) -> Array:
    """The pool has a row for each case, and the cases of a group are together."""
    cuts = np.r_[0, np.flatnonzero(np.diff(groups)) + 1, len(groups)]
    sizes = np.diff(cuts)
    # Only the largest groups need fine cells near the top, and few cases can afford more of them.
    growth = 0.05 if len(sizes) == 1 else 0.1 if sizes.max() > 20 else 1.0
    n_even = 400 if len(groups) < 200 else 150
    cells = Cells.of(pool, rank_scale(len(groups), n_even, growth))
    chances, tied = _on_grid(pool, cells, np.repeat(np.arange(len(sizes)), sizes))
    left = np.flatnonzero(tied > _MOST_TIED)
    if len(sizes) == 1 or not len(left):
        return chances
    n_batches = min(_N_BATCHES, len(left)) if 2 * len(left) > len(sizes) else min(2, len(left))
    for batch in np.array_split(left, n_batches):
        rows = np.flatnonzero(np.repeat(np.isin(np.arange(len(sizes)), batch), sizes))
        chances[rows] = _in_batch(pool.select(rows), groups[rows])
    return chances


def _on_grid(pool: Pool, cells: Cells, groups: Array) -> tuple[Array, Array]:
    """Return each case's chance, and each group's greatest chance of a false tie in one cell."""
    sizes = np.bincount(groups)
    chances, tied = np.empty(len(groups)), np.zeros(len(sizes))
    for rows, masses in cells.masses(pool, np.cumsum(sizes)):
        own = groups[rows] - groups[rows.start]
        starts, cdfs = np.flatnonzero(np.diff(own, prepend=-1)), _cdfs(masses)
        wins = masses * sum(np.multiply.reduceat(cdf, starts)[own] / cdf for cdf in cdfs) / 2
        chances[rows] = wins.sum(axis=1)
        # Given that a case wins in a cell, each of the others lies there with about its hazard.
        hazards = masses / (cdfs[1] + (1 - _NODES[1]) * masses)
        rivals = (_sums(own) @ hazards)[own] - hazards
        is_exact = cells.is_point & (rivals <= 3)
        false_ties = _sums(own) @ (wins * np.minimum(rivals, 1) * ~is_exact)
        tied[groups[rows][starts]] = false_ties.max(axis=1)
    totals = np.bincount(groups, chances)
    # A large group that crowds into one cell shows as a total that is not one.
    return chances / np.maximum(totals, TINY)[groups], np.maximum(tied, np.abs(totals - 1))


def _cdfs(masses: Array) -> list[Array]:
    below = np.zeros(masses.shape)
    np.cumsum(masses[:, :0:-1], axis=1, out=below[:, -2::-1])
    return [below + node * masses + TINY for node in _NODES]


def _sums(groups: Array) -> sparse.csc_array:
    """Return the matrix that adds up the rows of each group."""
    return sparse.csc_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))
