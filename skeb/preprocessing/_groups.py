"""Shrink the means of groups, given their raw rows, in one call."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skeb._base.tables import table_against_overall
from skeb._core.intervals import check_interval
from skeb._core.reading.containers import both_in_memory, in_memory
from skeb._core.reading.covariates import covariate_frame
from skeb._core.reading.groups import read_groups
from skeb._core.reading.pairing import check_same_index
from skeb._core.reading.table import Table, read_vector
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES, MAX_MAGNITUDE
from skeb._warnings import silenced, warn
from skeb.exceptions import DataWarning, FallbackWarning
from skeb.preprocessing._covariates import by_group, follow_covariates
from skeb.preprocessing._finished import as_posterior
from skeb.preprocessing._means import fit_means, is_binary
from skeb.preprocessing._rows import Rows, group_rows
from skeb.shrinkage import shrink_counts

# With fewer rows to spare than this, the pooled variance is uncertain by over 60%.
_FEW_DF = 5

# Well short of the few dozen groups that show the tails between them.
_FEW_GROUPS = 15

# Excess kurtoses: that of exponential rows, and what they leave in a mean of sixty.
_LONG_TAILS, _LONG_TAILS_OF_MEAN = 6.0, 0.1


def shrink_groups(
    values: Any,
    groups: Any,
    *,
    covariates: Any = None,
    level: float = 0.95,
    kind: str = "equal-tailed",
) -> pd.DataFrame:
    """Estimate each group's mean from its own rows and from all the others, with an interval.

    The rows may be measurements, ratings, counts, zeros and ones, or skewed amounts such as delays
    and revenue. The prior follows the size of a group if the evidence supports that.

    Parameters
    ----------
    values : list, array or Series of shape (n_rows,)
        The outcome of every row, as a number or as True and False. A missing one is ignored.
    groups : list, array, Series or DataFrame
        Each row's label, of any type. With several columns, each combination that occurs is a
        group. A row whose label is missing is left out, with a warning.
    covariates : Series, DataFrame, array or list, default=None
        What else is known of each group, repeated on each of its rows. Categorical, string and
        boolean columns are wider groups, such as the district of a school. A number that varies
        within groups is averaged, unless the values vary with it there. Then it is left out with a
        warning, as is a label that varies.
    level : float, default=0.95
        The probability that an interval covers.
    kind : str, default="equal-tailed"
        The kind of interval: see :meth:`skeb.posterior.Posterior.interval`.

    Returns
    -------
    DataFrame
        The columns estimate (the raw mean), posterior_mean, posterior_sd, lower, upper,
        prob_above_overall and n, indexed by the labels that occur, in order. prob_above_overall is
        the chance that the group's true mean exceeds the mean of all the rows that were used, and
        n counts those of the group. A group whose values are all missing comes back as NaN.

    See Also
    --------
    ShrinkageEncoder : The same estimates as a step of a Pipeline.
    shrink_counts : For successes or events that are already added up.
    skeb.plotting.CalibrationDisplay : Checks the table against rows that were held out.

    References
    ----------
    Morris (1983). Parametric empirical Bayes inference: theory and applications.

    Examples
    --------
    >>> import numpy as np
    >>> import skeb
    >>> rng = np.random.default_rng(0)
    >>> school = rng.integers(200, size=2000)
    >>> score = rng.normal(rng.normal(50, 3, 200)[school], 10)
    >>> table = skeb.shrink_groups(score, school)
    >>> table[["n", "estimate", "posterior_mean", "lower", "upper"]].head(2).round(1)
        n  estimate  posterior_mean  lower  upper
    0  10      50.3            50.0   45.6   54.4
    1  14      51.3            50.7   46.6   54.7
    """
    check_interval(level, kind)
    values, groups = both_in_memory(values, groups)
    numbers, index = read_vector(values, "values")
    codes, labels = read_groups(groups, values, len(numbers))
    used = _usable_rows(numbers, codes, index)
    rows, is_seen = group_rows(numbers[used], codes[used], len(labels))
    known = pd.DataFrame()
    if (covariates := in_memory(covariates)) is not None:
        frame = covariate_frame(covariates, values, index, "values")
        check_same_index(groups, covariates, "groups", "covariates")
        known = by_group(frame[used], rows, labels[is_seen])
    _report_unknowable(rows)
    table = _table(rows, known, level, kind).set_axis(np.flatnonzero(is_seen))
    sizes = np.bincount(codes[used], minlength=len(labels))
    return table.reindex(range(len(labels))).assign(n=sizes).set_axis(labels)


def _table(rows: Rows, covariates: pd.DataFrame, level: float, kind: str) -> pd.DataFrame:
    if covariates.empty:
        posterior = fit_means(rows)
    elif is_binary(rows.values) and np.ptp(rows.values) and len(rows.sizes) > FEW_CASES:
        successes, sizes = rows.total(rows.values), rows.sizes
        # Its doubts about the data are about counts that a user added up.
        with silenced(DataWarning):
            return shrink_counts(
                successes, trials=sizes, covariates=covariates, level=level, kind=kind
            )
    else:
        posterior = fit_means(rows, partial(follow_covariates, covariates))
    # The mean of equal rows may be rounded to just below them.
    overall = np.clip(rows.values.mean(), rows.values.min(), rows.values.max())
    return table_against_overall(as_posterior(posterior, rows.means), overall, level, kind)


def _usable_rows(values: Array, codes: Array, index: pd.Index) -> Array:
    """Mark the rows that have a value and a group."""
    if (is_vast := np.abs(values) > MAX_MAGNITUDE).any():
        problem = f"A value must be finite, and at most {MAX_MAGNITUDE:g} in size"
        remedy = "Correct it, or mark it as missing with NaN"
        Table([values], ["values"], index).refuse(0, is_vast, problem, remedy)
    has_value = ~np.isnan(values)
    if not (has_value & (codes >= 0)).any():
        raise ValueError(
            "No row has both a value and a group, so there is nothing to learn from. Check how "
            "the columns were read or merged."
        )
    if (unlabelled := has_value & (codes < 0)).any():
        warn(
            f"{unlabelled.sum()} row(s) have no group label, the first at index "
            f"{index[unlabelled.argmax()]}, and are left out. To make them a group, fill in a "
            "label such as 'unknown'."
        )
    return has_value & (codes >= 0)


def _report_unknowable(rows: Rows) -> None:
    """Warn of rows that cannot show how much of the difference between groups is luck."""
    if not np.ptp(rows.values):
        warn(
            f"Every value is {rows.values[0]:g}, so the rows show no noise and nothing tells the "
            "groups apart. The intervals have no width, and prob_above_overall means nothing. "
            "Check the column, or gather more data."
        )
    elif len(rows.sizes) == 1:
        warn(
            "There is only one group, so there are no others to learn from and its mean is not "
            "shrunk. Check that groups holds each row's label.",
            FallbackWarning,
        )
    elif rows.df < _FEW_DF:
        n_larger = np.count_nonzero(rows.sizes > 1)
        warn(
            f"{f'Only {n_larger} group(s) have' if n_larger else 'No group has'} more than one "
            "row, so the rows cannot show how much of the difference between groups is luck, and "
            "how far they are shrunk is a guess. Use wider groups. If each row is a mean already, "
            "give it to skeb.shrink with its standard error.",
            FallbackWarning,
        )
    elif rows.are_tied:
        warn(
            "The values never vary within a group, so each mean is taken as all but exact. If they "
            "are the groups' means, repeated, give the raw rows instead."
        )
    elif len(rows.sizes) <= _FEW_GROUPS and _has_long_tails(rows):
        warn(
            f"The values have long tails, which {len(rows.sizes)} groups of this size are too few "
            "to measure, so the intervals may be too narrow. Add more groups or rows, or cap the "
            "values or take their logs if such a mean would serve."
        )


def _has_long_tails(rows: Rows) -> bool:
    """Say whether a typical group's mean is still far from normal. Zeros and ones have no tail."""
    if is_binary(rows.values):
        return False
    residuals = rows.residuals[rows.sizes[rows.codes] > 1]
    excess = stats.kurtosis(residuals / np.abs(residuals).max())
    return bool(excess > max(_LONG_TAILS, _LONG_TAILS_OF_MEAN * np.median(rows.sizes)))
