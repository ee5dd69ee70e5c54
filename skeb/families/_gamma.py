"""Positive measurements with a known relative error, such as sample variances."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from skeb._core import COMMON, Cases, Family, Model, Moments, Violation
from skeb._core.family import widening_scales
from skeb._numerics.arrays import Array
from skeb._numerics.axis import Axis
from skeb._numerics.kernels import InverseGammaKernel
from skeb._numerics.limits import MIN_MAGNITUDE
from skeb._numerics.log_density import LogDensity
from skeb._numerics.log_gamma import log_rising
from skeb._numerics.outliers import find_outliers
from skeb._warnings import warn

# Enough nodes for Tweedie's moments and the risk estimate to pass their tests against brute force.
_LEGENDRE = np.polynomial.legendre.leggauss(64)
_LAGUERRE = np.polynomial.laguerre.laggauss(20)

# The variance of equal numbers comes out below these shares of a large one, by their precision.
_SINGLE_ROUNDING, _DOUBLE_ROUNDING = 1e-10, 1e-20


class Gamma(Family):
    """A measurement is gamma, with a known shape and an unknown mean.

    A sample variance on d degrees of freedom has ``shape=d / 2``.

    A measurement of zero, or of mere rounding error, means that the replicates were tied and not
    that the mean is zero. It is left out of the fit, with a warning, and gets the posterior of the
    smallest ordinary measurement.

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

    _kernel = InverseGammaKernel()
    _takes_negatives = False
    _null_value = None
    _axis = Axis(power=0.0)
    _what_to_check = (
        "the shape is not too small (a variance on d degrees of freedom has shape d / 2)"
    )

    # A value below its column's resolution was too small to measure, and is read as the smallest.
    _resolution = _smallest = MIN_MAGNITUDE

    def __init__(self, shape: float) -> None:
        self.shape = shape

    def _checked(self) -> "Gamma":
        return super()._checked()._with(shape=self._positive("shape"))

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        yield Violation(
            cases.value < 0,
            "Negative values in data cannot be gamma",
            "Pass the measurements themselves, not their logs",
        )

    def _for_column(self, summary: Cases) -> tuple[Cases, "Gamma"]:
        positive = summary[summary.value >= MIN_MAGNITUDE]
        positive = positive[np.argsort(positive.value, kind="stable")]
        if not len(positive):
            raise ValueError(
                f"Gamma measurements must be positive, but all are 0 or below {MIN_MAGNITUDE:g}. "
                "Drop the column, or change its units."
            )
        # The logs of the smallest real values lie 1 / shape apart, and seldom ten times that.
        logs, wide = np.log(positive.value), max(10 / self.shape, 5.0)
        large = float(positive.quantile(0.9))
        # Only a few values are taken for ties in single precision, since many could be real.
        is_few = np.cumsum(positive.weight) <= 0.25 * positive.total
        is_tiny = positive.value < large * np.where(is_few, _SINGLE_ROUNDING, _DOUBLE_ROUNDING)
        cuts = np.flatnonzero((np.diff(logs) > wide) & is_tiny[:-1])
        measured = summary[summary.value >= positive.value[cuts[-1] + 1 if len(cuts) else 0]]
        if len(measured) < len(summary):
            warn(
                f"{summary.total - measured.total:g} measurement(s) are 0 or mere rounding error, "
                "as the variance of tied values is. They are left out of the fit, and estimated "
                "as the smallest of the others is. If they were not measured at all, use NaN."
            )
        outliers = find_outliers(np.log(measured.value), measured.weight, wide, 0.0)
        smallest = float(measured.value[~outliers].min())
        if n_low := measured.weight[measured.value < smallest].sum():
            warn(
                f"{n_low:g} measurement(s) lie far below all the others, and are trusted as they "
                "are. If they come from values that are tied but for rounding, set them to 0."
            )
        ceiling = min(large * _SINGLE_ROUNDING, measured.value.min() * np.exp(-wide))
        resolution = max(ceiling, MIN_MAGNITUDE)
        return measured, self._with(_resolution=float(resolution), _smallest=smallest)

    def _measured(self, values: Array) -> Array:
        return np.where(values < self._resolution, self._smallest, values)

    def _position(self, cases: Cases) -> Array:
        return np.log(self._measured(cases.value))

    def _center_and_spread(self, positions: Array, weights: Array) -> tuple[float, float]:
        # Noise in the logs is nearly all on the left, where a rough fit takes it for real spread.
        # Unless the spread is far beyond that, match a lognormal to the parameter's own moments.
        center, spread = super()._center_and_spread(positions, weights)
        if spread > 2 / np.sqrt(self.shape):
            return center, spread
        ratios = np.exp(np.minimum(positions - center, 100.0))
        mean = weights @ ratios
        variance = min(np.log1p(weights @ (ratios / mean - 1) ** 2), spread**2)
        return center + np.log(mean) - variance / 2, np.sqrt(variance)

    def _link(self, parameters: Array) -> Array:
        return np.log(parameters)

    def _inverse_link(self, positions: Array) -> Array:
        return np.exp(np.clip(positions, -320.0, 320.0))

    def _noise(self, cases: Cases = COMMON) -> Any:
        # Below shape 1 the log's spread is nearly all on the left, and its right edge stays sharp.
        return min(1 / np.sqrt(self.shape), 1.0)

    def _search_range(self, low: float, high: float) -> tuple[float, float]:
        # With a small shape, measurements spread far beyond their means on both sides.
        if self.shape >= 1:
            return low, high
        top = max(high + np.log(self.shape), low)
        return max(low, min(low + 8 * (1 / self.shape - 1), top - 10)), top

    def _diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        scales, weights = widening_scales(12)
        means = np.exp(position) * np.r_[1 / scales[:0:-1], scales]
        weights = np.r_[np.full(len(scales) - 1, 0.1), weights]
        return means, 3 * means, weights / weights.sum()

    def log_likelihood(self, cases: Cases, parameters: Array) -> Array:
        values = self._measured(cases.value)
        scaled = self.shape * values / np.maximum(parameters, 1e-150)
        return self.shape * np.log(scaled) - scaled - np.log(values) - special.gammaln(self.shape)

    def _log_predictive(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        prior_shape, scale = InverseGammaKernel.shape_and_scale(centers, spreads)
        values = self._measured(cases.value)
        odds = self.shape * values / scale
        return (
            self.shape * np.log(odds)
            - (self.shape + prior_shape) * np.log1p(odds)
            - np.log(values)
            + (log_rising(prior_shape, self.shape) - special.gammaln(self.shape))
        )

    def _update(self, cases: Cases, centers: Array, spreads: Array) -> tuple[Array, Array]:
        prior_shape, scale = InverseGammaKernel.shape_and_scale(centers, spreads)
        means = (scale + self.shape * self._measured(cases.value)) / (prior_shape + self.shape - 1)
        return means, means / np.sqrt(prior_shape + self.shape - 2)

    def _sample(
        self, centers: Array, spreads: Array, cases: Cases, rng: np.random.Generator
    ) -> Array:
        smooth = spreads > 0
        prior_shape, scale = InverseGammaKernel.shape_and_scale(centers[smooth], spreads[smooth])
        means = centers.copy()
        means[smooth] = scale / rng.gamma(prior_shape)
        return np.maximum(rng.gamma(self.shape, means / self.shape), MIN_MAGNITUDE)

    def _tweedie(self, density: LogDensity, values: Array) -> Moments:
        """f(x) / x^(shape - 1) is a Laplace transform, whose tail integrals give the moments.

        The integrals stop a little past the data, since a fitted tail can be too heavy for them.
        """
        values = self._measured(values)
        logs = np.log(values)[:, None]
        noise = self._noise()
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

    def _natural_parameter(self, parameters: Array) -> Array:
        return -self.shape / parameters

    def _natural_tweedie(self, density: LogDensity, values: Array) -> Moments:
        values = self._measured(values)
        first, second, third = (density.spline(np.log(values), order) for order in (1, 2, 3))
        first = first - self.shape
        mean, sd, skewness = Moments.from_cumulants(
            first, second - first, third - 3 * second + 2 * first
        )
        return Moments(mean / values, sd / values, skewness)

    def _risk(self, rule: Model, cases: Cases) -> Array:
        """E[θ h(X)] is E[X h(X B)], where B is beta with shapes ``shape`` and 1."""
        average = sum(
            weight * rule.mean(cases.at(cases.value * np.exp(-min(node / self.shape, 40.0))))
            for node, weight in zip(*_LAGUERRE, strict=True)
        )
        square = cases.value**2 * self.shape / (self.shape + 1)
        return rule.mean(cases) ** 2 - 2 * cases.value * average + square
