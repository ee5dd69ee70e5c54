"""False discovery rates from p-values alone."""

from typing import Any

import numpy as np
import pandas as pd

from skeb._core import Layout, summarize
from skeb._core.reading.containers import as_pandas, in_memory
from skeb._core.reading.covariates import Encoding, covariate_frame
from skeb._core.reading.pairing import is_numbering, row_labels
from skeb._core.reading.table import Table, read_table, read_vector
from skeb._numerics.arrays import Array
from skeb._warnings import warn
from skeb.families import Normal
from skeb.fdr._covariates.leaks import warn_of_leaks
from skeb.fdr._covariates.weights import learn_weights
from skeb.fdr._p_checks import LARGEST_P, describe_filter, grid_step
from skeb.fdr._p_rates import plain_rates, weighted_rates

_PASS_P_VALUES = "Pass the p-values themselves"


def false_discovery_rates(p_values: Any, *, covariates: Any = None) -> pd.DataFrame:
    """Give each p-value a local false discovery rate and a q-value.

    The tests may be one-sided or two-sided, discrete or conservative. The q-values are those of
    Benjamini and Hochberg times a cautious form of Storey's estimate of the share of nulls, so
    without covariates they never find fewer.

    Parameters
    ----------
    p_values : list, array or Series of shape (n_cases,)
        The p-value of every test that was run, not adjusted for multiplicity. NaN is left out and
        comes back as NaN. If only the smallest were kept, add a 1 for each of the others.
        True and False are refused.
    covariates : Series, DataFrame, array or list, default=None
        What else is known of each test, a row a test, such as a gene's mean count. It may say where
        the real effects lie, but must say nothing of a null test's p-value. Categorical, string and
        boolean columns are groups, and any covariate may be missing. Each p-value is divided by a
        weight that is learned from other tests. Covariates that the evidence does not support
        change nothing.

    Returns
    -------
    DataFrame
        On the index of the input: p_value; local_fdr, the chance that this case is null; and
        q_value, the share of nulls among the cases with this q-value or less. Neither rate ever
        falls as p, over its weight, rises.

    Warns
    -----
    DataWarning
        If the list looks filtered by significance, if it holds nothing but 0 and 1, or if its
        zeros only mean "below the last decimal" or "beyond every permutation". Also if a
        covariate seems to come from the test itself.

    See Also
    --------
    LocalFdr : The same for z-values, with an empirical null and the size of each effect.
    shrink : For estimates with standard errors, whose sizes matter too.

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing.

    Storey (2002). A direct approach to false discovery rates.

    Ignatiadis, Klaus, Zaugg and Huber (2016). Data-driven hypothesis weighting increases detection
    power in genome-scale multiple testing.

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

    A covariate that tells where the real effects lie finds more of them:

    >>> hint = rng.normal(np.arange(2000) < 600, 0.5)
    >>> print((skeb.false_discovery_rates(p, covariates=hint).q_value <= 0.1).sum())
    625
    """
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
    p, weights = np.minimum(values, 1), None
    if covariates is not None:
        covariates = in_memory(covariates)
        weights = _weights(p, covariate_frame(covariates, p_values, index, "p_values", ["p"]))
        is_unlabelled = not isinstance(p_values, pd.Series | pd.DataFrame) and is_numbering(index)
        if is_unlabelled and (labels := row_labels(covariates)) is not None:
            index = labels
    present = ~np.isnan(values)
    local_fdr, q_value = np.full(len(values), np.nan), np.full(len(values), np.nan)
    if present.any():
        local_fdr[present], q_value[present] = _rates(
            p[present], None if weights is None else weights[present]
        )
    columns = {"p_value": values.copy(), "local_fdr": local_fdr, "q_value": q_value}
    return pd.DataFrame(columns, index, copy=False)


def _are_booleans(data: Any, values: Array) -> bool:
    present = ~np.isnan(values)
    if not (present.any() and np.isin(values[present], (0, 1)).all()):
        return False
    cells = np.asarray(as_pandas(data), dtype=object).ravel()[present]
    return bool(pd.api.types.infer_dtype(cells) == "boolean")


def _weights(p: Array, covariates: pd.DataFrame) -> Array | None:
    """Return the weight of each p-value, or None if the evidence supports no covariate."""
    X, family = covariates.assign(p=p), Normal()._checked()
    table, places = read_table(X), tuple(range(covariates.shape[1]))
    encoding = Encoding.learn(X, table, places)
    table.columns[: len(places)] = encoding.encode(X, table, places)
    # With covariates a summary only joins equal cases, so the family makes no difference.
    cases = Layout(family, (len(places),), (), places).cases(table, needs_covariates=False)[0]
    summary = summarize(cases, family)
    warn_of_leaks(summary.value, summary, encoding.is_group, list(covariates.columns))
    fit = learn_weights(summary.value, summary, encoding.is_group)
    return None if fit is None else fit.at(cases, 1.0)


def _rates(values: Array, weights: Array | None) -> tuple[Array, Array]:
    """Warn of what is amiss with some p-values, and return their local fdrs and q-values."""
    p, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    if filtered := describe_filter(p, counts):
        warn(filtered)
    if np.array_equal(p, [0, 1]) and len(values) > 2:
        warn(
            "Every p-value is 0 or 1, so they look like the verdicts of tests, and every 0 counts "
            f"as a certain discovery. {_PASS_P_VALUES}, unrounded."
        )
    if step := grid_step(p, counts):
        warn(
            f"{counts[0]} p-value(s) are 0, but the others come in steps of about {step:.3g}, so "
            "chance alone gives zeros and the q-values are too small. Pass unrounded p-values. "
            "From B permutations of which b are as extreme, use (b + 1) / (B + 1)."
        )
    if weights is not None:
        return weighted_rates(values, weights, step, is_filtered=bool(filtered))
    local_fdr, q_value = plain_rates(p, counts, step, is_filtered=bool(filtered))
    return local_fdr[places], q_value[places]
