"""Steps in a covariate. A step is averaged over the places where it may be."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from skeb._core.terms import centred_term, log_evidence
from skeb._numerics.arrays import Array, normalize_logs
from skeb._numerics.sorting import stable_order
from skeb._varying.regression import Effect, Regression
from skeb._varying.score_tests import ScoreTests

# A first search tries this many places, with at least so many cases on each side.
_PLACES = 64
_LEAST_SIDE = 10

# The log prior odds against a step, beyond those against any term.
_STEP_COST = 1.5

# Heights to try, as variances in units of their own error's.
_HEIGHTS = np.geomspace(1, 1e6, 25)


@dataclass(frozen=True, eq=False)
class Steps:
    """The rows that have a covariate, in its order. A step lies between two ``values``."""

    covariate: int
    covariates: Array
    rows: Array
    starts: Array
    values: Array
    totals: Array

    @classmethod
    def of(cls, covariate: int, covariates: Array, weights: Array) -> "Steps":
        column = covariates[:, covariate]
        rows = np.flatnonzero(~np.isnan(column))
        rows = rows[stable_order(column[rows])]
        starts = np.flatnonzero(np.diff(column[rows], prepend=-np.inf))
        totals = np.add.reduceat(weights[rows], starts) if len(rows) else np.empty(0)
        return cls(covariate, covariates, rows, starts, column[rows[starts]], totals)

    @cached_property
    def _places(self) -> Array:
        """The gaps between the values that a first search tries."""
        below = np.cumsum(self.totals)[:-1]
        if len(below) < 2 or (total := self.totals.sum()) <= 2 * _LEAST_SIDE:
            return np.empty(0, np.intp)
        wanted = np.linspace(_LEAST_SIDE, total - _LEAST_SIDE, _PLACES)
        return np.unique(np.searchsorted((below[1:] + below[:-1]) / 2, wanted))

    @cached_property
    def _cells(self) -> Array:
        """How many places each case has passed. One that misses the covariate is past them all."""
        cells = np.full(len(self.covariates), len(self._places), np.int32)
        ends = self.starts[self._places + 1]
        cells[self.rows] = np.searchsorted(ends, np.arange(len(self.rows)), side="right")
        return cells

    def test(self, tests: ScoreTests, column: int) -> tuple[float, float, Array] | None:
        """Return a step's log Bayes factor, its likeliest variance and the chance of each place.

        This is by one column of the fit's scores, and None if there is no room for a step.
        """
        if not (n_places := len(self._places)):
            return None
        cells, scores = self._cells, tests.fit.scores.shared[:, column]
        weighted = tests.fit.weights * scores
        starts = np.arange(len(cells) + 1, dtype=np.int32)
        by_cell = sparse.csc_array((weighted, cells, starts), (n_places + 1, len(cells)))
        own = (np.bincount(cells, terms, n_places + 1) for terms in (weighted, weighted * scores))
        sums = np.cumsum(np.column_stack([*own, by_cell @ tests.influences]), axis=0)[:-1]
        information = sums[:, 1] - (sums[:, 2:] ** 2).sum(axis=1)
        if not information.max() > 1e-9:
            return None
        heights = _HEIGHTS / information.max()
        evidence = log_evidence(sums[:, :1], np.maximum(information, 0)[:, None], heights[:, None])
        chances, totals = normalize_logs(evidence)
        best = totals.argmax()
        return float(totals[best] - np.log(n_places)) - _STEP_COST, heights[best] / 4, chances[best]

    def proposed(self, fit: Regression, predictor: int, variance: float, chances: Array) -> Effect:
        """Return the step that ``test`` found."""
        by_gap = np.zeros(len(self.values) - 1)
        by_gap[self._places] = chances
        return self._effect(fit, predictor, by_gap).with_variance(variance)

    def refined(self, fit: Regression, number: int) -> Regression:
        """Place one of a fit's steps by the likelihood itself, keeping its two levels."""
        effect = fit.effects[number]
        levels = effect.term.table[[0, -1], 0] * effect.coefficients[0]

        def log_densities(level: Array) -> Array:
            predictors = fit.predictors.copy()
            predictors[:, effect.predictor] += level - effect.values
            logs = fit.likelihood(predictors.T, fit.shape, fit.location_variances)[0]
            return (fit.weights * logs)[self.rows]

        before, after = map(log_densities, levels)
        gains = np.cumsum(np.add.reduceat(before - after, self.starts))[:-1]
        room = self.totals[1:] + self.totals[:-1]
        logs = gains + np.log(room / room.sum())
        chances = special.softmax(logs)
        placed = self._effect(fit, effect.predictor, chances)
        height = np.diff(levels) / np.ptp(placed.term.table)
        # A term is centred, so moving the step moves the intercept.
        shift = levels[0] - placed.term.table[0] @ height
        # The averaged step fits better than the average of the steps, and must pay the difference.
        fitted = (log_densities(placed.design @ height + shift) - after).sum()
        cost = _STEP_COST + max(float(fitted - special.logsumexp(logs)), 0.0)
        placed = replace(placed, coefficients=height, variance=effect.variance, cost=cost)
        intercepts = fit.intercepts + shift * (np.arange(3) == effect.predictor)
        return replace(fit.with_effect(number, placed), intercepts=intercepts)

    def _effect(self, fit: Regression, predictor: int, chances: Array) -> Effect:
        passed = np.r_[0, np.cumsum(chances)]
        rises = np.searchsorted(passed, np.linspace(1e-3, 1 - 1e-3, 40))
        kept = np.unique(np.r_[rises - 1, rises])
        table = (passed[kept] - passed[kept[0]])[:, None]
        term = centred_term(
            self.covariate, "step", self.values[kept], table, self.covariates, fit.weights
        )
        return Effect.of(predictor, term, self.covariates)
