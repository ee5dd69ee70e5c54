"""Estimates with normal errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from skeb._numerics.arrays import Array
from skeb._numerics.kernels import LOG_SQRT_2PI, NormalKernel
from skeb._numerics.log_density import LogDensity
from skeb.families._base import ColumnSpec, Family, Likelihood, Moments, Rule, Violation, ladder


class Normal(Family):
    """An estimate is its true mean plus normal noise of known standard deviation.

    Parameters
    ----------
    sd : float, default=1.0
        The standard error of every case.
    sd_column : str, int, list of these or None, default=None
        The label or position of the column of X that holds each case's standard error, used in
        place of ``sd``. A list pairs its columns, in order, with the columns of estimates. A
        case with error 0 is known exactly, and one with an infinite error gets the prior.

    Examples
    --------
    >>> from skeb.families import Normal
    >>> Normal(sd_column="se").get_params()
    {'sd': 1.0, 'sd_column': 'se'}
    """

    _takes_negatives = True

    def __init__(self, sd: float = 1.0, sd_column: ColumnSpec = None) -> None:
        self.sd = sd
        self.sd_column = sd_column

    def _likelihood(self) -> "NormalLikelihood":
        sd = self._positive("sd")
        if self.sd_column is not None and sd != 1:
            raise ValueError("Normal takes sd or sd_column, not both. Leave one at its default.")
        return NormalLikelihood(sd)

    def _companion_columns(self) -> ColumnSpec:
        return self.sd_column


@dataclass(frozen=True)
class NormalLikelihood(Likelihood):
    sd: float = 1.0

    name = "Normal"
    kernel = NormalKernel()
    companion_name = "standard error"
    is_location = True
    bounds = (-np.inf, np.inf)

    def violations(self, values: Array, companion: Array | None) -> Iterator[Violation]:
        if companion is not None:
            yield Violation(
                companion < 0,
                "A standard error cannot be negative",
                "Check that sd_column names the errors and not the estimates",
                in_companion=True,
            )

    def is_exact(self, companion: Array) -> Array:
        return companion == 0

    def link(self, parameters: Array) -> Array:
        return parameters

    def inverse_link(self, positions: Array) -> Array:
        return positions

    def noise(self, companion: Array | None) -> Any:
        return self.sd if companion is None else companion

    def components(self, positions: Any, widths: Any) -> tuple[Array, Array]:
        positions, widths = np.broadcast_arrays(positions, widths)
        return positions.astype(float), widths.astype(float)

    def diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        scales, weights = ladder(8)
        return np.full(len(scales), position), width * scales, weights

    def log_likelihood(self, values: Array, companion: Array | None, parameters: Array) -> Array:
        return _log_normal(values - parameters, self.noise(companion))

    def log_predictive(
        self, values: Array, companion: Array | None, centers: Array, spreads: Array
    ) -> Array:
        return _log_normal(values - centers, np.sqrt(self.noise(companion) ** 2 + spreads**2))

    def update(
        self, values: Array, companion: Array | None, centers: Array, spreads: Array
    ) -> tuple[Array, Array]:
        noise = self.noise(companion)
        root_trust = spreads / np.sqrt(noise**2 + spreads**2)
        return centers + root_trust**2 * (values - centers), root_trust * noise

    def sample(
        self, centers: Array, spreads: Array, companion: Array | None, rng: np.random.Generator
    ) -> Array:
        return rng.normal(centers, np.hypot(spreads, self.noise(companion)))

    def tweedie(self, density: LogDensity, values: Array) -> Moments:
        # A density in quite other units than the noise must not overflow.
        unit = min(self.sd, 1e20 * density.radius)
        slope, curvature, third = (density.spline(values, order, unit) for order in (1, 2, 3))
        standard = Moments.from_cumulants(slope, 1 + curvature, third)
        return Moments(values + self.sd * slope, self.sd * standard.sd, standard.skewness)

    def natural_parameter(self, parameters: Array) -> Array:
        return parameters / self.sd**2

    def natural_tweedie(self, density: LogDensity, values: Array) -> Moments:
        mean, sd, skewness = self.tweedie(density, values)
        return Moments(mean / self.sd**2, sd / self.sd**2, skewness)

    def null_distribution(self) -> Any:
        return stats.norm

    def risk(self, rule: Rule, values: Array, companion: Array | None) -> Array:
        noise = self.noise(companion)
        step = np.maximum(1e-4 * noise, 1e-9 * np.abs(values))
        above, below = values + step, values - step
        slope = (rule.mean(above, companion) - rule.mean(below, companion)) / (above - below)
        return (rule.mean(values, companion) - values) ** 2 + noise**2 * (2 * slope - 1)


def _log_normal(deviations: Array, sd: Any) -> Array:
    z = deviations / sd
    np.clip(z, -1e150, 1e150, out=z)
    z *= z
    z *= -0.5
    z -= np.log(sd) + LOG_SQRT_2PI
    return z
