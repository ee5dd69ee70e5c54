"""Mixtures of Student's t as mixtures of normals, under which a normal prior has a closed form."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from skeb._numerics.arrays import TINY, Array
from skeb._numerics.kernels import LOG_SQRT_2PI
from skeb._numerics.log_gamma import log_peak, log_rising

# The nodes end where the density of the log precision has fallen by these many powers of e. The
# low precisions make the tails, which so stay those of a t down to chances of about 1e-8.
_HIGH_FALL, _LOW_FALL = 8.0, 18.0

# Only tails as heavy as a t's with one degree of freedom are cut short by this.
_MAX_NODES = 32


class Students(NamedTuple):
    """A mixture of t distributions for each case, along the last axis of each array."""

    weights: Array
    inverse_dfs: Array
    log_variances: Array  # of the squared scales

    @classmethod
    def unpacked(cls, packed: Array) -> "Students":
        return cls(*np.split(packed, 3, axis=-1))

    @classmethod
    def single(cls, df: Array) -> "Students":
        return cls(np.ones((*df.shape, 1)), 1 / df[..., None], np.zeros((*df.shape, 1)))

    def packed(self) -> Array:
        """Return one array, whose rows can be averaged to stand for several cases."""
        return np.concatenate(self, axis=-1)

    def heaviness(self) -> Array:
        """Return about half the variance of the log variance, which for one t is 1 / df."""
        return (self.weights * (self.inverse_dfs + self.log_variances**2 / 2)).sum(axis=-1)

    def log_density(self, z: Array) -> Array:
        half = 0.5 / self.inverse_dfs
        logs = log_rising(half.ravel(), 0.5).reshape(half.shape) + np.log(self.weights + TINY)
        logs -= (np.log(half) + self.log_variances) / 2 + LOG_SQRT_2PI
        squares = np.minimum(np.abs(z), 1e100)[..., None] ** 2 * np.exp(-self.log_variances)
        return np.logaddexp.reduce(logs - (half + 0.5) * np.log1p(squares / (2 * half)), axis=-1)

    def reach(self, chance: float) -> Array:
        """Return about the value that is exceeded with this chance."""
        levels = chance / np.maximum(self.weights, 2 * chance)
        sizes = -special.stdtrit(1 / self.inverse_dfs, levels) * np.exp(self.log_variances / 2)
        return sizes.max(axis=-1)

    def sample(self, rng: np.random.Generator) -> Array:
        levels = rng.random((len(self.weights), 1))
        chosen = np.arange(len(levels)), (self.weights.cumsum(axis=1)[:, :-1] < levels).sum(axis=1)
        return rng.standard_t(1 / self.inverse_dfs[chosen]) * np.exp(self.log_variances[chosen] / 2)

    def nodes(self) -> tuple[Array, Array]:
        """Return variances and their weights along a new first axis, the largest variance last.

        This is the trapezoid rule in the log precision, with a step that keeps a density within
        0.5%. A case that needs fewer nodes than the others repeats its last without weight.
        """
        # With the distributions along the first axis, sums over them are far faster.
        weights, inverse_dfs, log_variances = (np.moveaxis(own, -1, 0).copy() for own in self)
        shapes, log_weights = 0.5 / inverse_dfs, np.log(weights + TINY)
        step = 1.7 / np.sqrt(shapes.max(axis=0) + 2)
        high, low = (np.maximum(own + log_weights, 0) / shapes for own in (_HIGH_FALL, _LOW_FALL))
        tops = np.log1p(np.sqrt(2 * high) + 0.8 * high) - log_variances
        bottoms = -np.sqrt(2 * low) - 0.6 * low - log_variances
        top = np.where(high > 0, tops, -np.inf).max(axis=0)
        bottom = np.where(low > 0, bottoms, np.inf).min(axis=0)
        last = np.minimum(np.ceil((top - bottom) / step), _MAX_NODES - 1)
        numbers = np.arange(last.max(initial=0) + 1).reshape(-1, *[1] * step.ndim)
        logs = top - step * np.minimum(numbers, last)
        precisions, heights = np.exp(logs), np.zeros(logs.shape)
        levels = shapes * (1 + log_variances) + log_peak(shapes) + log_weights
        for shape, variance, level in zip(shapes, np.exp(log_variances), levels, strict=True):
            heights += np.exp(np.maximum(shape * (logs - variance * precisions) + level, -100.0))
        heights *= numbers <= last
        return 1 / precisions, heights / heights.sum(axis=0)


class Convolution(NamedTuple):
    """A distance from the centre of a normal component, seen through t noise.

    ``prior`` and ``noise`` are the shares of the component and the noise's scale in ``total``².
    """

    distances: Array
    total: Array
    prior: Array
    noise: Array
    variances: Array
    weights: Array

    @classmethod
    def of(cls, distances: Array, spreads: Array, scales: Array, noise: Students) -> "Convolution":
        total = np.sqrt(spreads**2 + scales**2)
        return cls(distances, total, (spreads / total) ** 2, (scales / total) ** 2, *noise.nodes())

    def _half_squares(self) -> Array:
        return np.minimum(np.abs(self.distances / self.total), 1e100) ** 2 / 2

    def _least_precision(self) -> Array:
        return 1 / (self.prior + self.noise * self.variances[-1])

    def terms(self) -> Iterator[tuple[Array, Array]]:
        """Yield each node's part of the density, scaled not to underflow, and the noise's share."""
        half_squares, least = self._half_squares(), self._least_precision()
        for variance, weight in zip(self.variances, self.weights, strict=True):
            share = self.noise * variance
            precision = 1 / (self.prior + share)
            term = (least - precision) * half_squares
            # Subnormal numbers are slow.
            np.exp(np.maximum(term, -300.0, out=term), out=term)
            share *= precision
            term *= np.sqrt(precision, out=precision)
            term *= weight
            yield term, share

    def log_density(self) -> Array:
        scaled = sum(term for term, _ in self.terms()) / self.total
        return np.log(scaled) - self._half_squares() * self._least_precision() - LOG_SQRT_2PI

    def noise_share(self) -> tuple[Array, Array]:
        """Return the posterior mean and variance of the share of the distance that is noise."""
        total, first, second = np.zeros((3, *np.broadcast(self.distances, self.total).shape))
        for term, share in self.terms():
            total += term
            term *= share
            first += term
            second += term * share
        mean = first / total
        return mean, np.maximum(second / total - mean**2, 0)
