"""Widths for the intervals of skewed rows, whose estimates were made with one variance for all."""

from dataclasses import replace

import numpy as np

from skeb._core import Conditional
from skeb._numerics.arrays import Array
from skeb._numerics.poisson_regression import fit_poisson
from skeb.preprocessing._one_way import OneWay, t_over_normal
from skeb.preprocessing._rows import Rows


def with_local_widths(rows: Rows, posterior: Conditional, multiplies: bool) -> Conditional:
    """Scale each posterior by the variance at its level, and by what its own rows add to that."""
    if np.count_nonzero(rows.squares) < 2:
        return posterior
    by_level = _variance_function(rows, posterior.mean(), 2 if multiplies else 1)
    own_shares = np.minimum(posterior.std() ** 2 * rows.sizes / rows.pooled_variance, 1)
    factors = by_level * (1 + own_shares * (_own_ratios(rows, by_level) - 1))
    # Heavy tails leave even the pooled variance in doubt.
    squares = rows.residuals**2
    df = np.clip(2 * squares.sum() ** 2 / (len(squares) * squares.var() + 1e-100), 3, None)
    doubt = max(t_over_normal(df) / t_over_normal(rows.df), 1)
    return replace(posterior, sds=posterior.sds * (doubt * np.sqrt(factors))[:, None])


def _variance_function(rows: Rows, estimates: Array, most_power: float) -> Array:
    """Return each group's variance over the pooled one, as a power of its level.

    The level is measured from the end of the short tail. The power is 0 for delays that are added
    to a group's mean, 1 for counts, and 2 for amounts that multiply it. One large row lifts both an
    estimate and a variance, which raises the fitted power, so the caller sets a limit.
    """
    is_right_skewed = np.mean((rows.values - rows.values.mean()) ** 3) >= 0
    end = rows.values.min() if is_right_skewed else rows.values.max()
    logs = np.log(np.maximum(np.abs(estimates - end), 1e-15))
    logs -= logs.mean()
    df = rows.sizes - 1
    design, squares = np.c_[np.ones(len(df)), logs], rows.squares / rows.pooled_variance
    fit = fit_poisson(design[df > 0], squares[df > 0], np.log(df[df > 0]), np.diag([0.0, 1.0]))
    variances = np.exp(np.clip(fit.point[1], 0, most_power) * logs)
    return variances / np.average(variances, weights=df)


def _own_ratios(rows: Rows, by_level: Array) -> Array:
    """Shrink each group's variance over that at its level, as the mean of its squared residuals.

    Variance moderation takes rows to be normal, and would trust a group that a rare row missed.
    """
    varies = rows.sizes > 1
    sizes = rows.sizes[varies]
    scales = by_level * rows.pooled_variance * np.maximum(1 - 1 / rows.sizes, 0.5)
    squares = rows.like(rows.residuals**2 / scales[rows.codes])
    # The two residuals of a pair are equal, so the noise is taken around the mean of all.
    noise = squares.values[varies[rows.codes]].var()
    design = np.ones((len(sizes), 1))
    fit = OneWay(squares.means[varies], sizes - 1, noise * rows.df, rows.df, design).fit()
    ratios = np.ones(len(varies))
    ratios[varies] = fit.posterior.mean() / fit.trend
    return ratios
