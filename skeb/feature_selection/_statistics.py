"""One test for each feature, expressed as a z-value or a chi-squared value."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skeb._core import Family
from skeb._core.variances import VariancePrior
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.tails import (
    LOG_UNDERFLOW,
    chi2_from_log_sf,
    log_chi2_sf,
    log_f_sf,
    t_score,
    upper_tail_score,
)
from skeb.families import ChiSquared, Normal
from skeb.feature_selection._features import Features
from skeb.feature_selection._sums import contingency_tables
from skeb.feature_selection._target import Target
from skeb.feature_selection._variation import (
    ROUNDING,
    centred,
    class_moments,
    classes_of,
    split,
    sums_of,
)

# A variance needs one degree of freedom, and a sum of weights can fall short of that by rounding.
LEAST_DF = 0.99


class Tests(NamedTuple):
    """``scores`` follow ``family``, and are NaN for a feature that cannot be tested."""

    scores: Array
    family: Family
    strength: Array | None = None  # for ranking, where p-values underflow and scores tie
    variance_prior: VariancePrior | None = None  # if the variances were moderated
    are_tied: bool = False  # so few values occur that the histogram of scores is lumpy


def run_tests(statistic: str | Callable[..., Any], X: Features, y: Target) -> Tests:
    # Untestable features divide zero by zero, and come out as the NaN that marks them.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        if callable(statistic):
            matrix, given = X.matrix, y.given
            if (y.weights != 1).any():
                rows = np.repeat(np.arange(len(given)), y.weights.astype(int))
                matrix, given = matrix[rows], given[rows]
            return _from_callable(statistic(matrix, given), X.matrix.shape[1])
        return STATISTICS[statistic](X, y)


def tests_by_level(X: Features, y: Target, is_quantity: bool) -> Tests:
    """Test whether the target differs among each feature's categories, in any way."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return _anova_of_target(X, y) if is_quantity else _pearson(X, y)


def _by_own_variance(statistic: str, X: Features, y: Target) -> Tests:
    variation = split(statistic, sums_of(statistic, X, y))
    log_p = log_p_of_f(variation.between, variation.within, variation.dfn, variation.dfd)
    return as_scores(log_p, variation.direction, y)


def as_scores(log_p: Array, direction: Array | None, y: Target) -> Tests:
    """Express two-sided p-values as z-values if effects have a sign, and else as chi-squared."""
    if direction is None:
        return from_log_p(log_p, y.n_classes - 1)
    return Tests(np.sign(direction) * np.maximum(upper_tail_score(log_p - np.log(2)), 0), Normal())


def log_p_of_f(between: Array, within: Array, dfn: Array, dfd: Array) -> Array:
    dfd = np.where((dfn > 0) & (dfd > LEAST_DF), dfd, np.nan)
    log_f = np.log(between / dfn) - np.log(within / dfd)
    return log_f_sf(np.maximum(log_f, LOG_UNDERFLOW), dfn, dfd)


def _welch(X: Features, y: Target) -> Tests:
    sums = sums_of("welch", X, y)
    counts, (means, deviations) = sums.counts, class_moments(sums)
    parts = deviations / (counts - 1) / counts
    variance = parts.sum(axis=0)
    df = 1 / ((parts / variance) ** 2 / (counts - 1)).sum(axis=0)
    df = np.where(counts.min(axis=0) - 1 > LEAST_DF, df, np.nan)
    return Tests(t_score((means[1] - means[0]) / np.sqrt(variance), df), Normal())


def _pearson(X: Features, y: Target) -> Tests:
    statistics, dfs = np.empty(len(X.gaps)), np.empty(len(X.gaps))
    for columns, counts, owners in contingency_tables(X, classes_of(y), y.weights):
        by_class = np.column_stack([np.bincount(owners, column) for column in counts.T])
        by_level = counts.sum(axis=1, keepdims=True)
        terms = (counts**2 / np.maximum(by_level * by_class[owners], TINY)).sum(axis=1)
        statistics[columns] = by_class.sum(axis=1) * np.maximum(np.bincount(owners, terms) - 1, 0)
        n_levels = np.bincount(owners, by_level[:, 0] > 0)
        dfs[columns] = np.maximum(n_levels - 1, 0) * (np.count_nonzero(by_class, axis=1) - 1)
    log_p = np.where(dfs > 0, log_chi2_sf(statistics, np.maximum(dfs, 1)), np.nan)
    return from_log_p(log_p, _common_df(dfs))


def _anova_of_target(X: Features, y: Target) -> Tests:
    response = centred(y)
    between, total, dfn, n = np.zeros((4, len(X.gaps)))
    for place in range(len(X.gaps)):
        levels = pd.factorize(X.dense_column(place))[0]
        levels, own, weights = (part[levels >= 0] for part in (levels, response, y.weights))
        if len(own) and np.ptp(own):
            own, counts = own - np.average(own, weights=weights), np.bincount(levels, weights)
            between[place] = (np.bincount(levels, weights * own) ** 2 / counts).sum()
            total[place], dfn[place], n[place] = weights @ own**2, len(counts) - 1, counts.sum()
    within = np.maximum(total - between, ROUNDING * total)
    return from_log_p(log_p_of_f(between, within, dfn, n - dfn - 1), _common_df(dfn))


def _common_df(dfs: Array) -> float:
    return float(np.quantile(dfs[dfs > 0], 0.5, method="lower")) if (dfs > 0).any() else 1.0


def from_log_p(log_p: Array, null_df: float) -> Tests:
    return Tests(chi2_from_log_sf(log_p, null_df), ChiSquared(null_df))


def _from_callable(result: Any, n_features: int) -> Tests:
    is_pair = isinstance(result, tuple | list) and len(result) == 2
    if not (is_pair and all(np.shape(part) == (n_features,) for part in result)):
        raise ValueError(
            "statistic must return a pair (scores, p-values) with one entry a feature, as "
            "sklearn.feature_selection.f_classif does. Scores alone have no null distribution."
        )
    scores, p = (np.asarray(part, float) for part in result)
    if ((p < 0) | (p > 1 + 1e-6)).any():  # a sum of probabilities can overshoot by rounding
        raise ValueError("statistic returned p-values outside 0 to 1. Return (scores, p-values).")
    log_p = np.log(np.maximum(p, np.finfo(float).smallest_subnormal))
    return from_log_p(log_p, 1)._replace(strength=np.abs(scores))


STATISTICS: dict[str, Callable[[Features, Target], Tests]] = {
    "t": partial(_by_own_variance, "t"),
    "welch": _welch,
    "f": partial(_by_own_variance, "f"),
    "correlation": partial(_by_own_variance, "correlation"),
    "chi2": _pearson,
}
