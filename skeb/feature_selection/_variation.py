"""Split each feature's variation into what the target explains and what it leaves."""

from typing import NamedTuple

import numpy as np

from skeb._numerics.arrays import TINY, Array
from skeb.feature_selection._features import Features
from skeb.feature_selection._sums import Sums, weighted_sums
from skeb.feature_selection._target import Target

# A spread this small beside the sum of squares is rounding error.
ROUNDING = 1e-13


class Variation(NamedTuple):
    """Sums of squares and their degrees of freedom, with the features on the last axis."""

    between: Array
    within: Array
    dfn: Array  # NaN for a feature that cannot be tested
    dfd: Array
    direction: Array | None  # has the sign of the effect, where an effect has one


class UnusableValuesError(ValueError):
    """A sum over a feature is not finite."""


def classes_of(y: Target) -> Array:
    if y.labels.are_too_many:
        remedy = (
            "For a quantity, use statistic='correlation'."
            if y.numbers is not None
            else "If it is a quantity, convert it to numbers, as pandas.to_numeric does."
        )
        raise ValueError(f"y has {y.n_classes} classes in {y.labels.n_samples:.0f} rows. {remedy}")
    return y.labels.codes


def centred(y: Target) -> Array:
    if y.numbers is None:
        raise ValueError("A correlation needs a numeric y. For classes, use statistic='t' or 'f'.")
    deviations = y.numbers - np.average(y.numbers, weights=y.weights)
    return deviations / np.abs(deviations).max()


def design_of(statistic: str, y: Target) -> Array:
    """Return what each row is summed by: marks of its class, or 1, y and y²."""
    if statistic == "correlation":
        return np.vander(centred(y), 3, increasing=True)
    classes = classes_of(y)
    if statistic != "f" and y.n_classes != 2:
        raise ValueError(
            f"A t statistic needs two classes, and y has {y.n_classes}. Use statistic='f'."
        )
    return np.eye(y.n_classes)[classes]


def sums_of(statistic: str, X: Features, y: Target) -> Sums:
    sums = weighted_sums(X, design_of(statistic, y) * y.weights[:, None])
    if not np.isfinite(sums.squares).all():
        raise UnusableValuesError("X holds values whose squares are not finite. Change the units.")
    return sums


def split(statistic: str, sums: Sums) -> Variation:
    """Split for "t", "f" or "correlation". The sums have the design's columns on the first axis."""
    if statistic == "correlation":
        return _along_line(sums)
    counts, (means, deviations) = sums.counts, class_moments(sums)
    n, n_classes = counts.sum(axis=0), (counts > 0).sum(axis=0)
    between = (counts * (means - sums.totals.sum(axis=0) / n) ** 2).sum(axis=0)
    within = deviations.sum(axis=0)
    dfn = np.where((n_classes > 1) & (within > 0), n_classes - 1, np.nan)
    direction = means[1] - means[0] if statistic == "t" else None
    return Variation(between, within, dfn, n - n_classes, direction)


def class_moments(sums: Sums) -> tuple[Array, Array]:
    """Return each class's mean and sum of squared deviations."""
    counts, totals, squares = sums
    means = totals / np.maximum(counts, TINY)
    spread = squares.sum(axis=0) - totals.sum(axis=0) ** 2 / counts.sum(axis=0)
    # The floor gives a perfect separation a large finite statistic, in any order of the rows.
    return means, np.maximum(squares - totals * means, ROUNDING / len(counts) * spread)


def _along_line(sums: Sums) -> Variation:
    (n, sum_y, sum_yy), (sum_x, sum_xy, _), (sum_xx, _, _) = sums
    spread_x, spread_y = sum_xx - sum_x**2 / n, sum_yy - sum_y**2 / n
    varies = (spread_x > ROUNDING * sum_xx) & (spread_y > ROUNDING * sum_yy)
    along = (sum_xy - sum_x * sum_y / n) / np.sqrt(spread_y)
    within = np.maximum(spread_x - along**2, ROUNDING * spread_x)
    return Variation(along**2, within, np.where(varies, 1, np.nan), n - 2, along)
