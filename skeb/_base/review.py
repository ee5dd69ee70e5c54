"""Look over the columns' summaries before they are fitted, and tell the user what is amiss."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skeb._base.noise_checks.diagnosis import find_contradiction, report
from skeb._core import Cases, Family, pooled
from skeb._core.noise_groups import without_placeholders
from skeb._numerics import FEW_CASES
from skeb._warnings import warn
from skeb.exceptions import DataWarning, FallbackWarning


class Column(NamedTuple):
    """All that a fit reads. The family may have learned how finely this column was measured."""

    summary: Cases
    family: Family


def review(estimator: Any, summaries: Sequence[Cases], n_exact: float) -> list[Column]:
    """Return the cases to fit. ``n_exact`` more were left out as known exactly."""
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
            "returned unchanged and left out of the fit. If 0 means unknown, use NaN.",
            DataWarning,
        )
    fewest = min(column.summary.total for column in columns)
    if fewest <= FEW_CASES and (note := estimator._few_cases_note()):
        warn(f"Only {fewest:g} case(s) to learn from. {note}", FallbackWarning)
    found = [find_contradiction(pooled(column.summary, family), family) for column in columns]
    report(labels, found, estimator._faults_to_report())
    return columns


def count_exact(columns: Sequence[Cases]) -> float:
    total = 0.0
    for cases in columns:
        if (is_exact := cases.is_exact).any():
            exact = cases[is_exact & ~np.isnan(cases.value)]
            total += len(exact) if exact.weight is None else exact.total
    return total
