"""What a null case draws from: the null value, and perhaps effects too near it to tell apart."""

import numpy as np

from skeb._core import Cases, Family, Mixture
from skeb._numerics.arrays import TINY, Array
from skeb._varying.regression import Regression

# The share of the null that stays an exact atom, and the variance of the rest in standard errors
# of that variance. Without the rest, intervals would miss every effect that is tiny and not zero.
_EXACT_SHARE, _VARIANCE_IN_ERRORS = 0.5, 3.0

# In units of the median noise's. Anything wider is no null, and the shape speaks for it.
_MAX_VARIANCE = 0.5

_STEP = 1e-4


def null_prior(fit: Regression, is_needed: bool, is_exact: bool) -> Mixture:
    """``is_needed`` asks for an atom even if the search kept no share of nulls."""
    likelihood = fit.likelihood
    if likelihood.log_null is None and not is_needed:
        return Mixture(*np.empty((3, 0)))
    if is_exact or not likelihood.family._has_errors or likelihood.log_null is None:
        return Mixture(np.array([likelihood.family._null_value]), np.zeros(1), np.ones(1))
    cases, noise = likelihood.cases, likelihood.noise_variances
    scores = fit.scores.null * _slopes_in_variance(cases, likelihood.family) / noise
    weighted = cases.weight * scores
    explained = weighted @ fit.influences()
    information = max(weighted @ scores - explained @ explained, 0.1 * weighted @ scores) + TINY
    variance = max(weighted.sum() / information, 0) + _VARIANCE_IN_ERRORS / np.sqrt(information)
    variance = min(variance, _MAX_VARIANCE * float(cases.quantile(0.5, of=noise)))
    spreads = np.array([0, likelihood.unit * np.sqrt(variance)])
    return Mixture(np.zeros(2), spreads, np.array([_EXACT_SHARE, 1 - _EXACT_SHARE]))


def _slopes_in_variance(cases: Cases, family: Family) -> Array:
    """Return the slope of each log density in the variance of the null, in units of the noise."""
    noise = family._noise(cases) * np.ones(len(cases))
    if family._is_normal:
        return (np.minimum(np.abs(cases.value) / noise, 1e3) ** 2 - 1) / 2
    components = np.zeros(2), noise[:, None] * np.sqrt([_STEP, 2 * _STEP])
    logs = family._log_marginal(cases, *components)
    if family._left_out is not None:
        logs -= family._log_kept(cases[:, None], *components)
    return np.minimum(np.diff(logs)[:, 0] / _STEP, 1e6)
