"""Move a density by a cross-fitted trend in the covariates (Efron 2019, section 7)."""

from dataclasses import replace

import numpy as np

from skeb._base import Column
from skeb._core import Cases, Model
from skeb._core.sampling import even_sample
from skeb._numerics.arrays import Array
from skeb._storage import record
from skeb._varying import unresolved_variance
from skeb.shrinkage._covariates.cross_fitting import Trend
from skeb.shrinkage._covariates.features import Features
from skeb.shrinkage._covariates.moved import MovedModel


@record("trend_model", kw_only=True)
class TrendModel(MovedModel):
    """The marginal is fitted to held-out residuals, so it holds the trend's ``usual_variance``.

    Intervals allow for what a case has beyond that, and for the ``unresolved_variance`` that the
    prior could have without showing it. Both may be 0.
    """

    trend: Trend
    usual_variance: float = 0.0
    unresolved_variance: float = 0.0
    features: Features | None = None

    @classmethod
    def around(cls, marginal: Model, column: Column, features: Features, trend: Trend) -> Model:
        model = cls.of(marginal, trend=trend, features=features)
        if not trend.trust:
            return model
        summary, sample = column.summary, even_sample(column.summary)
        model = replace(
            model,
            usual_variance=float(trend.variances(features.of_cases(sample).covariates).mean()),
            unresolved_variance=unresolved_variance(marginal, summary),
        )
        return replace(model, reference=model.locate(sample))

    @property
    def trend_weight(self) -> float:
        return self.trend.trust

    def predict_trend(self, cases: Cases) -> Array:
        return self.trend.predict(self._for_regressor(cases))

    def locate(self, cases: Cases) -> Cases:
        if not self.trend.trust:
            return replace(cases, covariates=None)
        cases, variances = self._for_regressor(cases), np.full(len(cases), self.unresolved_variance)
        if self.unresolved_variance:
            variances += np.maximum(self.trend.variances(cases.covariates) - self.usual_variance, 0)
        return replace(cases, covariates=np.c_[self.trend.offsets(cases), np.sqrt(variances)])

    def _for_regressor(self, cases: Cases) -> Cases:
        return cases if self.features is None else self.features.of_cases(cases)
