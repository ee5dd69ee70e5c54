"""The ways in which something may depend on one covariate, and the evidence for each.

A term's columns are centred over the cases, and its coefficients have independent normal priors
of one variance. So a term can be left out, and a missing covariate can be given zeros.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from skeb._numerics.arrays import Array, weighted_quantile
from skeb._numerics.hats import Hats
from skeb._numerics.sorting import stable_order
from skeb._numerics.splines import b_splines
from skeb._storage import record

# A term is straight between this many quantiles of its covariate.
_KNOTS = 257

# Ranks are smoothed through this many quantiles, so that a curve does not copy their ripples.
_RANK_ANCHORS = 17

# The breaks of a curve's B-splines. The penalty decides how many of them count.
_BREAKS = 21

# Two lines that correlate more than this are one candidate.
_SAME_LINE = 0.995

# Prior variances to try, as multiples of the least that the data could show.
_VARIANCES = np.geomspace(1e-2, 1e12, 141)


@record("term")
class Term:
    """Functions of one covariate, given by a row of ``table`` at each of some ``knots``.

    They are level beyond the knots, unless the term ``extends``.
    """

    covariate: int
    kind: str
    knots: Array
    table: Array
    extends: bool = False

    @property
    def size(self) -> int:
        return self.table.shape[1]

    def hats(self, covariates: Array) -> Hats:
        return Hats.at(covariates[:, self.covariate], self.knots, self.extends)

    def design(self, covariates: Array) -> Array:
        return self.hats(covariates).times(self.table)


def centred_term(
    covariate: int, kind: str, knots: Array, table: Array, covariates: Array, weights: Array
) -> Term:
    """Return a term whose columns have means of 0, and variances that add up to 1."""
    hats = Hats.at(covariates[:, covariate], knots)
    return Term(covariate, kind, knots, _centred(table, hats, weights))


def _centred(table: Array, hats: Hats, weights: Array) -> Array:
    totals = hats.sums(weights)
    table = table - totals @ table / totals.sum()
    size = np.sqrt(np.trace(hats.products(weights).of(table)) / totals.sum())
    return table / (size or 1.0)


def smooth_terms(covariate: int, covariates: Array, weights: Array) -> Iterator[Term]:
    """Yield lines in a numeric covariate, in its log and in its rank, and a curve in its rank."""
    present = ~np.isnan(covariates[:, covariate])
    values, counts = covariates[present, covariate], weights[present]
    if not len(values) or not np.ptp(values):
        return
    order = stable_order(values)
    values, counts = values[order], counts[order]
    knots = values[np.r_[True, values[1:] > values[:-1]]]
    if len(knots) > _KNOTS:
        knots = np.unique(weighted_quantile(values, counts, np.linspace(0, 1, _KNOTS)))
    ranks, hats = _smooth_ranks(knots, values, counts), Hats.at(values, knots)
    lines = [(knots - knots[0]) / np.ptp(knots), ranks]
    if knots[0] > 0 and knots[-1] > 2 * knots[0]:
        lines.insert(1, np.log(knots))
    for place, line in enumerate(lines):
        if all(np.corrcoef(line, other)[0, 1] < _SAME_LINE for other in lines[:place]):
            yield Term(covariate, "line", knots, _centred(line[:, None], hats, counts))
    if len(knots) > 2:
        yield Term(covariate, "curve", knots, _centred(_curves(ranks), hats, counts))


def group_term(covariate: int, covariates: Array, weights: Array) -> Term:
    """Return a column for each numbered group, and a last one for any with a higher number."""
    n_groups = int(np.nanmax(covariates[:, covariate])) + 2
    knots = np.arange(n_groups, dtype=float)
    return centred_term(covariate, "groups", knots, np.eye(n_groups), covariates, weights)


def log_evidence(scores: Array, information: Array, variances: Array) -> Array:
    """Return the log Bayes factor of independent coefficients at each of some prior variances.

    ``scores`` and ``information`` are the slope and curvature of the log-likelihood at zero.
    """
    variances = variances[..., None]
    gains = variances * information
    return (variances * scores**2 / (1 + gains) - np.log1p(gains)).sum(axis=-1) / 2


def best_variance(scores: Array, information: Array) -> tuple[float, float]:
    """Return the likeliest prior variance of some coefficients, and its log Bayes factor.

    ``information`` is a matrix, or a vector if the coefficients are independent.
    """
    if information.ndim == 2:
        information, directions = np.linalg.eigh(information)
        scores = scores @ directions
    if not information.max(initial=0.0) > 1e-12:
        return 1.0, 0.0
    is_seen = information > 1e-10 * information.max()
    scores, information = scores[is_seen], information[is_seen]
    variances = _VARIANCES / np.sqrt(information @ information)
    evidence = log_evidence(scores, information, variances)
    # A sharpened average moves smoothly with the data, where the best of a grid would jump.
    shares = np.exp(4 * (evidence - evidence.max()))
    variance = np.exp(shares @ np.log(variances) / shares.sum())
    return float(variance), float(log_evidence(scores, information, np.asarray(variance)))


def _smooth_ranks(at: Array, values: Array, weights: Array) -> Array:
    """Return the share of some sorted values below each point, counting half of its ties."""
    firsts = np.flatnonzero(np.r_[True, values[1:] > values[:-1]])
    distinct, totals = values[firsts], np.add.reduceat(weights, firsts)
    ranks = (np.cumsum(totals) - totals / 2) / totals.sum()
    ranks = (ranks - ranks[0]) / np.ptp(ranks)
    anchors = np.searchsorted(ranks, np.linspace(0, 1, _RANK_ANCHORS) * (1 - 1e-9))
    anchors = np.unique(np.r_[anchors, len(ranks) - 1])

    def unit(points: Array) -> Array:
        # Between far-apart quantiles of a positive covariate, the log is the smoother scale.
        if distinct[0] > 0 and distinct[-1] > 2 * distinct[0]:
            return np.log(points / distinct[0])
        return (points - distinct[0]) / np.ptp(distinct)

    positions, first = np.unique(unit(distinct[anchors]), return_index=True)
    return np.clip(PchipInterpolator(positions, ranks[anchors][first])(unit(at)), 0, 1)


def _curves(ranks: Array) -> Array:
    """Return columns whose random sum is a cubic smoothing spline's prior, with a slope."""
    basis, combinations = _splines()
    curves = basis(ranks) @ combinations
    return np.column_stack([(ranks - 0.5) * np.sqrt(12) * curves[:, 0].std(), curves])


@cache
def _splines() -> tuple[Callable[[Array], Array], Array]:
    """Return a basis, and combinations of equal roughness that are uncorrelated, with each other
    and with a line.
    """
    basis = b_splines(np.linspace(0, 1, _BREAKS), 3)
    whitening = np.linalg.inv(np.linalg.cholesky(basis.roughness(0))).T
    roughness, directions = np.linalg.eigh(whitening.T @ basis.roughness(2) @ whitening)
    return basis, whitening @ directions[:, 2:] / np.sqrt(roughness[2:])
