"""Undo each case's location and scale, so that one prior can be fitted to them all."""

from dataclasses import replace

import numpy as np

from skeb._core import Cases, Family, Mixture, summarize
from skeb._core.bayes import update
from skeb._core.links import link_of
from skeb._numerics.arrays import Array, map_blocks
from skeb._varying.dependence import Dependence
from skeb._varying.likelihood import LOCATION, SCALE
from skeb._varying.regression import Regression
from skeb.families import Normal

# A case this surely null would only stretch the shape's grid.
_LEAST_NONNULL = 1e-4


def standardized(fit: Regression, dependence: Dependence, origin: float) -> tuple[Cases, Family]:
    """Return normal cases around ``origin``, each weighted by its chance of not being null."""
    cases, family = fit.likelihood.cases, fit.likelihood.family

    def undone(cases: Cases, estimates: Array, variances: Array) -> Array:
        prediction = dependence.predict(cases, family)
        scales = prediction._replace(errors=0 * prediction.errors).scales()
        errors = np.sqrt(variances + prediction.doubts[:, LOCATION])
        return np.c_[estimates - prediction.means[:, LOCATION], errors] / scales[:, None]

    values, errors = map_blocks(undone, cases, *_normal_estimates(fit), width=16).T
    nonnull = 1 - fit.scores.null
    weights = cases.weight * nonnull * (nonnull >= _LEAST_NONNULL * nonnull.max())
    normal = family if family._has_errors else Normal()._checked()
    is_common = cases.students is None and np.allclose(
        errors / normal._noise(), 1, rtol=0, atol=1e-12
    )
    standard = Cases(
        origin + values, weights, None if is_common else errors, students=cases.students
    )
    return summarize(standard, normal), normal


def _normal_estimates(fit: Regression) -> tuple[Array, Array]:
    """Return the mean and variance of the normal likelihood that is nearest to each case's own.

    It is the parabola through three points across the case's posterior.
    """
    cases, family, unit = fit.likelihood.cases, fit.likelihood.family, fit.likelihood.unit
    if family._has_errors:
        return cases.value, np.square(family._noise(cases)) + np.zeros(len(cases))
    centers, variances = _posterior_moments(fit)
    least_step = 1e-3 * unit * np.sqrt(np.minimum(fit.likelihood.noise_variances, 1))
    step = np.maximum(np.sqrt(3 * variances), least_step)
    nodes = link_of(family).inverse(centers[:, None] + step[:, None] * np.array([-1, 0, 1]))
    below, middle, above = family.log_likelihood(cases[:, None], nodes).T
    slopes = (above - below) / (2 * step)
    # Where the log-likelihood is straight or convex, the case only tilts its prior.
    least = np.maximum(np.abs(slopes) / (20 * unit), 1e-4 / unit**2)
    precisions = np.maximum((2 * middle - above - below) / step**2, least)
    return centers + slopes / precisions, 1 / precisions


def _posterior_moments(fit: Regression) -> Array:
    """Return the means and the variances of the effects on the link scale, were they not null."""
    likelihood, link = fit.likelihood, link_of(fit.likelihood.family)
    offsets, sds, shares = fit.likelihood.normals(fit.shape)
    scales = np.exp(fit.predictors[:, [SCALE]])
    means = fit.predictors[:, [LOCATION]] + scales * offsets
    variances = (scales * sds) ** 2 + fit.location_variances[:, None] + 1e-8

    def moments(cases: Cases, means: Array, variances: Array) -> Array:
        prior = Mixture(*likelihood.components(means, variances), shares * np.ones(means.shape))
        posterior = update(prior, cases, likelihood.family)
        return np.column_stack(link.moments(posterior.mean(), posterior.std()))

    cases = replace(likelihood.cases, covariates=None)
    return map_blocks(moments, cases, means, variances, width=64).T
