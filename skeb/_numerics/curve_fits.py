"""Fit curves by Fisher scoring, side by side, and give up those that cannot catch the best."""

from collections.abc import Sequence
from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skeb._numerics.arrays import Array, inverse_root
from skeb._numerics.curves import Curve, CurveGrid

# A candidate whose score is this far below the best would earn under 0.04% of the weight.
HOPELESS = 8.0

# A curve may yet gain this many times what its next step promises, and its score may yet fall by
# this much as its parameters become better determined. In 174 simulated columns, the curves given
# up under these settings would have earned at most 0.6% of the weight, and 0.02% on average.
_OPTIMISM, _SLIPPAGE = 20.0, 2.0

_MAX_STEPS = 60

# The step of the finite differences.
_NUDGE = 1e-6


class CurveFit(NamedTuple):
    weights: Array
    log_errors: Array
    score: float


def fit_curves(
    curves: Sequence[Curve], offsets: Sequence[float], grid: CurveGrid, rival: float
) -> list[CurveFit | None]:
    """Return the fit of each curve, or None if it would earn no weight.

    A curve's score is its log evidence plus its offset, and ``rival`` is the best score of any
    other candidate.
    """
    ascents = [_Ascent(curve, offset, grid) for curve, offset in zip(curves, offsets, strict=True)]
    climbing, best = ascents, rival
    while climbing:
        # One product for all the curves costs a fraction of one for each.
        densities = grid.densities(np.concatenate([ascent.trial_weights() for ascent in climbing]))
        first = 0
        for ascent in climbing:
            ascent.advance(densities[first : (first := first + len(ascent.nudges))])
        best = max([best, *(ascent.score for ascent in climbing if ascent.has_arrived)])
        least = max(best, *(ascent.score - _SLIPPAGE for ascent in climbing)) - HOPELESS
        climbing = [own for own in climbing if not own.has_arrived and own.hope > least]
    return [
        own.fit() if own.has_arrived and own.score > best - HOPELESS else None for own in ascents
    ]


class _Ascent:
    """One curve's way to its posterior mode, by damped Fisher scoring."""

    def __init__(self, curve: Curve, offset: float, grid: CurveGrid) -> None:
        self.curve, self.grid = curve, grid
        self.point, self.prior_means, self.prior_sds = curve.start(grid)
        self.identity = np.eye(len(self.point))
        self.stiffness = self.identity / self.prior_sds**2
        self.step = np.zeros(len(self.point))
        self.nudges = np.vstack([self.step, _NUDGE * self.identity])
        # Each order of the components is a mode of its own, and Laplace's approximation sees one.
        log_orders = lgamma(curve.n_components + 1) if curve.separate else 0.0
        self.offset = offset + log_orders
        self.value, self.damping, self.n_steps = -np.inf, 0.01, -1

    @property
    def score(self) -> float:
        """The offset plus Laplace's approximation to the log evidence, were this the mode."""
        return self.value - self.occam + self.offset

    @property
    def has_arrived(self) -> bool:
        return self.promised < 2e-3 or self.n_steps == _MAX_STEPS

    @property
    def hope(self) -> float:
        """The best score that the curve shows any sign of reaching."""
        return self.score + _OPTIMISM * self.promised if self.n_steps else np.inf

    def trial_weights(self) -> Array:
        """Return the weights after the next step, and then with each parameter nudged."""
        self.trial = self.curve.weights(self.point + self.step + self.nudges, self.grid)
        return self.trial

    def advance(self, densities: Array) -> None:
        """Take the step if the densities under the trial weights favour it, and plan the next."""
        point = self.point + self.step
        value = float(self._log_posterior(point, densities[0]))
        self.n_steps += 1
        if self.n_steps:
            self._adapt_damping(value - self.value)
        if value > self.value or not self.n_steps:
            self._move(point, value, densities)
        damped = self.information + (self.damping + 1e-12 * self.information) * self.identity
        step = lapack.dgesv(damped, self.gradient)[2]
        self.promised = float(self.gradient @ step)
        self.step = step / max(1.0, *map(abs, step.tolist()))

    def _log_posterior(self, points: Array, densities: Array) -> Array:
        standard = (points - self.prior_means) / self.prior_sds
        return np.log(densities) @ self.grid.counts - (standard * standard).sum(axis=-1) / 2

    def _adapt_damping(self, gain: float) -> None:
        curvature = self.step @ self.information @ self.step
        achieved = gain / (self.gradient @ self.step - curvature / 2)
        if achieved > 0.5:
            self.damping /= 3
        elif achieved < 0.25:
            self.damping = max(4 * self.damping, curvature / (self.step @ self.step))

    def _move(self, point: Array, value: float, densities: Array) -> None:
        self.point, self.value, self.weights = point, value, self.trial
        roots = self.grid.root_counts
        scores = densities[1:] - densities[0]
        scores *= roots / (_NUDGE * densities[0])
        self.information = scores @ scores.T + self.stiffness
        self.gradient = scores @ roots - self.stiffness @ (point - self.prior_means)
        pivots = lapack.dgetrf(self.information)[0].diagonal()
        self.occam = float(np.log(np.abs(pivots) * self.prior_sds**2).sum()) / 2

    def fit(self) -> CurveFit:
        """Average the curve over the sigma points of its posterior, which stand in for an integral.

        Those at which Laplace's approximation fails are weighted down.
        """
        point, grid, weights = self.point, self.grid, self.weights
        root = inverse_root(self.information)
        moves = np.sqrt(len(point)) * root.T
        points = np.vstack([point, point + moves, point - moves])
        variants = self.curve.weights(points, grid)
        heights = self._log_posterior(points, grid.densities(variants)) - self.value
        shares = np.exp(np.minimum(heights + len(point) / 2, 0))
        shares[0] = 1e-6
        if grid.kept is not None:
            # These are shares of the kept cases, each of which stands for more that were left out.
            shares *= grid.counts @ (1 / (grid.kept @ variants.T))
        averaged = shares @ variants / shares.sum()
        if grid.means is not None:
            averaged = _tilted(averaged, grid.means, weights[0] @ grid.means)
        slopes = (weights[1:] - weights[0]).T / (_NUDGE * np.maximum(averaged, 1e-100)[:, None])
        return CurveFit(averaged, slopes @ root, self.score)


def _tilted(weights: Array, means: Array, target: float) -> Array:
    """Tilt weights exponentially until their mean falls to ``target``.

    Averaging over a curve's uncertainty is meant to widen it. Through a convex link it would also
    raise its mean, and with it every estimate.
    """
    offsets = np.minimum(means / target - 1, 1e100)
    for _ in range(20):
        excess, square = weights @ offsets, weights @ offsets**2
        if excess <= 1e-6 * np.sqrt(square):
            break
        weights = weights * np.exp(-np.clip(excess / square * offsets, -1.0, 10.0))
        weights /= weights.sum()
    return weights
