"""Shrink toward a trend in the covariates (Efron 2019, section 7)."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin, clone

from skeb._base.layout import Cases, Layout
from skeb._base.marginal import Marginal, MarginalWrapper
from skeb._base.sklearn_private import HasMethods, Interval
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES, MAX_FOLD_CELLS, MAX_FOLDS, check_size
from skeb.families._base import ColumnSpec, Family, Likelihood
from skeb.posterior._column import Column, ModelColumn
from skeb.posterior._conditional import Conditional
from skeb.posterior._local_columns import AdjustedColumn, widened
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
from skeb.shrinkage._covariates.regressors import fit_regressor
from skeb.shrinkage._covariates.target import Target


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

    def variances(self, covariates: Array) -> Array:
        """Return the variance of one regressor's offsets, by the jackknife over the folds."""
        result, present = np.full(len(covariates), np.nan), ~np.isnan(covariates).any(axis=1)
        if present.any():
            each = [np.ravel(own.predict(covariates[present])) for own in self.regressors]
            result[present] = (self.trust * self.unit) ** 2 * len(each) * np.var(each, axis=0)
        return result


@dataclass(frozen=True, kw_only=True)
class TrendFit(LocalFit):
    """The prior is fitted to held-out residuals, so it holds the trend's ``usual_variance``.

    Intervals allow for what a case has beyond that, and for the ``unresolved_variance`` that the
    prior could have without showing it. Both are 0 with no trend, and in pickle format 1.
    """

    trend: Trend
    usual_variance: float = 0.0
    unresolved_variance: float = 0.0
    sample: tuple[Array, Array | None, Array] | None = None

    def locate(self, cases: Cases) -> Array:
        """Return each case's offset, and the error of its prior's position."""
        assert cases.covariates is not None
        offsets = self.trend.offsets(cases)
        if not self.unresolved_variance:
            return np.c_[offsets, np.zeros(len(offsets))]
        excess = np.maximum(self.trend.variances(cases.covariates) - self.usual_variance, 0)
        return np.c_[offsets, np.sqrt(self.unresolved_variance + excess)]

    def column(self, values: Array, companion: Array | None, places: Array) -> Column:
        if not self.trend.trust:
            return ModelColumn(self.pooled, values, companion)
        sample = None if self.sample is None else self._shifted_column(*self.sample)
        return replace(self._shifted_column(values, companion, places), sample=sample)

    def _shifted_column(
        self, values: Array, companion: Array | None, places: Array
    ) -> AdjustedColumn:
        residuals = ModelColumn(self.pooled, values - places[:, 0], companion)
        noise = np.broadcast_to(self.pooled.likelihood.noise(companion), len(values))
        amounts = np.c_[places, values, residuals.values, noise]
        return AdjustedColumn(residuals, values, _shifted, amounts)


class CovariateShrinker(CovariateEstimator[TrendFit]):
    """Remove a trend in the covariates, shrink what is left, and add the trend back.

    The trend is cross-fitted: no training case is predicted by a regressor that saw it, so a
    flexible regressor cannot absorb the noise. It is scaled by how well it predicts held-out
    cases, and dropped if that is no better than chance. Intervals allow for its error.

    Parameters
    ----------
    covariates : str, int or list of these, default=-1
        The labels or positions of the numeric columns of X that hold the covariates.
    regressor : scikit-learn regressor, default=None
        It is given the standardised estimates in shuffled order, weighted by precision if it takes
        weights. A Pipeline or a search needs no request for them under metadata routing. None
        means additive cubic splines in the covariates' ranks, with a tuned ridge penalty.
    marginal : density estimator or prior, default=None
        The model of the residuals. None means :class:`AveragedPrior`.
    family : Normal, default=None
        The noise, which may differ from case to case.
    n_folds : int, default=5
        The number of folds, at most 1000.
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
        # A stack has no predict until it has chosen its final estimator.
        "regressor": [HasMethods(["fit", "predict"]), RegressorMixin, None],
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
        check_size("n_folds", self.n_folds, MAX_FOLDS, "Five or ten are enough.")
        super()._check_settings(layout)

    def _few_cases_note(self) -> str:
        return "No trend is fitted, and the cases are shrunk together."

    def _fit_rows(self, rows: Rows, likelihood: Likelihood) -> TrendFit:
        if self.n_folds > 10:
            name, size = "n_folds times cases times covariates", self.n_folds * rows.covariates.size
            check_size(name, size, MAX_FOLD_CELLS, "Five or ten folds are enough.")
        parts, owners, folds = rows.dealt(self.n_folds)
        target = Target.of(parts.values, likelihood.noise(parts.companion), parts.weights)

        regressors, predicted = [], np.zeros(len(folds))
        used, folds = np.unique(folds, return_inverse=True)
        for fold in (
            range(len(used)) if rows.total > FEW_CASES and len(folds) >= 5 and len(used) > 1 else ()
        ):
            held_out, training = folds == fold, folds != fold
            regressor = AdditiveSplines() if self.regressor is None else clone(self.regressor)
            fit_regressor(
                regressor,
                parts.covariates[training],
                target.values[training],
                target.weights[training],
                target.counts[training],
            )
            predicted[held_out] = np.ravel(regressor.predict(parts.covariates[held_out]))
            regressors.append(regressor)

        cases = rows.cases()
        keys, own_folds = _row_keys(stack_fields(cases)), np.full(len(rows.values), -1)
        own_folds[owners] = np.where(np.bincount(owners)[owners] == 1, folds, -1)
        order = np.argsort(keys)
        trust = float(np.clip(target.clear_slope(predicted), 0, 1))
        trend = Trend(
            tuple(regressors), keys[order], own_folds[order], target.center, target.unit, trust
        )
        residuals = rows.summary(likelihood, shift=trend.offsets(cases))
        fit = TrendFit(pooled=self._fit_summary(residuals, likelihood), trend=trend)
        return _with_errors(fit, rows) if trust else fit

    def _describe(self, model: TrendFit) -> dict[str, Any]:
        return {"trend_weight_": model.trend.trust}


def _with_errors(fit: TrendFit, rows: Rows) -> TrendFit:
    sample = rows.sample()
    # This is the standard error of a normal prior's variance, where that variance is small.
    totals = fit.pooled.bayes_risk() + np.square(fit.pooled.likelihood.noise(rows.companion))
    least = np.min(totals)
    fit = replace(
        fit,
        usual_variance=float(fit.trend.variances(sample.covariates).mean()),
        unresolved_variance=float(
            least * np.sqrt(2 / np.sum(rows.weights * (least / totals) ** 2))
        ),
    )
    return replace(fit, sample=(sample.values, sample.companion, fit.locate(sample.cases())))


def _row_keys(rows: Array) -> Array:
    return pd.util.hash_pandas_object(pd.DataFrame(rows), index=False).to_numpy()


def _shifted(conditional: Conditional, amounts: Array) -> Conditional:
    trend, errors, value, residual, noise = amounts.T
    # A case known exactly comes back unchanged, to the last digit.
    is_own = conditional.means == residual[:, None]
    means = np.where(is_own, value[:, None], conditional.means + trend[:, None])
    return widened(replace(conditional, means=means), errors, noise)
