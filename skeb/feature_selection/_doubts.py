"""Warn where the target may have been misread: classes for a quantity, or a score for classes."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from scipy.stats import spearmanr

from skeb._numerics.arrays import Array, blocks
from skeb._numerics.tails import log_chi2_sf, log_f_sf
from skeb._warnings import warn
from skeb.feature_selection._features import NOMINAL, Features
from skeb.feature_selection._sums import weighted_sums
from skeb.feature_selection._target import Target

# Past the ten digits, whole numbers are more often a score than classes. From a seven-point scale
# up to there, they are suspect only if the ends are rare, as those of a score are.
_MANY_CLASSES = 10
_SHORTEST_SCALE = 7

# The chance that one test casts doubt on a target that was read rightly. It is low so that
# the warnings stay worth reading. The ratios that count as rare below are rules of thumb.
_LEVEL = 1e-3

# Bounds on the cost of a test: the commonest values, a sample of the rows, the clearest features,
# and the columns that are held at once.
_MAX_VALUES, _MAX_ROWS, _MAX_SUSPECTS, _BLOCK = 100, 10_000, 50, 2000

# A number with a currency before it or a unit after it. Letters before it make a code, as in "c12".
_MEASURE = re.compile(r"\s*([$€£¥]?)\s*([-+]?\d+(?:\.\d+)?)\s*(\D*?)\s*")


def warn_if_not_classes(features: Features, target: Target) -> None:
    """Warn if what was tested as classes looks like a quantity."""
    counts, levels = target.labels.counts, target.labels.levels
    confirm = "To confirm that they are classes, use statistic='f'."
    if target.is_quantity is None:
        has_rare_ends = len(counts) >= _SHORTEST_SCALE and 2 * counts[[0, -1]].max() < counts.max()
        if len(counts) > _MANY_CLASSES or has_rare_ends:
            warn(
                f"y has {len(counts)} whole values, which are taken for classes, so their order "
                f"is ignored. If y is a score or a count, use statistic='correlation'. {confirm}"
            )
        return
    if len(counts) <= _MANY_CLASSES:
        return
    if target.numbers is not None:
        sizes = np.bincount(target.labels.codes, target.weights * target.numbers) / counts
        is_amount, remedy = False, "use statistic='correlation'"
    else:
        numbers = pd.to_numeric(levels.astype(str), errors="coerce").to_numpy(float)
        is_text = np.isnan(numbers)
        # Chromosomes are 22 numbers and two or three letters, and they are classes.
        if 0 < 12 * is_text.sum() < len(levels):
            warn(
                f"y holds numbers and text such as {levels[is_text][0]!r}, so its {len(levels)} "
                "values are taken for classes. If y is a quantity, correct or drop those rows. "
                f"{confirm}"
            )
            return
        if (measures := _without_unit(levels)) is None:
            return
        (sizes, is_amount), remedy = measures, "remove the unit and convert it to numbers"
    if is_amount or _is_bell_shaped(counts, sizes) or _follows_order(features, target, sizes):
        warn(
            f"y has {len(counts)} values, such as {str(levels[0])!r}, which are taken for classes, "
            f"so their order is ignored. They look like a score: if y is one, {remedy}. {confirm}"
        )


def warn_if_not_quantity(features: Features, target: Target, log_p: Array) -> None:
    """Warn if whole numbers look like codes of classes. ``log_p`` is of their correlations."""
    numbers = target.numbers
    if numbers is None or target.is_quantity or target.labels.are_too_many or (numbers % 1).any():
        return
    is_found = log_p < np.log(_LEVEL / len(log_p))
    if _differs_by_value(features, target, ~is_found):
        reason = "some features differ among them in a way that follows no trend"
    elif not is_found.any() and _is_numbering(target):
        reason = "they run like codes, and no feature clearly follows their order"
    else:
        return
    warn(
        f"y has {target.n_classes} whole values, which are taken for a quantity, but {reason}. If "
        "they are classes, features are being missed: use statistic='f', or make y categorical. "
        "To confirm that y is a quantity, use statistic='correlation'."
    )


def _without_unit(levels: pd.Index) -> tuple[Array, bool] | None:
    """Read text that has one unit throughout, and say whether that is a percentage or money."""
    parts = [match for level in levels if (match := _MEASURE.fullmatch(str(level)))]
    units = {part[1] + part[3] for part in parts}
    if len(parts) < len(levels) or len(units) > 1 or not (unit := units.pop()):
        return None
    return np.array([float(part[2]) for part in parts]), unit in "%$€£¥"


def _is_numbering(target: Target) -> bool:
    """Say whether the values count up from 0 or 1 with none rare, unlike the tail of a count."""
    values, places = np.unique(np.asarray(target.numbers), return_inverse=True)
    counts = np.bincount(places, target.weights)
    is_run = values[0] in (0, 1) and np.ptp(values) == len(values) - 1
    is_even = counts.min() >= max(3, counts.mean() / 4)
    return bool(is_run and is_even and not target.labels.is_ordered)


def _is_bell_shaped(counts: Array, sizes: Array) -> bool:
    """Say whether values get much rarer on both sides of the middle one."""
    counts = counts[np.argsort(sizes)]
    if 4 * counts[[0, -1]].max() > counts.max():
        return False
    distances = np.abs(np.arange(len(counts)) - np.searchsorted(counts.cumsum(), counts.sum() / 2))
    return bool(spearmanr(distances, counts, alternative="less").pvalue < _LEVEL)


def _sample(target: Target) -> tuple[Array, Array, Array]:
    """Return the rows to look at, the levels that they hold, and each row's place among those.

    A row can come up as often as its weight says.
    """
    codes = target.labels.codes
    commonest = np.argsort(-target.labels.counts, kind="stable")[:_MAX_VALUES]
    rows = np.flatnonzero(np.isin(codes, commonest))
    ends = np.cumsum(target.weights[rows])
    n_samples = int(np.clip(ends[-1], 1, 2**62))
    samples = np.random.default_rng(0).choice(n_samples, min(n_samples, _MAX_ROWS), replace=False)
    rows = rows[np.searchsorted(ends, np.sort(samples), "right")]
    levels, classes = np.unique(codes[rows], return_inverse=True)
    return rows, levels, classes


def _class_sums(
    features: Features, wanted: Array, rows: Array, classes: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield places of numeric features, and by class their counts and standardised totals."""
    places = np.flatnonzero(wanted & (features.roles != NOMINAL))
    members = np.eye(classes.max() + 1)[classes]
    for block in blocks(len(places), _BLOCK):
        own = places[block]
        part = Features(features.matrix[:, own][rows], features.gaps[own], features.roles[own])
        counts, totals, squares = weighted_sums(part, members)
        n = np.maximum(counts.sum(axis=0), 1)
        means = totals.sum(axis=0) / n
        variances = squares.sum(axis=0) / n - means**2
        varies = (variances > 0) & (np.count_nonzero(counts, axis=0) > 1)
        centred = (totals - counts * means)[:, varies]
        yield own[varies], counts[:, varies], centred / np.sqrt(variances[varies])


def _follows_order(features: Features, target: Target, sizes: Array) -> bool:
    """Say whether features follow the sizes of the classes better than any shuffle of the sizes."""
    rows, levels, classes = _sample(target)
    n_features, shares = len(features.roles), np.bincount(classes) / len(classes)
    shuffles = np.tile(sizes[levels], (round(1 / _LEVEL), 1))
    shuffles[1:] = np.random.default_rng(0).permuted(shuffles[1:], axis=1)
    shuffles -= (shuffles @ shares)[:, None]
    evidence = np.zeros(len(shuffles))
    for _, counts, totals in _class_sums(features, np.ones(n_features, bool), rows, classes):
        z_squared = (shuffles @ totals) ** 2 / np.maximum(shuffles**2 @ counts, 1e-300)
        # Only what passes the largest of as many null features counts.
        evidence += np.maximum(z_squared - 2 * np.log(n_features), 0).sum(axis=1)
    return bool(evidence[0] > evidence[1:].max())


def _differs_by_value(features: Features, target: Target, wanted: Array) -> bool:
    """Say whether a wanted feature differs among the values of y, beyond any smooth curve."""
    rows, _, classes = _sample(target)
    log_cut = np.log(_LEVEL / len(wanted))
    log_p = np.zeros(len(wanted))
    for places, counts, totals in _class_sums(features, wanted, rows, classes):
        between = (totals**2 / np.maximum(counts, 1)).sum(axis=0)
        log_p[places] = log_chi2_sf(between, np.count_nonzero(counts, axis=0) - 1.0)
    for place in np.argsort(log_p)[: min(_MAX_SUSPECTS, np.count_nonzero(log_p < log_cut))]:
        x = features.dense_column(place)[rows]
        x, y = x[~np.isnan(x)], np.asarray(target.numbers)[rows][~np.isnan(x)]
        x = (x - x.mean()) / x.std()
        if _log_p_of_roughness(x, y) < log_cut and _log_p_of_any_shape(x, y) < log_cut:
            return True
    return False


def _log_p_of_roughness(x: Array, y: Array) -> float:
    """Test the means at each value of y for lack of fit to cubics in y and in its rank."""
    values, classes, counts = np.unique(y, return_inverse=True, return_counts=True)
    means, roots = np.bincount(classes, x) / counts, np.sqrt(counts)
    axes = (values - values[0]) / np.ptp(values), counts.cumsum() / len(y)
    curves = np.hstack([np.vander(axis, 4) for axis in axes]) * roots[:, None]
    slopes, _, rank, _ = np.linalg.lstsq(curves, means * roots, rcond=1e-10)
    dfn, dfd = len(values) - rank, len(y) - len(values)
    if min(dfn, dfd) < 1:
        return 0.0
    squares = np.array(
        [np.sum((means * roots - curves @ slopes) ** 2), np.sum((x - means[classes]) ** 2)]
    )
    log_f = -np.diff(np.log(np.maximum(squares, 1e-12) / [dfn, dfd]))
    return float(log_f_sf(log_f, np.array([dfn], float), np.array([dfd], float))[0])


def _log_p_of_any_shape(x: Array, y: Array) -> float:
    """Test for equal means by a likelihood ratio that tilts the feature's own distribution.

    An F test is fooled when an outlier, or a sparse feature's few entries, fall in a small class.
    """
    _, classes, counts = np.unique(y, return_inverse=True, return_counts=True)
    tilts = np.outer([-1, 1], np.geomspace(1e-2, 10, 40)).ravel()  # x has an sd of 1
    cumulants = logsumexp(np.outer(tilts, x), axis=1) - np.log(len(x))
    gains = np.outer(np.bincount(classes, x), tilts) - np.outer(counts, cumulants)
    deviance = 2 * np.maximum(gains.max(axis=1), 0).sum(keepdims=True)
    return float(log_chi2_sf(deviance, np.array([len(counts) - 1.0]))[0])
