"""Fit a prior that differs from case to case, or one for all if the evidence is against that."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skeb._base import Prior
from skeb._core import Cases, Family, PriorModel, compress, pooled
from skeb._core.compression import compress_in_bands
from skeb._numerics.limits import FEW_CASES
from skeb._varying.dependence import with_log_noise
from skeb._varying.likelihood import LOCATION, NULL, SCALE, Likelihood
from skeb._varying.regression import Regression
from skeb._varying.search import Covariate, Search
from skeb._varying.shape import fit_shape
from skeb._warnings import held_warnings, reissue

# A longer summary is searched through this many bands of noise and cells in all.
_MAX_SEARCHED = 3000
_BANDS, _CELLS = 64, 2000

# The width and number of the cells on which finished fits to a binned summary are compared.
_FINE_CELLS = 0.125, 8000

# The noise is not followed past this many cases from either end, or this share if that is fewer.
# An error far from all the others is too often a fault of its estimate to set that case's prior.
_LEVEL_CASES, _LEVEL_SHARE = 25, 0.005


def fit_by_noise(prior: Prior, summary: Cases, family: Family) -> PriorModel:
    """Let a prior follow the noise. This reads only a summary, so it serves any number of cases."""
    is_long = len(summary) > _MAX_SEARCHED
    cases = compress_in_bands(summary, family, _BANDS, _CELLS) if is_long else summary
    can_vary = family._is_normal or not prior._names_parameters()
    fit = _find_dependence(cases, family, [_noise_role(cases, 0)]) if can_vary else None
    if fit is None:
        return prior._fit_shared(summary, family)
    if is_long:
        fit = fit.on(summary, with_log_noise(summary, family))
    return _better(prior, fit, summary, 0)


def fit_by_covariates(
    prior: Prior, summary: Cases, family: Family, roles: Sequence[Covariate], n_keyed: int
) -> PriorModel:
    """Let a prior follow some covariates, of which the first ``n_keyed`` are the user's own.

    If it follows none, it is the prior's fit to the cases without them.
    """
    n_covariates = summary.covariates.shape[1]
    if prior._follows_noise() and summary.noise_differs:
        roles = [*roles, _noise_role(summary, n_covariates)]
    fit = _find_dependence(summary, family, roles)
    if fit is None or not (fit.groups or any(e.term.covariate < n_covariates for e in fit.effects)):
        return prior._fit_column(pooled(summary, family), family)
    return _better(prior, fit, pooled(summary, family), n_keyed)


def _noise_role(cases: Cases, place: int) -> Covariate:
    """An error computed from the same data as its estimate moves with that estimate's luck.

    A location that followed it would learn the luck. Trials and exposures are fixed beforehand.
    """
    return Covariate(place, (SCALE, NULL) if cases.se is not None else (LOCATION, SCALE, NULL))


def _find_dependence(cases: Cases, family: Family, roles: Sequence[Covariate]) -> Regression | None:
    """Return the fit of the terms that the evidence supports, or None if it supports none."""
    if cases.total <= FEW_CASES or len(cases) < 5:
        return None
    covariates = with_log_noise(cases, family)
    tail = min(_LEVEL_SHARE, _LEVEL_CASES / cases.total)
    logs = covariates[:, -1]
    covariates[:, -1] = np.clip(logs, *cases.quantile([tail, 1 - tail], of=logs))
    fit = Search(covariates, roles, Likelihood.of(cases, family)).best()
    return fit if fit.effects or fit.groups else None


def _better(prior: Prior, fit: Regression, summary: Cases, n_keyed: int) -> PriorModel:
    """The search saw the shape only through a few normals, so the finished fits decide."""
    cases, family = fit.likelihood.cases, fit.likelihood.family
    with held_warnings() as plain_warnings:
        plain = prior._fit_shared(summary, family)
    with held_warnings() as warnings:
        varying = fit_shape(fit, prior, plain, n_keyed)
    cases = compress(cases, family, *_FINE_CELLS) if cases.is_binned else cases
    gains = varying.log_density(varying.locate(cases))
    gains -= plain.log_density(replace(cases, covariates=None))
    is_better = cases.weight @ gains > fit.term_complexity()
    for warning in warnings if is_better else plain_warnings:
        reissue(warning)
    return varying if is_better else plain
