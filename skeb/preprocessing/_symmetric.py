"""Rows that are symmetric, so that a group's own variance says nothing of its mean's luck."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import special

from skeb._core import Cases, Conditional, compress
from skeb._core.bayes import update
from skeb._core.variances import VariancePrior
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.student import Students
from skeb._numerics.variance_mixture import LogVariances, fit_laws
from skeb.families import Normal
from skeb.preprocessing._one_way import Follow, OneWay, OneWayFit
from skeb.preprocessing._rows import Rows, rank_correlation
from skeb.preprocessing._shape import components, fit_free_shape
from skeb.preprocessing._spread import LEAST_SCORE

# Standard errors that make a skewness, or a difference between variances, more than chance.
_CLEAR = 2.5

# Average skewnesses. Below the first a skewness is harmless, however sure. Above the second it is
# not risked, however few the groups that show it.
_HARMLESS_SKEW, _PLAIN_SKEW = 0.1, 0.4

# Rows beyond the first two of each group, which alone can show a skew.
_LEAST_ROWS = 30

# The prior of the variances is learned from at most so many of them, which keeps its cost fixed. A
# line in the size needs five for each end.
_MAX_VARIANCES, _LEAST_FOR_LINE = 2000, 10

# A greater share of groups with tied rows means a coarse scale, whose noise is far from normal.
_MOST_TIED = 0.05

# A t has no variance at 2 degrees of freedom. Here its variance gives about its 95% interval.
_LEAST_DF = 2.5

# With fewer degrees of freedom, a free shape would take the t's far tail for groups that stand out.
_NEARLY_NORMAL = 10


def is_symmetric(rows: Rows) -> bool:
    """Judge by the groups' own skewnesses, which are bounded however heavy the tails."""
    spare = np.maximum(rows.sizes - 2, 0)
    if spare.sum() < _LEAST_ROWS or np.mean(rows.squares[rows.sizes > 1] == 0) > _MOST_TIED:
        return False
    terms = np.sqrt(spare) * rows.skewness
    skewness = abs(terms.sum()) / np.sqrt(spare).sum()
    is_clear = abs(terms.sum()) > _CLEAR * np.linalg.norm(terms)
    return skewness < (_HARMLESS_SKEW if is_clear else _PLAIN_SKEW) and not _follows_mean(rows)


def _follows_mean(rows: Rows) -> bool:
    """Counts and ratings may show little skew, and still have a variance that their mean sets."""
    varies = rows.squares > 0
    if varies.sum() < 5:
        return False
    correlation = rank_correlation(rows.means[varies], rows.variances[varies])
    return bool(abs(correlation) > max(_CLEAR / np.sqrt(varies.sum() + 5), 0.1))


def fit_symmetric(rows: Rows, follow: Follow) -> Conditional:
    """Weigh each mean by its moderated variance, and let the prior's shape follow the data."""
    model, df = _moderated(rows) if _variances_differ(rows) else (OneWay.of(rows), rows.df)
    fit = follow(model).fit()
    if len(rows.sizes) <= FEW_CASES:
        return fit.posterior
    if np.quantile(df, 0.1) >= _NEARLY_NORMAL:
        return _with_free_shape(rows, fit)
    return _with_lone_tails(rows, fit, df) if isinstance(df, np.ndarray) else fit.posterior


def _with_lone_tails(rows: Rows, fit: OneWayFit, df: Array) -> Conditional:
    """Give the groups of one a t likelihood: no second row shows that a far one is noisy."""
    if not (lone := rows.sizes == 1).any():
        return fit.posterior
    # They all have the degrees of freedom of the variances' prior. The nodes reach down to 1.
    lone_df = np.maximum(df[lone][:1], 1)
    variances, weights = (own.T for own in Students.single(lone_df).nodes())
    noise = fit.noise[lone, None] * (1 - 2 / np.maximum(lone_df, _LEAST_DF)) * variances
    between = fit.between + 1 / np.sum(1 / (fit.between + fit.noise))
    between = np.broadcast_to(between, lone.shape)[lone, None]
    trend, total = fit.trend[lone, None], between + noise
    distances, kept = rows.means[lone, None] - trend, between / total
    weights = special.softmax(np.log(weights) - (distances**2 / total + np.log(total)) / 2, axis=1)
    old = fit.posterior
    width = max(old.means.shape[1], noise.shape[1])

    def merged(others: Array, own: Array, mode: Literal["constant", "edge"]) -> Array:
        whole, own = (np.pad(a, [(0, 0), (0, width - a.shape[1])], mode) for a in (others, own))
        whole[lone] = own
        return whole

    return replace(
        old,
        weights=merged(old.weights, weights, "constant"),
        means=merged(old.means, trend + kept * distances, "edge"),
        sds=merged(old.sds, np.sqrt(kept * noise), "edge"),
    )


def _variances_differ(rows: Rows) -> bool:
    """Compare the spread of the variances with that of chi-squared variables."""
    df = rows.sizes - 1
    spread = df @ (rows.variances / rows.pooled_variance - 1) ** 2 / 2
    return bool(spread - np.count_nonzero(df) > _CLEAR * np.sqrt((2 + 12 / df[df > 0]).sum()))


def _moderated(rows: Rows) -> tuple[OneWay, Array]:
    """Count each group as so many rows of the pooled variance as would be equally precise.

    Also return the degrees of freedom of each group's t distribution.
    """
    variances, df = rows.variances, rows.sizes - 1
    order = np.lexsort([variances, np.frexp(df)[1]])
    order = order[rows.squares[order] > 0]
    step = -(-len(order) // _MAX_VARIANCES)
    sample = order[step // 2 :: step]
    prior = _one_law(variances[sample] / rows.pooled_variance, df[sample])
    moderated, t_df = prior.moderate(variances / rows.pooled_variance, df)
    total_df = np.maximum(t_df, _LEAST_DF)
    expected = moderated / (1 - 2 / total_df)
    # Heavy-tailed rows pass for groups of unequal variance, but their means stray less than that
    # implies. So only about half of the t's widening is set against the spread between groups.
    surplus = (moderated / (1 - 1 / total_df) - expected) / rows.sizes
    # A lone row far from the rest is likelier from a noisy group than a sign that groups differ.
    squares = (rows.means - np.median(rows.means)) ** 2 / rows.pooled_variance
    surplus[df == 0] = np.maximum(squares - 9 * (expected + np.median(squares)), 0)[df == 0]
    # The prior's error is common to all groups, and counts as far as they lean on it.
    common_df = min(rows.df, len(sample) / np.mean(1 - df / total_df) ** 2)
    model = replace(
        OneWay.of(rows),
        sizes=rows.sizes / expected,
        squares=common_df * rows.pooled_variance,
        df=common_df,
        surplus=surplus * rows.pooled_variance,
    )
    return model, t_df


def _one_law(variances: Array, df: Array) -> VariancePrior:
    """Fit Smyth's prior, whose scale may follow the size. A mixture would take ten times longer."""
    cells, places = LogVariances(np.log(variances), df, np.ones(len(df))), np.log1p(df)
    knots, laws = places[:1], fit_laws(cells, np.empty((len(df), 0)))
    if len(df) >= _LEAST_FOR_LINE and np.ptp(places):
        line = fit_laws(cells, (places - places.min())[:, None] / np.ptp(places))
        if 2 * (line.log_posterior - laws.log_posterior) > LEAST_SCORE:
            knots, laws = np.array([places.min(), places.max()]), line
    return VariancePrior(laws.weights, laws.dfs, laws.log_scales, knots, np.r_[0, laws.trend])


def _with_free_shape(rows: Rows, fit: OneWayFit) -> Conditional:
    total = fit.between + fit.noise
    z = (rows.means - fit.trend) / np.sqrt(total)
    excuse = _owed_to_rows(rows, fit.noise / total)
    # Jarque and Bera's statistic, over two, is about the most that a free shape could gain.
    if len(z) * (np.mean(z**3) ** 2 / 12 + (np.mean(z**4) - 3) ** 2 / 48) < 3 + excuse:
        return fit.posterior
    family, unit = Normal(sd_column=1), np.sqrt(fit.between)
    cases = Cases((rows.means - fit.trend) / unit, np.ones(len(z)), np.sqrt(fit.noise) / unit)
    cells = compress(cases.sorted(), family, 0.5, 300)
    centers, widths = components(cases.value, cases.weight, float(np.median(cases.se)))
    normal = cells.weight @ family._log_marginal(cells, np.zeros(1), np.ones(1))[:, 0]
    if (prior := fit_free_shape(cells, family, centers, widths, normal + excuse)) is None:
        return fit.posterior
    posterior = update(prior, cases, family)
    unit = np.reshape(unit, (-1, 1))
    means = fit.trend[:, None] + unit * posterior.means
    return replace(posterior, means=means, sds=unit * posterior.sds)


def _owed_to_rows(rows: Rows, noise_shares: Array) -> float:
    """Return twice the log-likelihood that a free shape would gain from the rows' own tails.

    By Edgeworth's series, a mean with excess kurtosis κ is κ² / 48 from the normal curve. That
    overstates long tails, so it is capped at 0.15, which lies between a t on 3 and on 4 df.
    """
    squares = rows.residuals**2
    expected = rows.sizes @ (1 - 1 / rows.sizes) ** 2 * rows.pooled_variance**2
    kurtosis = (squares @ squares / max(expected, 1e-100) - 3) * noise_shares**2 / rows.sizes
    return float(np.minimum(kurtosis**2 / 24, 0.3).sum())
