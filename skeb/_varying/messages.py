"""What each case tells its group."""

from dataclasses import replace

import numpy as np
from scipy import special

from skeb._numerics.arrays import TINY
from skeb._varying.groups import GroupFit
from skeb._varying.likelihood import LOCATION, MAX_LOG_SCALE, NULL, SCALE, noise_variances_at
from skeb._varying.regression import Regression

# How often the groups are updated at most, and the steps that the coefficients take in between.
_MAX_ROUNDS, STEPS_BETWEEN = 12, 2


def with_settled_groups(fit: Regression) -> Regression:
    """Update the groups and the coefficients in turn, until they agree."""
    for _ in range(_MAX_ROUNDS if fit.groups else 0):
        before = fit
        for group in fit.groups:
            groups = (informed(own, fit) if own is group else own for own in fit.groups)
            fit = replace(fit, groups=tuple(groups))
        fit = fit.maximized(STEPS_BETWEEN)
        if abs(fit.objective - before.objective) < max(0.2, 1e-4 * fit.weights.sum()):
            break
    return fit


def informed(group: GroupFit, fit: Regression) -> GroupFit:
    """Return a group effect that has been sent the scores of its cases under a fit.

    A handful of squared scores would make a poor information. So that is taken from the normal
    model, and scaled to match the squared scores of all the cases.
    """
    likelihood, predictor = fit.likelihood, group.effect.predictor
    offsets, sds, shares = likelihood.normals(fit.shape)
    log_scales = np.clip(fit.predictors[:, SCALE], -MAX_LOG_SCALE, MAX_LOG_SCALE)
    spread = np.exp(2 * log_scales) * (shares @ (offsets**2 + sds**2))
    positions = likelihood.origin + likelihood.unit * fit.predictors[:, LOCATION]
    noise = np.sqrt(noise_variances_at(positions, likelihood.cases, likelihood.family))
    noise = np.minimum(noise / likelihood.unit, 1e100) ** 2
    totals = spread + noise + fit.location_variances
    null = special.expit(fit.predictors[:, NULL])
    expected = {
        LOCATION: fit.scores.nonnull / totals,
        SCALE: fit.scores.nonnull * (spread / totals) ** 2,
        NULL: null * (1 - null) * (1 - noise / (totals + (positions / likelihood.unit) ** 2)),
    }[predictor]
    scores = fit.scores.predictors[:, predictor]
    precisions = expected * (fit.weights @ scores**2) / (fit.weights @ expected + TINY)
    if predictor == LOCATION:
        # The scores were taken with the doubt about the group included.
        precisions = precisions * totals / np.maximum(totals - group.variances, spread + noise)
        scores = scores * (1 + precisions * group.variances)
    return group.updated(likelihood.cases.covariates, fit.weights, precisions, scores)
