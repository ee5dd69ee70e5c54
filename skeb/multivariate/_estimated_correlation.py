"""Learn the correlation of the noise between columns, and say when the data cannot show it."""

import numpy as np
from scipy import stats

from skeb._numerics.arrays import Array
from skeb._warnings import warn
from skeb.multivariate._correlation_forms import simplest_form
from skeb.multivariate._noise_sampler import fit_noise

# Bounds on the time taken, which is then a few seconds.
_MAX_ROWS, _MAX_ENTRIES = 20_000, 250_000

# An entry this large says nothing of its noise, and would swamp the sums of squares.
_LARGEST_Z = 50.0

# With fewer null rows, the error of a correlation near zero is above 1 / √20, or 0.22.
_LEAST_NULLS = 20

# In simulations with no null at all, the fit still called a few rows in a hundred null.
_LEAST_NULL_SHARE = 0.05

_CANNOT_TELL = "The correlation of the noise cannot be told from that of the effects"
_REMEDY = (
    "Pass the matrix as noise_correlation: 0.5 off the diagonal for arms of equal size that share "
    "a control, or None if the columns come from separate samples."
)


def estimate_correlation(z: Array, weight: Array) -> Array:
    """Return the correlation of the noise in z: estimates over their errors, NaN where missing.

    ``weight`` is the frequency of each row. The result depends on the order of the rows, so they
    should be distinct and sorted.
    """
    d = z.shape[1]
    if d == 1:
        return np.eye(1)
    z = _unit_rows(z, weight)
    z[:, _too_narrow(z)] = np.nan
    n_seen = _count_pairs(z)
    z[np.abs(z) > _LARGEST_Z] = np.nan
    estimate, n_null = np.eye(d), np.zeros((d, d))
    used = np.flatnonzero((~np.isnan(z)).sum(axis=0) >= _LEAST_NULLS)
    if len(used) > 1:
        estimate[np.ix_(used, used)], n_null[np.ix_(used, used)] = fit_noise(z[:, used])

    is_told = (n_seen > 0) & (n_null > _LEAST_NULL_SHARE * n_seen)
    n_null[~is_told] = 0
    # A pair that is seldom seen together borrows from the others, and matters to few rows.
    is_hidden = ~is_told & (n_seen >= _LEAST_NULLS)
    if is_hidden.sum() >= 3 * is_told.sum() or n_null.sum() / d < _LEAST_NULLS:
        warn(
            f"{_CANNOT_TELL}, because too few rows look like noise alone, with variance 1. It is "
            f"taken as the weakest that the data allow, which is often zero. {_REMEDY}"
        )
        return _weakest_correlation(z)
    if is_hidden.any():
        warn(
            f"{_CANNOT_TELL} for {is_hidden.sum() // 2} of the pairs of columns, because too few "
            "rows look like noise alone in both. The worst is the column of estimates at position "
            f"{is_hidden.sum(axis=1).argmax()}. These pairs are filled in from the rest. {_REMEDY}"
        )
        estimate[is_hidden] = estimate[is_told].mean()
    return simplest_form(estimate, n_null)


def _weakest_correlation(z: Array) -> Array:
    """Return the correlation nearest to zero that leaves no sum or difference too little noise."""
    n_seen, values = _count_pairs(z), np.nan_to_num(z)
    n_seen[n_seen < _LEAST_NULLS] = 0
    squares = (values**2).T @ ~np.isnan(z)
    level, product = np.array([(squares + squares.T) / 2, values.T @ values]) / np.fmax(n_seen, 1)
    # Effects only add to the mean square of a difference, whose noise has variance 2 - 2 r.
    at_least, at_most = 1 - level + product, level + product - 1
    nearest = np.maximum(at_least, 0) + np.minimum(at_most, 0)
    return simplest_form(np.clip(nearest, -0.99, 0.99) * (n_seen > 0) + np.eye(len(level)), n_seen)


def _count_pairs(z: Array) -> Array:
    """Count the rows in which two different columns are both seen."""
    seen = (~np.isnan(z)).astype(float)
    return seen.T @ seen * (1 - np.eye(z.shape[1]))


def _unit_rows(z: Array, weight: Array) -> Array:
    """Return a copy of the rows that hold a pair, repeated by weight and thinned evenly."""
    ends = np.cumsum(weight * ((~np.isnan(z)).sum(axis=1) > 1))
    total = ends[-1] if len(ends) else 0
    n_rows = round(min(total, _MAX_ROWS, _MAX_ENTRIES / z.shape[1]))
    places = (np.arange(n_rows) + 0.5) * (total / max(n_rows, 1))
    return z[np.searchsorted(ends, places)].astype(float)


def _too_narrow(z: Array) -> list[int]:
    """Find and report the columns that vary less than their noise, which would seem correlated."""
    narrow = []
    for place, column in enumerate(z.T):
        seen = column[np.isfinite(column)]
        # Effects can only widen the quartiles. For noise this measure is 1, give or take 1.17 / √n.
        least = 0.9 - 3.5 / np.sqrt(max(len(seen), 1))
        if len(seen) >= _LEAST_NULLS and stats.iqr(seen, scale="normal") < least:
            narrow.append(place)
    if narrow:
        warn(
            f"The estimates at positions {narrow} vary less than their standard errors imply, so "
            "they are left out in estimating the correlation of the noise. Check those errors. "
            f"{_REMEDY}"
        )
    return narrow
