"""Summarise the columns, and before they are fitted, tell the user what is amiss."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skeb._base.noise_checks.diagnosis import Fault, find_contradiction, report
from skeb._base.noise_checks.relation import find_relation
from skeb._core import Cases, Family, pooled, summarize
from skeb._core.noise_groups import without_placeholders
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES
from skeb._warnings import warn
from skeb.exceptions import FallbackWarning


class Column(NamedTuple):
    """All that a fit reads. The family may have learned how finely this column was measured."""

    summary: Cases
    family: Family


def summarize_columns(
    columns: Sequence[Cases], weight: Array | None, family: Family
) -> tuple[list[Cases], float]:
    """Return each column's summary, and how many cases were left out as known exactly."""
    n_exact = 0.0
    for cases in columns:
        if cases.is_exact.any():
            exact = cases.is_exact & ~np.isnan(cases.value)
            n_exact += exact.sum() if weight is None else weight[exact].sum()
    return [summarize(replace(cases, weight=weight), family) for cases in columns], n_exact


def review(estimator: Any, summaries: Sequence[Cases], n_exact: float) -> list[Column]:
    """Refuse an empty column, warn of a doubtful one, and return what each fit is to read."""
    family = estimator._layout.family
    names = getattr(estimator, "feature_names_in_", range(estimator.n_features_in_))
    labels = [names[place] for place in estimator._layout.value_columns]
    for label, summary in zip(labels, summaries, strict=True):
        if not len(summary):
            raise ValueError(
                f"Column {label!r} has no case to learn from: each is missing, has no weight, "
                "or has noise that is zero or infinite. Drop the column, or check its values."
            )
    columns = [Column(*family._for_column(without_placeholders(own, family))) for own in summaries]
    if n_exact:
        warn(
            f"{n_exact:g} case(s) have a standard error of 0. They are taken as known exactly: "
            "returned unchanged and left out of the fit. If 0 means unknown, use NaN. If the "
            "errors are estimates from a few rows, give their degrees of freedom."
        )
    fewest = min(column.summary.total for column in columns)
    if fewest <= FEW_CASES and (note := estimator._few_cases_note()):
        warn(f"Only {fewest:g} case(s) to learn from. {note}", FallbackWarning)
    found = [find_contradiction(pooled(column.summary, family), family) for column in columns]
    report(labels, found, estimator._faults_to_report())
    if not estimator._layout.covariate_columns:
        # A filter on one side relates estimates to their errors, and has been reported.
        found = [
            None if own and own.fault is Fault.EDGE else find_relation(column.summary, family)
            for column, own in zip(columns, found, strict=True)
        ]
        report(labels, found, estimator._faults_to_report())
    return columns
