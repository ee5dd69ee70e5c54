"""The variance that a case's covariates predict, toward which its estimated error is pooled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from skeb._core import Cases, summarize
from skeb._core.moderation import Moderation
from skeb._core.variances import MAX_DF, is_tied
from skeb._numerics.arrays import Array, map_blocks
from skeb._storage import record
from skeb._varying import LOCATION, Covariate, Dependence, error_places, fit_dependence
from skeb.families import Normal

# A log variance of zero is nothing special.
_LOGS = Normal()._with(_null_value=None)


@record("variance_trend")
class VarianceTrend:
    """``dependence`` is that of the log variances."""

    dependence: Dependence

    def __call__(self, cases: Cases) -> Array:
        def of_block(logs: Cases) -> Array:
            return self.dependence.predict(logs, _LOGS).means[:, LOCATION]

        return np.exp(np.clip(map_blocks(of_block, _as_logs(cases), width=16), -550, 550))


def moderation_by_covariates(cases: Cases, is_group: Sequence[bool]) -> Moderation:
    """Pool the errors toward a trend, if a covariate other than the error itself predicts them."""
    summary = summarize(_as_logs(cases), _LOGS)
    summary = summary[~is_tied(np.exp(summary.value), summary.weight)]
    errors = error_places(summarize(cases, _LOGS))
    roles = [
        Covariate(place, (LOCATION,), own)
        for place, own in enumerate(is_group)
        if own or place not in errors
    ]
    dependence = fit_dependence(summary, _LOGS, roles)
    trend = None if dependence is None else VarianceTrend(dependence)
    return replace(Moderation.fit(cases, trend), error_places=errors)


def _as_logs(cases: Cases) -> Cases:
    """Return unbiased estimates of the log variances, with their standard errors."""
    is_usable = ~np.isnan(cases.value) & cases.is_informative & (cases.se_df < np.inf)
    shapes = np.where(is_usable, np.minimum(cases.se_df, MAX_DF), 1) / 2
    logs = 2 * np.log(np.where(is_usable, cases.se, np.nan))
    logs += np.log(shapes) - special.digamma(shapes)
    return replace(cases, value=logs, se=np.sqrt(special.polygamma(1, shapes)), se_df=None)
