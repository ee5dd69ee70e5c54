"""A pattern of effects: one mean and one shape of covariance, at several scales.

doc/methods/multivariate.rst derives the likelihood, its slopes and the posterior.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.kernels import LOG_SQRT_2PI
from skeb._numerics.low_rank import Loadings, Part, invert_shifted
from skeb._storage import record
from skeb.multivariate._rows import Noise, Rows

# A variance is dropped unless it stands about this many standard errors from zero.
HIDDEN_ERRORS = 2.0

# Shares are multiplied together, so they stop far above the subnormal numbers.
LEAST_LOG_SHARE = -200.0


class Axes(NamedTuple):
    """A field may move by ``left @ steps * right``. A step of 1 is about a standard error."""

    left: Array
    right: Array = np.ones(1)


class Entries(NamedTuple):
    """Each entry's posterior within each scale: with the chance ``shares`` a normal, or else 0."""

    shares: Any
    means: Array
    variances: Array


@record("pattern")
class Pattern:
    """At the scale s, effects have the covariance s² (factor factorᵀ + diag(own²)).

    ``learned`` names the fields whose entries are all free. The mean is otherwise zero, the
    factor keeps its span, and ``own`` its proportions. A span may have been picked from within that
    of another pattern, whose rank was ``lender_rank``.
    """

    mean: Array
    factor: Array
    own: Array
    log_scales: Array
    learned: tuple[str, ...] = ()
    lender_rank: int = 0

    @classmethod
    def null(cls, n_columns: int) -> "Pattern":
        return cls(np.zeros(n_columns), np.zeros((n_columns, 0)), np.zeros(n_columns), np.zeros(1))

    @property
    def rank(self) -> int:
        return self.factor.shape[1]

    @property
    def has_spread(self) -> bool:
        return bool(self.rank or self.own.any())

    @property
    def is_null(self) -> bool:
        return not (self.has_spread or self.learned)

    @property
    def n_parameters(self) -> int:
        """The number that are free, with a weight for each scale."""
        size, rank = self.factor.shape
        room = size if "factor" in self.learned else max(self.lender_rank, rank)
        factor = rank * (rank + 1) // 2 + rank * (room - rank)
        # A cluster is seldom an exact point, so its width is charged for whether or not it has one.
        own = size if "own" in self.learned else int(self.own.any() or "mean" in self.learned)
        shape = min(factor + own, size * (size + 1) // 2)
        return size * ("mean" in self.learned) + shape + 2 * len(self.log_scales) - 1

    def learning(self, name: str, value: Array) -> "Pattern":
        fields: dict[str, Any] = {name: value, "learned": tuple(sorted({*self.learned, name}))}
        return replace(self, **fields)

    def fixing(self, name: str, value: Array) -> "Pattern":
        fields: dict[str, Any] = {name: value, "learned": tuple(sorted({*self.learned} - {name}))}
        return replace(self, **fields)

    def shape(self) -> Array:
        return self.factor @ self.factor.T + np.diag(self.own**2)

    def solve(self, rows: Rows) -> "Solution":
        return Solution(self, rows)

    def precisions(self, noise: Noise) -> Array:
        """Return the inverse covariance of a row of typical errors, at each scale."""
        squares = np.exp(2 * self.log_scales)[:, None, None]
        return np.linalg.inv(noise.correlation() + squares * self.shape())

    def aligned(self) -> "Pattern":
        """Return the same pattern with orthogonal factors, the strongest first."""
        if self.rank < 2:
            return self
        weighted = self.factor / np.hypot(1, np.exp(self.log_scales.mean()) * self.own)[:, None]
        return replace(self, factor=self.factor @ np.linalg.svd(weighted, full_matrices=False)[2].T)

    def axes(self, counts: Array, noise: Noise) -> dict[str, Axes]:
        """Say how each field may move, from the information in these counts of typical rows."""
        if self.is_null:
            return {}
        squares, precisions = np.exp(2 * self.log_scales), self.precisions(noise)
        axes = {}
        if "mean" in self.learned:
            axes["mean"] = Axes(_whitening(np.tensordot(counts, precisions, 1)))
        if len(squares) > 1:
            signal = squares[:, None, None] * precisions @ self.shape()
            information = counts * (np.einsum("sij,sji->s", signal, signal) + 0.05) * 2
            axes["log_scales"] = Axes(np.diag(information**-0.5))
        # At zero a factor has no information, so it is taken to have some size.
        if self.rank:
            signal = squares[:, None] * (self.factor * (precisions @ self.factor)).sum(axis=1) + 0.1
            lengths = counts @ signal
            information = np.tensordot(counts * squares * signal[:, 0], precisions, 1) / lengths[0]
            axes["factor"] = Axes(self._within("factor", information), lengths**-0.5)
        if self.own.any():
            diagonals = squares[:, None] * np.einsum("sjj->sj", precisions)
            information = 2 * counts @ (diagonals * (diagonals * self.own**2 + 0.1))
            axes["own"] = Axes(self._within("own", np.diag(information)))
        return axes

    def _within(self, name: str, information: Array) -> Array:
        if name in self.learned:
            return _whitening(information)
        span = np.linalg.qr(getattr(self, name).reshape(len(information), -1))[0]
        return span @ _whitening(span.T @ information @ span)

    def doubts(self, counts: Array, noise: Noise) -> Array:
        """Return a variance for each scale and column that the fit may have missed.

        It is some standard errors of a variance of each column's own, which noise hides well, plus
        the error of the means and loadings that were learned.
        """
        diagonals = np.einsum("sjj->sj", self.precisions(noise))
        hidden = HIDDEN_ERRORS * np.sqrt(2 / ((counts + 1) * (diagonals**2).sum(axis=1)))
        n_learned = ("mean" in self.learned) + self.rank * ("factor" in self.learned)
        return hidden[:, None] + n_learned / (counts.sum() + 1) / diagonals

    def spread(self, weights: Array) -> Array:
        """Return the sum of the covariances at each scale, with these weights."""
        return weights @ np.exp(2 * self.log_scales) * self.shape()


class Solution:
    """A pattern set against some rows. ``log_density`` has the shape (scales, rows)."""

    def __init__(self, pattern: Pattern, rows: Rows) -> None:
        self._pattern, self._rows = pattern, rows
        self._scales = np.exp(pattern.log_scales)[:, None, None]
        self._own = (self._scales * pattern.own[:, None]) ** 2
        variances = rows.noise.own * rows.se**2 + self._own
        self._precision = rows.seen / variances
        self._loadings = self._scaled_loadings(1.0, 1.0)
        residuals = (rows.value - pattern.mean[:, None])[None]
        deviance = ((np.log(variances) + 2 * LOG_SQRT_2PI) * rows.seen).sum(axis=1)
        if self._loadings.rank:
            self._inner, log_determinant = invert_shifted(self._loadings.gram(self._precision))
            projected = self._loadings.project(self._precision * residuals)
            self._latent = _apply(self._inner, projected)
            residuals = residuals - self._loadings.expand(self._latent)
            deviance = deviance + log_determinant + _dot(self._latent, self._latent)
        # The inverse covariance times the row, less its mean.
        self.pull = self._precision * residuals
        self.log_density = -0.5 * (deviance + _dot(self.pull, residuals))

    @property
    def factor_scores(self) -> Array:
        return self._latent[:, : self._pattern.rank]

    def inverse_diagonal(self) -> Array:
        if not self._loadings.rank:
            return self._precision
        return self._precision * (1 - self._precision * self._loadings.diagonal(self._inner))

    def slopes(self, counts: Array) -> dict[str, Array]:
        """Return the slopes of the log densities, added up with weights of their shape."""
        pattern, scales = self._pattern, self._scales[:, 0, 0]
        if pattern.is_null:
            return {}
        weighted, by_noise = self.pull * counts[:, None], self._by_noise(counts)[:, None]
        slopes = {"log_scales": np.zeros(len(scales))}
        if "mean" in pattern.learned:
            slopes["mean"] = weighted.sum(axis=(0, 2))
        if rank := pattern.rank:
            each = weighted @ self.factor_scores.swapaxes(1, 2)
            each -= self._loadings.pooled(by_noise * self._precision, self._inner[:, :, :rank])
            each *= self._scales
            slopes["factor"] = each.sum(axis=0)
            slopes["log_scales"] += (each * pattern.factor).sum(axis=(1, 2))
        if pattern.own.any():
            each = np.einsum("sjn,sjn->sj", weighted, self.pull)
            each -= (self.inverse_diagonal() @ by_noise.swapaxes(1, 2))[:, :, 0]
            each *= scales[:, None] ** 2 * pattern.own
            slopes["own"] = each.sum(axis=0)
            slopes["log_scales"] += each @ pattern.own
        return slopes

    def scatter(self, counts: Array) -> Array:
        """Return the weighted sum of the pulls' outer products, and what the pattern expects."""
        observed = ((self.pull * counts[:, None]) @ self.pull.swapaxes(1, 2)).sum(axis=0)
        by_noise = self._by_noise(counts)
        expected = np.diag(np.einsum("sjn,sn->j", self._precision, by_noise))
        if self._loadings.rank:
            expected -= self._loadings.pooled_square(by_noise, self._precision, self._inner)
        return np.array([observed, expected])

    def entries(self) -> Entries:
        pattern, from_entry = self._pattern, self._own * self._precision
        means = pattern.mean[:, None] + self._own * self.pull
        variances = self._own * (1 - from_entry)
        if pattern.rank:
            means += self._scales * (pattern.factor @ self.factor_scores)
        if self._loadings.rank:
            variances = variances + self._scaled_loadings(1 - from_entry, -from_entry).diagonal(
                self._inner
            )
        return Entries(float(not pattern.is_null), means, np.maximum(variances, 0))

    def log_zero_ratios(self) -> Array:
        """Return how much likelier each entry is with no effect, given the rest of its row."""
        _, means, variances = self.entries()
        seen, se = self._rows.seen, self._rows.se
        inverse = np.where(seen, np.maximum(self.inverse_diagonal(), 1e-12 * self._precision), 1)
        # The covariance of the entry's noise with its pull.
        noisy = self._rows.noise.own * se**2 * inverse
        if self._rows.noise.loadings.size:
            shared = [self._scaled_loadings(0.5, part).diagonal(self._inner) for part in (1, 0)]
            noisy = noisy + self._precision * (shared[0] - shared[1])
        noise_variances = np.where(seen, np.maximum(variances + noisy**2 / inverse, 1e-12), 1)
        squares = (
            self.pull**2 / inverse - (means + noisy * self.pull / inverse) ** 2 / noise_variances
        )
        return seen * (squares - np.log(noise_variances * inverse)) / 2

    def _scaled_loadings(self, effects: Any, noise: Any) -> Loadings:
        factor = Part(self._pattern.factor, effects * self._scales)
        return Loadings([factor, Part(self._rows.noise.loadings, noise * self._rows.se)])

    def _by_noise(self, counts: Array) -> Array:
        return counts if self._rows.noise_differs else counts.sum(axis=1, keepdims=True)


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("sjn,sjn->sn", first, second)


def _apply(matrices: Array, vectors: Array) -> Array:
    if matrices.shape[3] == 1:
        return matrices[..., 0] @ vectors
    return np.einsum("sabn,sbn->san", matrices, vectors)


def _whitening(information: Array) -> Array:
    """Return an inverse root that keeps every direction, however little is known of it."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))
