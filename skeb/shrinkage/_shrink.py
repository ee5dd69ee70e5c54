"""Shrink a list of estimates in one call."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skeb._base import Marginal
from skeb._core.intervals import check_interval
from skeb._core.reading.containers import both_in_memory, unmask
from skeb._core.reading.table import read_vector
from skeb.families import Normal
from skeb.shrinkage._inputs import read_inputs
from skeb.shrinkage._ratios import report_ratios

_NUMBER = r"\s*[-+\u2212]?[\d.]+(e[-+]?\d+)?\s*"
# A bare comma is left out, since "1,5" is likelier a decimal.
_RANGE = re.compile(
    rf"[(\[]{_NUMBER}[,;]{_NUMBER}[)\]]|[(\[]?{_NUMBER}(, |;|to|[-\u2013]){_NUMBER}[)\]]?", re.I
)


def shrink(
    estimates: Any,
    se: Any = 1.0,
    level: float = 0.95,
    *,
    kind: str = "equal-tailed",
    marginal: Marginal | None = None,
    covariates: Any = None,
) -> pd.DataFrame:
    """Correct noisy estimates for the winner's curse, and give each an interval.

    Parameters
    ----------
    estimates : list, array or Series of shape (n_cases,)
        Every estimate that was made, not just the significant ones. NaN comes back as NaN. Give
        ratios as logs: see :func:`standard_errors`.
    se : float, list, array or Series, default=1.0
        The standard error of all, or of each. The default suits z-values. If both have labels,
        they must be those of the estimates, in the same order.
    level : float, default=0.95
        The probability that an interval covers.
    kind : str, default="equal-tailed"
        The kind of interval: see :meth:`skeb.posterior.Posterior.interval`.
    marginal : density estimator or prior, default=None
        None means :class:`AveragedPrior`.
    covariates : Series, DataFrame, array or list, default=None
        What else is known of each case, a row a case, for :class:`CovariateShrinker`. Categorical,
        string and boolean columns are groups. A covariate may be missing.

    Returns
    -------
    DataFrame
        The columns estimate, posterior_mean, posterior_sd, lower, upper and lfsr (the chance that
        the sign is wrong), on the index of the input.

    Examples
    --------
    >>> import skeb
    >>> X, means = skeb.datasets.make_spike_uniform(2000, random_state=0)
    >>> table = skeb.shrink(X[:, 0], se=1.0)
    >>> list(table.columns)
    ['estimate', 'posterior_mean', 'posterior_sd', 'lower', 'upper', 'lfsr']
    >>> print(table.posterior_mean.max() < table.estimate.max())
    True
    """
    estimates, se = both_in_memory(estimates, se)
    _check_is_standard_error(se, level, len(read_vector(estimates, "estimates")[0]))
    check_interval(level, kind)
    own = Normal() if not isinstance(marginal, Marginal) else marginal._family()
    if repr(own) != repr(Normal()):
        raise ValueError(
            f"shrink takes its noise from se, but marginal has the family {own!r}. Leave that out, "
            "or use TweedieShrinker(marginal)."
        )
    inputs = read_inputs({"estimates": estimates, "se": se}, covariates)
    inputs.require_positive_if_common("se", se)
    report_ratios(inputs.columns["estimates"], inputs.columns["se"])
    sd = inputs.shared("se")
    family = Normal(sd_column="se") if sd is None else Normal(sd=sd)
    return inputs.posterior(family, marginal).to_frame(level, kind)


def _check_is_standard_error(se: Any, level: Any, n_cases: int) -> None:
    """Name the things that are passed for a standard error by mistake."""
    given = unmask(se)
    if pd.api.types.infer_dtype(given.ravel()) == "boolean":
        raise ValueError("se holds True and False, not standard errors. Check the column.")
    is_pair = given.shape in {(n_cases, 2), (2, n_cases), (2, n_cases, 1), (2,)} - {(n_cases,)}
    is_upper_limit = given.shape == np.shape(level) == (n_cases,)
    if is_pair or is_upper_limit or (given.dtype.kind in "OU" and any(map(_is_range, given.flat))):
        raise ValueError(
            "se looks like a pair of confidence limits, but it must be one standard error for "
            "each estimate: for 95% limits, (upper - lower) / 3.92. Get it from "
            "skeb.standard_errors(estimates, lower=..., upper=...), with ratio=True for odds, risk "
            "or hazard ratios."
        )


def _is_range(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_RANGE.fullmatch(cell.strip()))
    return isinstance(cell, pd.Interval) or np.shape(cell) == (2,)
