"""The log odds that a case is not null, as a sum of one effect for each covariate.

Nobody knows which cases are null, so this is a logistic regression on hidden labels. A case with
the likelihood ratio R and the prior chance π of being real has the likelihood 1 - π + π R.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from skeb._core.terms import best_variance
from skeb._numerics.arrays import Array, group_labels, representatives
from skeb._numerics.root_finding import root
from skeb._storage import record
from skeb.fdr._covariates.cells import Covariate

# The log Bayes factor that a lone covariate needs. Each of several needs their number times more.
_LEAST_EVIDENCE = 2.5

# A term that shows less than this in its first step is not worth fitting.
_LEAST_PROMISE = 0.5

# Effects with this variance already span all shares. More would only chase a few outliers.
_MOST_VARIANCE = 16.0

# Past these, a ratio leaves no doubt, and a share is none or all.
_MOST_LOG_RATIO = 30.0
_LOG_ODDS = np.linspace(-12, 12, 49)

# Above this many cases, those with the same cells and nearly the same ratio are fitted as one.
_MANY_CASES = 30_000
_BINS_PER_LOG = 8

_MOST_STEPS = 15
_LONGEST_STEP = 2.0
_LEAST_GAIN = 0.01
_MOST_SWEEPS = 3


@record("log_odds")
class LogOdds:
    """``effects`` has an array for each covariate, with a number for each of its cells."""

    intercept: float
    effects: tuple[Array, ...]

    @property
    def varies(self) -> bool:
        return any(effect.any() for effect in self.effects)

    def at(self, places: Sequence[Array]) -> Array:
        pairs = zip(self.effects, places, strict=True)
        return self.intercept + np.sum([effect[own] for effect, own in pairs], axis=0)


class Likelihood(NamedTuple):
    """Cases' ratios and frequencies, and a case's Fisher information at each of ``_LOG_ODDS``."""

    ratios: Array
    counts: Array
    information: Array

    @classmethod
    def of(cls, log_ratios: Array, counts: Array) -> "Likelihood":
        cases = cls(np.exp(log_ratios), counts, np.empty(0))
        overall = special.expit(cases.best_shift(np.zeros(1)))
        bins = np.rint(4 * (log_ratios + _MOST_LOG_RATIO)).astype(np.intp)
        totals = np.bincount(bins, counts)
        ratios = np.bincount(bins, counts * cases.ratios)[totals > 0] / totals[totals > 0]
        # The ratios that were seen, reweighted, stand for those that another share would give.
        shares = special.expit(_LOG_ODDS)[:, None]
        densities = 1 - shares + shares * ratios
        chances = totals[totals > 0] * densities / (1 - overall + overall * ratios)
        squares = (shares * ratios / densities - shares) ** 2
        return cases._replace(information=np.average(squares, axis=1, weights=chances))

    def of_rows(self, rows: Array) -> "Likelihood":
        return self._replace(ratios=self.ratios[rows], counts=self.counts[rows])

    def total(self, log_odds: Array) -> float:
        shares = special.expit(log_odds)
        return float(self.counts @ np.log(1 - shares + shares * self.ratios + 1e-300))

    def slopes(self, log_odds: Array) -> Array:
        shares = special.expit(np.clip(log_odds, -_MOST_LOG_RATIO, _MOST_LOG_RATIO))
        real = shares * self.ratios
        return self.counts * (real / (1 - shares + real) - shares)

    def curvatures(self, log_odds: Array) -> Array:
        return self.counts * np.interp(log_odds, _LOG_ODDS, self.information)

    def best_shift(self, log_odds: Array) -> float:
        """Return the likeliest constant to add to some log odds."""
        low, high = _LOG_ODDS[[0, -1]] - np.mean(log_odds)
        return root(lambda shift: -self.slopes(log_odds + shift).sum(), low, high, 1e-3)


def fit_log_odds(log_ratios: Array, counts: Array, covariates: Sequence[Covariate]) -> LogOdds:
    """Fit each covariate in turn, given the others. One without enough evidence has no effect."""
    log_ratios = np.clip(log_ratios, -_MOST_LOG_RATIO, _MOST_LOG_RATIO)
    if len(counts) > _MANY_CASES:
        log_ratios, counts, covariates = _merged(log_ratios, counts, covariates)
    likelihood = Likelihood.of(log_ratios, counts)
    effects = [np.zeros(len(own.cells.points) + 1) for own in covariates]
    order = [column for column, own in enumerate(covariates) if own.tables]
    needed = _LEAST_EVIDENCE + np.log(max(len(order), 1))
    if len(order) > 1:
        # The best goes first, or a proxy for it would take its place.
        flat = np.zeros(len(counts))
        order.sort(key=lambda column: -_best_effect(likelihood, covariates[column], flat)[0])
    total = np.zeros(len(counts))
    for _ in range(_MOST_SWEEPS):
        before = likelihood.total(total + likelihood.best_shift(total)) if len(order) > 1 else 0.0
        for column in order:
            own = covariates[column]
            total -= effects[column][own.places]
            evidence, effect = _best_effect(likelihood, own, total)
            effects[column] = effect if evidence > needed else np.zeros(len(effect))
            total += effects[column][own.places]
        intercept = likelihood.best_shift(total)
        n_used = sum(effect.any() for effect in effects)
        if n_used <= 1 or likelihood.total(total + intercept) < before + 1:
            break
    return LogOdds(intercept, tuple(effects))


def _merged(
    log_ratios: Array, counts: Array, covariates: Sequence[Covariate]
) -> tuple[Array, Array, list[Covariate]]:
    labels, n_labels = group_labels(np.rint(_BINS_PER_LOG * log_ratios))
    for own in covariates:
        labels, n_labels = group_labels(labels, own.places)
    totals, rows = np.bincount(labels, counts), representatives(labels, n_labels)
    means = np.bincount(labels, counts * log_ratios) / totals
    return means, totals, [own.of_rows(rows) for own in covariates]


def _best_effect(
    likelihood: Likelihood, covariate: Covariate, others: Array
) -> tuple[float, Array]:
    """Return the log Bayes factor and the effect of a covariate's best term.

    Where the covariate is unknown its effect is zero, which leaves what the others imply.
    """
    n_cells = len(covariate.cells.points)
    best, is_known = (0.0, np.zeros(n_cells + 1)), covariate.places < n_cells
    if not is_known.any():
        return best
    offsets, shift = others + likelihood.best_shift(others), 0.0
    if not is_known.all():
        likelihood, offsets = likelihood.of_rows(is_known), offsets[is_known]
        shift = likelihood.best_shift(offsets)
    for table in covariate.tables:
        evidence, effect = _fit_term(
            likelihood, offsets + shift, covariate.places[is_known], n_cells, table
        )
        if evidence > best[0]:
            best = evidence, np.r_[effect + shift, 0.0]
    return best


def _fit_term(
    likelihood: Likelihood, offsets: Array, places: Array, n_cells: int, table: Array | None
) -> tuple[float, Array]:
    """Fit a term and its prior variance by Fisher scoring, and return its evidence and effect.

    The evidence is Laplace's approximation at the fit. That at zero, which the first step gives,
    is no test: a lone outlier in a small group would pass it.
    """
    effect, coefficients = np.zeros(n_cells), np.zeros(n_cells if table is None else table.shape[1])
    baseline = value = likelihood.total(offsets)
    for step in range(_MOST_STEPS):
        log_odds = offsets + effect[places]
        curvatures = np.bincount(places, likelihood.curvatures(log_odds), n_cells) + 1e-12
        targets = np.bincount(places, likelihood.slopes(log_odds), n_cells) + curvatures * effect
        level, shares = targets.sum() / curvatures.sum(), curvatures / curvatures.sum()
        if table is None:
            scores, information = targets - level * curvatures, curvatures
        else:
            centred = table - shares @ table
            scores, information = targets @ centred, (centred.T * curvatures) @ centred
        variance, promise = best_variance(scores, information)
        if step == 0 and promise < _LEAST_PROMISE:
            return 0.0, effect
        variance = min(variance, _MOST_VARIANCE)
        if table is None:
            aim = shape = scores / (information + 1 / variance)
        else:
            aim = np.linalg.solve(information + np.eye(len(scores)) / variance, scores)
            shape = table @ aim
        move, turn = level + shape - shares @ shape - effect, aim - coefficients
        start, gain = value - coefficients @ coefficients / (2 * variance), 0.0
        for length in _LONGEST_STEP / max(np.abs(move).max(), _LONGEST_STEP) / 2 ** np.arange(8):
            trial = coefficients + length * turn
            reached = likelihood.total(log_odds + length * move[places])
            if (gain := reached - trial @ trial / (2 * variance) - start) > 0:
                effect, coefficients, value = effect + length * move, trial, reached
                break
        if gain < _LEAST_GAIN:
            break
    sizes = information if table is None else np.maximum(np.linalg.eigvalsh(information), 0)
    price = coefficients @ coefficients / variance + np.log1p(variance * sizes).sum()
    return float(value - baseline - price / 2), effect
