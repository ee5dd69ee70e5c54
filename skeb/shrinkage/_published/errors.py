"""Recover standard errors in one call."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skeb._core.intervals import check_level
from skeb._core.reading.containers import as_pandas, in_memory, unmask
from skeb._numerics.arrays import Array
from skeb._warnings import warn
from skeb.shrinkage._inputs import Inputs, read_inputs
from skeb.shrinkage._published.limits import from_limits
from skeb.shrinkage._published.p_values import Text, from_p_values
from skeb.shrinkage._published.recovered import Recovered

# The slack of an interval four last digits wide, or of an estimate two last digits from the null.
_ROUGH = 0.25

# Two sources may differ by this beyond rounding. Taking 90% limits for 95% makes it 0.18.
_DISAGREEMENT = 0.1


def standard_errors(
    estimates: Any,
    *,
    lower: Any = None,
    upper: Any = None,
    level: float = 0.95,
    p_values: Any = None,
    se_df: Any = None,
    ratio: bool = False,
) -> pd.DataFrame:
    """Recover standard errors from confidence limits or p-values, ready for :func:`shrink`.

    Give the limits, the p-values or both. With both, each row uses its limits unless they are
    missing or more coarsely rounded, and a warning says if the two disagree.

    Parameters
    ----------
    estimates : list, array or Series of shape (n_cases,)
        Differences, coefficients or ratios, as printed. NaN comes back as NaN.
    lower, upper : list, array or Series, default=None
        The limits of two-sided confidence intervals, on the scale of the estimates.
    level : float, default=0.95
        The confidence level of those limits.
    p_values : list, array or Series, default=None
        Two-sided p-values, not adjusted for multiple testing, against a difference of 0 or a ratio
        of 1. A bound such as "<0.001" is accepted only in a row that has limits.
    se_df : float, list, array or Series, default=None
        The degrees of freedom, for all cases or for each, if the limits or p-values come from the
        t distribution. None means the normal.
    ratio : bool, default=False
        Whether the estimates and limits are ratios, such as odds ratios, hazard ratios or fold
        changes. Their natural logs are then taken.

    Returns
    -------
    DataFrame
        The columns estimate and se, on the index of the input. With ``ratio=True`` both are on the
        log scale. Where a row does not determine its error, as with a p-value of 0 or 1, se is NaN
        and a warning says why.

    See Also
    --------
    shrink : Takes the two columns that this returns.

    Examples
    --------
    >>> import skeb
    >>> skeb.standard_errors([2.0, 0.8], lower=[1.25, 0.5], upper=[3.2, 1.28], ratio=True).round(3)
       estimate    se
    0     0.693  0.24
    1    -0.223  0.24
    >>> skeb.standard_errors([4.2, -1.3], p_values=[0.003, 0.41], se_df=18).round(3)
       estimate     se
    0       4.2  1.225
    1      -1.3  1.541
    """
    _check_settings(lower, upper, level, p_values, ratio)
    _refuse_booleans(p_values, "p_values", "Give the p-values, not whether they are significant")
    _refuse_booleans(se_df, "se_df", "Give the degrees of freedom, or None for the normal")
    arguments = {"estimates": estimates}
    if lower is not None:
        arguments |= {"lower": lower, "upper": upper}
    if p_values is not None:
        arguments["p_values"], text = Text.set_apart(p_values)
    inputs = read_inputs({**arguments, "se_df": np.inf if se_df is None else se_df})
    _check_inputs(inputs, ratio)
    values = inputs.columns["estimates"]
    is_present = ~np.isnan(values)
    # Zeros and infinities pass through the formulas, and each source then reports their rows.
    with np.errstate(all="ignore"):
        sources = [] if lower is None else [from_limits(inputs, level, ratio)]
        if p_values is not None:
            is_needed = is_present & np.isnan(sources[0].se) if sources else is_present
            text.refuse_bounds(is_needed, inputs.index)
            sources.append(from_p_values(inputs, text, ratio))
        se = _combine(inputs, sources, is_present)
    return pd.DataFrame({"estimate": np.log(values) if ratio else values, "se": se}, inputs.index)


def _check_settings(lower: Any, upper: Any, level: Any, p_values: Any, ratio: Any) -> None:
    if (lower is None) != (upper is None):
        raise ValueError(
            "Give both lower and upper. If the table has only one limit, pass np.nan as the other."
        )
    if lower is None and p_values is None:
        raise ValueError("Give lower and upper, or p_values, to recover the errors from.")
    if not isinstance(ratio, bool | np.bool_):
        raise ValueError(f"ratio must be True or False, for the whole table, not {ratio!r:.60}.")
    if isinstance(level, Real) and 1 < float(level) < 100:
        raise ValueError(f"level is a probability. For {level}%, give {float(level) / 100:g}.")
    check_level(level)
    if level < 0.5:
        warn(f"level={level} means {100 * level:g}% limits. Did you mean level={1 - level:g}?")


def _refuse_booleans(given: Any, name: str, remedy: str) -> None:
    cells = unmask(as_pandas(in_memory(given)))
    for row, cell in enumerate(cells.flat) if cells.dtype.kind in "bO" else ():
        if isinstance(cell, bool | np.bool_):
            place = f" at position {row}" if cells.ndim else ""
            raise ValueError(f"{name} must be numbers, but is {cell}{place}. {remedy}.")


def _check_inputs(inputs: Inputs, ratio: bool) -> None:
    estimates = inputs.columns["estimates"]
    inputs.refuse(
        "estimates", np.isinf(estimates), "An estimate is infinite", "Use NaN if it is missing"
    )
    inputs.refuse(
        "estimates",
        (estimates <= 0) & ratio,
        "A ratio must be positive",
        "If these are differences, or already logs, leave out ratio=True. A ratio of 0 has no "
        "log: make it NaN",
    )
    inputs.refuse(
        "se_df",
        inputs.columns["se_df"] <= 0,
        "Degrees of freedom must be positive",
        "Use np.inf for a row that comes from the normal distribution",
    )


def _combine(inputs: Inputs, sources: list[Recovered], is_present: Array) -> Array:
    """Return each row's error, and report the doubts that bear on it."""
    first, last = sources[0], sources[-1]
    gaps = np.abs(np.log(first.se / last.se)) - first.slack - last.slack
    takes_last = np.isnan(first.se) | ((last.slack < first.slack - 0.01) & (gaps <= _DISAGREEMENT))
    se = np.where(is_present, np.where(takes_last, last.se, first.se), np.nan)
    for source in sources:
        bears = is_present & (np.isnan(se) | (se == source.se))
        for name, rows, problem, remedy in source.doubts:
            inputs.report(name, rows & bears, problem, remedy)
    inputs.report(
        "estimates",
        (np.where(takes_last, last.slack, first.slack) > _ROUGH + 1e-6) & (se > 0),
        "The numbers are so coarsely rounded that se may be off by more than a quarter",
        "Look for more digits, or give both the limits and the p-values",
    )
    if len(sources) > 1:
        inputs.report(
            "p_values",
            gaps > _DISAGREEMENT,
            "A p-value disagrees with its limits, which are used",
            "Check level, ratio and se_df, and that the p-values are two-sided and not adjusted",
        )
    return se
