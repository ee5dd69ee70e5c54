"""Skewed noise that is added to each group's mean, as delays are to a timetable.

If the groups lie far apart, no row is large by the standard of the whole table. But a group whose
rows spread more than others' has been lucky, and by an amount that can be learned and taken off.
"""

from dataclasses import replace

import numpy as np

from skeb._core import Conditional
from skeb._numerics.arrays import Array
from skeb.preprocessing._one_way import Follow, OneWay
from skeb.preprocessing._rows import Rows, rank_correlation

# All chosen on simulated lognormal and exponential rows. The model needs so many groups of three
# rows or more, and groups whose variance is this share of the rows'.
_LEAST_GROUPS, _LEAST_BETWEEN = 20, 0.25

# Rank correlations of spreads with means that show the noise to grow with the level: before the
# luck is taken off, and after.
_MOST_RAW, _MOST_CLEANED = 0.6, 0.2

# The least share of the noise that is taken to remain, the most at which the correction is worth
# making, and its relative error.
_LEAST_LEFT, _MOST_LEFT, _CORRECTION_ERROR = 0.2, 0.9, 0.3


def fit_delays(rows: Rows, follow: Follow) -> Conditional | None:
    """Use each group's own standard error as a control variate, if the noise is of this kind."""
    sizes, variance, shows_skew = rows.sizes, rows.pooled_variance, rows.sizes > 2
    if np.count_nonzero(rows.squares[shows_skew]) < _LEAST_GROUPS:
        return None
    if rows.means.var() - variance * np.mean(1 / sizes) < _LEAST_BETWEEN * variance:
        return None
    excess = _excess_errors(rows, shows_skew)
    standard = (np.sqrt(sizes) * excess)[shows_skew]
    if abs(rank_correlation(rows.means[shows_skew], standard)) > _MOST_RAW:
        return None
    if (total := standard @ standard) < 1e-6 * variance:
        return None
    slope = (sizes * _covariances(rows))[shows_skew].sum() / total
    left = max(1 - slope**2 * total / len(standard) / variance, _LEAST_LEFT)
    cleaned = rows.means - slope * excess
    limit = max(_MOST_CLEANED, 2 / np.sqrt(len(standard)))
    if left > _MOST_LEFT or abs(rank_correlation(cleaned[shows_skew], standard)) > limit:
        return None

    model = replace(
        OneWay.of(rows), means=cleaned, sizes=sizes / np.where(shows_skew, left, 1), surplus=0.0
    )
    posterior = replace(follow(model), scales=1.0).fit().posterior
    errors = _CORRECTION_ERROR * slope * excess
    return replace(posterior, sds=np.hypot(posterior.sds, errors[:, None]))


def _excess_errors(rows: Rows, shows_skew: Array) -> Array:
    """Return each group's own standard error, less what is usual at its size."""
    sizes = rows.sizes[shows_skew]
    sds = np.sqrt(rows.squares[shows_skew] / sizes)
    design = np.vander(sizes**-0.5, 3)
    excess = np.zeros(len(shows_skew))
    excess[shows_skew] = (sds - design @ np.linalg.lstsq(design, sds, rcond=None)[0]) / sizes**0.5
    return excess


def _covariances(rows: Rows) -> Array:
    """Return the jackknife's covariance of each group's mean with its own standard error."""
    df = np.maximum(rows.sizes - 1, 1)
    without = rows.squares[rows.codes] - rows.residuals**2 * (rows.sizes / df)[rows.codes]
    return -rows.total(rows.residuals * np.sqrt(np.maximum(without, 0))) / (rows.sizes * df)
