"""False discovery rates from p-values alone."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.stats import false_discovery_control

from skeb._core.reading.containers import as_pandas
from skeb._core.reading.table import Table, read_vector
from skeb._numerics.arrays import Array
from skeb._warnings import warn
from skeb.fdr._p_checks import LARGEST_P, describe_filter, grid_step

# Storey's λ. Low ones serve where conservative nulls crowd near 1, high ones for weak effects.
_CUTS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8])

# Taking the least of several estimates, and capping it at 1, both favour low ones. This many
# standard errors make up for that in simulations of 5 to 3,000 null tests.
_MARGIN = 1.5

# Grenander's density spikes at zero: noise alone gets a local fdr below t with chance t. One
# imaginary null, spread over p-values near this one over N, makes that about t / 40.
_IMAGINARY_NULL = 0.025

_PASS_P_VALUES = "Pass the p-values themselves"


def false_discovery_rates(p_values: Any, *, covariates: Any = None) -> pd.DataFrame:
    """Give each p-value a local false discovery rate and a q-value.

    The tests may be one-sided or two-sided, discrete or conservative. The q-values are those of
    Benjamini and Hochberg times a cautious form of Storey's estimate of the share of nulls, so
    they never find fewer.

    Parameters
    ----------
    p_values : list, array or Series of shape (n_cases,)
        The p-value of every test that was run, not adjusted for multiplicity. NaN is left out and
        comes back as NaN. If only the smallest were kept, add a 1 for each of the others.
        True and False are refused.
    covariates : None, default=None
        Reserved. Anything but None is refused, so that no covariate is ignored in silence.

    Returns
    -------
    DataFrame
        On the index of the input: p_value; local_fdr, the chance that this case is null; and
        q_value, the share of nulls among the cases with this q-value or less. Neither rate ever
        falls as p rises.

    Warns
    -----
    DataWarning
        If the list looks filtered by significance, if it holds nothing but 0 and 1, or if its
        zeros only mean "below the last decimal" or "beyond every permutation".

    See Also
    --------
    LocalFdr : The same for z-values, with an empirical null and the size of each effect.

    Examples
    --------
    >>> import numpy as np
    >>> import skeb
    >>> rng = np.random.default_rng(0)
    >>> p = np.r_[rng.beta(0.1, 5, 600), rng.random(1400)]
    >>> table = skeb.false_discovery_rates(p)
    >>> table.iloc[[0, 1, 600]].round(3)
         p_value  local_fdr  q_value
    0      0.002      0.085    0.006
    1      0.015      0.336    0.043
    600    0.458      0.992    0.515
    >>> print((table.q_value <= 0.1).sum())
    579
    """
    if covariates is not None:
        raise NotImplementedError(
            "false_discovery_rates cannot use covariates. Leave them out, which is valid and only "
            "costs power, or call it once for each large group of tests."
        )
    values, index = read_vector(p_values, "p_values")
    if _are_booleans(p_values, values):
        raise ValueError(
            f"p_values holds True and False, such as p < 0.05 gives. {_PASS_P_VALUES}."
        )
    if (outside := (values < 0) | (values > LARGEST_P)).any():
        Table([values], ["p_values"], index).refuse(
            0,
            outside,
            "A p-value must lie between 0 and 1",
            f"{_PASS_P_VALUES}, not their logs or the statistics, and NaN where missing",
        )
    present = ~np.isnan(values)
    local_fdr, q_value = np.full(len(values), np.nan), np.full(len(values), np.nan)
    if present.any():
        p, places, counts = np.unique(
            np.minimum(values[present], 1), return_inverse=True, return_counts=True
        )
        for column, rates in zip((local_fdr, q_value), _rates(p, counts), strict=True):
            column[present] = rates[places]
    columns = {"p_value": values.copy(), "local_fdr": local_fdr, "q_value": q_value}
    return pd.DataFrame(columns, index, copy=False)


def _are_booleans(data: Any, values: Array) -> bool:
    present = ~np.isnan(values)
    if not (present.any() and np.isin(values[present], (0, 1)).all()):
        return False
    cells = np.asarray(as_pandas(data), dtype=object).ravel()[present]
    return bool(pd.api.types.infer_dtype(cells) == "boolean")


def _rates(p: Array, counts: Array) -> tuple[Array, Array]:
    """Return the local fdr and the q-value of sorted, distinct p-values."""
    ranks = np.cumsum(counts)
    if filtered := describe_filter(p, counts):
        warn(filtered)
    if np.array_equal(p, [0, 1]) and ranks[-1] > 2:
        warn(
            "Every p-value is 0 or 1, so they look like the verdicts of tests, and every 0 counts "
            f"as a certain discovery. {_PASS_P_VALUES}, unrounded."
        )
    null_share = 1.0 if filtered else _null_share(p, ranks)
    adjusted = false_discovery_control(np.repeat(p, counts))[ranks - 1]
    if step := grid_step(p, counts):
        warn(
            f"{counts[0]} p-value(s) are 0, but the others come in steps of about {step:.3g}, so "
            "chance alone gives zeros and the q-values are too small. Pass unrounded p-values. "
            "From B permutations of which b are as extreme, use (b + 1) / (B + 1)."
        )
        p = (p + step) / (1 + step)
    return np.minimum(null_share * _inverse_density(p, counts), 1), null_share * adjusted


def _null_share(p: Array, ranks: Array) -> float:
    """Return the least of several upper bounds on the share of nulls.

    A valid null p-value exceeds λ with a chance of at least 1 - λ, discrete or not.
    """
    # Measuring from the largest p-value keeps a short filtered list from looking free of nulls.
    through = np.searchsorted(p, _CUTS * p[-1], "right")
    above = 1 + ranks[-1] - np.where(through > 0, ranks[through - 1], 0)
    n_null = (above + _MARGIN * np.sqrt(above * _CUTS)) / (1 - _CUTS)
    return min(float(n_null.min() / ranks[-1]), 1.0)


def _inverse_density(p: Array, counts: Array) -> Array:
    """Return one over Grenander's decreasing density, with its spike at zero damped.

    That is the rising fit to the number of nulls that each step from one p-value to the next would
    hold, for each case that it does hold.
    """
    expected = counts.sum() * p
    expected += expected / (expected + _IMAGINARY_NULL)
    steps = np.maximum(np.diff(expected, prepend=0), 0)
    return np.asarray(isotonic_regression(steps / counts, weights=counts).x)
