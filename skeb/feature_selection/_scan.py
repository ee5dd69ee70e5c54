"""Du and Hu's Q for one tile of feature pairs, in NumPy.

A *table* holds, for each pair (j, k) of a tile, the number of rows where both are 1 or the sum of
the response there. Its last row and column stand for a feature that is always 1, so they hold the
margins. ``part`` covers the rows where a third feature is 1, and ``whole`` all rows.
"""

import numpy as np

from skeb._numerics.arrays import Array

# The histogram of Q has this many bins to each unit of its square root, whose sd is about 1.
# So a bin moves a p-value of 1e-10 by about a tenth.
BINS_PER_ROOT = 64


def scan(
    part_counts: Array,
    part_sums: Array,
    whole_counts: Array,
    whole_sums: Array,
    diagonal: int,
    limits: Array,
    histogram: Array,
    hits: Array,
) -> int:
    """Add each pair with k > j + diagonal to the histogram, by its degrees of freedom and Q.

    Where Q reaches the limit for its degrees of freedom, j and k are written to ``hits``. Returns
    the number of hits.
    """
    shape = part_counts.shape[0] - 1, part_counts.shape[1] - 1
    q, n_cells = np.zeros(shape, np.float32), np.zeros(shape, np.int8)
    halves = (part_counts, part_sums), (whole_counts - part_counts, whole_sums - part_sums)
    for counts, sums in halves:
        for count, total in zip(_cells(counts), _cells(sums), strict=True):
            n_cells += (count > 0).view(np.int8)
            total *= total
            total /= np.maximum(count, 1, out=count)
            q += total
    dfs = n_cells - np.int8(1)
    cells = np.minimum(np.sqrt(q) * BINS_PER_ROOT, histogram.shape[1] - 1).astype(np.int32)
    cells += dfs * np.int32(histogram.shape[1])
    is_hit = q >= limits[1:].min()
    if diagonal > -shape[0]:
        wanted = np.arange(shape[1]) > np.arange(shape[0])[:, None] + diagonal
        cells, is_hit = cells[wanted], is_hit & wanted
    histogram += np.bincount(cells.ravel(), minlength=histogram.size).reshape(histogram.shape)
    found = np.flatnonzero(is_hit)
    found = found[q.ravel()[found] >= limits[dfs.ravel()[found]]]
    hits[0, : len(found)], hits[1, : len(found)] = np.divmod(found, shape[1])
    return len(found)


def _cells(table: Array) -> tuple[Array, Array, Array, Array]:
    both = table[:-1, :-1].copy()
    only_j, only_k = table[:-1, -1:] - both, table[-1:, :-1] - both
    return both, only_j, only_k, (table[-1, -1] - table[:-1, -1:]) - only_k
