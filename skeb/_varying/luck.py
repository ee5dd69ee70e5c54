"""Signs that a fit has learned the luck which a standard error shares with its estimate.

An error computed from the same data as its estimate moves with it. Such a fit explains those data
well and predicts fresh data badly, so no likelihood can expose it.
"""

import numpy as np
from scipy import stats

from skeb._base.noise_checks.relation import find_relation
from skeb._core.sampling import even_sample
from skeb._varying.likelihood import LOCATION, SCALE
from skeb._varying.regression import Regression

# With this share of nulls the estimates are effects, and not the rates whose errors they set.
_MANY_NULLS = 0.1

# A fall in the log scale that is more than a ripple.
_LEAST_FALL = 0.3

# A covariate with this rank correlation to the errors stands for the sample size.
_SIZE_CORRELATION = 0.3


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
    logs = sum((own.design @ own.coefficients for own in effects), np.zeros(len(fit.weights)))
    logs = logs[np.argsort(fit.likelihood.cases.se, kind="stable")]
    return bool((np.maximum.accumulate(logs) - logs).max() > _LEAST_FALL)


def has_sample_size(fit: Regression, places: list[int]) -> bool:
    """Beside the sample size, what is left of an error is mostly luck."""
    cases = fit.likelihood.cases
    sample = even_sample(cases[np.argsort(cases.se, kind="stable")])
    for column in (sample.covariates[:, place] for place in places):
        present = ~np.isnan(column)
        sizes, errors = column[present], sample.se[present]
        both_vary = present.any() and np.ptp(sizes) and np.ptp(errors)
        if both_vary and abs(stats.spearmanr(sizes, errors)[0]) > _SIZE_CORRELATION:
            return True
    return False
