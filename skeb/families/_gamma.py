"""Positive measurements with a known relative error, such as sample variances."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from skeb._core import COMMON, Cases, ColumnSpec, Family, Model, Moments, Violation
from skeb._core.family import widening_scales
from skeb._numerics.arrays import Array
from skeb._numerics.axis import Axis
from skeb._numerics.kernels import InverseGammaKernel
from skeb._numerics.limits import MAX_COUNT, MIN_MAGNITUDE
from skeb._numerics.log_density import LogDensity
from skeb._numerics.log_gamma import log_rising
from skeb._numerics.outliers import find_outliers
from skeb._warnings import warn

# Enough nodes for Tweedie's moments and the risk estimate to pass their tests against brute force.
_LEGENDRE = np.polynomial.legendre.leggauss(64)
_LAGUERRE = np.polynomial.laguerre.laggauss(20)

# The variance of equal numbers comes out below these shares of a large one, by their precision.
_SINGLE_ROUNDING, _DOUBLE_ROUNDING = 1e-10, 1e-20

# At this shape, half of all measurements are already too small for a double.
_LEAST_SHAPE = 1e-3


class Gamma(Family):
    """A measurement is gamma, with a known shape and an unknown mean.

    A sample variance on d degrees of freedom has ``shape=d / 2``.

    A measurement of zero, or of mere rounding error, means that the replicates were tied and not
    that the mean is zero. It is left out of the fit, with a warning, and gets the posterior of the
    smallest ordinary measurement. If the shapes differ, that is the smallest among cases of at
    least its own shape.

    Parameters
    ----------
    shape : float or None, default=None
        The shape of every case. The coefficient of variation is ``shape ** -0.5``.
    shape_column : str, int, list of these or None, default=None
        The label or position of the column of X that holds each case's shape. Give this or
        ``shape``. A case with a shape of 0 gets the prior. The marginal must then be a prior, and
        the natural parameter is minus one over the mean.

    See Also
    --------
    Normal : With ``sd_df``, if the variances matter only as the errors of estimates.

    Examples
    --------
    >>> from skeb.families import Gamma
    >>> Gamma(shape=(6 - 1) / 2)  # variances of six replicates
    Gamma(shape=2.5)

    With unequal numbers of replicates, the same variance is shrunk more if it comes from fewer:

    >>> import numpy as np
    >>> import skeb
    >>> rng = np.random.default_rng(0)
    >>> df = rng.integers(2, 30, 2000)
    >>> variances = rng.lognormal(0, 0.5, 2000) * rng.chisquare(df) / df
    >>> shrinker = skeb.TweedieShrinker(family=Gamma(shape_column=1)).fit(np.c_[variances, df / 2])
    >>> shrinker.transform([[3.0, 2 / 2], [3.0, 29 / 2]]).round(1)
    array([[1.5],
           [2.5]])
    """

    _kernel = InverseGammaKernel()
    _takes_negatives = False
    _null_value = None
    _noise_field, _noise_name = "gamma_shape", "shape"
    _axis = Axis(power=0.0)
    _what_to_check = (
        "the shape is not too small (a variance on d degrees of freedom has shape d / 2)"
    )

    # A value below its column's resolution was too small to measure, and is read as the smallest.
    _resolution = _smallest = MIN_MAGNITUDE

    # If shapes differ: some in rising order, and the smallest value at or above each.
    _steps: tuple[Array, Array] | None = None

    # For a stored family that is older than this setting.
    shape_column: ColumnSpec = None

    def __init__(self, shape: float | None = None, shape_column: ColumnSpec = None) -> None:
        self.shape = shape
        self.shape_column = shape_column

    def _checked(self) -> "Gamma":
        if (self.shape is None) == (self.shape_column is None):
            raise ValueError(
                "Gamma needs exactly one of shape (the same for every case) and shape_column (a "
                "column of X)."
            )
        return (
            super()._checked()._with(shape=None if self.shape is None else self._positive("shape"))
        )

    def _noise_columns(self) -> ColumnSpec:
        return self.shape_column

    def _shape(self, cases: Cases = COMMON) -> Any:
        return (self.shape or 1.0) if cases.gamma_shape is None else cases.gamma_shape

    @property
    def _large_shape(self) -> float:
        """The shape by which to lay out a grid, since that must suit the more precise cases."""
        return self._shape() if self._steps is None else self._steps[0][-1]

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        yield Violation(
            cases.value < 0,
            "Negative values in data cannot be gamma",
            "Pass the measurements themselves, not their logs",
        )
        if (shapes := cases.gamma_shape) is not None:
            yield Violation(
                (shapes != 0) & ((shapes < _LEAST_SHAPE) | (shapes > MAX_COUNT)),
                f"A shape must lie between {_LEAST_SHAPE:g} and {MAX_COUNT:g}, or be 0",
                "For a variance, give half its degrees of freedom",
                in_noise_column=True,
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
        logs, wide = np.log(positive.value), max(10 / np.min(self._shape(summary)), 5.0)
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
        family = self._with(_resolution=float(resolution), _smallest=smallest)
        if measured.noise_differs:
            family._steps = _smallest_by_shape(measured[~outliers])
        return measured, family

    def _measured(self, cases: Cases) -> Array:
        is_tied = cases.value < self._resolution
        if self._steps is None or cases.gamma_shape is None or not is_tied.any():
            return np.where(is_tied, self._smallest, cases.value)
        shapes, values = self._steps
        # Binning leaves equal shapes equal only up to rounding.
        steps = np.searchsorted(shapes[:-1], cases.gamma_shape * (1 - 1e-9))
        return np.where(is_tied, values[steps], cases.value)

    def _position(self, cases: Cases) -> Array:
        return np.log(self._measured(cases))

    def _center_and_spread(self, positions: Array, weights: Array) -> tuple[float, float]:
        # Noise in the logs is nearly all on the left, where a rough fit takes it for real spread.
        # Unless the spread is far beyond that, match a lognormal to the parameter's own moments.
        center, spread = super()._center_and_spread(positions, weights)
        if spread > 2 / np.sqrt(self._large_shape):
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
        # A prior follows the shape through this, so a column must tell one df from two.
        least = 1.0 if cases.gamma_shape is None else 0.5
        return 1 / np.sqrt(np.maximum(self._shape(cases), least))

    def _search_range(self, low: float, high: float) -> tuple[float, float]:
        # With a small shape, measurements spread far beyond their means on both sides.
        if (shape := self._large_shape) >= 1:
            return low, high
        top = max(high + np.log(shape), low)
        return max(low, min(low + 8 * (1 / shape - 1), top - 10)), top

    def _diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        scales, weights = widening_scales(12)
        means = np.exp(position) * np.r_[1 / scales[:0:-1], scales]
        weights = np.r_[np.full(len(scales) - 1, 0.1), weights]
        return means, 3 * means, weights / weights.sum()

    def log_likelihood(self, cases: Cases, parameters: Array) -> Array:
        values, shape = self._measured(cases), self._shape(cases)
        scaled = shape * values / np.maximum(parameters, 1e-150)
        return shape * np.log(scaled) - scaled - np.log(values) - special.gammaln(shape)

    def _log_predictive(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        prior_shape, scale = InverseGammaKernel.shape_and_scale(centers, spreads)
        values, shape = self._measured(cases), self._shape(cases)
        odds = shape * values / scale
        return (
            shape * np.log(odds)
            - (shape + prior_shape) * np.log1p(odds)
            - np.log(values)
            + (log_rising(prior_shape, shape) - special.gammaln(shape))
        )

    def _update(self, cases: Cases, centers: Array, spreads: Array) -> tuple[Array, Array]:
        prior_shape, scale = InverseGammaKernel.shape_and_scale(centers, spreads)
        shape = self._shape(cases)
        means = (scale + shape * self._measured(cases)) / (prior_shape + shape - 1)
        return means, means / np.sqrt(prior_shape + shape - 2)

    def _sample(
        self, centers: Array, spreads: Array, cases: Cases, rng: np.random.Generator
    ) -> Array:
        smooth, shape = spreads > 0, self._shape(cases)
        prior_shape, scale = InverseGammaKernel.shape_and_scale(centers[smooth], spreads[smooth])
        means = centers.copy()
        means[smooth] = scale / rng.gamma(prior_shape)
        return np.maximum(rng.gamma(shape, means / shape), MIN_MAGNITUDE)

    def _tweedie(self, density: LogDensity, values: Array) -> Moments:
        """f(x) / x^(shape - 1) is a Laplace transform, whose tail integrals give the moments.

        The integrals stop a little past the data, since a fitted tail can be too heavy for them.
        """
        values, shape = self._measured(Cases(values)), self._shape()
        logs = np.log(values)[:, None]
        noise = self._noise()
        reach = np.maximum(density.center + density.radius - logs, 0) + min(noise, 12 * noise**2)
        reach = np.minimum(reach + min(1.0, 6 * noise), min(100.0, 40 * noise))
        # The integrand falls on the scale 1 / shape, so the nodes crowd near the case.
        unit = (1 + _LEGENDRE[0]) / 2
        steps, widths = reach * unit**2, reach * unit * _LEGENDRE[1]
        log_ratio = density.spline(logs + steps) - density.spline(logs) - (shape - 1) * steps
        terms = shape * widths * np.exp(np.minimum(log_ratio, 50.0))
        excess = shape * np.expm1(np.minimum(steps, 50.0))
        mean, sd, skewness = Moments.from_raw(
            terms.sum(axis=1), (terms * excess).sum(axis=1), (terms * excess**2).sum(axis=1) / 2
        )
        return Moments(values * mean, values * sd, skewness)

    def _natural_parameter(self, parameters: Array) -> Array:
        return -self._shape() / parameters

    def _natural_tweedie(self, density: LogDensity, values: Array) -> Moments:
        values, shape = self._measured(Cases(values)), self._shape()
        first, second, third = (density.spline(np.log(values), order) for order in (1, 2, 3))
        first = first - shape
        mean, sd, skewness = Moments.from_cumulants(
            first, second - first, third - 3 * second + 2 * first
        )
        return Moments(mean / values, sd / values, skewness)

    def _risk(self, rule: Model, cases: Cases) -> Array:
        """E[θ h(X)] is E[X h(X B)], where B is beta with shapes ``shape`` and 1."""
        shape = self._shape(cases)
        average = sum(
            weight * rule.mean(cases.at(cases.value * np.exp(-np.minimum(node / shape, 40.0))))
            for node, weight in zip(*_LAGUERRE, strict=True)
        )
        square = cases.value**2 * shape / (shape + 1)
        return rule.mean(cases) ** 2 - 2 * cases.value * average + square


def _smallest_by_shape(cases: Cases) -> tuple[Array, Array]:
    """A value that is ordinary on one degree of freedom would be absurdly small on twenty.

    The largest tenth of the shapes count as one, so that no step rests on a case or two.
    """
    cases = cases[np.argsort(cases.value, kind="stable")]
    shapes = np.minimum(cases.gamma_shape, cases.quantile(0.9, of=cases.gamma_shape))
    shapes, firsts = np.unique(np.maximum.accumulate(shapes), return_index=True)
    return shapes, cases.value[firsts]
