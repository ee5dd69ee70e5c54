"""Du and Hu's baseline: treat chi-squared statistics as z-values."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skeb._core import Model, summarize
from skeb._core.nulls import NonNullView, central_null_share
from skeb._core.reading.layout import checked_cases
from skeb._core.reading.table import Table, read_vector
from skeb._numerics.arrays import Array
from skeb._numerics.tails import log_chi2_sf, upper_tail_score
from skeb.densities import LindseyDensity
from skeb.families import ChiSquared


def normal_transform_estimates(
    statistics: Any, null_df: float, level: float = 0.9, nonnull: bool = False
) -> pd.DataFrame:
    """Estimate noncentralities by way of z-values, to compare with :class:`ChiSquaredTweedie`.

    Each statistic becomes the z-value with the same p-value. Tweedie's formula with Lindsey's
    method gives a mean and an interval for its expectation, which are mapped back. This takes the
    z-values to have unit variance, which is false for large effects (Du and Hu, section 3.4).

    Parameters
    ----------
    statistics : array-like of shape (n_cases,)
        Chi-squared statistics.
    null_df : float
        Their degrees of freedom.
    level : float, default=0.9
        The level of the intervals.
    nonnull : bool, default=False
        Whether to condition on the noncentrality not being zero.

    Returns
    -------
    DataFrame
        The columns posterior_mean, lower and upper.

    See Also
    --------
    skeb.ChiSquaredTweedie : The method to use in practice.

    References
    ----------
    Du and Hu (2021). An empirical Bayes method for chi-squared data.

    Examples
    --------
    >>> from skeb.datasets import make_chi_squared
    >>> from skeb.shrinkage import normal_transform_estimates
    >>> X, noncentralities = make_chi_squared(null_share=0, random_state=0)
    >>> table = normal_transform_estimates(X[:, 0], null_df=7)
    >>> print(table.eval("lower <= @noncentralities <= upper").mean().round(1))
    0.9
    """
    values, index = read_vector(statistics, "statistics")
    (cases,), family = checked_cases(Table([values], ["statistics"], index), ChiSquared(null_df))
    summary = summarize(cases, family)

    def score(x: Array) -> Array:
        return upper_tail_score(log_chi2_sf(x, np.array(null_df)))

    z = score(values)[:, None]
    density = LindseyDensity().fit(z)
    null_share = min(central_null_share(summary, family), 1.0)

    def view(model: Model) -> Model:
        return NonNullView.of(model, null_share=null_share) if nonnull else model

    posterior = density._posterior(z, view)
    ends = posterior.mean(), *posterior.interval(level, "normal")
    noncentralities = np.linspace(0, np.sqrt(summary.value[-1]) + 10, 100) ** 2
    levels = (np.arange(100) + 0.5) / 100
    draws = stats.ncx2.ppf(levels, null_df, np.maximum(noncentralities, 1e-12)[:, None])
    mapped = np.interp(np.hstack(ends), score(draws).mean(axis=1), np.sqrt(noncentralities)) ** 2
    return pd.DataFrame(mapped, index, ["posterior_mean", "lower", "upper"])
