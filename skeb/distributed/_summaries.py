"""Fit to the sum of the partitions' summaries, which is the summary of the whole."""

from dataclasses import replace
from typing import Any, TypeAlias

from skeb._base import ColumnEstimator
from skeb._base.review import review, summarize_columns
from skeb._core import Cases
from skeb._core.moderation import Moderation
from skeb._core.reading.table import read_frequencies
from skeb._core.summary import merge
from skeb._core.variance_summary import merge_variances, summarize_variances
from skeb._numerics.arrays import Array
from skeb.distributed._partitions import new_reader
from skeb.distributed._passes import add_up

# Each column's summary, and how many cases are known exactly.
_Summaries: TypeAlias = tuple[list[Cases], float]


def fit_to_summaries(estimator: ColumnEstimator, X: Any, parts: list[Any], verbose: bool) -> None:
    reader = new_reader(estimator, X)
    if reader._layout.family._estimates_errors:
        # A case's cell depends on its moderated error, so the errors need a pass of their own.
        label = "Pooling the errors" if verbose else None
        variances = add_up(reader, parts, _variances, _add_variances, label)
        reader._layout = replace(reader._layout, moderations=tuple(map(Moderation.of, variances)))
    total = add_up(reader, parts, _summarize, _add_summaries, "Summarising" if verbose else None)
    estimator._start_fit(reader._layout, getattr(X, "columns", None))
    estimator._fit_columns(review(estimator, *total), estimator.n_jobs)


def _read(reader: ColumnEstimator, rows: Any, weights: Any) -> tuple[list[Cases], Array | None]:
    columns, index = reader._read(rows)
    return columns, None if weights is None else read_frequencies(weights, rows, index)


def _variances(reader: ColumnEstimator, rows: Any, weights: Any, number: int) -> list[Cases]:
    columns, weight = _read(reader, rows, weights)
    return [summarize_variances(replace(cases, weight=weight)) for cases in columns]


def _add_variances(reader: ColumnEstimator, parts: list[list[Cases]]) -> list[Cases]:
    return [merge_variances(list(own)) for own in zip(*parts, strict=True)]


def _summarize(reader: ColumnEstimator, rows: Any, weights: Any, number: int) -> _Summaries | None:
    columns, weight = _read(reader, rows, weights)
    if weight is not None and not weight.any():
        return None
    return summarize_columns(columns, weight, reader._layout.family)


def _add_summaries(reader: ColumnEstimator, parts: list[_Summaries]) -> _Summaries:
    summaries, n_exact = zip(*parts, strict=True)
    by_column = zip(*summaries, strict=True)
    return [merge(list(own), reader._layout.family) for own in by_column], sum(n_exact)
