"""Test each feature against a variance that borrows from all the others (Smyth 2004)."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp
from scipy.stats import chi2

from skeb._core.variances import VariancePrior, fit_variance_prior
from skeb._numerics.arrays import Array, weighted_quantile
from skeb._numerics.limits import FEW_CASES
from skeb._warnings import warn
from skeb.exceptions import FallbackWarning
from skeb.feature_selection._features import Features
from skeb.feature_selection._statistics import LEAST_DF, Tests, as_scores, log_p_of_f
from skeb.feature_selection._target import Target
from skeb.feature_selection._variation import Variation, split, sums_of

# A rule of thumb. On 30 degrees of freedom, a t needs 4.5 for a p-value of 1e-4 and a normal 3.9.
# Past there, moderation gains too little to be worth tying the result to the features' units.
_SMALL_DF = 30

# What a perfect fit leaves, beside what it explains: rounding, and the floor under ``within``.
_TIED = 1e-10

# A scaler treats all features alike, so this many show it. Most of them must agree.
_N_INSPECTED, _MOST = 100, 0.8

# Continuous values give no two features the same statistic. This share allows for a few copies.
_FEW_REPEATS = 0.05


def is_small(statistic: str, X: Features, y: Target) -> bool:
    """Say whether a feature's own variance is rough, and there are enough others to learn from."""
    n_means = 2 if statistic == "correlation" else y.n_classes
    return y.labels.n_samples - n_means <= _SMALL_DF and len(X.roles) > FEW_CASES


def moderated_tests(
    statistic: str, X: Features, y: Target, is_asked_for: bool
) -> tuple[str, Tests]:
    """Moderate "t", "f" or "correlation" if a prior is of any use, and name what was used."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        variation = split(statistic, sums_of(statistic, X, y))
        prior = _prior_for(variation, X, y, is_asked_for)
        log_p = log_p_of_f(*variation[:4]) if prior is None else _log_p(variation, prior)
        tests = as_scores(log_p, variation.direction, y)
        if prior is None:
            return statistic, tests
        return "moderated", tests._replace(variance_prior=prior, are_tied=_are_tied(variation))


def _log_p(variation: Variation, prior: VariancePrior) -> Array:
    """Average the tail over the prior's laws. One t in their place is wrong far out in the tail."""
    variances, df = own_variances(variation)
    shares, dfs, scales = prior.posterior(variances, df)
    # A tie does not show that the variance is among the smallest, so it keeps the prior's weights.
    shares[variances == 0] = prior.weights
    own = ~prior.is_moderated(variances, df)
    dfs[own], scales[own] = df[own, None], variances[own, None]
    tails = log_p_of_f(variation.between[:, None], scales * dfs, variation.dfn[:, None], dfs)
    return np.minimum(logsumexp(tails + np.log(shares), axis=1), 0)


def own_variances(variation: Variation) -> tuple[Array, Array]:
    """Return each variance, which is 0 for ties, and its df, which is 0 if there is no estimate."""
    between, within, dfn, dfd, _ = variation
    df = np.where((dfn > 0) & (dfd > LEAST_DF), dfd, 0.0)
    return np.where((df > 0) & (within > _TIED * between), within / dfd, 0.0), df


def _prior_for(
    variation: Variation, X: Features, y: Target, is_asked_for: bool
) -> VariancePrior | None:
    variances, df = own_variances(variation)
    if np.count_nonzero(df) <= (0 if is_asked_for else FEW_CASES) or not variances.any():
        if is_asked_for and df.any():
            warn(
                "No feature varies once the target is allowed for, so there are no variances to "
                "moderate, and the plain statistic is used. Check that X is not a copy of y.",
                FallbackWarning,
            )
        return None
    prior = fit_variance_prior(variances, df, follows_df=False)
    has_ties = (variances[df > 0] == 0).any()
    is_scaled = _vary_too_little(variation, df > 0) or (
        not has_ties and _share_a_unit(X, y, df > 0)
    )
    if not (is_scaled or prior.is_pooled):
        return prior
    if is_asked_for:
        warn(
            "The features' variances are more alike than chance allows, as they are after a scaler "
            "or ranking, so they cannot be moderated. Each feature keeps its own, unless that is "
            "zero. Screen the features before scaling them.",
            FallbackWarning,
        )
    has_own = (variances > 0) | np.isnan(variation.dfn)
    return None if has_own.all() else replace(prior, is_pooled=True)


def _vary_too_little(variation: Variation, usable: Array) -> bool:
    """Say whether the total variances vary much less than sampling alone would make them.

    A scaler leaves a real feature the least variance within classes. Moderation would undo that.
    """
    df = (variation.dfn + variation.dfd)[usable]
    totals = (variation.between + variation.within)[usable] / df
    found = np.ptp(np.log(np.quantile(totals, [0.1, 0.9])))
    expected = np.ptp(np.log(chi2.ppf([0.1, 0.9], np.median(df))))
    # Light tails, as of a uniform, give about two thirds. A few features can be alike by chance.
    return len(df) > 2 and bool(found < expected * min(0.5, np.exp(-6 / np.sqrt(len(df)))))


def _share_a_unit(X: Features, y: Target, usable: Array) -> bool:
    """Say whether most features have a largest size of 1, or an interquartile range of 1."""
    places, sizes = np.flatnonzero(usable), []
    for place in places[:: max(1, len(places) // _N_INSPECTED)]:
        column = X.dense_column(place)
        values, weights = column[~np.isnan(column)], y.weights[~np.isnan(column)]
        sizes.append(
            [np.abs(values).max(), np.ptp(weighted_quantile(values, weights, [0.25, 0.75]))]
        )
    # The tolerance is that of single precision.
    return len(sizes) > 2 and bool(np.isclose(sizes, 1, rtol=1e-5).mean(axis=0).max() > _MOST)


def _are_tied(variation: Variation) -> bool:
    """Say whether the values are so coarse that features share their plain statistic."""
    shares = (variation.between / (variation.between + variation.within))[variation.dfn > 0]
    return len(np.unique(shares.round(10))) < (1 - _FEW_REPEATS) * len(shares)
