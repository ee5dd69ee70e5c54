"""The array type, and the ways of walking over rows in bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Near the least normal double, so that its log and its reciprocal are finite.
TINY = 1e-300

# Temporaries of this many doubles stay in the processor's cache.
CACHE_ELEMENTS = 2**15

# Until it has once freed something this large, glibc gives each block's temporaries back to the
# system, and fetching them again takes a fifth of the time. The pages are never touched.
np.empty(64 * CACHE_ELEMENTS)


def blocks(n_rows: int, block_rows: int) -> Iterator[slice]:
    """Cut ``range(n_rows)`` into consecutive slices."""
    for start in range(0, n_rows, block_rows):
        yield slice(start, min(start + block_rows, n_rows))


def rows_per_block(width: int) -> int:
    return max(16, 2 * CACHE_ELEMENTS // width)


def map_blocks(function: Callable[..., Array], *inputs: Any, width: int = 1) -> Array:
    """Apply a row-wise function, which builds ``width`` numbers a row, a block at a time."""
    n_rows = len(inputs[0])
    block_rows = rows_per_block(width)
    if n_rows <= block_rows:
        return function(*inputs)
    result = None
    for rows in blocks(n_rows, block_rows):
        part = function(*(own[rows] for own in inputs))
        if result is None:
            result = np.empty((n_rows, *part.shape[1:]), part.dtype)
        result[rows] = part
    assert result is not None
    return result


def group_labels(first: Array, second: Array | None = None) -> tuple[Array, int]:
    """Number the distinct values, or pairs of values, by hashing; also return how many."""
    labels, distinct = pd.factorize(first, use_na_sentinel=False)
    if second is not None:
        second_labels, second_distinct = pd.factorize(second, use_na_sentinel=False)
        labels, distinct = pd.factorize(labels * len(second_distinct) + second_labels)
    return labels, len(distinct)


def sums_by_label(labels: Array, array: Array, weights: Array | None, n_labels: int = 0) -> Array:
    """Add up the weighted rows that share a label."""
    if array.ndim > 1:
        return np.column_stack([sums_by_label(labels, own, weights, n_labels) for own in array.T])
    return np.bincount(labels, array if weights is None else array * weights, n_labels)


def representatives(labels: Array, n_groups: int) -> Array:
    """Return the position of one member of each group."""
    members = np.empty(n_groups, np.intp)
    members[labels] = np.arange(len(labels))
    return members


def normalize_logs(log_terms: Array, axis: int = 1, least: float = -690.0) -> tuple[Array, Array]:
    """Turn logs into shares along an axis, in place; also return the log of each total."""
    peak = log_terms.max(axis=axis, keepdims=True)
    log_terms -= peak
    # Terms this small are nothing, and subnormal numbers are slow.
    np.maximum(log_terms, least, out=log_terms)
    shares = np.exp(log_terms, out=log_terms)
    total = shares.sum(axis=axis, keepdims=True)
    shares /= total
    return shares, (peak + np.log(total)).squeeze(axis)


def weighted_quantile(values: Array, weights: Array, levels: Any) -> Array:
    """Return the quantiles that ``numpy.quantile`` gives when weights are repeats."""
    order = np.argsort(values, kind="stable")
    values, weights = values[order], weights[order]
    ends = np.cumsum(weights)
    one_case = min(1.0, weights.min())
    ranks = np.column_stack([ends - weights, ends - one_case]).ravel()
    return np.interp(np.asarray(levels) * ranks[-1], ranks, np.repeat(values, 2))


def centred_ranks(places: Array, weights: Array) -> Array:
    """Return weighted mid-ranks from -1/2 to 1/2, given each row's place in an order."""
    shares = np.bincount(places, weights) / weights.sum()
    return (np.cumsum(shares) - shares / 2 - 0.5)[places]


def normal_quadrature(n_nodes: int) -> tuple[Array, Array]:
    """Return nodes and weights for a mean over the standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    return nodes, weights / weights.sum()


def outer_root(rows: Array, weights: Array) -> Array:
    """Return a small R with R Rᵀ the weighted sum of the outer products of the rows."""
    return np.asarray(np.linalg.qr(np.sqrt(weights)[:, None] * rows, mode="r")).T


def inverse_root(matrix: Array) -> Array:
    """Return R with R Rᵀ the pseudo-inverse of a positive semi-definite matrix."""
    scale = np.sqrt(np.maximum(np.diag(matrix), TINY))
    eigenvalues, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    kept = eigenvalues > 1e-12 * max(eigenvalues.max(initial=0.0), TINY)
    return vectors[:, kept] / np.sqrt(eigenvalues[kept]) / scale[:, None]


def as_columns(arrays: Sequence[Array]) -> Array:
    """Set arrays side by side along a new last axis, without copying a lone one."""
    return arrays[0][..., None] if len(arrays) == 1 else np.stack(arrays, axis=-1)


def nearest(points: Array, to: Array) -> Array:
    """Return the position of the nearest of some sorted points."""
    return np.searchsorted((points[1:] + points[:-1]) / 2, to)
