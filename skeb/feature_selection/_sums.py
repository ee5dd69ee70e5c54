"""The sums over rows from which every statistic is built, for dense and sparse features alike."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skeb._numerics.arrays import CACHE_ELEMENTS, Array, blocks, group_labels, representatives
from skeb.feature_selection._features import Features


class Sums(NamedTuple):
    """For each column of weights and each feature, weighted sums of 1, x and x² where x is present.

    Each feature is first moved by one of its own values, so that squares do not cancel.
    """

    counts: Array
    totals: Array
    squares: Array


def weighted_sums(features: Features, weights: Array) -> Sums:
    X = features.matrix
    shape = weights.shape[1], X.shape[1]
    sums = Sums(np.tile(weights.sum(axis=0)[:, None], shape[1]), np.empty(shape), np.empty(shape))
    if sparse.issparse(X):
        return _sparse_sums(X, features.gaps, weights, sums.counts)
    across = np.ascontiguousarray(weights.T)
    # A block stays near the size of the cache, but wide enough for a matrix product to pay.
    for columns in blocks(shape[1], max(16, 4 * CACHE_ELEMENTS // len(X))):
        block = np.subtract(X[:, columns], X[0, columns], dtype=float)
        totals = across @ block
        if np.isnan(totals).any():
            block = X[:, columns].astype(float)
            present = ~np.isnan(block)
            origins = block[present.argmax(axis=0), np.arange(block.shape[1])]
            block = np.where(present, block - origins, 0)
            sums.counts[:, columns], totals = across @ present, across @ block
        block *= block
        sums.totals[:, columns], sums.squares[:, columns] = totals, across @ block
    return sums


def _sparse_sums(X: Any, gaps: Array, weights: Array, counts: Array) -> Sums:
    def summed(data: Array) -> Array:
        return (sparse.csc_matrix((data, X.indices, X.indptr), X.shape).T @ weights).T

    missing, lengths = np.isnan(X.data), np.diff(X.indptr)
    # Only a column with no implicit zero can be moved and stay sparse, and only it needs to be.
    is_full, origins = (lengths == X.shape[0]) | gaps, np.zeros(X.shape[1])
    if is_full.any():
        origins[lengths > 0] = np.fmax.reduceat(X.data, X.indptr[:-1][lengths > 0])
    data = np.where(missing, 0, X.data - np.repeat(np.where(is_full, origins, 0), lengths))
    if gaps.any():
        counts[:, gaps] = summed(np.ones(len(data)))[:, gaps]
    if missing.any():
        absent = summed(missing * 1.0)
        # Fractional weights leave a trace of rounding where every value is missing.
        counts = np.where(np.isclose(counts, absent, rtol=1e-13, atol=0), 0, counts - absent)
    return Sums(counts, summed(data), summed(data * data))


def contingency_tables(
    features: Features, classes: Array, weights: Array
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield a block of features, counts by level and class, and the feature of each level."""
    X, n_classes = features.matrix, classes.max() + 1
    n_rows, n_samples = np.bincount(classes), np.bincount(classes, weights)
    per_column = max(X.nnz // X.shape[1], 1) if sparse.issparse(X) else len(X)
    # About a million entries at a time keep the copies to some tens of megabytes.
    for columns in blocks(X.shape[1], max(1, 2**20 // (per_column + n_classes))):
        block = sparse.coo_matrix(X[:, columns].astype(float))
        gaps = features.gaps[columns]
        # A stored zero joins the unstored ones, except where those stand for missing values.
        kept = (block.data != 0) | gaps[block.col]
        values, places, labels = block.data[kept], block.col[kept], classes[block.row[kept]]
        width, own = block.shape[1], weights[block.row[kept]]
        cells, shape = places * n_classes + labels, (width, n_classes)
        stored = np.bincount(cells, own, width * n_classes).reshape(shape)
        # Rows say exactly whether there is a zero, which a difference of weights does not.
        has_zeros = np.bincount(cells, None, width * n_classes).reshape(shape) < n_rows
        zeros = (n_samples - stored) * (has_zeros & ~gaps[:, None])
        present = ~np.isnan(values)
        levels, n_levels = group_labels(places[present], values[present])
        counts = np.bincount(
            levels * n_classes + labels[present], own[present], n_levels * n_classes
        )
        owners = np.r_[np.arange(width), places[present][representatives(levels, n_levels)]]
        yield columns, np.vstack([zeros, counts.reshape(n_levels, n_classes)]), owners
