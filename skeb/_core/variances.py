"""A prior for the variances behind estimated errors, and the t likelihood that it leaves.

An estimated variance is the true one times a chi-squared variable over its degrees of freedom. The
true ones are a mixture of scaled inverse chi-squared laws, of which one is the model of Smyth
(2004). doc/methods/errors.rst has the formulas.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from skeb._core.summary import OFFSET
from skeb._numerics.arrays import Array, group_labels, map_blocks, normalize_logs, weighted_quantile
from skeb._numerics.variance_mixture import LogVariances, fit_laws, log_terms, one_law
from skeb._storage import record

# A t with this many degrees of freedom is normal to six digits.
MAX_DF = 1e6

# Tied values leave a variance below this share of a large one, even in single precision.
_ROUNDING = 1e-12

# Cells to the unit of a log variance and of log degrees of freedom.
CELLS = 32, 8

# The log-likelihood that a line, a curve and a further law must gain: about the 2% points of half a
# chi-squared on their one, three and three parameters.
_LINE_GAIN, _CURVE_GAIN, _LAW_GAIN = 3.0, 5.0, 5.0
_MAX_LAWS, _N_KNOTS = 4, 5

# The variances are taken as pooled already if this share of the smallest is missing, with less than
# this chance. In simulations on 2 and 4 degrees of freedom, raw variances that lacked so many could
# safely be used as they were, and pooled ones that lacked fewer could safely be pooled again.
_MISSING_SHARE, _BY_CHANCE = 0.03, 1e-4


@record("variance_prior")
class VariancePrior:
    """Laws with a weight, degrees of freedom and a log scale each.

    ``trend`` is added to the log scales, and is linear in log(1 + df) between ``knots``. If
    ``is_pooled``, the variances are too alike to be estimates from their own cases alone.
    """

    weights: Array
    dfs: Array
    log_scales: Array
    knots: Array
    trend: Array
    is_pooled: bool = False

    def is_moderated(self, variances: Array, df: Array) -> Array:
        """Mark the variances that are not taken as they are."""
        is_estimate = (variances == 0) if self.is_pooled else (variances < np.inf)
        return (df == 0) | (is_estimate & (df < np.inf))

    def moderate(self, variances: Array, df: Any) -> tuple[Array, Array]:
        """Return the squared scale and the degrees of freedom of the t that is nearest each case.

        A variance with no degrees of freedom is ignored. One that is infinite or NaN stays so.
        """
        variances, df = np.broadcast_arrays(np.asarray(variances, float), np.asarray(df, float))
        moderated, total_df = np.where(np.isnan(df), np.nan, variances), np.minimum(df, MAX_DF)
        rows = self.is_moderated(variances, df)
        if rows.any():
            own = np.where(df == 0, 0, variances)[rows], total_df[rows]
            moderated[rows], total_df[rows] = map_blocks(self._one_law, *own, width=8).T
        return moderated, np.minimum(total_df, MAX_DF)

    def posterior(self, variances: Array, df: Array) -> tuple[Array, Array, Array]:
        """Return the weight, the df and the squared scale of each law, with a row a case."""
        trend = np.interp(np.log1p(df), self.knots, self.trend)
        log_scales, df = self.log_scales + trend[:, None], df[:, None]
        dfs = self.dfs + df
        scales = (self.dfs * np.exp(log_scales) + df * variances[:, None]) / dfs
        if len(self.weights) == 1:
            return np.ones(dfs.shape), dfs, scales
        logs = np.log(self.weights) + special.gammaln(dfs / 2) - special.gammaln(self.dfs / 2)
        logs += (self.dfs * (np.log(self.dfs) + log_scales) - dfs * np.log(dfs * scales)) / 2
        return normalize_logs(logs)[0], dfs, scales

    def _one_law(self, variances: Array, df: Array) -> Array:
        weights, dfs, scales = self.posterior(variances, df)
        return np.c_[scales, dfs] if len(self.weights) == 1 else one_law(weights, dfs, scales)


def is_tied(variances: Array, weight: Array) -> Array:
    """Mark the variances that are zero but for rounding."""
    positive = variances > 0
    if not positive.any():
        return ~positive
    return variances <= _ROUNDING * weighted_quantile(variances[positive], weight[positive], 0.75)


def fit_variance_prior(
    variances: Array, df: Any, weight: Array | None = None, *, follows_df: bool = True
) -> VariancePrior:
    """Learn the prior, with as many laws and as much of a trend as the evidence supports.

    Zeros come from ties, which the chi-squared law does not describe. They are left out.
    """
    variances, df, weight = np.broadcast_arrays(variances, df, 1.0 if weight is None else weight)
    usable = (variances < np.inf) & (df > 0) & (df < np.inf) & (weight > 0)
    variances, df, weight = (np.asarray(own[usable], float) for own in (variances, df, weight))
    tied = is_tied(variances, weight)
    if tied.all():
        raise ValueError(
            "No estimated error is positive and finite, so there is nothing to learn their size "
            "from. Check the column of errors and its degrees of freedom."
        )
    logs, df, weight = np.log(variances[~tied]), np.minimum(df[~tied], MAX_DF), weight[~tied]
    middle = float(weighted_quantile(logs, weight, 0.5))
    cells = _binned(logs - middle, df, weight)
    prior = _best_fit(cells, follows_df)
    is_pooled = np.ptp(logs) < 1e-9 or (not tied.any() and _are_too_alike(prior, cells))
    return replace(prior, log_scales=prior.log_scales + middle, is_pooled=bool(is_pooled))


def _binned(logs: Array, df: Array, weight: Array) -> LogVariances:
    log_df = np.log(df)
    columns = np.floor(CELLS[0] * logs + OFFSET), np.floor(CELLS[1] * log_df + OFFSET)
    labels = group_labels(*columns)[0]
    totals = np.bincount(labels, weight)
    # A mixture's fit has flat ridges, along which the order of the sums would otherwise move it.
    logs, log_df = (
        np.round(np.bincount(labels, weight * own) / totals, 9) for own in (logs, log_df)
    )
    order = np.lexsort([log_df, logs])
    return LogVariances(logs[order], np.exp(log_df[order]), totals[order])


def _best_fit(cells: LogVariances, follows_df: bool) -> VariancePrior:
    places = np.log1p(cells.df)

    def hats(knots: Array) -> Array:
        return np.array([np.interp(places, knots, unit) for unit in np.eye(len(knots))])[1:].T

    knots = places[:1]
    best = fit_laws(cells, hats(knots))
    for n_knots, gain in ((2, _LINE_GAIN), (_N_KNOTS, _CURVE_GAIN)) if follows_df else ():
        levels = np.linspace(0.005, 0.995, n_knots)
        trial = np.unique(np.round(weighted_quantile(places, cells.weight, levels), 6))
        # A few cases for each knot would leave no spread around the trend.
        if len(trial) > len(knots) and cells.weight.sum() >= 5 * len(trial):
            fit = fit_laws(cells, hats(trial))
            if fit.log_posterior > best.log_posterior + gain:
                best, knots = fit, trial
    while len(best.weights) < _MAX_LAWS:
        fits = [fit_laws(cells, hats(knots), start) for start in best.splits()]
        fit = max(fits, key=lambda fit: fit.log_posterior)
        if fit.log_posterior < best.log_posterior + _LAW_GAIN:
            break
        best = fit

    # The error of a law's scale adds to the spread of its log variances, which is about 2 / df.
    shares = normalize_logs(log_terms(cells, hats(knots), best)[0])[0]
    df = cells.df[:, None]
    information = cells.weight @ (shares * df * best.dfs / (df + best.dfs + 2))
    dfs = 1 / (1 / best.dfs + len(knots) / np.maximum(information, 1e-3))
    return VariancePrior(best.weights, dfs, best.log_scales, knots, np.r_[0, best.trend])


def _are_too_alike(prior: VariancePrior, cells: LogVariances) -> bool:
    """Estimates on few degrees of freedom include very small ones, whatever the true variances."""
    ratios = cells.logs - np.interp(np.log1p(cells.df), prior.knots, prior.trend)
    ratios = np.exp(np.minimum(ratios[:, None] - prior.log_scales, 600.0))
    levels = special.fdtr(cells.df[:, None], prior.dfs, ratios) @ prior.weights
    # A floor under the variances leaves the smallest in a heap.
    total = cells.weight.sum()
    missing = min(levels.min(), 0.99) - max(cells.weight[levels.argmin()] - 1, 0) / total
    return bool(missing > _MISSING_SHARE and total * np.log1p(-missing) < np.log(_BY_CHANCE))
