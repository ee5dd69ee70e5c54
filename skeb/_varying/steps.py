"""Steps in a covariate. A step is averaged over the places where it may be."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skeb._core.terms import centred_term, log_evidence
from skeb._numerics.arrays import Array
from skeb._varying.regression import Effect, Regression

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
        rows = np.argsort(column, kind="stable")[: np.count_nonzero(~np.isnan(column))]
        values, starts = np.unique(column[rows], return_index=True)
        totals = np.add.reduceat(weights[rows], starts) if len(rows) else values
        return cls(covariate, covariates, rows, starts, values, totals)

    def offer(self, fit: Regression, predictor: int) -> tuple[Effect, float] | None:
        """Return a step and its log Bayes factor by the score test, if there is room for one."""
        below = np.cumsum(self.totals)[:-1]
        if len(below) < 2 or (total := self.totals.sum()) <= 2 * _LEAST_SIDE:
            return None
        wanted = np.linspace(_LEAST_SIDE, total - _LEAST_SIDE, _PLACES)
        places = np.unique(np.searchsorted((below[1:] + below[:-1]) / 2, wanted))
        scores = fit.scores.predictors[self.rows, predictor]
        weighted = fit.weights[self.rows] * scores
        terms = weighted[:, None] * np.c_[np.ones(len(scores)), scores, fit.jacobian[self.rows]]
        sums = np.cumsum(np.add.reduceat(terms, np.r_[0, self.starts[places + 1]]), axis=0)[:-1]
        information = sums[:, 1] - ((sums[:, 2:] @ fit.errors) ** 2).sum(axis=1)
        if not information.max() > 1e-9:
            return None
        heights = _HEIGHTS / information.max()
        evidence = log_evidence(sums[:, :1], np.maximum(information, 0)[:, None], heights[:, None])
        averages = special.logsumexp(evidence, axis=1) - np.log(len(places))
        best = averages.argmax()
        chances = np.zeros(len(below))
        chances[places] = special.softmax(evidence[best])
        effect = self._effect(fit, predictor, chances).with_variance(heights[best] / 4)
        return effect, float(averages[best]) - _STEP_COST

    def refined(self, fit: Regression, number: int) -> Regression:
        """Place one of a fit's steps by the likelihood itself, keeping its two levels."""
        effect = fit.effects[number]
        levels = effect.term.table[[0, -1], 0] * effect.coefficients[0]

        def log_densities(level: Array) -> Array:
            predictors = fit.predictors.copy()
            predictors[:, effect.predictor] += level - effect.design @ effect.coefficients
            logs = fit.likelihood(predictors, fit.shape, fit.location_variances)[0]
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
