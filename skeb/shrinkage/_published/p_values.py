"""Standard errors from two-sided p-values."""

import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skeb._core.reading.cells import cell_error
from skeb._core.reading.containers import as_pandas, unmask
from skeb._core.reading.pairing import row_labels
from skeb._numerics.arrays import Array
from skeb._numerics.root_finding import roots
from skeb._numerics.tails import t_score_size
from skeb._warnings import warn
from skeb.shrinkage._inputs import Inputs
from skeb.shrinkage._published.recovered import Doubt, Recovered, as_printed, rounding_errors

_BOUND = re.compile(r"(p ?)?[<>≤≥].*|n\.? ?s\.?", re.I)
_BELOW_DOUBLES = re.compile(r"[1-9]\d*\.?\d*e-([3-9]\d\d|[1-9]\d{3,5})", re.I)

# Beyond this normal score, t quantiles are solved for in logs, where nothing underflows.
_FAR_SCORE = 8.0

# Fewer rows than this show no pattern.
_LEAST_ROWS = 8


class Text(NamedTuple):
    """By row, the p-values that no float holds: bounds as written, and the logs of tiny ones."""

    bounds: dict[int, str]
    logs: dict[int, float]

    @classmethod
    def set_apart(cls, p_values: Any) -> tuple[Any, "Text"]:
        """Return the p-values with each bound made missing, and what their text says."""
        p_values, text = as_pandas(p_values), cls({}, {})
        cells = unmask(p_values)
        for row, cell in enumerate(cells.flat) if cells.dtype.kind in "OUT" else ():
            if isinstance(cell, str) and _BOUND.fullmatch(cell.strip()):
                text.bounds[row] = str(cell)
            elif isinstance(cell, str) and _BELOW_DOUBLES.fullmatch(cell.strip()):
                text.logs[row] = float(Decimal(cell).ln())
        if not text.bounds:
            return p_values, text
        cells, labels = cells.astype(object), row_labels(p_values)
        cells.flat[list(text.bounds)] = None
        return cells if labels is None else pd.DataFrame(cells, labels), text

    def refuse_bounds(self, is_needed: Array, index: pd.Index) -> None:
        if rows := [row for row in self.bounds if is_needed[row]]:
            rest = (
                f"{self.bounds[rows[0]]!r} ({len(rows)} such in all). Give lower and upper for "
                "these rows. Failing that, write 0.001 for '<0.001', which overstates the error. "
                "Dropping them would leave a list that is filtered by significance."
            )
            raise cell_error(
                "A bound on a p-value gives no error", "'p_values'", rows[0], index, rest
            )


def from_p_values(inputs: Inputs, text: Text, ratio: bool) -> Recovered:
    """Divide each estimate by the statistic that has its p-value."""
    p, df = inputs.columns["p_values"], inputs.columns["se_df"]
    inputs.refuse(
        "p_values",
        (p < 0) | (p > 1),
        "A p-value must lie between 0 and 1",
        "Convert percentages or -log10(p) to plain p-values, and use NaN for what is missing",
    )
    log_p, p_error = np.log(p), rounding_errors(p)
    log_p[list(text.logs)] = list(text.logs.values())
    estimates, estimate_error = as_printed(inputs.columns["estimates"], ratio)
    sizes, statistics = np.abs(estimates), _statistics(log_p, df)
    is_null = ((sizes == 0) & ~np.isnan(p)) | (p == 1)
    se = np.where(is_null | (log_p == -np.inf), np.nan, sizes / statistics)
    largest = _statistics(log_p + np.log1p(-np.where(p > 0, p_error / p, 0)), df)
    if not ratio:
        _report_ratios(estimates[se > 0], statistics[se > 0])
    _report_adjusted(sizes, p, p_error)
    doubts = [
        Doubt(
            "p_values",
            (log_p == -np.inf) & ~is_null,
            "A p-value of 0 gives no error, so se is NaN",
            "These are the strongest results, and without them the others are shrunk too far. "
            "Give lower and upper too, or the p-value as text such as '1e-400'",
        ),
        Doubt(
            "estimates",
            is_null,
            f"An estimate of {int(ratio)} or a p-value of 1 suits any error, so se is NaN",
            "Give lower and upper too, or more digits. Without these weakest results the others "
            "are shrunk too little, so consider the error of a case of like sample size",
        ),
    ]
    return Recovered(se, estimate_error / sizes + largest / statistics - 1, doubts)


def _statistics(log_p: Array, df: Array) -> Array:
    """Return the size of the z or t statistic that has each two-sided p-value."""
    scores = -special.ndtri_exp(log_p - np.log(2))
    sizes, is_t = scores.copy(), df != np.inf
    sizes[is_t] = -special.stdtrit(df[is_t], np.exp(log_p[is_t]) / 2)
    if (far := (df < np.inf) & (scores > _FAR_SCORE) & (scores < np.inf)).any():
        scores, df = scores[far], df[far]
        # A t statistic is larger than its score, and its tail falls as the power -df.
        low, high = np.log(scores) - 1, np.log(scores) + scores**2 / df + 1
        sizes[far] = np.exp(roots(lambda x, z, d: t_score_size(x, d) - z, low, high, scores, df))
    return sizes


def _report_ratios(estimates: Array, statistics: Array) -> None:
    """Warn of positive estimates whose statistics grow with their distance from 1, not from 0."""
    if len(estimates) < _LEAST_ROWS or not 0 < estimates.min() < 1 < estimates.max():
        return
    estimates, statistics = estimates[estimates != 1], statistics[estimates != 1]
    as_ratios, as_given = (
        np.std(np.log(np.abs(own) / statistics)) for own in (np.log(estimates), estimates)
    )
    if as_ratios < as_given:
        warn(
            "Every estimate is positive, and the p-values are largest for those near 1. If they "
            "are ratios, these errors are wrong: pass ratio=True."
        )


def _report_adjusted(sizes: Array, p: Array, p_error: Array) -> None:
    """Warn of ties that rounding cannot explain, which step-wise adjustments leave in plenty."""
    # Even if all the rows lay below p, such a one would tie by chance once in twenty times.
    is_fine = (2 * p_error * len(p) < 0.05 * p) & (p < 1) & (sizes > 0)
    distinct = pd.DataFrame({"size": sizes[is_fine], "p": p[is_fine]}).drop_duplicates()
    if (n_tied := distinct.p.duplicated().sum()) >= max(_LEAST_ROWS, len(distinct) / 4):
        warn(
            f"{n_tied} p-values repeat that of another estimate, as those do that were adjusted "
            "for multiple testing or come from a rank or permutation test. These errors are then "
            "wrong. Pass the unadjusted p-values of a z or t test."
        )
