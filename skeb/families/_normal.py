"""Estimates with normal errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from skeb._core import COMMON, Cases, ColumnSpec, Family, Model, Moments, Violation
from skeb._core.family import widening_scales
from skeb._numerics.arrays import Array
from skeb._numerics.kernels import LOG_SQRT_2PI, NormalKernel
from skeb._numerics.log_density import LogDensity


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

    _kernel = NormalKernel()
    _bounds = (-np.inf, np.inf)
    _noise_field, _noise_name = "se", "standard error"
    _is_normal = _is_location = True
    _filter_remedy = ", with their signs"
    _what_to_check = (
        "the standard errors are not too large: in other units, standard deviations of the raw "
        "data, or left at the default of 1"
    )

    def __init__(self, sd: float = 1.0, sd_column: ColumnSpec = None) -> None:
        self.sd = sd
        self.sd_column = sd_column

    def _checked(self) -> "Normal":
        sd = self._positive("sd")
        if self.sd_column is not None and sd != 1:
            raise ValueError("Normal takes sd or sd_column, not both. Leave one at its default.")
        return super()._checked()._with(sd=sd)

    def _noise_columns(self) -> ColumnSpec:
        return self.sd_column

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        if cases.se is not None:
            yield Violation(
                cases.se < 0,
                "A standard error cannot be negative",
                "Check that sd_column names the errors and not the estimates",
                in_noise_column=True,
            )

    def _link(self, parameters: Array) -> Array:
        return parameters

    def _inverse_link(self, positions: Array) -> Array:
        return positions

    def _noise(self, cases: Cases = COMMON) -> Any:
        return self.sd if cases.se is None else cases.se

    def _components(self, positions: Any, widths: Any) -> tuple[Array, Array]:
        positions, widths = np.broadcast_arrays(positions, widths)
        return positions.astype(float), widths.astype(float)

    def _diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        scales, weights = widening_scales(8)
        return np.full(len(scales), position), width * scales, weights

    def log_likelihood(self, cases: Cases, parameters: Array) -> Array:
        return _log_normal(cases.value - parameters, self._noise(cases))

    def _log_predictive(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        return _log_normal(cases.value - centers, np.sqrt(self._noise(cases) ** 2 + spreads**2))

    def _update(self, cases: Cases, centers: Array, spreads: Array) -> tuple[Array, Array]:
        noise = self._noise(cases)
        root_trust = spreads / np.sqrt(noise**2 + spreads**2)
        return centers + root_trust**2 * (cases.value - centers), root_trust * noise

    def _sample(
        self, centers: Array, spreads: Array, cases: Cases, rng: np.random.Generator
    ) -> Array:
        return rng.normal(centers, np.hypot(spreads, self._noise(cases)))

    def _tweedie(self, density: LogDensity, values: Array) -> Moments:
        # A density in quite other units than the noise must not overflow.
        unit = min(self.sd, 1e20 * density.radius)
        slope, curvature, third = (density.spline(values, order, unit) for order in (1, 2, 3))
        standard = Moments.from_cumulants(slope, 1 + curvature, third)
        return Moments(values + self.sd * slope, self.sd * standard.sd, standard.skewness)

    def _natural_parameter(self, parameters: Array) -> Array:
        return parameters / self.sd**2

    def _natural_tweedie(self, density: LogDensity, values: Array) -> Moments:
        mean, sd, skewness = self._tweedie(density, values)
        return Moments(mean / self.sd**2, sd / self.sd**2, skewness)

    def _null_distribution(self) -> Any:
        return stats.norm

    def _risk(self, rule: Model, cases: Cases) -> Array:
        noise = self._noise(cases)
        step = np.maximum(1e-4 * noise, 1e-9 * np.abs(cases.value))
        above, below = cases.value + step, cases.value - step
        slope = (rule.mean(cases.at(above)) - rule.mean(cases.at(below))) / (above - below)
        return (rule.mean(cases) - cases.value) ** 2 + noise**2 * (2 * slope - 1)


def _log_normal(deviations: Array, sd: Any) -> Array:
    z = deviations / sd
    np.clip(z, -1e150, 1e150, out=z)
    z *= z
    z *= -0.5
    z -= np.log(sd) + LOG_SQRT_2PI
    return z
