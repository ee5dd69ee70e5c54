"""One test for each feature, expressed as a z-value or a chi-squared value."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skeb._core import Family
from skeb._numerics.arrays import Array
from skeb._numerics.tails import LOG_UNDERFLOW, chi2_from_log_sf, log_chi2_sf, log_f_sf, t_score
from skeb.families import ChiSquared, Normal
from skeb.feature_selection._features import Features
from skeb.feature_selection._sums import Sums, contingency_tables, weighted_sums
from skeb.feature_selection._target import Target

# A spread this small beside the sum of squares is rounding error.
_ROUNDING = 1e-13


class Tests(NamedTuple):
    """``scores`` follow ``family``, and are NaN for a feature that cannot be tested."""

    scores: Array
    family: Family
    strength: Array | None = None  # for ranking, where p-values underflow and scores tie


class UnusableValuesError(ValueError):
    """A sum over a feature is not finite."""


def run_tests(statistic: str | Callable[..., Any], X: Features, y: Target) -> Tests:
    # Untestable features divide zero by zero, and come out as the NaN that marks them.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        if callable(statistic):
            return _from_callable(statistic(X.matrix, y.given), X.matrix.shape[1])
        return STATISTICS[statistic](X, y)


def tests_by_level(X: Features, y: Target, is_quantity: bool) -> Tests:
    """Test whether the target differs among each feature's categories, in any way."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return _anova_of_target(X, y) if is_quantity else _pearson(X, y)


def _classes(y: Target) -> Array:
    if y.labels.are_too_many:
        remedy = (
            "For a quantity, use statistic='correlation'."
            if y.numbers is not None
            else "If it is a quantity, convert it to numbers, as pandas.to_numeric does."
        )
        raise ValueError(f"y has {y.n_classes} classes in {len(y.given)} rows. {remedy}")
    return y.labels.codes


def _centred(y: Target) -> Array:
    if y.numbers is None:
        raise ValueError("A correlation needs a numeric y. For classes, use statistic='t' or 'f'.")
    centred = y.numbers - y.numbers.mean()
    return centred / np.abs(centred).max()


def _finite_sums(X: Features, weights: Array) -> Sums:
    sums = weighted_sums(X, weights)
    if not np.isfinite(sums.squares).all():
        raise UnusableValuesError("X holds values whose squares are not finite. Change the units.")
    return sums


def _by_class(X: Features, y: Target) -> tuple[Array, Array, Array]:
    """Return each class's count, mean and sum of squared deviations, by feature."""
    classes = _classes(y)
    counts, totals, squares = _finite_sums(X, np.eye(classes.max() + 1)[classes])
    means = totals / np.maximum(counts, 1)
    # The floor gives a perfect separation a large finite statistic.
    return counts, means, np.maximum(squares - totals * means, _ROUNDING * squares.mean(axis=0))


def _two_sample(X: Features, y: Target, pooled: bool) -> Tests:
    counts, means, deviations = _by_class(X, y)
    if len(counts) != 2:
        raise ValueError(
            f"A t statistic needs two classes, and y has {len(counts)}. Use statistic='f'."
        )
    if pooled:
        df = counts.sum(axis=0) - 2
        variance = deviations.sum(axis=0) / df * (1 / counts).sum(axis=0)
    else:
        parts = deviations / (counts - 1) / counts
        variance = parts.sum(axis=0)
        df = 1 / ((parts / variance) ** 2 / (counts - 1)).sum(axis=0)
    testable = counts.min(axis=0) >= (1 if pooled else 2)
    return _from_t((means[1] - means[0]) / np.sqrt(variance), np.where(testable, df, 0))


def _from_t(t: Array, df: Array) -> Tests:
    # Welch's degrees of freedom can fall short of 1 by rounding.
    return Tests(t_score(t, np.where(df > 0.99, df, np.nan)), Normal())


def _anova(X: Features, y: Target) -> Tests:
    counts, means, deviations = _by_class(X, y)
    n = counts.sum(axis=0)
    between = (counts * (means - (counts * means).sum(axis=0) / n) ** 2).sum(axis=0)
    dfn = np.count_nonzero(counts, axis=0) - 1.0
    return from_log_p(_log_p_of_f(between, deviations.sum(axis=0), dfn, n), len(counts) - 1)


def _log_p_of_f(between: Array, within: Array, dfn: Array, n: Array) -> Array:
    dfd = np.where((dfn > 0) & (n - dfn > 1), n - dfn - 1, np.nan)
    log_f = np.log(between / dfn) - np.log(within / dfd)
    return log_f_sf(np.maximum(log_f, LOG_UNDERFLOW), dfn, dfd)


def _correlation(X: Features, y: Target) -> Tests:
    powers_of_y = np.vander(_centred(y), 3, increasing=True)
    (n, sum_y, sum_yy), (sum_x, sum_xy, _), (sum_xx, _, _) = _finite_sums(X, powers_of_y)
    spread_x, spread_y = sum_xx - sum_x**2 / n, sum_yy - sum_y**2 / n
    varies = (spread_x > _ROUNDING * sum_xx) & (spread_y > _ROUNDING * sum_yy)
    r = (sum_xy - sum_x * sum_y / n) / np.sqrt(spread_x) / np.sqrt(spread_y)
    t = r * np.sqrt((n - 2) / np.maximum(1 - r * r, _ROUNDING))
    return _from_t(t, np.where(varies, n - 2, 0))


def _pearson(X: Features, y: Target) -> Tests:
    statistics, dfs = np.empty(len(X.gaps)), np.empty(len(X.gaps))
    for columns, counts, owners in contingency_tables(X, _classes(y)):
        by_class = np.column_stack([np.bincount(owners, column) for column in counts.T])
        by_level = counts.sum(axis=1, keepdims=True)
        terms = (counts**2 / np.maximum(by_level * by_class[owners], 1)).sum(axis=1)
        statistics[columns] = by_class.sum(axis=1) * np.maximum(np.bincount(owners, terms) - 1, 0)
        n_levels = np.bincount(owners, by_level[:, 0] > 0)
        dfs[columns] = np.maximum(n_levels - 1, 0) * (np.count_nonzero(by_class, axis=1) - 1)
    log_p = np.where(dfs > 0, log_chi2_sf(statistics, np.maximum(dfs, 1)), np.nan)
    return from_log_p(log_p, _common_df(dfs))


def _anova_of_target(X: Features, y: Target) -> Tests:
    response = _centred(y)
    between, total, dfn, n = np.zeros((4, len(X.gaps)))
    for place in range(len(X.gaps)):
        levels = pd.factorize(X.dense_column(place))[0]
        levels, own = levels[levels >= 0], response[levels >= 0]
        if len(own) and np.ptp(own):
            own, counts = own - own.mean(), np.bincount(levels)
            between[place] = (np.bincount(levels, own) ** 2 / counts).sum()
            total[place], dfn[place], n[place] = own @ own, len(counts) - 1, len(own)
    within = np.maximum(total - between, _ROUNDING * total)
    return from_log_p(_log_p_of_f(between, within, dfn, n), _common_df(dfn))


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
    "t": lambda X, y: _two_sample(X, y, pooled=True),
    "welch": lambda X, y: _two_sample(X, y, pooled=False),
    "f": _anova,
    "correlation": _correlation,
    "chi2": _pearson,
}
