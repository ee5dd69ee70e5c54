"""Shrink a list of estimates in one call."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skeb._base import Marginal
from skeb._core.intervals import check_interval
from skeb._core.reading.containers import both_in_memory, in_memory, unmask
from skeb._core.reading.table import read_vector
from skeb._numerics.arrays import Array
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
    se_df: Any = None,
    z_cutoff: float | tuple[float, float] | None = None,
    covariates: Any = None,
) -> pd.DataFrame:
    """Correct noisy estimates for the winner's curse, and give each an interval.

    Parameters
    ----------
    estimates : list, array or Series of shape (n_cases,)
        Every estimate that was made, or else give ``z_cutoff``. NaN comes back as NaN. Give ratios
        as logs: see :func:`standard_errors`.
    se : float, list, array or Series, default=1.0
        The standard error of all, or of each. The default suits z-values. If both have labels,
        they must be those of the estimates, in the same order.
    level : float, default=0.95
        The probability that an interval covers.
    kind : str, default="equal-tailed"
        The kind of interval: see :meth:`skeb.posterior.Posterior.interval`.
    marginal : density estimator or prior, default=None
        None means :class:`AveragedPrior`.
    se_df : float, list, array or Series, default=None
        The degrees of freedom of all the errors, or of each, if they were estimated from a few
        rows: n - 1 for a mean, and n1 + n2 - 2 for a difference. The errors are then pooled as far
        as they agree, and allowed their doubt. None takes them as exact.
    z_cutoff : float or pair of floats, default=None
        For a filtered list: only cases with ``abs(estimate / se)`` beyond this were kept. A pair is
        the range of ``estimate / se`` that was left out, so ``(-np.inf, 1.64)`` means that only
        positive winners were kept.
    covariates : Series, DataFrame, array or list, default=None
        What else is known of each case, a row a case, for :class:`CovariateShrinker`. Categorical,
        string and boolean columns are groups. A covariate may be missing.

    Returns
    -------
    DataFrame
        The columns estimate, posterior_mean, posterior_sd, lower, upper and lfsr (the chance that
        the effect is zero or has the other sign), on the index of the input.

    See Also
    --------
    shrink_counts : For successes out of trials, or events with an exposure.
    shrink_groups : For raw rows in groups.
    standard_errors : Gets ``se`` from confidence limits or p-values.
    TweedieShrinker : The estimator beneath, which can be kept and checked.

    References
    ----------
    Efron (2011). Tweedie's formula and selection bias.

    Stephens (2017). False discovery rates: a new deal.

    Examples
    --------
    >>> import skeb
    >>> X, means = skeb.datasets.make_spike_uniform(2000, random_state=0)
    >>> table = skeb.shrink(X[:, 0], se=1.0)
    >>> table.nlargest(2, "estimate").round(1)
          estimate  posterior_mean  posterior_sd  lower  upper  lfsr
    944        4.6             2.8           0.8    1.3    4.5   0.0
    1939       4.5             2.8           0.8    1.1    4.4   0.0
    """
    estimates, se = both_in_memory(estimates, se)
    values, index = read_vector(estimates, "estimates")
    _check_is_standard_error(se, level, len(values))
    se_df = in_memory(se_df)
    _refuse_booleans(unmask(se_df), "se_df", "degrees of freedom")
    check_interval(level, kind)
    own = Normal() if not isinstance(marginal, Marginal) else marginal._family()
    if repr(own) != repr(Normal()):
        raise ValueError(
            f"shrink takes its noise from se, but marginal has the family {own!r}. Leave that out, "
            "or use TweedieShrinker(marginal)."
        )
    arguments = {"estimates": estimates, "se": se} | ({} if se_df is None else {"se_df": se_df})
    inputs = read_inputs(arguments, covariates, (values, index))
    inputs.require_positive_if_common("se", se)
    sd = inputs.shared("se")
    noise: dict[str, Any] = {"sd_column": "se"} if sd is None else {"sd": sd}
    if se_df is not None and (inputs.columns["se_df"] != np.inf).any():
        inputs.require_positive_if_common("se_df", se_df)
        noise["sd_df_column"] = "se_df"
    family = Normal(**noise, z_cutoff=z_cutoff)
    # Winners on one side are positive and skewed, whatever they measure.
    if -np.inf not in (family._checked()._left_out or ()):
        report_ratios(inputs.columns["estimates"], inputs.columns["se"])
    return inputs.posterior(family, marginal).to_frame(level, kind)


def _check_is_standard_error(se: Any, level: Any, n_cases: int) -> None:
    """Name the things that are passed for a standard error by mistake."""
    given = unmask(se)
    _refuse_booleans(given, "se", "standard errors")
    is_pair = given.shape in {(n_cases, 2), (2, n_cases), (2, n_cases, 1), (2,)} - {(n_cases,)}
    is_upper_limit = given.shape == np.shape(level) == (n_cases,)
    if is_pair or is_upper_limit or (given.dtype.kind in "OU" and any(map(_is_range, given.flat))):
        raise ValueError(
            "se looks like a pair of confidence limits, but it must be one standard error for "
            "each estimate: for 95% limits, (upper - lower) / 3.92. Get it from "
            "skeb.standard_errors(estimates, lower=..., upper=...), with ratio=True for odds, risk "
            "or hazard ratios."
        )


def _refuse_booleans(given: Array, name: str, meaning: str) -> None:
    if pd.api.types.infer_dtype(given.ravel()) == "boolean":
        raise ValueError(f"{name} holds True and False, not {meaning}. Check the column.")


def _is_range(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_RANGE.fullmatch(cell.strip()))
    return isinstance(cell, pd.Interval) or np.shape(cell) == (2,)
