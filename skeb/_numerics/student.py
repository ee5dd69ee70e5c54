"""Mixtures of Student's t as mixtures of normals, under which a normal prior has a closed form."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skeb._numerics.arrays import CACHE_ELEMENTS, TINY, Array, blocks
from skeb._numerics.kernels import LOG_SQRT_2PI
from skeb._numerics.log_gamma import log_peak, log_rising

# The nodes end where the density of the log precision has fallen by these many powers of e. The
# low precisions make the tails, which so stay those of a t down to chances of about 1e-8.
_HIGH_FALL, _LOW_FALL = 8.0, 18.0

# Only tails as heavy as a t's with one degree of freedom are cut short by this.
_MAX_NODES = 32

# A sum over nodes goes through nine arrays of this size again and again, so all must stay cached.
_BLOCK_ELEMENTS = CACHE_ELEMENTS // 2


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
        return 1 / precisions, heights / sum(heights)


class Convolution(NamedTuple):
    """Distances from the centres of normal components, seen through t noise of some scales.

    The cases run along the first axis of ``distances``, and the second of the nodes' arrays.
    """

    distances: Array
    spreads: Array
    scales: Array
    variances: Array
    weights: Array

    @classmethod
    def of(cls, distances: Array, spreads: Array, scales: Array, noise: Students) -> "Convolution":
        return cls(distances, spreads, scales, *noise.nodes())

    def log_density(self) -> Array:
        return self._sums(1)[0]

    def noise_share(self) -> tuple[Array, Array]:
        """Return the posterior mean and variance of the share of the distance that is noise."""
        return self.log_density_and_share()[1:]

    def log_density_and_share(self) -> tuple[Array, Array, Array]:
        logs, mean, square = self._sums(3)
        return logs, mean, np.maximum(square - mean**2, 0)

    def by_node(self) -> tuple[Array, Array]:
        """Return each node's posterior chance, and the noise's share there, along a last axis."""
        distances, spreads, scales = np.broadcast_arrays(*self[:3])
        parts = _terms(distances, spreads, scales, self.variances, self.weights)[1]
        terms, shares = zip(*((term.copy(), share.copy()) for term, share in parts), strict=True)
        chances = np.stack(terms, axis=-1) / np.expand_dims(sum(terms), -1)
        return chances, np.stack(shares, axis=-1)

    def _sums(self, n_powers: int) -> Array:
        """Return the log density, and then the means of the first powers of the noise's share."""
        arrays = np.broadcast_arrays(*self[:3])
        shape = arrays[0].shape
        nodes = [
            np.broadcast_to(own, (len(own), shape[0], *own.shape[2:]))
            for own in (self.variances, self.weights)
        ]
        result, width = np.empty((n_powers, *shape)), max(math.prod(shape[1:]), 1)
        for rows in blocks(shape[0], max(_BLOCK_ELEMENTS // width, 1)):
            log_scale, parts = _terms(*(own[rows] for own in arrays), *(x[:, rows] for x in nodes))
            total, *moments = (np.zeros_like(log_scale) for _ in range(n_powers))
            for term, share in parts:
                total += term
                for moment in moments:
                    term *= share
                    moment += term
            result[0, rows] = np.log(total) + log_scale
            for power, moment in enumerate(moments, 1):
                result[power, rows] = moment / total
        return result


def _terms(
    distances: Array, spreads: Array, scales: Array, variances: Array, weights: Array
) -> tuple[Array, Iterator[tuple[Array, Array]]]:
    """Return the log of a unit of density, and each node's part in that unit with its noise share.

    The unit keeps the parts from underflowing. Their arrays are written over for the next node.
    """
    # NumPy is fast only where the longer axis is the inner one.
    order: Any = "F" if distances.shape[0] > distances.shape[-1] else "C"
    prior, noise = np.square(spreads, order=order), np.square(scales, order=order)
    total = prior + noise
    prior /= total
    noise /= total
    total = np.sqrt(total)
    half_squares = np.minimum(np.abs(distances, order=order) / total, 1e100) ** 2 / 2
    least = 1 / (prior + noise * variances[-1])

    def parts() -> Iterator[tuple[Array, Array]]:
        term, share, precision = (np.empty_like(total) for _ in range(3))
        for variance, weight in zip(variances, weights, strict=True):
            np.multiply(noise, variance, out=share)
            np.reciprocal(np.add(prior, share, out=precision), out=precision)
            share *= precision
            np.subtract(least, precision, out=term)
            term *= half_squares
            # Subnormal numbers are slow.
            np.exp(np.maximum(term, -300.0, out=term), out=term)
            term *= np.sqrt(precision, out=precision)
            term *= weight
            yield term, share

    return -half_squares * least - np.log(total) - LOG_SQRT_2PI, parts()
