"""The scan of ``_scan``, compiled. Importing this needs the ``fast`` extra."""

from typing import Any

import numba
import numpy as np

from skeb._numerics.arrays import Array
from skeb.feature_selection._scan import BINS_PER_ROOT

_ONE: Any = np.float32(1)


@numba.njit(inline="always", error_model="numpy")
def _half(
    n: float, n_j: float, n_k: float, n_all: float, s: float, s_j: float, s_k: float, s_all: float
) -> tuple[float, float]:
    """Return the part of Q that four cells make up, and how many of them have rows."""
    n1, n2, n3 = n_j - n, n_k - n, (n_all - n_j) - (n_k - n)
    s1, s2, s3 = s_j - s, s_k - s, (s_all - s_j) - (s_k - s)
    q = (
        s * s / max(n, _ONE)
        + s1 * s1 / max(n1, _ONE)
        + s2 * s2 / max(n2, _ONE)
        + s3 * s3 / max(n3, _ONE)
    )
    return q, min(n, _ONE) + min(n1, _ONE) + min(n2, _ONE) + min(n3, _ONE)


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"nnan", "ninf", "nsz"})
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
    n_rows, n_columns = part_counts.shape[0] - 1, part_counts.shape[1] - 1
    n_bins, flat = histogram.shape[1], histogram.reshape(-1)
    q, cells = np.empty(n_columns, np.float32), np.empty(n_columns, np.uint32)
    in_n, in_s = part_counts[n_rows], part_sums[n_rows]
    out_n, out_s = whole_counts[n_rows] - in_n, whole_sums[n_rows] - in_s
    in_all, out_all = (in_n[n_columns], in_s[n_columns]), (out_n[n_columns], out_s[n_columns])
    least, top, width = limits[1:].min(), np.float32(n_bins - 1), np.int32(n_bins)
    n_hits = 0
    for j in range(n_rows):
        n, s, all_n, all_s = part_counts[j], part_sums[j], whole_counts[j], whole_sums[j]
        n_j, s_j = n[n_columns], s[n_columns]
        rest_n, rest_s = all_n[n_columns] - n_j, all_s[n_columns] - s_j
        # This loop has no branch, so it runs on vector registers; the next one cannot.
        for k in range(n_columns):
            q_in, filled_in = _half(n[k], n_j, in_n[k], in_all[0], s[k], s_j, in_s[k], in_all[1])
            both_n, both_s = all_n[k] - n[k], all_s[k] - s[k]
            q_out, filled_out = _half(
                both_n, rest_n, out_n[k], out_all[0], both_s, rest_s, out_s[k], out_all[1]
            )
            total = q_in + q_out
            q[k] = total
            place = np.int32(min(np.sqrt(total) * np.float32(BINS_PER_ROOT), top))
            cells[k] = place + np.int32(filled_in + filled_out - _ONE) * width
        for column in range(max(j + diagonal + 1, 0), n_columns):
            at = np.uint32(column)
            flat[cells[at]] += 1
            if q[at] >= least and q[at] >= limits[cells[at] // n_bins]:
                hits[0, n_hits], hits[1, n_hits] = j, column
                n_hits += 1
    return n_hits
