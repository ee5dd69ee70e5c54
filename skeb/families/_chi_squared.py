"""Chi-squared statistics."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special, stats

from skeb._core import COMMON, Cases, Family, Model, Moments, Violation
from skeb._core.family import widening_scales
from skeb._numerics.arrays import Array
from skeb._numerics.axis import Axis
from skeb._numerics.bessel import log_scaled_bessel
from skeb._numerics.kernels import GammaKernel
from skeb._numerics.limits import MAX_COUNT
from skeb._numerics.log_density import LogDensity


class ChiSquared(Family):
    """A statistic is noncentral chi-squared, and its effect size is the noncentrality.

    Parameters
    ----------
    null_df : float, default=1
        The degrees of freedom of every statistic.

    See Also
    --------
    skeb.ChiSquaredTweedie : A shrinker for this family.

    References
    ----------
    Du and Hu (2021). An empirical Bayes method for chi-squared data.

    Examples
    --------
    >>> from skeb.families import ChiSquared
    >>> ChiSquared(null_df=7)
    ChiSquared(null_df=7)
    """

    _kernel = GammaKernel()
    _takes_negatives = False
    _what_to_check = "null_df and the scale of the statistics are right"

    def __init__(self, null_df: float = 1) -> None:
        self.null_df = null_df

    def _checked(self) -> "ChiSquared":
        return super()._checked()._with(null_df=self._positive("null_df"))

    @property
    def _null_df(self) -> float:
        return self.null_df

    @property
    def _axis(self) -> Axis:
        return Axis(power=0.5, shift=self.null_df, boundary_power=self.null_df / 2 - 1)

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        yield Violation(
            cases.value < 0,
            "Negative values in data cannot be chi-squared statistics",
            "Use the Normal family for signed statistics, or square them",
        )
        yield Violation(
            cases.value > MAX_COUNT,
            f"Chi-squared statistics above {MAX_COUNT:g} are not supported",
            "Clip them: nothing that large is shrunk",
        )

    def _link(self, parameters: Array) -> Array:
        return np.sqrt(parameters + self._offset) - np.sqrt(self._offset)

    def _inverse_link(self, positions: Array) -> Array:
        return np.abs(positions) * (np.abs(positions) + 2 * np.sqrt(self._offset))

    @property
    def _offset(self) -> float:
        # The variance is 4 (λ + k / 2), but for small k the density near zero resolves more.
        return max(self.null_df - 2, 0) / 2

    def _noise(self, cases: Cases = COMMON) -> Any:
        return 1.0

    def _estimate(self, cases: Cases) -> Array:
        return np.maximum(cases.value - self.null_df, 0)

    def _expected_value(self, parameters: Array) -> Array:
        return parameters + self.null_df

    def _stabilize(self, cases: Cases) -> Array:
        return np.sqrt(cases.value)

    def _destabilize(self, positions: Array, cases: Cases = COMMON) -> Array:
        return positions * positions

    def _search_range(self, low: float, high: float) -> tuple[float, float]:
        return 0.0 if low < 3 else low - 1, high + 0.5

    def _diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        scales, weights = widening_scales(12)
        means = self._inverse_link(np.hypot(position, width)) * scales
        return means, means * np.sqrt(2 / self.null_df), weights

    def _normal_vector(self, centers: Array, spreads: Array) -> tuple[Array, Array]:
        """Return a smooth component's squared mean length and its variance by coordinate.

        It is the squared length of a normal vector of ``null_df`` means. Its marginal density and
        posterior moments are exact, and the posterior's shape is the gamma with those moments.
        """
        room = np.sqrt(np.maximum(centers**2 - self.null_df * spreads**2 / 2, 0))
        return room, np.minimum(spreads**2 / (2 * (centers + room)), centers / self.null_df)

    def log_likelihood(self, cases: Cases, parameters: Array) -> Array:
        half = self.null_df / 2
        values = np.maximum(cases.value, 1e-100)
        radius, mean_radius = np.sqrt(values), np.sqrt(parameters)
        return (
            (half - 1) * np.log(values)
            - (half * np.log(2) + special.gammaln(half))
            - (radius - mean_radius) ** 2 / 2
            + log_scaled_bessel(half, radius * mean_radius)
        )

    def _log_predictive(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        length, variance = self._normal_vector(centers, spreads)
        scaled = Cases(np.maximum(cases.value, 1e-90) / (1 + variance))
        return self.log_likelihood(scaled, length / (1 + variance)) - np.log1p(variance)

    def _update(self, cases: Cases, centers: Array, spreads: Array) -> tuple[Array, Array]:
        k = self.null_df
        length, variance = self._normal_vector(centers, spreads)
        trust, doubt = variance / (1 + variance), 1 / (1 + variance)
        # The angle between the observed vector and the component's mean is von Mises-Fisher.
        concentration = np.sqrt(cases.value * length) * doubt
        ratio = np.exp(
            log_scaled_bessel(k / 2 + 1, concentration) - log_scaled_bessel(k / 2, concentration)
        )
        cosine = ratio * concentration / k
        cosine_variance = np.maximum(1 - cosine**2 - (k - 1) * ratio / k, 0)
        cross = 2 * trust * concentration
        shifted = trust**2 * cases.value + doubt**2 * length + cross * cosine
        spread = 2 * k * trust**2 + 4 * trust * shifted + cross**2 * cosine_variance
        return k * trust + shifted, np.sqrt(spread)

    def _sample(
        self, centers: Array, spreads: Array, cases: Cases, rng: np.random.Generator
    ) -> Array:
        smooth = spreads > 0
        length, variance = centers.copy(), np.zeros(len(centers))
        length[smooth], variance[smooth] = self._normal_vector(centers[smooth], spreads[smooth])
        return (1 + variance) * rng.noncentral_chisquare(self.null_df, length / (1 + variance))

    def _tweedie(self, density: LogDensity, values: Array) -> Moments:
        """Du and Hu's Theorems 1 and 2, arranged to stay finite at zero.

        With M = f / f_null, the operator 4x d² + 2k d multiplies the likelihood by the
        noncentrality. The skewness would need six derivatives, so it is left at zero.
        """
        k = self.null_df
        d1, d2, d3, d4 = density.regular_derivatives(values)
        d1 = d1 + 0.5
        m2 = d2 + d1**2
        m3 = d3 + 3 * d1 * d2 + d1**3
        m4 = d4 + 4 * d1 * d3 + 3 * d2**2 + 6 * d1**2 * d2 + d1**4
        mean = 4 * values * m2 + 2 * k * d1
        square = 16 * values**2 * m4 + 16 * (k + 2) * values * m3 + 4 * k * (k + 2) * m2
        return Moments.from_cumulants(np.maximum(mean, 0), square - mean**2, np.zeros_like(mean))

    def _null_distribution(self) -> Any:
        return stats.chi2(self.null_df)

    def _risk(self, rule: Model, cases: Cases) -> Array:
        """The derivatives are differences in √x, wide enough to count a kink of the rule."""
        k, step = self.null_df, 0.05
        root = np.maximum(np.sqrt(cases.value), 1e-3)
        below, here, above = (rule.mean(cases.at((root + move) ** 2)) for move in (-step, 0, step))
        slope = (above - below) / (2 * step)
        curvature = (above - 2 * here + below) / step**2
        correction = ((k - 1) / root - 2 * root) * slope + curvature
        return (here - (cases.value - k)) ** 2 - 2 * correction - 4 * cases.value + 2 * k
