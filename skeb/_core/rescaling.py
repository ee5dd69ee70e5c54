"""Scales on which probabilities and quantiles are smoother, and so need coarser tables."""

import numpy as np
from scipy import special
from scipy.interpolate import CubicHermiteSpline

from skeb._core.mixture import Mixture
from skeb._core.remembering import memory_of
from skeb._numerics.arrays import Array
from skeb._numerics.kernels import BetaKernel, Kernel, SkewedKernel
from skeb._numerics.runs import ranges
from skeb._numerics.threads import quiet

# Beyond these log odds a probability is exactly 0 or 1.
_LEAST, _MOST = -750.0, 40.0

# The prior's cdf is computed at two to four points to each component's sd, out to six sds or more.
# Straight lines between this many times as many points are too close to it to look rough.
_STEPS, _PARTS = np.arange(-24, 25), 16

_N_NEAR_POLE, _FALL = 100, 30.0


def log_odds(prior: Mixture | None, kernel: Kernel) -> "LogOdds":
    return LogOdds()


def prior_rank(prior: Mixture | None, kernel: Kernel) -> "PriorRank | None":
    return (
        None if prior is None else memory_of(prior).recall("rank", lambda: PriorRank(prior, kernel))
    )


class LogOdds:
    def forward(self, computed: Array) -> Array:
        return special.logit(computed.clip(0, 1)).clip(_LEAST, _MOST)

    def inverse(self, rescaled: Array) -> Array:
        return special.expit(rescaled)

    def stands_still(self, rescaled: Array) -> Array:
        return np.zeros(rescaled.shape, bool)

    def steepest(self, low: Array, high: Array) -> Array:
        nearest = np.clip(0, low, high)
        return special.expit(nearest) * special.expit(-nearest)


class PriorRank:
    """The log odds of the cdf of a prior.

    A posterior quantile comes to a dead stop at an atom, and creeps through a spike. On this scale
    the prior is flat, so the quantile moves as smoothly as the likelihood does.
    """

    @quiet
    def __init__(self, prior: Mixture, kernel: Kernel) -> None:
        is_atom = prior.spreads == 0
        self._atoms, owners = np.unique(prior.centers[is_atom], return_inverse=True)
        jumps = np.bincount(owners, prior.weights[is_atom], len(self._atoms))
        self._passed = np.r_[0, jumps.cumsum()]
        self._points, self._smooth_cdf = _smooth_cdf(prior.select(~is_atom), kernel, self._atoms)
        # An atom is there twice, with the cdf just below it and at it.
        values = np.r_[self._atoms, self._points]
        ranks = self._ranks(values, np.arange(len(values)) >= len(self._atoms))
        order = np.lexsort((ranks, values))
        self._values, self._cdf = values[order], np.maximum.accumulate(ranks[order]).clip(0, 1)
        middles = np.clip(0.5, self._cdf[:-1], self._cdf[1:])
        rises = np.diff(self._values)
        slopes = np.where(rises > 0, rises / np.diff(self._cdf) * middles * (1 - middles), 0)
        self._slopes = np.r_[np.inf, slopes, np.inf, np.inf]

    def _ranks(self, values: Array, atom_shares: Array) -> Array:
        below, through = (
            self._passed[self._atoms.searchsorted(values, side)] for side in ("left", "right")
        )
        smooth = np.interp(values, self._points, self._smooth_cdf)
        return smooth + below + atom_shares * (through - below)

    def forward(self, computed: Array) -> Array:
        """The quantiles are followed by their ``atom_shares``."""
        values, shares = np.hsplit(computed, 2)
        return special.logit(self._ranks(values, np.nan_to_num(shares, nan=0.5)))

    def inverse(self, rescaled: Array) -> Array:
        return np.interp(special.expit(rescaled), self._cdf, self._values)

    def stands_still(self, rescaled: Array) -> Array:
        return self._slopes[self._cdf.searchsorted(special.expit(rescaled))] == 0

    def steepest(self, low: Array, high: Array) -> Array:
        first, last = (self._cdf.searchsorted(special.expit(end)) for end in (low, high))
        # In this order, little lies between the ranges, which ``reduceat`` also goes through.
        order = np.argsort(first)
        result = np.empty(len(order))
        bounds = np.column_stack([first, last + 1])[order].ravel()
        result[order] = np.maximum.reduceat(self._slopes, bounds)[::2]
        return result


def _smooth_cdf(smooth: Mixture, kernel: Kernel, atoms: Array) -> tuple[Array, Array]:
    """Return points that include the atoms, and the cdf of the other components at each."""
    weights, means, sds = smooth.weights, smooth.centers, smooth.spreads
    steps = np.ldexp(0.25, np.frexp(sds)[1])[:, None]
    knots = np.union1d((np.rint(means[:, None] / steps) + _STEPS) * steps, atoms)
    if not len(weights) or len(knots) < 2:
        return knots, np.zeros(len(knots))
    if isinstance(kernel, SkewedKernel):
        # The density may have a pole at 0 or at 1.
        gaps = np.geomspace(4 * steps.max(), 1e-6 * steps.min(), _N_NEAR_POLE)
        knots = np.union1d(knots, np.r_[gaps, 1 - gaps] if isinstance(kernel, BetaKernel) else gaps)
    # Each component is worked out only at the knots within its reach.
    reaches = kernel.reach(_FALL, means, sds)
    first, last = knots.searchsorted([means - reaches, means + reaches])
    owners, places = ranges(first, last - first)
    arguments = knots[places], *(own[owners] for own in kernel.parameters(means, sds))
    cdf, density = (
        np.bincount(places, weights[owners] * own, len(knots))
        for own in (kernel.below(*arguments), kernel.density_and_score(*arguments)[0])
    )
    cdf += np.bincount(last, weights, len(knots) + 1)[:-1].cumsum()
    # In units of the whole range, the cubics' coefficients cannot overflow.
    unit = np.ldexp(1.0, np.frexp(np.ptp(knots))[1])
    # A cubic rises throughout if its slopes are at most three times its chord's, even at a pole.
    chords = np.maximum(np.diff(cdf), 0) / np.diff(knots / unit)
    slopes = np.fmin(density * unit, 3 * np.minimum(np.r_[chords, 0], np.r_[0, chords]))
    between = knots[:-1, None] + np.diff(knots)[:, None] * (np.arange(_PARTS) / _PARTS)
    points = np.union1d(between, knots)
    return points, np.maximum.accumulate(
        CubicHermiteSpline(knots / unit, cdf, slopes)(points / unit)
    )
