"""The noncentralities of sets that a search has kept.

No prior is learned from the other sets. They share samples and features, so the many copies of one
module would pass for many modules of one size, and the prior would be a spike at that module's Q.
Each Q is taken alone instead, as noncentral chi-squared given that it passed its cut.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

from skeb._numerics.arrays import Array

# The root of Q has a standard deviation of about 1, so nothing is further above it than this.
_REACH_ABOVE = 8.0

# Selection stretches the likelihood down to zero from the highest cut, whose root is about 9.
_REACH_BELOW = 16.0

# Enough for three digits, both in the integrals and between interpolated values.
_N_NODES = 200


def effect_sizes(q: Array, df: Array, cuts: Array) -> Array:
    """Return the mean of each likelihood given selection, under a flat prior for the root."""
    return _by_cut(_mean, q, df, cuts)


def effect_intervals(q: Array, df: Array, cuts: Array, level: float) -> tuple[Array, Array]:
    """Return confidence limits that hold among the kept sets, whatever their noncentralities.

    Selection only raises Q, so the upper limit is safe without the cut. With it, a Q just past the
    cut would exclude every noncentrality that is at all likely to pass.
    """
    tail = (1 - level) / 2
    lower = _by_cut(partial(_limit, tail), q, df, cuts)
    return lower, _by_cut(partial(_limit, 1 - tail), q, df, np.zeros(len(q)))


def _by_cut(function: Callable[..., Array], q: Array, df: Array, cuts: Array) -> Array:
    """Apply a function of (Q, df, cut), interpolating where very many sets share the last two."""
    result, exact = np.empty(len(q)), np.ones(len(q), bool)
    for rows in pd.Series(q).groupby([df, cuts]).indices.values():
        if len(rows) > 2 * _N_NODES:
            roots, steps = np.sqrt(q[rows]), np.linspace(0, 1, _N_NODES)
            nodes = np.unique([np.quantile(roots, steps), roots.min() + np.ptp(roots) * steps])
            values = function(*np.broadcast_arrays(nodes**2, df[rows[0]], cuts[rows[0]]))
            result[rows], exact[rows] = np.interp(roots, nodes, np.sqrt(values)) ** 2, False
    result[exact] = function(q[exact], df[exact], cuts[exact])
    return result


def _root_range(q: Array) -> tuple[Array, Array]:
    return np.maximum(np.sqrt(q) - _REACH_BELOW, 0), np.sqrt(q) + _REACH_ABOVE


def _mean(q: Array, df: Array, cuts: Array) -> Array:
    q, df, cuts = np.maximum(q, 1e-6)[:, None], df[:, None], cuts[:, None]
    low, high = _root_range(q)
    sizes = (low + (high - low) * (np.arange(_N_NODES) + 0.5) / _N_NODES) ** 2
    log_likelihood = stats.ncx2.logpdf(q, df, sizes) - np.log(_survival(cuts, df, sizes))
    return (special.softmax(log_likelihood, axis=1) * sizes).sum(axis=1)


def _limit(chance: float, q: Array, df: Array, cuts: Array) -> Array:
    """Bisect for the noncentrality at which a Q past the cut has this chance of exceeding q."""
    low, high = _root_range(q)
    for _ in range(30):
        middle = (low + high) / 2
        is_low = _survival(q, df, middle**2) < chance * _survival(cuts, df, middle**2)
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low**2


def _survival(q: Array, df: Array, sizes: Array) -> Array:
    q, df, sizes = np.broadcast_arrays(q, df, sizes)
    # SciPy can overflow where the answer is 1 to every digit.
    doubtful = np.sqrt(sizes) < np.sqrt(q) + _REACH_ABOVE
    result = np.ones(q.shape)
    result[doubtful] = stats.ncx2.sf(np.maximum(q[doubtful], 1e-6), df[doubtful], sizes[doubtful])
    return result
