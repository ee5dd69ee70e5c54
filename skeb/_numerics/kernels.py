"""The shapes of a mixture's smooth components, each given by its mean and standard deviation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from skeb._numerics.arrays import TINY, Array

LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)

# A density is capped at its poles, low enough that its square is finite.
_MAX_LOG_DENSITY = 300.0

# Any lower, and products with it would be subnormal, which is slow.
_MIN_LOG_DENSITY = -600.0

# The largest double below 1. Like the tiny floors here, it keeps logs and ratios finite.
_BELOW_ONE = 1 - 1e-16

# A beta with so small a share is a gamma. Beyond these shapes, either is as good as a point.
_NO_SHARE, _SHAPES = 1e-30, (1e-8, 1e24)

# Past this shape, the saddlepoint approximation gives a beta's cdf to 3e-7.
_NARROW = 500.0


class Kernel:
    """A two-parameter family of distributions. Each method ends with the mean and the sd."""

    cdf: Callable[..., Array]
    sf: Callable[..., Array]
    ppf: Callable[..., Array]
    skewness: Callable[..., Array]
    sample: Callable[..., Array]  # takes a generator first

    # For a search, which evaluates the same components many times, ``parameters`` turns the mean
    # and the sd into a tuple of arrays. The other two take a point and then that tuple.
    parameters: Callable[..., tuple[Array, ...]]
    below: Callable[..., Array]  # the cdf
    density_and_score: Callable[..., tuple[Array, Array]]  # the score is the log density's slope

    def pdf(self, t: Any, mean: Array, sd: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.density_and_score(t, *self.parameters(mean, sd))[0]

    def reach(self, fall: Any, mean: Array, sd: Array) -> Array:
        """Return a distance from the mean beyond which a tail holds under about exp(-fall).

        The first two terms are Bernstein's bound, and the third is for a tail that is a power.
        """
        skew = np.minimum(np.abs(self.skewness(mean, sd)), 1e6)
        return sd * (np.sqrt(2 * fall) + fall * skew * (0.5 + fall * skew / 8))

    def sides(self, t: Any, mean: Array, sd: Array) -> tuple[Array, Array]:
        """Return the cdf and the sf, each with all its digits."""
        return self.cdf(t, mean, sd), self.sf(t, mean, sd)


class NormalKernel(Kernel):
    def cdf(self, t: Any, mean: Array, sd: Array) -> Array:
        return special.ndtr((t - mean) / sd)

    def sf(self, t: Any, mean: Array, sd: Array) -> Array:
        return special.ndtr((mean - t) / sd)

    def ppf(self, q: Any, mean: Array, sd: Array) -> Array:
        return mean + sd * special.ndtri(q)

    def skewness(self, mean: Array, sd: Array) -> Array:
        return np.zeros_like(sd)

    def sample(self, rng: Any, mean: Array, sd: Array) -> Array:
        return mean + sd * rng.standard_normal(mean.shape)

    def reach(self, fall: Any, mean: Array, sd: Array) -> Array:
        return sd * np.sqrt(2 * fall)

    def sides(self, t: Any, mean: Array, sd: Array) -> tuple[Array, Array]:
        z = (t - mean) / sd
        tail, is_right = special.ndtr(-np.abs(z)), z > 0
        return np.abs(is_right - tail), np.abs(~is_right - tail)

    def parameters(self, mean: Array, sd: Array) -> tuple[Array, ...]:
        return mean, 1 / sd

    def below(self, t: Array, mean: Array, precision: Array) -> Array:
        return special.ndtr((t - mean) * precision)

    def density_and_score(self, t: Array, mean: Array, precision: Array) -> tuple[Array, Array]:
        z = (mean - t) * precision
        density = np.exp(np.maximum(-0.5 * z * z - LOG_SQRT_2PI, _MIN_LOG_DENSITY))
        density *= precision
        return density, z * precision


class SkewedKernel(Kernel):
    """A beta, or its limit, seen on a line: the log odds or the log, less that at its peak.

    At the place u its density is proportional to exp(a u) / (1 - p + p exp(u)) ** (a / p). The
    *shape* a is the smaller of a beta's two, and the *share* p is its part of their sum.
    """

    shape_and_share: Callable[..., tuple[Array, Array]]
    at: Callable[..., Array]  # the parameter at a place, strictly inside its range


def _density(logs: Array) -> Array:
    return np.exp(np.clip(logs, _MIN_LOG_DENSITY, _MAX_LOG_DENSITY))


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

    def ppf(self, q: Any, mean: Array, sd: Array) -> Array:
        shape, rate = self.shape_and_rate(mean, sd)
        return np.maximum(special.gammaincinv(shape, q) / rate, TINY)

    def skewness(self, mean: Array, sd: Array) -> Array:
        return 2 * sd / np.maximum(mean, TINY)

    def sample(self, rng: Any, mean: Array, sd: Array) -> Array:
        shape, rate = self.shape_and_rate(mean, sd)
        return np.maximum(rng.standard_gamma(shape) / rate, TINY)

    def parameters(self, mean: Array, sd: Array) -> tuple[Array, ...]:
        shape, rate = self.shape_and_rate(mean, sd)
        return shape, rate, special.gammaln(shape)

    def below(self, t: Array, shape: Array, rate: Array, log_total: Array) -> Array:
        return special.gammainc(shape, rate * np.maximum(t, 0))

    def density_and_score(
        self, t: Array, shape: Array, rate: Array, log_total: Array
    ) -> tuple[Array, Array]:
        at = np.maximum(rate * t, 1e-200)
        density = _density((shape - 1) * np.log(at) - at - log_total)
        return rate * density, rate * ((shape - 1) / at - 1)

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

    def ppf(self, q: Any, mean: Array, sd: Array) -> Array:
        shape, scale = self.shape_and_scale(mean, sd)
        return scale / special.gammainccinv(shape, q)

    def skewness(self, mean: Array, sd: Array) -> Array:
        # The third moment exists only above shape 3.
        shape = np.maximum(self.shape_and_scale(mean, sd)[0], 3.01)
        return 4 * np.sqrt(shape - 2) / (shape - 3)

    def sample(self, rng: Any, mean: Array, sd: Array) -> Array:
        shape, scale = self.shape_and_scale(mean, sd)
        return scale / rng.standard_gamma(shape)

    def parameters(self, mean: Array, sd: Array) -> tuple[Array, ...]:
        shape, scale = self.shape_and_scale(mean, sd)
        return shape, scale, special.gammaln(shape)

    def below(self, t: Array, shape: Array, scale: Array, log_total: Array) -> Array:
        return special.gammaincc(shape, scale / np.maximum(t, 1e-30 * scale))

    def density_and_score(
        self, t: Array, shape: Array, scale: Array, log_total: Array
    ) -> tuple[Array, Array]:
        at = scale / np.maximum(t, 1e-30 * scale)
        density = _density((shape + 1) * np.log(at) - at - log_total)
        return density / scale, (at - shape - 1) * at / scale

    def shape_and_share(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return np.clip(self.shape_and_scale(mean, sd)[0], *_SHAPES), np.full_like(mean, _NO_SHARE)

    def at(self, place: Array, mean: Array, sd: Array) -> Array:
        shape, scale = self.shape_and_scale(mean, sd)
        return scale / shape * np.exp(-place)


def _narrow_beta_cdf(a: Array, b: Array, t: Array) -> Array:
    """Lugannani and Rice's formula, which takes a tenth of the time of the exact one."""
    size = a + b
    gap, unit = t * size - a, np.sqrt(a * b / size)
    up, down = np.maximum(gap / a, -_BELOW_ONE), np.maximum(-gap / b, -_BELOW_ONE)
    fall = np.maximum(a * (up - np.log1p(up)) + b * (down - np.log1p(down)), TINY)
    # At the mean the two reciprocals cancel, and their limit takes over.
    is_central = fall < 5e-8 * unit
    root = np.where(is_central, gap / unit, np.copysign(np.sqrt(2 * fall), gap))
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = np.where(is_central, (b - a) / (3 * size * unit), 1 / root - unit / gap)
    return special.ndtr(root) + _density(-fall - LOG_SQRT_2PI) * shift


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

    def ppf(self, q: Any, mean: Array, sd: Array) -> Array:
        return np.clip(special.betaincinv(*self.shapes(mean, sd), q), TINY, _BELOW_ONE)

    def skewness(self, mean: Array, sd: Array) -> Array:
        a, b = self.shapes(mean, sd)
        return 2 * (b - a) * np.sqrt(a + b + 1) / ((a + b + 2) * np.sqrt(a * b))

    def sample(self, rng: Any, mean: Array, sd: Array) -> Array:
        return np.clip(rng.beta(*self.shapes(mean, sd)), TINY, _BELOW_ONE)

    def parameters(self, mean: Array, sd: Array) -> tuple[Array, ...]:
        a, b = self.shapes(mean, sd)
        return a, b, special.betaln(a, b)

    def below(self, t: Array, a: Array, b: Array, log_total: Array) -> Array:
        t, is_narrow = np.clip(t, 0, 1), np.minimum(a, b) > _NARROW
        result = np.empty(len(t))
        for own, cdf in ((is_narrow, _narrow_beta_cdf), (~is_narrow, special.betainc)):
            result[own] = cdf(a[own], b[own], t[own])
        return result

    def density_and_score(
        self, t: Array, a: Array, b: Array, log_total: Array
    ) -> tuple[Array, Array]:
        t, left, right = np.clip(t, 1e-200, _BELOW_ONE), a - 1, b - 1
        density = _density(left * np.log(t) + right * np.log1p(-t) - log_total)
        return density, left / t - right / (1 - t)

    def shape_and_share(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        a, b = self.shapes(mean, sd)
        shape = np.minimum(a, b)
        return np.clip(shape, *_SHAPES), np.maximum(shape / (a + b), _NO_SHARE)

    def at(self, place: Array, mean: Array, sd: Array) -> Array:
        part = mean * np.exp(np.where(mean > 0.5, -1, 1) * place)
        return np.clip(part / (part + np.maximum(1 - mean, 1 - _BELOW_ONE)), TINY, _BELOW_ONE)
