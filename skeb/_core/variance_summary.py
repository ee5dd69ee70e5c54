"""Reduce estimated variances to a summary, and add summaries together.

As with the cases themselves, the cells lie on a lattice that is fixed in advance, so the sum of the
summaries of chunks is the summary of the whole. A summary's ``value`` is the variance.
"""

import numpy as np

from skeb._core.cases import Cases, concatenate
from skeb._core.summary import MAX_EXACT_CASES, OFFSET
from skeb._core.variances import CELLS, MAX_DF
from skeb._numerics.arrays import Array, group_labels

# In the log variance, eight of these make one of the cells that the prior is fitted to.
_CELL_WIDTH = 1 / (8 * CELLS[0])


def summarize_variances(cases: Cases, expected: Array | float = 1.0) -> Cases:
    """Summarise the variances that were estimated, as multiples of what is ``expected``."""
    weight = np.ones(len(cases)) if cases.weight is None else cases.weight
    variances = Cases(cases.se**2 / expected, weight, se_df=cases.se_df)
    usable = ~np.isnan(cases.value) & (variances.value < np.inf) & (weight > 0)
    usable &= (cases.se_df > 0) & (cases.se_df < np.inf)
    return _binned_if_many(variances if usable.all() else variances[usable])


def merge_variances(parts: list[Cases]) -> Cases:
    """Return the summary of all the variances that ``parts`` summarise."""
    return _binned_if_many(concatenate(parts))


def _binned_if_many(variances: Cases) -> Cases:
    if not variances.is_binned and max(len(variances), variances.total) <= MAX_EXACT_CASES:
        return variances
    # Zeros, which come from ties, get a cell of their own at minus infinity.
    with np.errstate(divide="ignore"):
        logs = np.log(variances.value), np.log(np.minimum(variances.se_df, MAX_DF))
    cells = np.floor(logs[0] / _CELL_WIDTH + OFFSET), np.floor(logs[1] * CELLS[1] + OFFSET)
    labels = group_labels(*cells)[0]
    totals = np.bincount(labels, variances.weight)
    value, df = (np.exp(np.bincount(labels, variances.weight * own) / totals) for own in logs)
    return Cases(value, totals, se_df=df, cell_width=_CELL_WIDTH)
