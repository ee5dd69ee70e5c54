"""Test every pair or triplet of binary features, keeping a histogram and the best few."""

from math import comb
from typing import NamedTuple

import numpy as np

from skeb._base import run_jobs
from skeb._numerics.arrays import Array, blocks, map_blocks
from skeb._numerics.tails import chi2_from_log_sf, log_chi2_sf
from skeb.feature_selection import _scan
from skeb.feature_selection._compiling import can_compile, load_scan, warn_uncompiled

# A tile's four tables stay in the processor's cache.
_TILE = 160

# Smaller searches finish before the compiled scan has loaded.
_MIN_COMPILED_TESTS = 2e7


class Plan(NamedTuple):
    """Search sets of ``order`` features, and keep the ``n_best`` with p-values up to ``max_p``."""

    order: int
    n_best: int
    max_p: float


class Tested(NamedTuple):
    """Sets of features, one a row, with their statistics."""

    features: Array
    q: Array
    df: Array
    log_p: Array

    def select(self, rows: Array | slice) -> "Tested":
        return Tested(*(field[rows] for field in self))

    def best(self, count: int) -> "Tested":
        return self.select(np.lexsort([*self.features.T[::-1], self.log_p])[:count])


def cell_numbers(bits: Array, features: Array) -> Array:
    """Return the cell of each sample under each set. ``bits`` has a row for each feature."""
    cells = bits[features[:, 0]]
    for place in range(1, features.shape[1]):
        cells += bits[features[:, place]] << place
    return cells


def cell_sums(bits: Array, response: Array, features: Array) -> tuple[Array, Array]:
    """Return the number of samples, and the sum of the response, in each cell of each set."""
    n_cells = 2 ** features.shape[1]
    cells = (cell_numbers(bits, features) + n_cells * np.arange(len(features))[:, None]).ravel()
    sums = np.bincount(cells, np.tile(response, len(features)), n_cells * len(features))
    return np.bincount(cells, minlength=len(sums)).reshape(-1, n_cells), sums.reshape(-1, n_cells)


def evaluate_sets(bits: Array, response: Array, features: Array) -> Tested:
    """Compute Q in full precision, for a response with mean 0 and variance 1."""

    def of_block(features: Array) -> Array:
        counts, sums = cell_sums(bits, response, features)
        q = (sums**2 / np.maximum(counts, 1)).sum(axis=1)
        return np.c_[q, np.count_nonzero(counts, axis=1) - 1]

    q, df = map_blocks(of_block, features, width=len(response)).T
    return Tested(features, q, df, np.where(df > 0, log_chi2_sf(q, np.maximum(df, 1)), 0))


def search(
    bits: Array, response: Array, plan: Plan, n_jobs: int | None, verbose: bool
) -> tuple[Array, Tested]:
    """Return counts by degrees of freedom and bin of Q, and the best sets."""
    order, n_best, _ = plan
    compiled = comb(len(bits), order) >= _MIN_COMPILED_TESTS and can_compile()
    tiles = list(blocks(len(bits), _TILE))
    jobs = [
        (bits, response, plan, compiled, rows, columns)
        for place, rows in enumerate(tiles)
        for columns in ([[tile] for tile in tiles[place:]] if order == 3 else [tiles[place:]])
    ]
    # Tiles differ in cost, and mixing them keeps the estimate of the time left honest.
    jobs = [jobs[place] for place in np.random.default_rng(0).permutation(len(jobs))]
    histogram, best = _empty_histogram(len(response), order), _Best(bits, response, order, n_best)
    failures = set()
    label = "Interaction search" if verbose else None
    for counts, found, failure in run_jobs(_search_tiles, jobs, n_jobs, label):
        histogram += counts
        best.add(found)
        failures.add(failure)
    for failure in filter(None, failures):
        warn_uncompiled(failure)
    return histogram, best.result()


def bin_edges(histogram: Array) -> Array:
    return (np.arange(histogram.shape[1] + 1) / _scan.BINS_PER_ROOT) ** 2


def _empty_histogram(n_samples: int, order: int) -> Array:
    return np.zeros((2**order, int(np.sqrt(n_samples) * _scan.BINS_PER_ROOT) + 2), np.int64)


class _Best:
    """The best sets seen so far, in memory that does not grow with the search."""

    def __init__(self, bits: Array, response: Array, order: int, size: int) -> None:
        self.size = size
        self.parts = [evaluate_sets(bits, response, np.empty((0, order), np.intp))]
        self.n_held = 0
        self.worst_log_p = 0.0

    def add(self, found: Tested) -> None:
        self.parts.append(found)
        self.n_held += len(found.q)
        if self.n_held > 2 * self.size:
            self.parts, self.n_held = [self.result()], self.size
            self.worst_log_p = self.parts[0].log_p[-1]

    def result(self) -> Tested:
        return Tested(*map(np.concatenate, zip(*self.parts, strict=True))).best(self.size)


def _limits(log_p: float, order: int) -> Array:
    """Return the Q that reaches a p-value for each df, with room for single precision."""
    limits = [chi2_from_log_sf(np.array([log_p]), df)[0] for df in range(1, 2**order)]
    # A set with one cell has no degree of freedom, and must never pass.
    return (np.r_[1e30, limits] * (1 - 1e-4)).astype(np.float32)


def _search_tiles(
    bits: Array,
    response: Array,
    plan: Plan,
    compiled: bool,
    rows: slice,
    column_tiles: list[slice],
) -> tuple[Array, Tested, str]:
    """Search the sets (j, k) or (i, j, k), with i < j < k, whose j and k lie in the given tiles."""
    order, n_best, log_p_limit = plan.order, plan.n_best, np.log(plan.max_p)
    # A worker may be on a machine where numba is broken, although the caller's is not.
    scan, failure = load_scan() if compiled else (_scan.scan, "")
    histogram, best = _empty_histogram(len(response), order), _Best(bits, response, order, n_best)
    limits, hits = _limits(log_p_limit, order), np.empty((2, _TILE * _TILE), np.intp)
    left = _with_ones(bits[rows])
    weighted = left * response[:, None].astype(np.float32)
    pending: list[Array] = []

    def flush() -> None:
        best.add(evaluate_sets(bits, response, np.concatenate(pending)))
        pending.clear()
        limits[:] = _limits(min(log_p_limit, best.worst_log_p), order)

    for columns in column_tiles:
        right = _with_ones(bits[columns])
        whole = left.T @ right, weighted.T @ right
        for i in range(rows.stop - 1) if order == 3 else [-1]:
            first, part = max(i + 1 - rows.start, 0), whole
            if order == 3:
                samples = np.flatnonzero(bits[i])
                others = right[samples]
                part = left[samples, first:].T @ others, weighted[samples, first:].T @ others
            diagonal = rows.start + first - columns.start
            n_hits = scan(
                *part, whole[0][first:], whole[1][first:], diagonal, limits, histogram, hits
            )
            if n_hits:
                pairs = hits[:, :n_hits].T + np.array([rows.start + first, columns.start])
                pending.append(np.c_[np.full(n_hits, i), pairs] if order == 3 else pairs)
                # Batches share the cost of a call, yet are small enough to raise the limits soon.
                if len(pending) > 200 or n_hits > 500:
                    flush()
    if pending:
        flush()
    return histogram, best.result(), failure


def _with_ones(bits: Array) -> Array:
    table = np.ones((bits.shape[1], len(bits) + 1), np.float32)
    table[:, :-1] = bits.T
    return table
