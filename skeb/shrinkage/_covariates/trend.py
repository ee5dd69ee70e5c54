"""Shrink toward a trend in the covariates (Efron 2019, section 7)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn.base import RegressorMixin

from skeb._base import Column, HasMethods, Interval, Marginal, Shrinker, run_jobs, scoring
from skeb._core import Cases, ColumnSpec, Family, Layout, Model
from skeb._core.sampling import even_sample
from skeb._numerics.arrays import Array, as_columns
from skeb._numerics.limits import MAX_FOLDS, check_size
from skeb._storage import record
from skeb.priors import AveragedPrior
from skeb.shrinkage._covariates.cross_fitting import Trend, fit_trend
from skeb.shrinkage._covariates.moved import MovedModel


@record("trend_model", kw_only=True)
class TrendModel(MovedModel):
    """The prior is fitted to held-out residuals, so it holds the trend's ``usual_variance``.

    Intervals allow for what a case has beyond that, and for the ``unresolved_variance`` that the
    prior could have without showing it. Both may be 0.
    """

    trend: Trend
    usual_variance: float = 0.0
    unresolved_variance: float = 0.0

    def locate(self, cases: Cases) -> Cases:
        if not self.trend.trust:
            return replace(cases, covariates=None)
        variances = np.full(len(cases), self.unresolved_variance)
        if self.unresolved_variance:
            variances += np.maximum(self.trend.variances(cases.covariates) - self.usual_variance, 0)
        return replace(cases, covariates=np.c_[self.trend.offsets(cases), np.sqrt(variances)])


class CovariateShrinker(Shrinker):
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

    _default_marginal = AveragedPrior
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Shrinker._parameter_constraints,
        "covariates": [str, Integral, "array-like"],
        # A stack has no predict until it has chosen its final estimator.
        "regressor": [HasMethods(["fit", "predict"]), RegressorMixin, None],
        "n_folds": [Interval(Integral, 2, None, closed="left")],
    }

    score = scoring.score

    def __init__(
        self,
        covariates: ColumnSpec = -1,
        regressor: Any = None,
        marginal: Marginal | None = None,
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
        return as_columns([model.trend.predict(cases) for cases, model in pairs])

    def _covariate_columns(self) -> ColumnSpec:
        return self.covariates

    def _check_settings(self, layout: Layout) -> None:
        layout.require_normal(self, "SiblingShrinker works with every family.")
        check_size("n_folds", self.n_folds, MAX_FOLDS, "Five or ten are enough.")
        super()._check_settings(layout)

    def _few_cases_note(self) -> str:
        return "No trend is fitted, and the cases are shrunk together."

    def _fit_columns(self, columns: Sequence[Column], n_jobs: int | None) -> None:
        """The trend comes first, since the marginal is fitted to what it leaves."""
        fit = partial(fit_trend, regressor=self.regressor, n_folds=self.n_folds)
        trends = list(run_jobs(fit, columns, n_jobs))
        residuals = [
            Column(summary.at(summary.value - trend.offsets(summary)), family)
            for (summary, family), trend in zip(columns, trends, strict=True)
        ]
        self.marginal_ = self._fit_marginal(residuals, n_jobs)
        self._keep(list(map(_trend_model, columns, trends, self.marginal_._models)))

    def _describe(self, model: TrendModel) -> dict[str, Any]:
        return {"trend_weight_": model.trend.trust}


def _trend_model(column: Column, trend: Trend, marginal: Model) -> Model:
    if not trend.trust:
        return TrendModel.of(marginal, trend=trend)
    summary, sample = column.summary, even_sample(column.summary)
    # This is the standard error of a normal prior's variance, where that variance is small.
    totals = marginal.bayes_risk() + np.square(column.family._noise(summary))
    least = np.min(totals)
    variance_se = least * np.sqrt(2 / np.sum(summary.weight * (least / totals) ** 2))
    model = TrendModel.of(
        marginal,
        trend=trend,
        usual_variance=float(trend.variances(sample.covariates).mean()),
        unresolved_variance=float(variance_se),
    )
    return replace(model, reference=model.locate(sample))
