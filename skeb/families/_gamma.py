"""Positive measurements with a known relative error, such as sample variances."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array
from skeb._numerics.axis import Axis
from skeb._numerics.kernels import InverseGammaKernel
from skeb._numerics.limits import MIN_MAGNITUDE
from skeb._numerics.log_density import LogDensity
from skeb.families._base import Family, Likelihood, Moments, Rule, Violation, ladder

_LEGENDRE = np.polynomial.legendre.leggauss(64)
_LAGUERRE = np.polynomial.laguerre.laggauss(20)


class Gamma(Family):
    """A measurement is gamma, with a known shape and an unknown mean.

    A sample variance on d degrees of freedom has ``shape=d / 2``.

    Parameters
    ----------
    shape : float
        The shape of every case. The coefficient of variation is ``shape ** -0.5``.

    Examples
    --------
    >>> from skeb.families import Gamma
    >>> Gamma(shape=(6 - 1) / 2)  # variances of six replicates
    Gamma(shape=2.5)
    """

    def __init__(self, shape: float) -> None:
        self.shape = shape

    def _likelihood(self) -> "GammaLikelihood":
        return GammaLikelihood(self._positive("shape"))


@dataclass(frozen=True)
class GammaLikelihood(Likelihood):
    shape: float

    name = "Gamma"
    kernel = InverseGammaKernel()

    @property
    def null_value(self) -> None:
        return None

    @property
    def axis(self) -> Axis:
        return Axis(power=0.0)

    def violations(self, values: Array, companion: Array | None) -> Iterator[Violation]:
        yield Violation(
            values < 0,
            "Negative values in data cannot be gamma",
            "Pass the measurements themselves, not their logs",
        )
        yield Violation(
            values < MIN_MAGNITUDE,
            f"Gamma measurements must be positive, and at least {MIN_MAGNITUDE:g}",
            "Mark zeros, such as the variance of a constant, as missing with NaN",
        )

    def link(self, parameters: Array) -> Array:
        return np.log(parameters)

    def inverse_link(self, positions: Array) -> Array:
        return np.exp(np.clip(positions, -320.0, 320.0))

    def noise(self, companion: Array | None) -> Any:
        # Below shape 1 the log's spread is nearly all on the left, and its right edge stays sharp.
        return min(1 / np.sqrt(self.shape), 1.0)

    def search_range(self, low: float, high: float) -> tuple[float, float]:
        # With a small shape, measurements spread far beyond their means on both sides.
        if self.shape >= 1:
            return low, high
        top = max(high + np.log(self.shape), low)
        return max(low, min(low + 8 * (1 / self.shape - 1), top - 10)), top

    def diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        scales, weights = ladder(12)
        means = np.exp(position) * np.r_[1 / scales[:0:-1], scales]
        weights = np.r_[np.full(len(scales) - 1, 0.1), weights]
        return means, 3 * means, weights / weights.sum()

    def log_likelihood(self, values: Array, companion: Array | None, parameters: Array) -> Array:
        scaled = self.shape * values / np.maximum(parameters, 1e-150)
        return self.shape * np.log(scaled) - scaled - np.log(values) - special.gammaln(self.shape)

    def log_predictive(
        self, values: Array, companion: Array | None, centers: Array, spreads: Array
    ) -> Array:
        prior_shape, scale = InverseGammaKernel.shape_and_scale(centers, spreads)
        odds = self.shape * values / scale
        return (
            self.shape * np.log(odds)
            - (self.shape + prior_shape) * np.log1p(odds)
            - np.log(values)
            - special.betaln(self.shape, prior_shape)
        )

    def update(
        self, values: Array, companion: Array | None, centers: Array, spreads: Array
    ) -> tuple[Array, Array]:
        prior_shape, scale = InverseGammaKernel.shape_and_scale(centers, spreads)
        means = (scale + self.shape * values) / (prior_shape + self.shape - 1)
        return means, means / np.sqrt(prior_shape + self.shape - 2)

    def sample(
        self, centers: Array, spreads: Array, companion: Array | None, rng: np.random.Generator
    ) -> Array:
        smooth = spreads > 0
        prior_shape, scale = InverseGammaKernel.shape_and_scale(centers[smooth], spreads[smooth])
        means = centers.copy()
        means[smooth] = scale / rng.gamma(prior_shape)
        return np.maximum(rng.gamma(self.shape, means / self.shape), MIN_MAGNITUDE)

    def tweedie(self, density: LogDensity, values: Array) -> Moments:
        """f(x) / x^(shape - 1) is a Laplace transform, whose tail integrals give the moments.

        The integrals stop a little past the data, since a fitted tail can be too heavy for them.
        """
        logs = np.log(values)[:, None]
        noise = self.noise(None)
        reach = np.maximum(density.center + density.radius - logs, 0) + min(noise, 12 * noise**2)
        reach = np.minimum(reach + min(1.0, 6 * noise), min(100.0, 40 * noise))
        # The integrand falls on the scale 1 / shape, so the nodes crowd near the case.
        unit = (1 + _LEGENDRE[0]) / 2
        steps, widths = reach * unit**2, reach * unit * _LEGENDRE[1]
        log_ratio = density.spline(logs + steps) - density.spline(logs) - (self.shape - 1) * steps
        terms = self.shape * widths * np.exp(np.minimum(log_ratio, 50.0))
        excess = self.shape * np.expm1(np.minimum(steps, 50.0))
        mean, sd, skewness = Moments.from_raw(
            terms.sum(axis=1), (terms * excess).sum(axis=1), (terms * excess**2).sum(axis=1) / 2
        )
        return Moments(values * mean, values * sd, skewness)

    def natural_parameter(self, parameters: Array) -> Array:
        return -self.shape / parameters

    def natural_tweedie(self, density: LogDensity, values: Array) -> Moments:
        first, second, third = (density.spline(np.log(values), order) for order in (1, 2, 3))
        first = first - self.shape
        mean, sd, skewness = Moments.from_cumulants(
            first, second - first, third - 3 * second + 2 * first
        )
        return Moments(mean / values, sd / values, skewness)

    def risk(self, rule: Rule, values: Array, companion: Array | None) -> Array:
        """E[θ h(X)] is E[X h(X B)], where B is beta with shapes ``shape`` and 1."""
        average = sum(
            weight * rule.mean(values * np.exp(-min(node / self.shape, 40.0)), None)
            for node, weight in zip(*_LAGUERRE, strict=True)
        )
        square = values**2 * self.shape / (self.shape + 1)
        return rule.mean(values, None) ** 2 - 2 * values * average + square
