"""A prior that follows the covariates, with a regressor's prediction as one more of them."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skeb._base import Column, Prior
from skeb._core import Cases, Model, View, pooled
from skeb._core.links import link_of
from skeb._core.sampling import even_sample
from skeb._core.terms import centred_term
from skeb._numerics.arrays import Array, map_blocks
from skeb._storage import record
from skeb._varying import (
    LOCATION,
    NULL,
    SCALE,
    Covariate,
    VaryingModel,
    fit_by_covariates,
    without_errors,
)
from skeb.shrinkage._covariates.cross_fitting import Trend
from skeb.shrinkage._covariates.features import Features


@record("following_model", kw_only=True)
class FollowingModel(View):
    """``inner`` is the fit without covariates, if they were no use.

    The shape is fitted to held-out predictions, so it holds the trend's ``usual_variance``. A
    missing covariate adds its entry of ``gap_variances``.
    """

    features: Features | None = None
    trend: Trend | None = None
    usual_variance: float = 0.0
    gap_variances: Array | None = None

    @property
    def _varying(self) -> VaryingModel | None:
        inner = self.inner
        return inner if isinstance(inner, VaryingModel) and inner.dependence.n_keyed else None

    @property
    def marginal(self) -> Model:
        return self.inner if self._varying is None else self._varying.marginal

    @property
    def trend_weight(self) -> float:
        if self._varying is None:
            return 0.0
        dependence = self._varying.dependence
        if self.trend is None:
            return float(dependence.moves)
        return float(np.clip(dependence.slope(LOCATION, dependence.n_keyed), 0, 1))

    def predict_trend(self, cases: Cases) -> Array:
        if self.trend is not None and self.features is not None:
            return link_of(self.family).inverse(self.trend.predict(self.features.of_cases(cases)))

        def prior_mean(cases: Cases) -> Array:
            prior: Any = self.inner.prior_at(cases)
            return (prior.weights * prior.centers).sum(axis=-1) + np.zeros(len(cases))

        return map_blocks(prior_mean, self.locate(cases), width=self.width)

    def risk(self, summary: Cases) -> float:
        """Held-out counts often equal those of training cases in their group, and are still new."""
        model = self
        if (inner := self._varying) is not None:
            model = replace(self, inner=replace(inner, dependence=inner.dependence.for_new_cases()))
        return View.risk(model, summary)

    def describe_prior(self, cases: Cases) -> Array:
        return self.inner.describe_prior(cases)

    def locate(self, cases: Cases) -> Cases:
        if self._varying is None:
            return replace(cases, covariates=None)
        if self.trend is None or self.features is None:
            return self._varying.locate(cases)
        located = self._varying.locate(_with_trend(cases, self.features, self.trend))
        if not self.trend_weight:
            return located
        variances = self.trend.variances(self.features.of_cases(cases).covariates)
        variances = np.maximum(variances - self.usual_variance, 0)
        gaps = self.trend_weight**2 * (np.isnan(cases.covariates) @ self.gap_variances)
        return self._varying.less_sure(located, variances + gaps)


def fit_following(
    column: Column,
    prior: Prior,
    is_group: Sequence[bool],
    errors: Collection[int],
    features: Features | None = None,
    trend: Trend | None = None,
) -> FollowingModel:
    """The location follows each covariate itself, except those that were given to a regressor.

    The covariates at the places ``errors`` only repeat the standard error.
    """
    cases, family = column
    given = () if features is None else features.places
    roles = [
        Covariate(place, (SCALE, NULL) if place in given else (LOCATION, SCALE, NULL), own)
        for place, own in enumerate(is_group)
    ]
    sample, doubts = even_sample(cases), {}
    if features is not None and trend is not None:
        cases = _with_trend(cases, features, trend)
        if trend.trust:
            roles.append(_trend_role(cases))
            doubts = _doubts(sample, features, trend)
    roles = without_errors(roles, errors, len(is_group))
    inner = fit_by_covariates(prior, cases, family, roles, len(is_group))
    model = FollowingModel.of(inner, features=features, trend=trend, **doubts)
    if model._varying is None:
        inner = inner.tabulated(pooled(*column))
        return replace(model, inner=inner, lookup=inner.lookup)
    return replace(model, reference=model.locate(sample))


def _with_trend(cases: Cases, features: Features, trend: Trend) -> Cases:
    predictions = trend.predict(features.of_cases(cases))
    return replace(cases, covariates=np.c_[cases.covariates, predictions])


def _doubts(sample: Cases, features: Features, trend: Trend) -> dict[str, Any]:
    """Return the trend's usual variance, and how much it loses with each covariate."""
    new, gaps = sample.at(np.full(len(sample), np.nan)), np.zeros(sample.covariates.shape[1])
    predictions = trend.predict(features.of_cases(new))
    for place in features.places:
        covariates = np.where(np.arange(len(gaps)) == place, np.nan, new.covariates)
        without = trend.predict(features.of_cases(replace(new, covariates=covariates)))
        gaps[place] = np.mean((without - predictions) ** 2)
    usual = float(trend.variances(features.of_cases(sample).covariates).mean())
    return {"usual_variance": usual, "gap_variances": gaps}


def _trend_role(cases: Cases) -> Covariate:
    """The location may be a line in the prediction, which goes on as far as the regressor does."""
    place = cases.covariates.shape[1] - 1
    ends = np.array([cases.covariates[:, place].min(), cases.covariates[:, place].max()])
    line = centred_term(place, "line", ends, np.array([[0.0], [1]]), cases.covariates, cases.weight)
    return Covariate(place, (LOCATION,), terms=(replace(line, extends=True),))
