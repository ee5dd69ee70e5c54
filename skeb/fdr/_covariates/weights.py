"""Weights for p-values, which spend the allowance of false discoveries where it finds most."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special
from scipy.ndimage import map_coordinates

from skeb._core import Cases
from skeb._numerics.arrays import Array
from skeb._numerics.mixture_weights import fit_weights
from skeb._storage import record
from skeb.fdr._covariates.cells import Covariate
from skeb.fdr._covariates.cross_fitting import CrossFit, cross_fit
from skeb.fdr._covariates.log_odds import LogOdds, fit_log_odds

# The means of z = Φ⁻¹(1 - p) for real effects. Weaker ones pass for a mix of these and nulls, and
# if they were listed, a share near 1 could no longer tell good cases from very good ones.
_MEANS = np.array([1.5, 2.0, 2.5, 3.0, 4.0, 5.5])

# Likelihoods are read off this grid of z. Its ends absorb a heap at p = 1 and the p-values of 0.
_Z = np.linspace(-1.5, 8, 381)
_RATIOS = np.exp(np.outer(_Z, _MEANS) - _MEANS**2 / 2)

# The weights are best for this false discovery rate, or for this many discoveries if that is more.
_LEVEL = 0.1
_FEWEST_DISCOVERIES = 3

# No covariate makes a discovery by itself: these bound the share, and the cutoff for p.
MOST_LOG_ODDS = special.logit(0.98)
_LARGEST_CUTOFF = 0.3

# Every case keeps this weight, so that an overwhelming p-value is found wherever it lies.
_LEAST_WEIGHT = 0.03

# Weights are tabulated at these shares of strong effects, and these log odds of being real.
_STRONG_SHARES = np.linspace(0, 1, 21)
_STEPS = np.linspace(-15, MOST_LOG_ODDS, 96)


@record("weight_rule")
class WeightRule:
    """The log odds that a case is ``real``, and that a real effect is among the ``strong`` half.

    ``weights`` has a row for each of some even steps in the share of strong effects, and a column
    for each of the even ``steps`` in the log odds of being real.
    """

    real: LogOdds
    strong: LogOdds
    steps: Array
    weights: Array

    def at(self, places: Sequence[Array]) -> Array:
        rows = special.expit(self.strong.at(places)) * (len(self.weights) - 1)
        columns = np.interp(self.real.at(places), self.steps, np.arange(len(self.steps)))
        return map_coordinates(self.weights, [rows, columns], order=1, mode="nearest")


def learn_weights(p: Array, summary: Cases, is_group: Sequence[bool]) -> CrossFit | None:
    """Cross-fit weights for the p-values of a summary's rows. Their mean is near 1."""
    z = np.clip(-special.ndtri(p), _Z[0], _Z[-1])
    nodes = np.rint((z - _Z[0]) / (_Z[1] - _Z[0])).astype(np.intp)
    return cross_fit(summary, is_group, partial(_fit_rule, nodes, summary.weight))


def _fit_rule(
    nodes: Array, all_counts: Array, counts: Array, covariates: list[Covariate]
) -> WeightRule | None:
    """The best list cuts the local fdr at one level, and a weight is the p-value at that cut."""
    rows = counts > 0
    nodes, counts = nodes[rows], counts[rows]
    training = [own.of_rows(rows) for own in covariates]
    places, halves = [own.places for own in training], _halves(np.bincount(nodes, counts, len(_Z)))
    real, strong = _fit_odds(halves[:, nodes], counts, training)
    if not (real.varies or strong.varies):
        return None
    log_ratios = _log_ratios(halves[:, nodes], special.expit(strong.at(places)))
    cut = _least_found(np.minimum(real.at(places), MOST_LOG_ODDS) + log_ratios, counts)
    z = [np.interp(cut - _STEPS, _log_ratios(halves, share), _Z) for share in _STRONG_SHARES]
    rule = WeightRule(real, strong, _STEPS, np.minimum(special.ndtr(-np.array(z)), _LARGEST_CUTOFF))
    mean = np.average(rule.at([own.places for own in covariates]), weights=all_counts)
    return replace(rule, weights=_LEAST_WEIGHT + (1 - _LEAST_WEIGHT) * rule.weights / mean)


def _halves(counts: Array) -> Array:
    """Return the likelihood ratios of the weaker and the stronger half of the real effects.

    ``counts`` is a histogram on ``_Z``, and the result has a column for each of those.
    """
    likelihood = np.c_[np.ones(len(_Z)), _RATIOS][counts > 0]
    likelihood /= likelihood.max(axis=1, keepdims=True)
    shares = fit_weights(likelihood, counts[counts > 0], 1e-6, 100).weights[1:]
    # Half an imaginary case, spread over the means, gives pure noise an alternative too.
    shares = shares + 0.5 / counts.sum() / len(shares)
    shares /= shares.sum()
    strong = np.clip(np.cumsum(shares) - 0.5, 0, shares)
    return 2 * np.array([shares - strong, strong]) @ _RATIOS.T


def _log_ratios(halves: Array, strong_share: Array | float) -> Array:
    return np.log((1 - strong_share) * halves[0] + strong_share * halves[1])


def _fit_odds(halves: Array, counts: Array, covariates: list[Covariate]) -> tuple[LogOdds, LogOdds]:
    """Fit the log odds of being real, and of being strong if real, from each half's ratios."""
    places = [own.places for own in covariates]
    is_real = fit_log_odds(_log_ratios(halves, 0.5), counts, covariates)
    weak, strong = np.log1p(halves * np.exp(np.minimum(is_real.at(places), MOST_LOG_ODDS)))
    is_strong = fit_log_odds(strong - weak, counts, covariates)
    # Further rounds of these two fits found hardly any more in simulations.
    if is_strong.varies:
        log_ratios = _log_ratios(halves, special.expit(is_strong.at(places)))
        is_real = fit_log_odds(log_ratios, counts, covariates)
    return is_real, is_strong


def _least_found(log_odds: Array, counts: Array) -> float:
    """Return the least posterior log odds in the longest list that keeps to the level."""
    order = np.argsort(-log_odds, kind="stable")
    log_odds, counts = log_odds[order], counts[order]
    sizes = np.cumsum(counts)
    is_within = np.cumsum(counts * special.expit(-log_odds)) <= _LEVEL * sizes
    last = max(is_within.sum() - 1, np.searchsorted(sizes, _FEWEST_DISCOVERIES))
    return float(log_odds[min(last, len(sizes) - 1)])
