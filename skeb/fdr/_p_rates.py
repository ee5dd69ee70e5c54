"""The local fdr and the q-value of p-values, with or without weights.

In both, ``step`` is that of a grid whose zeros only mean "less than a step", and a list that
``is_filtered`` says nothing of the share of nulls.
"""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.stats import false_discovery_control

from skeb._numerics.arrays import Array
from skeb._numerics.multiple_testing import benjamini_hochberg

# Storey's λ. Low ones serve where conservative nulls crowd near 1, high ones for weak effects.
_CUTS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8])

# Taking the least of several estimates, and capping it at 1, both favour low ones. This many
# standard errors make up for that in simulations of 5 to 3,000 null tests.
_MARGIN = 1.5

# Grenander's density spikes at zero: noise alone gets a local fdr below t with chance t. One
# imaginary null, spread over p-values near this one over N, makes that about t / 40.
_IMAGINARY_NULL = 0.025


def plain_rates(p: Array, counts: Array, step: float, is_filtered: bool) -> tuple[Array, Array]:
    """Return the local fdr and the q-value of sorted, distinct p-values."""
    ranks = np.cumsum(counts)
    null_share = 1.0 if is_filtered else _null_share(p, counts, counts, 1.0)[0]
    adjusted = false_discovery_control(np.repeat(p, counts))[ranks - 1]
    inverse_density = _inverse_density(ranks[-1] * ((p + step) / (1 + step)), counts)
    return np.minimum(null_share * inverse_density, 1), null_share * adjusted


def weighted_rates(p: Array, weights: Array, step: float, is_filtered: bool) -> tuple[Array, Array]:
    """Return the local fdr and the q-value of p-values that are ranked by p over their weight."""
    # Sums in a fixed order keep the order of the rows out of the last digit.
    order = np.lexsort([weights, p])
    p, weights = p[order], weights[order]
    null_share, cut = _null_share(p, weights, weights**2, weights.max())
    # Nulls are commoner at low weights. The p-values above λ show where they lie.
    nulls = np.ones(len(p)) if is_filtered or null_share == 1 else (p > cut) * 1.0
    if not nulls.any():
        nulls += 1
    nulls *= (1.0 if is_filtered else null_share) * weights.sum() / (nulls @ weights)

    rates = np.empty((2, len(p)))
    ratios, places, counts = np.unique(p / weights, return_inverse=True, return_counts=True)
    expected = _expected_nulls(ratios, weights, nulls)
    rates[1, order] = benjamini_hochberg(expected, np.cumsum(counts), 1.0)[places]
    if step:
        ratios = (p + step) / (1 + step) / weights
        ratios, places, counts = np.unique(ratios, return_inverse=True, return_counts=True)
        expected = _expected_nulls(ratios, weights, nulls)
    rates[0, order] = _inverse_density(expected, counts)[places]
    return np.minimum(rates[0], 1), np.minimum(rates[1], 1)


def _null_share(p: Array, weights: Array, squares: Array, largest: float) -> tuple[float, float]:
    """Return the least of several upper bounds on the nulls' share of the weight, and its λ.

    A valid null p-value exceeds λ with a chance of at least 1 - λ, discrete or not. ``p`` is
    sorted, and each stands for tests whose weights, and their squares, have the given sums.
    """
    # Measuring from the largest p-value keeps a short filtered list from looking free of nulls.
    cuts = _CUTS * p[-1]
    starts = np.searchsorted(p, cuts, "right")
    above = largest + np.array([weights[start:].sum() for start in starts])
    variances = _CUTS * (largest**2 + np.array([squares[start:].sum() for start in starts]))
    bounds = (above + _MARGIN * np.sqrt(variances)) / (1 - _CUTS)
    return min(float(bounds.min() / weights.sum()), 1.0), float(cuts[bounds.argmin()])


def _expected_nulls(ratios: Array, weights: Array, nulls: Array) -> Array:
    """Return the sum over the tests of ``nulls`` times min(ratio · weight, 1), at each ratio."""
    order = np.argsort(-weights, kind="stable")
    weights, nulls = weights[order], nulls[order]
    n_certain = np.searchsorted(1 / weights, ratios, "right")
    slopes = np.r_[np.cumsum((nulls * weights)[::-1])[::-1], 0.0]
    return np.r_[0.0, np.cumsum(nulls)][n_certain] + ratios * slopes[n_certain]


def _inverse_density(expected: Array, counts: Array) -> Array:
    """Return one over Grenander's decreasing density, with its spike at zero damped.

    ``expected`` is the number of nulls up to each p-value. The result is the rising fit to the
    number that each step from one p-value to the next would hold, for each case that it does hold.
    """
    expected = expected + expected / (expected + _IMAGINARY_NULL)
    steps = np.maximum(np.diff(expected, prepend=0), 0)
    return np.asarray(isotonic_regression(steps / counts, weights=counts).x)
