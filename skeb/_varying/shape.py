"""Finish a varying prior, by fitting any of the priors to what the dependence leaves."""

from dataclasses import replace

import numpy as np

from skeb._base import Prior
from skeb._core import Cases, Family, Mixture, Model, PriorModel
from skeb._core.description import describe_mixture
from skeb._core.grids import diffuse_prior
from skeb._core.mixture import blend
from skeb._core.selection import among_kept
from skeb._numerics.arrays import TINY
from skeb._varying.dependence import Dependence, with_log_noise
from skeb._varying.likelihood import LOCATION, MAX_LOG_SCALE, SCALE
from skeb._varying.model import VaryingModel
from skeb._varying.null import null_prior
from skeb._varying.regression import Regression
from skeb._varying.standardizing import standardized
from skeb._warnings import silenced, warn
from skeb.exceptions import DataWarning, FallbackWarning

# A rule of thumb for the log-likelihood that a flexible shape gains or loses by chance.
CHANCE_GAIN = 3.0

# A variance of this many of its standard errors may go unseen.
_HIDDEN_ERRORS = 1.5


def fit_shape(fit: Regression, prior: Prior, plain: PriorModel, n_keyed: int) -> VaryingModel:
    """``plain`` is the same prior's fit to the cases as they are."""
    cases, family = fit.likelihood.cases, fit.likelihood.family
    dependence = Dependence.of(fit, n_keyed)
    # Estimates keep their place, since some priors single out 0. On a link scale none does.
    origin = dependence.intercepts[LOCATION] if family._has_errors else 0.0
    if family._left_out is None:
        standard, normal = standardized(fit, dependence, origin)
        # What is odd about these cases is not the user's to mend.
        with silenced(DataWarning):
            fitted = prior._fit_shared(standard, normal)
    else:
        # Moved cases would each have a cutoff of their own, so the search's shape is kept.
        standard, normal = plain.reference, family
        own = _own_shape(fit, plain, standard)
        fitted = replace(plain, prior=replace(own, centers=own.centers + origin))
    shape, fixed_null = fitted.prior, 0.0
    if family._has_errors and not dependence.moves and 0 < shape.mass_at(0.0) < 1:
        shape, fixed_null = _without_atom(shape), shape.mass_at(0.0)
    is_default = prior._widens_spikes()
    needs_width = family._has_errors and dependence.moves and not is_default
    model = VaryingModel(
        family=family,
        reference=plain.reference,
        n_iter=fitted.n_iter,
        prior=plain.prior,
        dependence=dependence,
        shape=replace(shape, centers=shape.centers - origin),
        shape_summary=np.zeros(3),
        null=null_prior(fit, bool(fixed_null), not is_default and plain.prior.mass_at(0.0) > 0),
        marginal=fitted if family._has_errors and family._left_out is None else plain,
        fixed_null=fixed_null,
        unresolved=unresolved_variance(fitted, standard) if needs_width else 0.0,
    )
    if not family._has_errors:
        model = _checked(model, _own_shape(fit, fitted, standard), cases, is_default)
    if fixed_null:
        summary = describe_mixture(fitted.prior, normal, fitted.atom_kept, standard)[0]
        summary[0] -= origin
    else:
        # An atom of the shape moves with the location, and is no null.
        smooth = replace(model.shape, spreads=model.shape.spreads + TINY)
        summary = describe_mixture(smooth, normal, 1.0, standard)[0]
    model = replace(model, shape_summary=summary, least_variance=_least_variance(fit, summary[1]))
    return model.with_typical_prior(_of_median_noise(cases, family))


def _least_variance(fit: Regression, typical_sd: float) -> float:
    """Return the variance that the cases of least scale could have without showing it.

    The marginal widens a spike that all the cases share, but not one that a small scale makes.
    """
    if all(predictor != SCALE for predictor, _ in fit.pairs):
        return 0.0
    order, unit = np.argsort(fit.predictors[:, SCALE], kind="stable"), fit.likelihood.unit
    log_scales = np.clip(fit.predictors[order, SCALE] - fit.intercepts[SCALE], -50, 50)
    variances = (typical_sd / unit * np.exp(log_scales)) ** 2
    totals = np.clip(variances + fit.likelihood.noise_variances[order], 1e-100, 1e100)
    information = np.cumsum((fit.weights * fit.scores.nonnull)[order] / (2 * totals**2))
    hidden = _HIDDEN_ERRORS / np.sqrt(information + TINY)
    return float(unit**2 * np.minimum(hidden, np.r_[variances[1:], np.inf]).max())


def _of_median_noise(cases: Cases, family: Family) -> Cases:
    order = np.argsort(with_log_noise(cases, family)[:, -1], kind="stable")
    return cases[order[[np.searchsorted(np.cumsum(cases.weight[order]), cases.total / 2)]]]


def unresolved_variance(marginal: Model, summary: Cases) -> float:
    """Return the standard error of a normal prior's variance, where that variance is small."""
    totals = marginal.bayes_risk() + np.square(marginal.family._noise(summary))
    least = np.min(totals)
    return float(least * np.sqrt(2 / np.sum(summary.weight * (least / totals) ** 2)))


def _without_atom(prior: Mixture) -> Mixture:
    kept = (prior.centers != 0) | (prior.spreads > 0)
    arrays = prior.centers, prior.spreads, prior.weights, prior.log_errors, prior.log_bias
    return Mixture(*(array[kept] for array in arrays)).tidied()


def _own_shape(fit: Regression, fitted: PriorModel, standard: Cases) -> Mixture:
    """Return the search's normals, no narrower than the data can show, with a trace of tails."""
    offsets, sds, weights = fit.likelihood.normals(fit.shape)
    scale = fit.likelihood.unit * np.exp(fit.intercepts[SCALE])
    missing = unresolved_variance(fitted, standard) - scale**2 * weights @ (offsets**2 + sds**2)
    own = Mixture(scale * offsets, np.sqrt((scale * sds) ** 2 + max(missing, 0)), weights)
    strays = 1 - np.average(fit.scores.null + fit.scores.nonnull, weights=fit.weights)
    share = float(np.clip(strays, 0.02 / (1 + standard.total), 0.5))
    share *= _kept_share(fit)
    return blend([own, diffuse_prior(standard, fitted.family, scale)], [1 - share, share])


def _kept_share(fit: Regression) -> float:
    """Return the share of the real effects that passed a filter."""
    likelihood = fit.likelihood
    if likelihood.family._left_out is None:
        return 1.0
    offsets, sds, weights = likelihood.normals(fit.shape)
    scales = np.exp(np.clip(fit.predictors[:, [SCALE]], -MAX_LOG_SCALE, MAX_LOG_SCALE))
    means = fit.predictors[:, [LOCATION]] + scales * offsets
    prior = Mixture(*likelihood.components(means, (scales * sds) ** 2), weights)
    logs = among_kept(prior, likelihood.cases, likelihood.family)[1]
    return float(np.exp(max(likelihood.cases.mean(logs), -200.0)))


def _checked(model: VaryingModel, rival: Mixture, cases: Cases, is_default: bool) -> VaryingModel:
    """Small counts are far from normal and can mislead a shape, so the true likelihood decides."""
    if not is_default:
        # The user's choice must only do as well as one normal, which it may itself be.
        variance = rival.weights @ (rival.centers**2 + rival.spreads**2)
        rival = Mixture(np.zeros(1), np.sqrt([variance]), np.ones(1)).tidied()
    other, located = replace(model, shape=rival), model.locate(cases)
    lead = cases.weight @ (model.log_density(located) - other.log_density(located))
    if lead > (CHANCE_GAIN if is_default else -CHANCE_GAIN):
        return model
    if not is_default:
        warn(
            "The marginal's shape fits these cases worse than a normal curve on the link scale, "
            "which is used instead. That happens with small counts. Use the default marginal.",
            FallbackWarning,
        )
    return other
