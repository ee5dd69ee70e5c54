"""Maximise the likelihood of a prior whose patterns are chosen, by L-BFGS.

EM crawls where the noise hides the effects. Measuring each parameter in its standard errors gives
L-BFGS a start as good as EM's, whatever the sizes of the effects.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, special

from skeb._numerics.arrays import TINY, Array
from skeb.multivariate._prior import RowPrior
from skeb.multivariate._rows import Rows

# No step of a search need go further than this on a log scale, and some would overflow.
_MAX_LOG_MOVE = 5.0


def climb(prior: RowPrior, rows: Rows, tol: float, max_steps: int) -> tuple[RowPrior, float, int]:
    """Stop once steps gain less than ``tol``. Also return the log-likelihood and the passes."""
    chart = _Chart(prior, rows)
    best: list[Any] = [-np.inf, prior]
    history: list[float] = []

    def loss(steps: Array) -> tuple[float, Array]:
        moved = chart.prior_at(steps)
        total, slopes = _log_likelihood_and_slopes(moved, rows)
        if total > best[0]:
            best[:] = total, moved
        return -total, -chart.by_step(slopes)

    def stop_when_flat(_: Array) -> None:
        history.append(best[0])
        if len(history) > 3 and history[-1] - history[-4] < tol:
            raise StopIteration

    options = {"maxiter": max_steps, "maxfun": max_steps + 3, "ftol": 0, "gtol": 1e-3, "maxls": 8}
    start = np.zeros(chart.size)
    found = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", callback=stop_when_flat, options=options
    )
    return best[1], best[0], found.nfev


def _log_likelihood_and_slopes(prior: RowPrior, rows: Rows) -> tuple[float, dict[Any, Array]]:
    total = 0.0
    slopes: dict[Any, Any] = {"weights": -rows.weight.sum() * prior.weights}
    for _, block, solutions, shares, logs in prior.solved(rows):
        total += block.weight @ logs
        counts = shares * block.weight
        slopes["weights"] += counts.sum(axis=1)
        for place, (solution, own) in enumerate(zip(solutions, prior.split(counts), strict=True)):
            for name, slope in solution.slopes(own).items():
                slopes[place, name] = slopes.get((place, name), 0) + slope
    return float(total), slopes


class _Chart:
    """The priors near one, as a vector of steps. Those of the log weights come first."""

    def __init__(self, prior: RowPrior, rows: Rows) -> None:
        self._prior = prior.aligned()
        counts = rows.weight.sum() * prior.weights + 1
        self._weight_steps = counts**-0.5
        self.size, self._fields = len(counts), []
        pairs = zip(self._prior.patterns, prior.split(counts), strict=True)
        for place, (pattern, own) in enumerate(pairs):
            for name, axes in pattern.axes(own, rows.noise).items():
                start, self.size = self.size, self.size + axes.left.shape[1] * len(axes.right)
                self._fields.append((place, name, axes, slice(start, self.size)))

    def prior_at(self, steps: Array) -> RowPrior:
        changes: list[dict[str, Any]] = [{} for _ in self._prior.patterns]
        for place, name, (left, right), own in self._fields:
            start = getattr(self._prior.patterns[place], name)
            move = (left @ steps[own].reshape(-1, len(right)) * right).reshape(start.shape)
            if name.startswith("log_"):
                move = np.clip(move, -_MAX_LOG_MOVE, _MAX_LOG_MOVE)
            changes[place][name] = start + move
        pairs = zip(self._prior.patterns, changes, strict=True)
        moves = self._weight_steps * steps[: len(self._weight_steps)]
        weights = np.maximum(special.softmax(np.log(self._prior.weights) + moves), TINY)
        return RowPrior(tuple(replace(pattern, **own) for pattern, own in pairs), weights)

    def by_step(self, slopes: dict[Any, Array]) -> Array:
        parts = [
            (left.T @ slopes[place, name].reshape(len(left), -1) * right).ravel()
            for place, name, (left, right), _ in self._fields
        ]
        return np.concatenate([self._weight_steps * slopes["weights"], *parts])
