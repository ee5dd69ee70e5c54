"""Signs that a fit has learned the luck which a standard error shares with its estimate.

An error computed from the same data as its estimate moves with it. Such a fit explains those data
well and predicts fresh data badly, so no likelihood can expose it.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import stats

from skeb._base.noise_checks.relation import find_relation
from skeb._core import Cases
from skeb._core.sampling import even_sample
from skeb._numerics.arrays import Array
from skeb._varying.candidates import Covariate
from skeb._varying.likelihood import LOCATION, SCALE
from skeb._varying.regression import Regression
from skeb._warnings import warn

# With this share of nulls the estimates are effects, and not the rates whose errors they set.
_MANY_NULLS = 0.1

# A fall in the log scale that is more than a ripple.
_LEAST_FALL = 0.3

# A covariate with this rank correlation to the errors stands for the sample size.
_SIZE_CORRELATION = 0.3

# One with this correlation is the error, its log or its square. A sample size falls as errors rise.
_SAME_ORDER = 0.999
_FEW_ERRORS = 10


def residuals_follow_errors(fit: Regression) -> bool:
    """The scale of a one-sided shape then moves its mean, as the location is forbidden to."""
    likelihood, cases = fit.likelihood, fit.likelihood.cases
    if cases.se is None or fit.null_share >= _MANY_NULLS:
        return False
    residuals = cases.at(cases.value - likelihood.unit * fit.predictors[:, LOCATION])
    return find_relation(residuals, likelihood.family) is not None


def scale_falls_with_errors(fit: Regression, place: int) -> bool:
    """Errors from a few rows do that: those that came out too small go with far estimates."""
    effects = [effect for effect in fit.effects if effect.pair == (SCALE, place)]
    logs = sum((own.values for own in effects), np.zeros(len(fit.weights)))
    logs = logs[np.argsort(fit.likelihood.cases.se, kind="stable")]
    return bool((np.maximum.accumulate(logs) - logs).max() > _LEAST_FALL)


def has_sample_size(fit: Regression, places: list[int]) -> bool:
    """Beside the sample size, what is left of an error is mostly luck."""
    if not places:
        return False
    correlations = _correlations_with_errors(fit.likelihood.cases)[places]
    return bool((np.abs(correlations) > _SIZE_CORRELATION).any())


def error_places(cases: Cases) -> tuple[int, ...]:
    """Return the covariates that are the error in another guise."""
    # With a few distinct errors, a dose or a batch may well have the same order.
    if cases.se is None or len(np.unique(cases.se)) <= _FEW_ERRORS:
        return ()
    return tuple(np.flatnonzero(_correlations_with_errors(cases) > _SAME_ORDER).tolist())


def without_errors(
    roles: Sequence[Covariate], places: Collection[int], n_given: int
) -> list[Covariate]:
    """Leave out the covariates at some ``error_places``, and a regressor that saw them."""
    errors = [
        own for own in roles if own.place < n_given and own.place in places and not own.is_group
    ]
    if not errors:
        return list(roles)
    warn(
        "A covariate rises in step with the standard error, so it is left out. An error that was "
        "computed from the same data as its estimate would teach the prior that estimate's luck. "
        "Give the sample size instead."
    )
    return [own for own in roles if own.place < n_given and own not in errors]


def _correlations_with_errors(cases: Cases) -> Array:
    """Return each covariate's rank correlation with the errors, or 0 if either is constant."""
    sample = even_sample(cases[np.argsort(cases.se, kind="stable")])
    correlations = np.zeros(sample.covariates.shape[1])
    for place, column in enumerate(sample.covariates.T):
        values, errors = column[~np.isnan(column)], sample.se[~np.isnan(column)]
        if len(values) and np.ptp(values) and np.ptp(errors):
            correlations[place] = stats.spearmanr(values, errors)[0]
    return correlations
