"""Many covariances of the form D + Φ Φᵀ, with D diagonal, handled by Woodbury's identity.

Arrays have the shape (scales, columns, rows), or broadcast to it. Rows come last so that each step
runs along them, and the sums over columns are products of matrices.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, product
from typing import Any, NamedTuple

import numpy as np

from skeb._numerics.arrays import Array

# Above this size LAPACK, a matrix at a time, is faster than elimination along the rows.
_MAX_SWEPT = 28


class Part(NamedTuple):
    """Some columns of Φ: a (columns, rank) basis, times a multiplier for each entry."""

    basis: Array
    multiplier: Any


class Loadings:
    """The matrix Φ of each scale and row, made of parts set side by side."""

    def __init__(self, parts: Sequence[Part]) -> None:
        parts = [part for part in parts if part.basis.size]
        ends = [0, *accumulate(part.basis.shape[1] for part in parts)]
        self.rank = ends[-1]
        self._parts = [(slice(*ends[k : k + 2]), *part) for k, part in enumerate(parts)]

    def project(self, vectors: Array) -> Array:
        """Return Φᵀ v."""
        return np.concatenate([basis.T @ (own * vectors) for _, basis, own in self._parts], axis=1)

    def expand(self, latent: Array) -> Array:
        """Return Φ h."""
        return np.asarray(sum(own * (basis @ latent[:, at]) for at, basis, own in self._parts))

    def gram(self, weights: Array) -> Array:
        """Return Φᵀ diag(w) Φ, of shape (scales, rank, rank, rows)."""
        result = np.empty((len(weights), self.rank, self.rank, weights.shape[2]))
        for left, right, pairs, multiplier in self._pairs():
            block = result[:, left, right]
            block[:] = (pairs.T @ (multiplier * weights)).reshape(block.shape)
        return result

    def diagonal(self, inner: Array) -> Any:
        """Return the diagonal of Φ M Φᵀ."""
        return sum(
            multiplier * (pairs @ inner[:, left, right].reshape(len(inner), pairs.shape[1], -1))
            for left, right, pairs, multiplier in self._pairs()
        )

    def pooled(self, weights: Array, inner: Array) -> Array:
        """Return the sum over rows of diag(w) Φ M, of shape (scales, columns, width of M)."""
        n_scales, _, width, n_rows = inner.shape
        total = np.zeros((n_scales, weights.shape[1], width))
        for at, basis, own in self._parts:
            sums = (own * weights) @ inner[:, at].reshape(n_scales, -1, n_rows).swapaxes(1, 2)
            total += np.einsum("ja,sjab->sjb", basis, sums.reshape(n_scales, *basis.shape, width))
        return total

    def pooled_square(self, weights: Array, precision: Array, inner: Array) -> Array:
        """Return the weighted sum of W Φ M Φᵀ W over scales and rows, for a diagonal W."""
        scaled = np.concatenate(
            [(own * precision)[..., None] * basis[:, None] for _, basis, own in self._parts], axis=3
        ).swapaxes(1, 2)
        pulled = scaled @ np.moveaxis(inner * weights[:, None, None], 3, 1)
        return np.tensordot(pulled, scaled, ([0, 1, 3], [0, 1, 3]))

    def _pairs(self) -> Iterator[tuple[slice, slice, Array, Any]]:
        for (left, first, one), (right, second, other) in product(self._parts, repeat=2):
            pairs = first[:, :, None] * second[:, None, :]
            yield left, right, pairs.reshape(len(first), -1), one * other


def invert_shifted(grams: Array) -> tuple[Array, Array]:
    """Return the inverse and the log determinant of I + G, for G as ``gram`` gives it."""
    rank = grams.shape[1]
    matrices = grams + np.eye(rank)[:, :, None]
    if rank > _MAX_SWEPT or grams.shape[3] == 1:
        matrices = np.moveaxis(matrices, 3, 1)
        inverses = np.ascontiguousarray(np.moveaxis(np.linalg.inv(matrices), 1, 3))
        return inverses, np.linalg.slogdet(matrices)[1]
    log_determinant = np.zeros(matrices[:, 0, 0].shape)
    for k in range(rank):
        # Every pivot is at least 1, but for rounding.
        pivot = np.maximum(matrices[:, k, k], 1.0)
        log_determinant += np.log(pivot)
        column = matrices[:, k].copy()
        ratios = column / pivot[:, None]
        matrices -= column[:, :, None] * ratios[:, None]
        matrices[:, k] = matrices[:, :, k] = ratios
        matrices[:, k, k] = -1 / pivot
    return np.negative(matrices, out=matrices), log_determinant
