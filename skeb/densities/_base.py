"""What the density estimators share: Tweedie's formula on a fitted log density."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import ndtri

from skeb._base.layout import Layout
from skeb._base.marginal import Marginal
from skeb._base.tuning import Choice
from skeb._numerics.arrays import Array, map_blocks
from skeb._numerics.binning import merge
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.log_density import LogDensity
from skeb._numerics.rounding import heaps
from skeb._numerics.strays import find_strays
from skeb._numerics.summary import Summary
from skeb.exceptions import DataWarning, FallbackWarning
from skeb.families._base import Likelihood
from skeb.posterior._conditional import Conditional
from skeb.posterior._model import LOOKUP_ERROR, Model

# The step of the delta method's differences, in standard errors of the coefficients.
_STEP = 1e-4


@dataclass(frozen=True, kw_only=True)
class DensityModel(Model):
    """``errors`` times its transpose is the covariance of the spline's coefficients."""

    density: LogDensity
    errors: Array
    n_cases: float
    choice: Choice | None = None

    @property
    def width(self) -> int:
        return 8

    def condition(self, values: Array, companion: Array | None) -> Conditional:
        moments = self.likelihood.tweedie(self.density, values)
        return Conditional.normal(
            moments._replace(mean=self._restrained(moments.mean, values)), self.likelihood.bounds
        )

    def _restrained(self, means: Array, values: Array) -> Array:
        """Keep each estimate within two standard errors of the data's range or its own value.

        The best-fitting prior never leaves that range, so anything further is the spline's doing.
        """
        density, likelihood = self.density, self.likelihood
        ends = density.axis.inverse(density.center + density.radius * np.array([-1.0, 1.0]))
        ends = np.maximum(ends, likelihood.bounds[0])
        low, high = likelihood.estimate(ends, None) + np.array([-2, 2]) * likelihood.standard_error(
            ends, None
        )
        own = likelihood.estimate(values, None)
        return np.clip(means, np.minimum(own, low), np.maximum(own, high))

    def condition_natural(self, values: Array, companion: Array | None) -> Conditional:
        moments = self.likelihood.natural_tweedie(self.density, values)
        return Conditional.normal(moments, (-np.inf, np.inf))

    def log_density(self, values: Array, companion: Array | None) -> Array:
        return map_blocks(self.density, values)

    def derivative(self, values: Array, order: int) -> Array:
        return map_blocks(lambda block: self.density.derivative(block, order), values)

    def regret(self, values: Array, companion: Array | None) -> Array:
        return self.variance(lambda model: model.mean(values, None))

    def variance(self, function: Callable[["DensityModel"], Array]) -> Array:
        """Return the delta-method variance of any function of the fit."""
        at_fit = function(self)
        total = np.zeros(at_fit.shape)
        for direction in self.errors.T:
            moved = replace(
                self.density, coefficients=self.density.coefficients + _STEP * direction
            )
            total += ((function(replace(self, density=moved)) - at_fit) / _STEP) ** 2
        return total


class Density(Marginal[DensityModel]):
    """An estimator of one marginal density, whose ``transform`` is the log density's slope."""

    def _check_settings(self, layout: Layout) -> None:
        likelihood = layout.likelihood
        if layout.companion_columns:
            reason = f"the {likelihood.companion_name} differs from case to case"
        elif not likelihood.has_tweedie:
            reason = f"the {likelihood.name} family has no Tweedie formula for its parameter"
        else:
            return
        raise ValueError(
            f"{type(self).__name__} fits one density to all cases, which cannot work when "
            f"{reason}. Use a prior as the marginal: AveragedPrior, NPMLEPrior or GModelPrior."
        )

    @abstractmethod
    def _fit_density(self, summary: Summary, likelihood: Likelihood) -> DensityModel: ...

    def _fit_model(self, summary: Summary, likelihood: Likelihood) -> DensityModel:
        return self._fit_density(_without_heaps(summary, likelihood), likelihood)

    def _few_cases_note(self) -> str:
        return "A normal curve is fitted in place of a flexible density."

    def _describe(self, model: DensityModel) -> dict[str, Any]:
        tuned = model.choice.describe() if model.choice and hasattr(self, "df") else {}
        return {**tuned, "regret_": model.mean_regret()}

    def _transform_column(
        self, model: DensityModel, values: Array, companion: Array | None
    ) -> Array:
        def tolerance(values: Array, companion: Array | None, table: Array) -> Array:
            scale = np.maximum(model.likelihood.standard_error(values, None), model.density.radius)
            return 0.01 * LOOKUP_ERROR / scale

        return model.evaluate(lambda x, _: model.derivative(x, 1), values, None, tolerance)

    def log_density_derivative(self, X: Any, order: int = 1) -> Array:
        """Return a derivative of the log density at each case.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases, with the columns seen in ``fit``.
        order : {1, 2, 3, 4}, default=1
            Which derivative.

        Returns
        -------
        ndarray of shape (n_cases, n_features)
        """
        if not (isinstance(order, Integral) and 1 <= order <= 4):
            raise ValueError(
                f"order must be 1, 2, 3 or 4, not {order!r}. For 0, use score_samples."
            )

        def derivative(model: DensityModel, values: Array, companion: Array | None) -> Array:
            return model.evaluate(lambda x, _: model.derivative(x, order), values, None)

        return self._for_each(derivative, self._read(X)[0])

    def information(self, X: Any) -> Array:
        """Return the empirical Bayes information that each training case gives about each of X.

        The regret at a case is about one over N times this (Efron 2011, equation 4.7).
        """

        def information(model: DensityModel, values: Array, companion: Array | None) -> Array:
            regret = model.evaluate(model.regret, values, None)
            return 1 / np.maximum(model.n_cases * regret, 1e-300)

        return self._for_each(information, self._read(X)[0])


def _without_heaps(summary: Summary, likelihood: Likelihood) -> Summary:
    """Spread heaps of tied values by the noise. A spline would ring far and wide around a spike."""
    tied = heaps(summary)
    if likelihood.is_discrete or summary.total <= FEW_CASES or tied.all() or not tied.any():
        return summary
    warnings.warn(
        f"{summary.weights[tied].sum():g} cases are tied at a few values, such as "
        f"{summary.values[tied][0]:g}, which continuous noise cannot cause. They are spread out to "
        "fit a density. If they stand for missing values, use NaN.",
        DataWarning,
        stacklevel=2,
    )
    positions = likelihood.stabilize(summary.values, None)
    width = min(likelihood.noise(None), np.ptp(positions) / 6)
    spread = positions[tied, None] + width * ndtri((np.arange(200) + 0.5) / 200)
    weights = np.repeat(summary.weights[tied] / 200, 200)
    parts = [summary.select(~tied), Summary(likelihood.destabilize(spread.ravel(), None), weights)]
    return merge(parts, likelihood)


def without_strays(summary: Summary, likelihood: Likelihood) -> Summary:
    """Leave to the tail rule the few cases past a gap, which a spline could not bridge."""
    positions = likelihood.stabilize(summary.values, None)
    quartiles = summary.quantile([0.25, 0.75], of=positions)
    min_gap = 2 * np.ptp(quartiles) or 4 * likelihood.noise(None)
    return summary.select(~find_strays(positions, summary.weights, min_gap, 0.25))


def axis_noise(summary: Summary, likelihood: Likelihood) -> float:
    """Return a typical case's standard error on the family's axis."""
    typical = np.array([summary.mean(summary.values)])
    return float((likelihood.standard_error(typical, None) * likelihood.axis.slope(typical))[0])


def is_too_little(n_cases: float, n_distinct: int) -> bool:
    """Say whether only a normal curve can be fitted. Few cases are reported for all estimators."""
    if n_cases > FEW_CASES and n_distinct < 3:
        warnings.warn(
            "The data have fewer than three distinct values, or fill fewer than three bins, so a "
            "normal curve is fitted. A prior, such as NPMLEPrior, can follow such data.",
            FallbackWarning,
            stacklevel=2,
        )
    return n_cases <= FEW_CASES or n_distinct < 3


def fit_normal_curve(summary: Summary, likelihood: Likelihood) -> DensityModel:
    """Fit the fallback: a normal curve on the family's axis, no narrower than the noise."""
    axis = likelihood.axis
    t = axis.forward(summary.values)
    mean = summary.mean(t)
    sd = max(np.sqrt(summary.mean((t - mean) ** 2)), axis_noise(summary, likelihood))
    radius = max(np.abs(t - mean).max(), 4 * sd)
    # In Bernstein's basis on [-1, 1], u is (-1, 0, 1) and u² is (1, -1, 1).
    line, square = np.array([-1.0, 0, 1]), np.array([1.0, -1, 1])
    reach = radius / sd
    coefficients = -(reach**2) / 2 * square - np.log(sd * np.sqrt(2 * np.pi))
    errors = np.column_stack([reach * line, reach**2 / np.sqrt(2) * square])
    density = LogDensity(axis, mean, radius, np.repeat([-1.0, 1.0], 3), 2, coefficients)
    return DensityModel(
        likelihood=likelihood,
        reference=summary,
        density=density,
        errors=errors / np.sqrt(max(summary.total, 1.0)),
        n_cases=summary.total,
        choice=Choice(2, 0.0),
    )
