"""The base of the density estimators."""

from abc import abstractmethod
from numbers import Integral
from typing import Any

import numpy as np

from skeb._base.layout import Layout
from skeb._base.marginal import Marginal
from skeb._numerics.arrays import Array
from skeb._numerics.summary import Summary
from skeb.densities._model import DensityModel
from skeb.densities._preparation import without_heaps
from skeb.families._base import Likelihood
from skeb.posterior._model import LOOKUP_ERROR


class Density(Marginal[DensityModel]):
    """An estimator of one marginal density, whose ``transform`` is the log density's slope."""

    def _check_settings(self, layout: Layout) -> None:
        likelihood = layout.likelihood
        if layout.companion_columns:
            reason = f"the {likelihood.companion_name} can differ from case to case"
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
        return self._fit_density(without_heaps(summary, likelihood), likelihood)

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
