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
from skeb._numerics.root_finding import roots

# The root of Q has a standard deviation of about 1, so nothing is further above it than this.
_RANGE_ABOVE = 8.0

# Selection stretches the likelihood down to zero from the highest cut, whose root is about 9.
_RANGE_BELOW = 16.0

# Enough for three digits, both in the integrals and between interpolated values.
_N_NODES = 200

# At a Q of exactly 0, the density can be 0 or infinite for every noncentrality alike.
_LEAST_Q = 1e-6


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
            root_q, steps = np.sqrt(q[rows]), np.linspace(0, 1, _N_NODES)
            nodes = np.unique([np.quantile(root_q, steps), root_q.min() + np.ptp(root_q) * steps])
            values = function(*np.broadcast_arrays(nodes**2, df[rows[0]], cuts[rows[0]]))
            result[rows], exact[rows] = np.interp(root_q, nodes, np.sqrt(values)) ** 2, False
    result[exact] = function(q[exact], df[exact], cuts[exact])
    return result


def _root_range(q: Array) -> tuple[Array, Array]:
    return np.maximum(np.sqrt(q) - _RANGE_BELOW, 0), np.sqrt(q) + _RANGE_ABOVE


def _mean(q: Array, df: Array, cuts: Array) -> Array:
    q, df, cuts = np.maximum(q, _LEAST_Q)[:, None], df[:, None], cuts[:, None]
    low, high = _root_range(q)
    sizes = (low + (high - low) * (np.arange(_N_NODES) + 0.5) / _N_NODES) ** 2
    log_likelihood = stats.ncx2.logpdf(q, df, sizes) - np.log(_survival(cuts, df, sizes))
    return (special.softmax(log_likelihood, axis=1) * sizes).sum(axis=1)


def _limit(chance: float, q: Array, df: Array, cuts: Array) -> Array:
    """Return the noncentrality at which a Q past the cut has this chance of exceeding q."""

    def excess(root: Array, q: Array, df: Array, cuts: Array) -> Array:
        return _survival(q, df, root**2) / _survival(cuts, df, root**2) - chance

    low, high = _root_range(q)
    return roots(excess, low, high, q, df, cuts) ** 2


def _survival(q: Array, df: Array, sizes: Array) -> Array:
    q, df, sizes = np.broadcast_arrays(q, df, sizes)
    # SciPy can overflow where the answer is 1 to every digit.
    near = np.sqrt(sizes) < np.sqrt(q) + _RANGE_ABOVE
    result = np.ones(q.shape)
    result[near] = stats.ncx2.sf(np.maximum(q[near], _LEAST_Q), df[near], sizes[near])
    return result
