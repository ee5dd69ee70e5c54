"""Estimates with normal errors."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from skeb._core import COMMON, Cases, ColumnSpec, Family, Model, Moments, Violation
from skeb._core.family import widening_scales
from skeb._numerics.arrays import Array
from skeb._numerics.kernels import LOG_SQRT_2PI, NormalKernel
from skeb._numerics.log_density import LogDensity

# No list is filtered at a z-value as small as this.
_LARGEST_P_THRESHOLD = 0.2


class Normal(Family):
    """An estimate is its true mean plus normal noise, whose sd is its standard error.

    Parameters
    ----------
    sd : float, default=1.0
        The standard error of every case.
    sd_column : str, int, list of these or None, default=None
        The label or position of the column of X that holds each case's standard error, used in
        place of ``sd``. A list pairs its columns, in order, with the columns of estimates. A
        case with error 0 is known exactly, and one with an infinite error gets the prior.
    sd_df : float or None, default=None
        The degrees of freedom of every error, if the errors are themselves estimates. Each is then
        pooled with the others as far as they agree, and the noise is a t. An error of 0 is read as
        a small estimate, not as an exact case.
    sd_df_column : str, int, list of these or None, default=None
        The column of X that holds each error's degrees of freedom, used in place of ``sd_df``. One
        column may serve all the columns of estimates. An infinite entry marks an exact error.
    z_cutoff : float, pair of floats or None, default=None
        For a list that holds only the cases with ``abs(estimate / se)`` beyond this. A pair is the
        range of ``estimate / se`` that was left out, so ``(-np.inf, 1.64)`` means that only
        positive winners were kept. The prior is then that of all the cases, kept or not.

    See Also
    --------
    skeb.shrink : Uses this family.
    Family : For noise of another shape.

    Notes
    -----
    With estimated errors or a cutoff, the marginal must be a prior, and ``score`` is the held-out
    log-likelihood. See :doc:`/methods/errors`.

    Examples
    --------
    >>> from skeb.families import Normal
    >>> Normal(sd_column="se", sd_df=4)  # three samples a side
    Normal(sd_column='se', sd_df=4)
    """

    _kernel = NormalKernel()
    _bounds = (-np.inf, np.inf)
    _noise_field, _noise_name = "se", "standard error"
    _is_normal = _is_location = _has_errors = True
    _filter_remedy = ", with their signs"
    _what_to_check = (
        "the standard errors are not too large: in other units, standard deviations of the raw "
        "data, or left at the default of 1"
    )

    # For a stored family that is older than these settings.
    sd_df: float | None = None
    sd_df_column: ColumnSpec = None
    z_cutoff: float | tuple[float, float] | None = None

    def __init__(
        self,
        sd: float = 1.0,
        sd_column: ColumnSpec = None,
        *,
        sd_df: float | None = None,
        sd_df_column: ColumnSpec = None,
        z_cutoff: float | tuple[float, float] | None = None,
    ) -> None:
        self.sd = sd
        self.sd_column = sd_column
        self.sd_df = sd_df
        self.sd_df_column = sd_df_column
        self.z_cutoff = z_cutoff

    def _checked(self) -> "Normal":
        # These are subclasses of this one.
        from skeb.families._estimated_errors import EstimatedErrors
        from skeb.families._filtered import Filtered

        sd = self._positive("sd")
        if self.sd_column is not None and sd != 1:
            raise ValueError("Normal takes sd or sd_column, not both. Leave one at its default.")
        checked = super()._checked()._with(sd=sd)
        if self.sd_df is not None and self.sd_df_column is not None:
            raise ValueError("Normal takes sd_df or sd_df_column, not both. Leave one at None.")
        is_infinite = isinstance(self.sd_df, Real) and self.sd_df == np.inf
        df = None if self.sd_df is None or is_infinite else self._positive("sd_df")
        is_estimated = df is not None or self.sd_df_column is not None
        if (left_out := _range_left_out(self.z_cutoff)) is not None and is_estimated:
            raise ValueError(
                "A z_cutoff cannot be combined with estimated errors, since the filter also kept "
                "the errors that came out too small. With about 30 degrees of freedom or more, get "
                "normal errors from skeb.standard_errors(estimates, p_values=...) without se_df, "
                "and give the z_cutoff of the p-values' threshold. With fewer, pass all the cases."
            )
        if is_estimated:
            return EstimatedErrors(sd, self.sd_column, sd_df=df, sd_df_column=self.sd_df_column)
        if left_out is not None:
            return Filtered(sd, self.sd_column, z_cutoff=left_out)
        return checked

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
        is_plain = self.sd_df is None and self.sd_df_column is None and self.z_cutoff is None
        own = self if is_plain else self._checked()
        logs = own._log_noise(cases, cases.value - parameters)
        if own._left_out is None:
            return logs
        z = cases.value / self._noise(cases)
        is_kept = (z <= own._left_out[0]) | (z >= own._left_out[1])
        return np.where(is_kept, logs - own._log_kept(cases, parameters, np.zeros(1)), -np.inf)

    def _log_noise(self, cases: Cases, deviations: Array) -> Array:
        return _log_normal(deviations, self._noise(cases))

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

    def _splits(self, cases: Cases) -> bool:
        return self._is_normal

    def _split(self, cases: Cases, part: Cases) -> tuple[Cases, Cases]:
        share = (cases.se / part.se) ** 2
        value = cases.value + share / (1 - share) * (cases.value - part.value)
        return part, Cases(value, se=cases.se / np.sqrt(1 - share))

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


def _range_left_out(z_cutoff: Any) -> tuple[float, float] | None:
    """Return the range of z that a cutoff leaves out, or None if that is empty."""
    if z_cutoff is None:
        return None
    ends = np.asarray(z_cutoff)
    if ends.dtype.kind not in "iuf" or ends.shape not in {(), (2,)}:
        ends = np.array(np.nan)
    low, high = map(float, ends) if ends.ndim else (-float(ends), float(ends))
    if not low <= high or not (np.isfinite(low) or np.isfinite(high)):
        raise ValueError(
            f"z_cutoff is {z_cutoff!r}, but must be a positive number such as 1.96, or the range "
            "of estimate / se that was left out, in increasing order, such as (-np.inf, 1.64)."
        )
    if not ends.ndim and 0 < high <= _LARGEST_P_THRESHOLD:
        raise ValueError(
            f"z_cutoff={high:g} looks like a threshold for p-values. Its two-sided cutoff is "
            f"{stats.norm.isf(high / 2):.3f}. If it is a z-value, pass ({low:g}, {high:g})."
        )
    return None if low == high else (low, high)


def _log_normal(deviations: Array, sd: Any) -> Array:
    z = deviations / sd
    np.clip(z, -1e150, 1e150, out=z)
    z *= z
    z *= -0.5
    z -= np.log(sd) + LOG_SQRT_2PI
    return z
