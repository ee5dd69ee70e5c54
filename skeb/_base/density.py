"""The base of the density estimators."""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from skeb._base import scoring
from skeb._base.estimator import ColumnEstimator
from skeb._base.noise_checks.diagnosis import Fault
from skeb._core import Cases, DensityModel, Family, Layout
from skeb._core.quantities import LOOKUP_ERROR
from skeb._numerics.arrays import Array


class Density(ColumnEstimator):
    """An estimator of one marginal density, whose ``transform`` is the log density's slope."""

    score = scoring.score
    score_samples = scoring.score_samples

    def _check_settings(self, layout: Layout) -> None:
        family = layout.family
        if layout.noise_columns:
            reason = f"the {family._noise_name} can differ from case to case"
        elif family._has_errors and not family._is_normal:
            reason = "the errors have degrees of freedom or there is a z_cutoff"
        elif not family._has_tweedie:
            reason = f"the {family._name} family has no Tweedie formula for its parameter"
        else:
            return
        raise ValueError(
            f"{type(self).__name__} fits one density to all cases, which cannot work when "
            f"{reason}. Use a prior as the marginal: AveragedPrior, NPMLEPrior or GModelPrior."
        )

    def _faults_to_report(self) -> set[Fault]:
        # A density spreads its heaps out, and says so itself. It is fitted over the range that was
        # recorded, and Tweedie's and Robbins' formulas hold within that range.
        return set(Fault) - {Fault.HEAP, Fault.RANGE}

    def _few_cases_note(self) -> str:
        return "A normal curve is fitted in place of a flexible density."

    def _describe(self, model: DensityModel) -> dict[str, Any]:
        tuned = model.choice.describe() if model.choice and hasattr(self, "df") else {}
        return {**tuned, "regret_": model.mean_regret()}

    def _transform_column(self, model: DensityModel, cases: Cases) -> Array:
        def tolerance(family: Family, cases: Cases, table: Array) -> Array:
            scale = np.maximum(family._standard_error(cases), model.density.radius)
            return 0.01 * LOOKUP_ERROR / scale

        return model.evaluate(partial(model.derivative, order=1), cases, tolerance, "slope")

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

        def derivative(model: DensityModel, cases: Cases) -> Array:
            return model.evaluate(partial(model.derivative, order=order), cases)

        return self._for_each(derivative, self._read(X)[0])

    def information(self, X: Any) -> Array:
        """Return the empirical Bayes information that each training case gives about each of X.

        The regret at a case is about one over N times this (Efron 2011, equation 4.7).
        """

        def information(model: DensityModel, cases: Cases) -> Array:
            regret = model.evaluate(model.regret, cases)
            return 1 / np.maximum(model.n_cases * regret, 1e-300)

        return self._for_each(information, self._read(X)[0])
