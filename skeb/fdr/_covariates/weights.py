"""Weights for p-values, which spend the allowance of false discoveries where it finds most."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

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


@record("weight_rule")
class WeightRule:
    """The ``weights`` at some rising ``steps`` of the log odds of being real."""

    log_odds: LogOdds
    steps: Array
    weights: Array

    def at(self, places: Sequence[Array]) -> Array:
        log_odds = np.minimum(self.log_odds.at(places), MOST_LOG_ODDS)
        return np.interp(log_odds, self.steps, self.weights)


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
    log_ratios = _log_ratios(np.bincount(nodes, counts, len(_Z)))
    log_odds = fit_log_odds(log_ratios[nodes], counts, [own.of_rows(rows) for own in covariates])
    if log_odds is None:
        return None
    priors = np.minimum(log_odds.at([own.places for own in covariates]), MOST_LOG_ODDS)
    cut = _least_found(priors[rows] + log_ratios[nodes], counts)
    steps, cutoffs = cut - log_ratios[::-1], np.minimum(special.ndtr(-_Z[::-1]), _LARGEST_CUTOFF)
    mean = np.average(np.interp(priors, steps, cutoffs), weights=all_counts)
    return WeightRule(log_odds, steps, _LEAST_WEIGHT + (1 - _LEAST_WEIGHT) * cutoffs / mean)


def _log_ratios(counts: Array) -> Array:
    """Return the log likelihood ratio of a real effect at each of ``_Z``, given a histogram."""
    likelihood = np.c_[np.ones(len(_Z)), _RATIOS][counts > 0]
    likelihood /= likelihood.max(axis=1, keepdims=True)
    shares = fit_weights(likelihood, counts[counts > 0], 1e-6, 100).weights[1:]
    # Half an imaginary case, spread over the means, gives pure noise an alternative too.
    shares = shares + 0.5 / counts.sum() / len(shares)
    return np.log(_RATIOS @ shares / shares.sum())


def _least_found(log_odds: Array, counts: Array) -> float:
    """Return the least posterior log odds in the longest list that keeps to the level."""
    order = np.argsort(-log_odds, kind="stable")
    log_odds, counts = log_odds[order], counts[order]
    sizes = np.cumsum(counts)
    is_within = np.cumsum(counts * special.expit(-log_odds)) <= _LEVEL * sizes
    last = max(is_within.sum() - 1, np.searchsorted(sizes, _FEWEST_DISCOVERIES))
    return float(log_odds[min(last, len(sizes) - 1)])
