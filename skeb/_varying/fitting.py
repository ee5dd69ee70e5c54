"""Fit a prior that differs from case to case, or one for all if the evidence is against that."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skeb._base import Prior
from skeb._base.noise_checks.relation import find_relation
from skeb._core import Cases, Family, PriorModel, compress, pooled
from skeb._core.compression import compress_in_bands
from skeb._core.prior_model import ScaleDoubt
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES
from skeb._varying.candidates import Covariate
from skeb._varying.dependence import Dependence, with_log_noise
from skeb._varying.likelihood import LOCATION, NULL, SCALE, Likelihood
from skeb._varying.luck import (
    has_sample_size,
    residuals_follow_errors,
    scale_falls_with_errors,
)
from skeb._varying.messages import with_settled_groups
from skeb._varying.power import Power
from skeb._varying.regression import Regression
from skeb._varying.sampling import SAMPLE_SIZE, sample_rows
from skeb._varying.search import search
from skeb._varying.shape import CHANCE_GAIN, fit_shape
from skeb._warnings import held_warnings, reissue, warn

# A longer summary is searched through this many bands of noise and cells in all.
_MAX_SEARCHED = 3000
_BANDS, _CELLS = 64, 2000

# The width and number of the cells on which finished fits to a binned summary are compared.
_FINE_CELLS = 0.125, 8000

# Among this many cases, a lead of this many standard errors settles which fit is better.
_FIRST_COMPARED, _CLEAR_LEAD = 5000, 6.0

# The noise is not followed past this many cases from either end, or this share if that is fewer.
# An error far from all the others is too often a fault of its estimate to set that case's prior.
_LEVEL_CASES, _LEVEL_SHARE = 25, 0.005


def fit_by_noise(prior: Prior, summary: Cases, family: Family) -> PriorModel:
    """Let a prior follow the noise. This reads only a summary, so it serves any number of cases."""
    if not family._has_errors and prior._names_parameters():
        return prior._fit_shared(summary, family)
    fit, doubt = _find_with_noise(_searchable(summary, family), family, [])
    if fit is None or not fit.pairs:
        model = prior._fit_shared(summary, family)
    else:
        model = _better(prior, fit.on(summary, with_log_noise(summary, family)), summary, 0)
    if not family._has_errors:
        return model
    if model.precise_weights is not None:
        # The precise cases were set apart, so they are no evidence about the scale of the rest.
        rest = summary[summary.se >= model.precise_below]
        doubt = _find_with_noise(_searchable(rest, family), family, [])[1]
    return replace(model, scale_doubt=doubt)


def _searchable(summary: Cases, family: Family) -> Cases:
    is_long = len(summary) > _MAX_SEARCHED
    return compress_in_bands(summary, family, _BANDS, _CELLS) if is_long else summary


def fit_by_covariates(
    prior: Prior, summary: Cases, family: Family, roles: Sequence[Covariate], n_keyed: int
) -> PriorModel:
    """Let a prior follow some covariates, of which the first ``n_keyed`` are the user's own.

    If it follows none, it is the prior's fit to the cases without them.
    """
    if prior._follows_noise() and summary.noise_differs:
        fit = _find_with_noise(summary, family, roles)[0]
    else:
        fit = _find(summary, family, roles)
    if find_relation(summary, family) if fit is None else residuals_follow_errors(fit):
        warn(
            "The estimates rise or fall with their standard errors, and the covariates do not "
            "account for it. If they are rates or proportions, give the counts to "
            "skeb.shrink_counts or the Binomial or Poisson family. Otherwise make sure that the "
            "sample size is among the covariates."
        )
    if fit is None or all(place == summary.covariates.shape[1] for _, place in fit.pairs):
        return prior._fit_column(pooled(summary, family), family)
    return _better(prior, fit, pooled(summary, family), n_keyed)


def fit_dependence(summary: Cases, family: Family, roles: Sequence[Covariate]) -> Dependence | None:
    """Return how the cases follow their covariates, if they do, without finishing a prior."""
    fit = _find(summary, family, roles)
    return None if fit is None or not fit.pairs else Dependence.of(fit, summary.covariates.shape[1])


def _find_with_noise(
    cases: Cases, family: Family, roles: Sequence[Covariate]
) -> tuple[Regression | None, ScaleDoubt | None]:
    """Search the noise as well. Trials and exposures are fixed beforehand, and bring no luck."""
    place = 0 if cases.covariates is None else cases.covariates.shape[1]
    predictors = (LOCATION, SCALE, NULL) if cases.se is None else (SCALE, NULL)
    fit = _find(cases, family, [*roles, Covariate(place, predictors)])
    if fit is None:
        return None, None
    follows = any(own == place for _, own in fit.pairs)
    if residuals_follow_errors(fit):
        return _find(cases, family, roles) if follows else fit, None
    if not follows:
        power = Power.added_to(fit, _covariates(cases, family))
        return (power.fit, None) if power.is_sure else (fit, power.doubt())
    if cases.se is None or not scale_falls_with_errors(fit, place):
        return fit, None
    if not has_sample_size(fit, [role.place for role in roles if not role.is_group]):
        # A line can follow a real fall, but cannot single out the noisiest cases.
        roles = [*roles, Covariate(place, (SCALE,), only_line=True), Covariate(place, (NULL,))]
    return _find(cases, family, roles), None


def _find(cases: Cases, family: Family, roles: Sequence[Covariate]) -> Regression | None:
    """Return the fit of the terms that the evidence supports, if there is enough to search."""
    if cases.total <= FEW_CASES or len(cases) < 5 or not roles:
        return None
    covariates = _covariates(cases, family)
    if len(cases) <= 1.2 * SAMPLE_SIZE:
        return search(covariates, roles, Likelihood.of(cases, family))
    rows = sample_rows(covariates, [role.place for role in roles if role.is_group], SAMPLE_SIZE)
    fit = search(covariates[rows], roles, Likelihood.of(cases[rows], family))
    return with_settled_groups(fit.on(cases, covariates)).maximized()


def _covariates(cases: Cases, family: Family) -> Array:
    covariates = with_log_noise(cases, family)
    tail, logs = min(_LEVEL_SHARE, _LEVEL_CASES / cases.total), covariates[:, -1]
    covariates[:, -1] = np.clip(logs, *cases.quantile([tail, 1 - tail], of=logs))
    return covariates


def _better(prior: Prior, fit: Regression, summary: Cases, n_keyed: int) -> PriorModel:
    """The search saw the shape only through a few normals, so the finished fits decide."""
    cases, family = fit.likelihood.cases, fit.likelihood.family
    with held_warnings() as plain_warnings:
        plain = prior._fit_shared(summary, family)
    with held_warnings() as warnings:
        varying = fit_shape(fit, prior, plain, n_keyed)
    cases = compress(cases, family, *_FINE_CELLS) if cases.is_binned else cases
    is_better = _gains_more(varying, plain, cases, fit.term_complexity() - CHANCE_GAIN)
    for warning in warnings if is_better else plain_warnings:
        reissue(warning)
    return varying if is_better else plain


def _gains_more(varying: PriorModel, plain: PriorModel, cases: Cases, least: float) -> bool:
    """Say if the gain in log-likelihood is above ``least``. A clear lead shows in a sample."""

    def gains(cases: Cases) -> Array:
        logs = varying.log_density(varying.locate(cases))
        return cases.weight * (logs - plain.log_density(replace(cases, covariates=None)))

    if len(cases) > 3 * _FIRST_COMPARED:
        some = gains(
            cases[np.random.default_rng(0).choice(len(cases), _FIRST_COMPARED, replace=False)]
        )
        if some.mean() - _CLEAR_LEAD * some.std() / np.sqrt(len(some)) > least / len(cases):
            return True
    return bool(gains(cases).sum() > least)
