"""The shapes of a mixture's smooth components, each given by its mean and standard deviation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from skeb._numerics.arrays import TINY, Array

LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)

# A density is capped at its poles, low enough that its square is finite.
_MAX_LOG_DENSITY = 300.0

# The largest double below 1. Like the tiny floors here, it keeps logs and ratios finite.
_BELOW_ONE = 1 - 1e-16

# A beta with so small a share is a gamma. Beyond these shapes, either is as good as a point.
_NO_SHARE, _SHAPES = 1e-30, (1e-8, 1e24)


class Kernel:
    """A two-parameter family of distributions. Each method ends with the mean and the sd."""

    cdf: Callable[..., Array]
    sf: Callable[..., Array]
    pdf: Callable[..., Array]
    ppf: Callable[..., Array]
    skewness: Callable[..., Array]


class NormalKernel(Kernel):
    def cdf(self, t: Any, mean: Array, sd: Array) -> Array:
        return special.ndtr((t - mean) / sd)

    def sf(self, t: Any, mean: Array, sd: Array) -> Array:
        return special.ndtr((mean - t) / sd)

    def pdf(self, t: Any, mean: Array, sd: Array) -> Array:
        z = np.minimum(np.abs(t - mean) / sd, 37.0)  # much further, and the density underflows
        return np.exp(-0.5 * z * z - LOG_SQRT_2PI) / sd

    def ppf(self, q: Any, mean: Array, sd: Array) -> Array:
        return mean + sd * special.ndtri(q)

    def skewness(self, mean: Array, sd: Array) -> Array:
        return np.zeros_like(sd)


class SkewedKernel(Kernel):
    """A beta, or its limit, seen on a line: the log odds or the log, less that at its peak.

    At the place u its density is proportional to exp(a u) / (1 - p + p exp(u)) ** (a / p). The
    *shape* a is the smaller of a beta's two, and the *share* p is its part of their sum.
    """

    shape_and_share: Callable[..., tuple[Array, Array]]
    at: Callable[..., Array]  # the parameter at a place, strictly inside its range


def _gamma_density(shape: Array, at: Array) -> Array:
    at = np.maximum(at, 1e-200)
    log_density = (shape - 1) * np.log(at) - at - special.gammaln(shape)
    return np.exp(np.minimum(log_density, _MAX_LOG_DENSITY))


class GammaKernel(SkewedKernel):
    @staticmethod
    def shape_and_rate(mean: Array, sd: Array) -> tuple[Array, Array]:
        ratio = mean / sd
        return np.maximum(ratio * ratio, TINY), np.maximum(ratio / sd, TINY)

    def cdf(self, t: Any, mean: Array, sd: Array) -> Array:
        shape, rate = self.shape_and_rate(mean, sd)
        return special.gammainc(shape, rate * np.maximum(t, 0))

    def sf(self, t: Any, mean: Array, sd: Array) -> Array:
        shape, rate = self.shape_and_rate(mean, sd)
        return special.gammaincc(shape, rate * np.maximum(t, 0))

    def pdf(self, t: Any, mean: Array, sd: Array) -> Array:
        shape, rate = self.shape_and_rate(mean, sd)
        return rate * _gamma_density(shape, rate * t)

    def ppf(self, q: Any, mean: Array, sd: Array) -> Array:
        shape, rate = self.shape_and_rate(mean, sd)
        return np.maximum(special.gammaincinv(shape, q) / rate, TINY)

    def skewness(self, mean: Array, sd: Array) -> Array:
        return 2 * sd / np.maximum(mean, TINY)

    def shape_and_share(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return np.clip(self.shape_and_rate(mean, sd)[0], *_SHAPES), np.full_like(mean, _NO_SHARE)

    def at(self, place: Array, mean: Array, sd: Array) -> Array:
        return np.maximum(mean * np.exp(place), TINY)


class InverseGammaKernel(SkewedKernel):
    @staticmethod
    def shape_and_scale(mean: Array, sd: Array) -> tuple[Array, Array]:
        shape = (mean / sd) ** 2 + 2
        return shape, mean * (shape - 1)

    def cdf(self, t: Any, mean: Array, sd: Array) -> Array:
        shape, scale = self.shape_and_scale(mean, sd)
        return special.gammaincc(shape, scale / np.maximum(t, 1e-30 * scale))

    def sf(self, t: Any, mean: Array, sd: Array) -> Array:
        shape, scale = self.shape_and_scale(mean, sd)
        return special.gammainc(shape, scale / np.maximum(t, 1e-30 * scale))

    def pdf(self, t: Any, mean: Array, sd: Array) -> Array:
        shape, scale = self.shape_and_scale(mean, sd)
        at = scale / np.maximum(t, 1e-30 * scale)
        return _gamma_density(shape, at) * at * at / scale

    def ppf(self, q: Any, mean: Array, sd: Array) -> Array:
        shape, scale = self.shape_and_scale(mean, sd)
        return scale / special.gammainccinv(shape, q)

    def skewness(self, mean: Array, sd: Array) -> Array:
        # The third moment exists only above shape 3.
        shape = np.maximum(self.shape_and_scale(mean, sd)[0], 3.01)
        return 4 * np.sqrt(shape - 2) / (shape - 3)

    def shape_and_share(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return np.clip(self.shape_and_scale(mean, sd)[0], *_SHAPES), np.full_like(mean, _NO_SHARE)

    def at(self, place: Array, mean: Array, sd: Array) -> Array:
        shape, scale = self.shape_and_scale(mean, sd)
        return scale / shape * np.exp(-place)


class BetaKernel(SkewedKernel):
    @staticmethod
    def shapes(mean: Array, sd: Array) -> tuple[Array, Array]:
        mean = np.clip(mean, 1e-100, _BELOW_ONE)
        size = np.maximum(mean * (1 - mean) / (sd * sd) - 1, 1e-3)  # sd may be too wide for a beta
        return mean * size, (1 - mean) * size

    def cdf(self, t: Any, mean: Array, sd: Array) -> Array:
        return special.betainc(*self.shapes(mean, sd), np.clip(t, 0, 1))

    def sf(self, t: Any, mean: Array, sd: Array) -> Array:
        a, b = self.shapes(mean, sd)
        return special.betainc(b, a, 1 - np.clip(t, 0, 1))

    def pdf(self, t: Any, mean: Array, sd: Array) -> Array:
        a, b = self.shapes(mean, sd)
        t = np.clip(t, 1e-200, _BELOW_ONE)
        log_density = (a - 1) * np.log(t) + (b - 1) * np.log1p(-t) - special.betaln(a, b)
        return np.exp(np.minimum(log_density, _MAX_LOG_DENSITY))

    def ppf(self, q: Any, mean: Array, sd: Array) -> Array:
        return np.clip(special.betaincinv(*self.shapes(mean, sd), q), TINY, _BELOW_ONE)

    def skewness(self, mean: Array, sd: Array) -> Array:
        a, b = self.shapes(mean, sd)
        return 2 * (b - a) * np.sqrt(a + b + 1) / ((a + b + 2) * np.sqrt(a * b))

    def shape_and_share(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        a, b = self.shapes(mean, sd)
        shape = np.minimum(a, b)
        return np.clip(shape, *_SHAPES), np.maximum(shape / (a + b), _NO_SHARE)

    def at(self, place: Array, mean: Array, sd: Array) -> Array:
        part = mean * np.exp(np.where(mean > 0.5, -1, 1) * place)
        return np.clip(part / (part + np.maximum(1 - mean, 1 - _BELOW_ONE)), TINY, _BELOW_ONE)
