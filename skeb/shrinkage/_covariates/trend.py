"""Shrink toward a trend in the covariates (Efron 2019, section 7)."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skeb._base.layout import Cases, Layout
from skeb._base.marginal import Marginal, MarginalWrapper
from skeb._base.sklearn_private import HasMethods, Interval
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES
from skeb.families._base import ColumnSpec, Family, Likelihood
from skeb.posterior._column import Column, ModelColumn
from skeb.posterior._conditional import Conditional
from skeb.posterior._local_columns import AdjustedColumn
from skeb.posterior._posterior import as_columns
from skeb.shrinkage._covariates.additive_splines import AdditiveSplines
from skeb.shrinkage._covariates.base import (
    COLUMN_CONSTRAINT,
    OTHER_FAMILIES,
    CovariateEstimator,
    LocalFit,
    Rows,
    stack_fields,
)

# A trend is used only if it predicts held-out cases by this many standard errors. Subtracting
# noise would smear any atom in the prior, which costs far more than the noise itself.
_LEAST_EVIDENCE = 2.5


@dataclass(frozen=True)
class Trend:
    """``keys`` are the sorted hashes of the training rows, and ``folds`` say who held each out.

    A row whose ties went to several folds has the fold -1, like a new row.
    """

    regressors: tuple[Any, ...]
    keys: Array
    folds: Array
    center: float
    unit: float
    trust: float

    def predict(self, cases: Cases) -> Array:
        """Use the regressor that never saw a training row, and all of them for any other row."""
        assert cases.covariates is not None
        present = ~np.isnan(cases.covariates).any(axis=1)
        result = np.where(present, self.center, np.nan)
        if self.regressors and present.any():
            keys = _row_keys(stack_fields(cases)[present])
            nearest = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
            folds = np.where(self.keys[nearest] == keys, self.folds[nearest], -1)
            covariates, total = cases.covariates[present], np.zeros(len(keys))
            for fold, regressor in enumerate(self.regressors):
                if (rows := (folds == fold) | (folds < 0)).any():
                    total[rows] += np.ravel(regressor.predict(covariates[rows]))
            result[present] += self.unit * total / np.where(folds < 0, len(self.regressors), 1)
        return result

    def offsets(self, cases: Cases) -> Array:
        """Return what is taken from each estimate before it is shrunk."""
        if not self.trust:
            return np.zeros(len(cases.values))
        return self.trust * (self.predict(cases) - self.center)


@dataclass(frozen=True, kw_only=True)
class TrendFit(LocalFit):
    trend: Trend

    def locate(self, cases: Cases) -> Array:
        return self.trend.offsets(cases)

    def column(self, values: Array, companion: Array | None, places: Array) -> Column:
        if not self.trend.trust:
            return ModelColumn(self.pooled, values, companion)
        residuals = ModelColumn(self.pooled, values - places, companion)
        return AdjustedColumn(residuals, values, _shifted, np.c_[places, values, residuals.values])


class CovariateShrinker(CovariateEstimator[TrendFit]):
    """Remove a trend in the covariates, shrink what is left, and add the trend back.

    The trend is cross-fitted: no training case is predicted by a regressor that saw it, so a
    flexible regressor cannot absorb the noise. It is scaled by how well it predicts held-out
    cases, and dropped if that is no better than chance. Intervals take the trend as known.

    Parameters
    ----------
    covariates : str, int or list of these, default=-1
        The labels or positions of the numeric columns of X that hold the covariates.
    regressor : scikit-learn regressor, default=None
        It is given the standardised estimates, weighted by precision if it takes weights. None
        means additive cubic splines in the covariates' ranks, with a tuned ridge penalty.
    marginal : density estimator or prior, default=None
        The model of the residuals. None means :class:`AveragedPrior`.
    family : Normal, default=None
        The noise, which may differ from case to case.
    n_folds : int, default=5
        The number of folds.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    trend_weight_ : ndarray of shape (n_columns,)
        The multiple of the regressor's trend that is used, from 0 to 1.
    marginal_ : estimator
        The marginal of the estimates less the centred trend. It takes X without the covariates.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import CovariateShrinker
    >>> rng = np.random.default_rng(0)
    >>> dose = rng.uniform(0, 6, 5000)
    >>> X = np.column_stack([rng.normal(dose), dose])
    >>> CovariateShrinker(covariates=1).fit(X).transform([[3, 2], [3, 4]]).round()
    array([[2.],
           [4.]])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **MarginalWrapper._parameter_constraints,
        "covariates": [*COLUMN_CONSTRAINT, "array-like"],
        "regressor": [HasMethods(["fit", "predict"]), None],
        "n_folds": [Interval(Integral, 2, None, closed="left")],
    }

    def __init__(
        self,
        covariates: ColumnSpec = -1,
        regressor: Any = None,
        marginal: Marginal[Any] | None = None,
        family: Family | None = None,
        *,
        n_folds: int = 5,
        n_jobs: int | None = None,
    ) -> None:
        self.covariates = covariates
        self.regressor = regressor
        self.marginal = marginal
        self.family = family
        self.n_folds = n_folds
        self.n_jobs = n_jobs

    def trend(self, X: Any) -> Array:
        """Return the regressor's prediction for each case, in the shape of ``transform(X)``."""
        pairs = zip(self._read(X)[0], self._models, strict=True)
        return as_columns([fit.trend.predict(cases) for cases, fit in pairs])

    def _covariate_columns(self) -> Any:
        return self.covariates

    def _check_settings(self, layout: Layout) -> None:
        layout.require_normal(self, OTHER_FAMILIES)
        super()._check_settings(layout)

    def _few_cases_note(self) -> str:
        return "No trend is fitted, and the cases are shrunk together."

    def _fit_rows(self, rows: Rows, likelihood: Likelihood) -> TrendFit:
        summary, (parts, owners, folds) = rows.summary(likelihood), rows.dealt(self.n_folds)
        noise = np.broadcast_to(likelihood.noise(parts.companion), len(folds))
        low, middle, high = summary.quantile([0.16, 0.5, 0.84])
        unit = max((high - low) / 2, float(np.median(noise)))
        # An outlier would bend the trend for all its neighbours.
        reach = 8 * np.maximum(unit, noise)
        target = np.clip(parts.values - middle, -reach, reach) / unit
        prior_variance = max(1 - (np.median(noise) / unit) ** 2, 0.05)
        precisions = 1 / (prior_variance + np.minimum(noise / unit, 1e50) ** 2)
        weights = parts.weights * precisions / precisions.mean()
        mean = np.average(target, weights=weights)
        target = target - mean

        regressors, predicted = [], np.zeros(len(target))
        used, folds = np.unique(folds, return_inverse=True)
        for fold in (
            range(len(used)) if rows.total > FEW_CASES and len(folds) >= 5 and len(used) > 1 else ()
        ):
            held_out, training = folds == fold, folds != fold
            regressor = AdditiveSplines() if self.regressor is None else clone(self.regressor)
            _fit(
                regressor,
                parts.covariates[training],
                target[training],
                weights[training],
                parts.weights[training],
            )
            predicted[held_out] = np.ravel(regressor.predict(parts.covariates[held_out]))
            regressors.append(regressor)

        cases = Cases(rows.values, rows.companion, False, rows.covariates)
        keys, own_folds = _row_keys(stack_fields(cases)), np.full(len(rows.values), -1)
        own_folds[owners] = np.where(np.bincount(owners)[owners] == 1, folds, -1)
        order = np.argsort(keys)
        trust = _trust(predicted, target, weights, parts.weights)
        trend = Trend(
            tuple(regressors),
            keys[order],
            own_folds[order],
            float(middle + unit * mean),
            float(unit),
            trust,
        )
        residuals = rows.summary(likelihood, shift=trend.offsets(cases))
        return TrendFit(pooled=self._fit_summary(residuals, likelihood), trend=trend)

    def _describe(self, model: TrendFit) -> dict[str, Any]:
        return {"trend_weight_": model.trend.trust}


def _fit(regressor: Any, covariates: Array, target: Array, weights: Array, counts: Array) -> None:
    is_pipeline = isinstance(regressor, Pipeline)
    if has_fit_parameter(regressor[-1] if is_pipeline else regressor, "sample_weight"):
        name = f"{regressor.steps[-1][0]}__sample_weight" if is_pipeline else "sample_weight"
        regressor.fit(covariates, target, **{name: weights})
    else:
        # Ties are repeated instead, thinned if there would be too many.
        repeats = np.maximum(np.rint(counts * min(1.0, 1e6 / counts.sum())), 1).astype(int)
        regressor.fit(covariates.repeat(repeats, axis=0), target.repeat(repeats))


def _trust(predicted: Array, target: Array, weights: Array, counts: Array) -> float:
    """Return the slope of the held-out cases on their predictions, if it is clearly positive."""
    products = weights * predicted * target
    if not products.sum() > _LEAST_EVIDENCE * np.sqrt((products**2 / counts).sum()):
        return 0.0
    return float(min(products.sum() / (weights @ predicted**2), 1.0))


def _row_keys(rows: Array) -> Array:
    return pd.util.hash_pandas_object(pd.DataFrame(rows), index=False).to_numpy()


def _shifted(conditional: Conditional, amounts: Array) -> Conditional:
    trend, value, residual = amounts.T[:, :, None]
    # A case known exactly comes back unchanged, to the last digit.
    return replace(
        conditional, means=np.where(conditional.means == residual, value, conditional.means + trend)
    )
