"""Add up the summaries of a Dask collection's partitions, and map a fit over them."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skeb._base import ColumnEstimator, all_or_nothing
from skeb._base.optional import import_extra
from skeb._base.progress import Progress
from skeb._base.review import review, summarize_columns
from skeb._core import Cases
from skeb._core.reading.cells import CellError
from skeb._core.reading.table import read_frequencies, read_table
from skeb._core.summary import merge
from skeb._numerics.arrays import Array, blocks
from skeb.distributed._partitions import by_rows, is_frame, weighted_partitions

# Summaries are added a few at a time, which bounds the memory of each step.
_FAN_IN = 8


@dataclass(frozen=True)
class _Sum:
    """What some consecutive partitions hold: their summaries, or their first fault.

    A fault is carried and not raised, since its row is known only once all before it are counted.
    """

    n_rows: int
    summaries: list[Cases] | None = None
    n_exact: float = 0.0
    fault: tuple[int, ValueError] | None = None  # with the number of its partition


def fit(estimator: Any, X: Any, sample_weight: Any = None, *, verbose: bool = False) -> Any:
    """Fit an estimator to a Dask array or DataFrame, reading each partition once.

    Each partition is reduced to a summary of bounded size, the summaries are added up, and the
    fit runs on their sum in this process. The result is that of ``estimator.fit`` in memory.

    Parameters
    ----------
    estimator : estimator
        A density, a prior, a shrinker without covariates, or :class:`~skeb.LocalFdr`.
    X : Dask array or DataFrame of shape (n_cases, n_features)
        The cases. The work runs on the current Dask scheduler.
    sample_weight : Dask array or Series of shape (n_cases,), default=None
        How many times each row occurs, partitioned like X. Take it from the same Dask DataFrame
        or array as X, and their source is still read once.
    verbose : bool, default=False
        Whether to show progress on standard error.

    Returns
    -------
    estimator
        The same estimator, fitted.

    Examples
    --------
    >>> import dask.array as da
    >>> import skeb
    >>> X = da.random.default_rng(0).normal(0, 2, (1_000_000, 1), chunks=(100_000, 1))
    >>> skeb.distributed.fit(skeb.NormalPrior(), X).variance_.round(1)
    array([3.])
    """
    dask = import_extra("dask", "dask")
    if not isinstance(estimator, ColumnEstimator) or estimator._covariate_columns() is not None:
        raise ValueError(
            f"{type(estimator).__name__} needs the rows themselves, not a summary, so it cannot be "
            "fitted by partition. Fit it in memory, to a sample if need be."
        )
    X = by_rows(X)
    parts = weighted_partitions(X, sample_weight)

    example = np.zeros((1, len(X.columns) if is_frame(X) else X.shape[1]))
    example = pd.DataFrame(example, columns=X.columns) if is_frame(X) else example
    with all_or_nothing(estimator):
        header = read_table(example)
        estimator._start_fit(estimator._layout_of(header), header.labels)
        if estimator._layout.family._estimates_errors:
            raise ValueError(
                "Estimated errors are pooled before the cases are summarised, so they cannot be "
                "fitted by partition. Fit in memory, to a sample if need be, and then use "
                "skeb.distributed.transform."
            )
        reader = clone(estimator)._start_fit(estimator._layout, header.labels)
        shared = dask.delayed(reader, traverse=False)
        sums = [dask.delayed(_summarize)(shared, part, number) for number, part in enumerate(parts)]
        leaves = sums
        while len(sums) > 1:
            sums = [dask.delayed(_add)(shared, sums[group]) for group in blocks(len(sums), _FAN_IN)]
        total = _compute(sums[0], leaves, Progress("Summarising" if verbose else None, len(leaves)))
        if total.fault is not None:
            number, error = total.fault
            raise _in_partition(number, error, counted_from="X")
        if total.summaries is None:
            raise ValueError("X has no rows, or none with a positive weight.")
        estimator._fit_columns(review(estimator, total.summaries, total.n_exact), estimator.n_jobs)
    return estimator


def transform(estimator: Any, X: Any) -> Any:
    """Transform a Dask array or DataFrame lazily.

    Parameters
    ----------
    estimator : estimator
        Any fitted skeb transformer. Later changes to it do not affect the result.
    X : Dask array or DataFrame of shape (n_cases, n_features)
        The cases.

    Returns
    -------
    Dask array or DataFrame
        Of the same kind and partitions as X. Nothing is computed until it is asked for.

    Examples
    --------
    >>> import dask.array as da
    >>> import skeb
    >>> X = da.random.default_rng(0).normal(0, 2, (1_000_000, 1), chunks=(100_000, 1))
    >>> shrunk = skeb.distributed.transform(skeb.distributed.fit(skeb.NormalPrior(), X), X)
    >>> print(shrunk.std().compute().round(1))
    1.5
    """
    dask = import_extra("dask", "dask")
    check_is_fitted(estimator)
    X, names = by_rows(X), list(estimator.get_feature_names_out())
    shared = dask.delayed(deepcopy(estimator), traverse=False)
    if is_frame(X):
        meta = pd.DataFrame(index=X._meta.index, columns=names, dtype=float)
        return X.map_partitions(_transform_frame, shared, names, meta=meta)
    chunks, meta = (X.chunks[0], (len(names),)), np.empty((0, len(names)))
    starts = np.cumsum([0, *X.chunks[0]])
    return X.map_blocks(_transform_block, shared, len(names), starts, chunks=chunks, meta=meta)


def _compute(total: Any, leaves: list[Any], progress: Progress) -> Any:
    """Compute on the current scheduler, counting the partitions as they are done."""
    if progress.label is None:
        return total.compute()
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.get_client()
    except ValueError:
        keys = {leaf.key for leaf in leaves}
        with import_extra("dask.callbacks", "dask").Callback(
            posttask=lambda key, *_: progress.advance(key in keys)
        ):
            return total.compute(optimize_graph=False)
    result, *futures = client.compute([total, *leaves], optimize_graph=False)
    finishing = distributed.as_completed(futures)
    del futures  # so that each summary can be freed once it has been added
    for _ in finishing:
        progress.advance()
    return result.result()


def _summarize(reader: ColumnEstimator, part: tuple[Any, Any], number: int) -> _Sum:
    rows, weights = part
    try:
        if weights is not None and len(weights) != len(rows):
            raise ValueError(
                f"X has {len(rows)} rows but sample_weight has {len(weights)}. Take both from one "
                "Dask DataFrame or array, after any filter."
            )
        if not len(rows):
            return _Sum(0)
        columns, index = reader._read(rows)
        frequencies = None if weights is None else read_frequencies(weights, rows, index)
    except ValueError as error:
        return _Sum(len(rows), fault=(number, error.with_traceback(None)))
    if frequencies is not None and not frequencies.any():
        return _Sum(len(rows))
    return _Sum(len(rows), *summarize_columns(columns, frequencies, reader._layout.family))


def _add(reader: ColumnEstimator, parts: list[_Sum]) -> _Sum:
    n_rows = 0
    for part in parts:
        if part.fault is not None:
            number, error = part.fault
            return _Sum(n_rows + part.n_rows, fault=(number, _shifted(error, n_rows)))
        n_rows += part.n_rows
    by_column = zip(*(part.summaries for part in parts if part.summaries), strict=True)
    summaries = [merge(list(own), reader._layout.family) for own in by_column]
    return _Sum(n_rows, summaries or None, sum(part.n_exact for part in parts))


def _shifted(error: ValueError, n_rows: int) -> ValueError:
    return error.shifted(n_rows) if isinstance(error, CellError) else error


def _in_partition(number: int, error: ValueError, counted_from: str) -> ValueError:
    counting = f", counting rows from the start of {counted_from}"
    return ValueError(f"In partition {number}{counting * isinstance(error, CellError)}: {error}")


def _transform_block(
    part: Any, estimator: Any, width: int, starts: Array, block_id: Any = None
) -> Array:
    return _transform_part(part, estimator, width, block_id[0], starts[block_id[0]])


def _transform_frame(
    part: pd.DataFrame, estimator: Any, names: list[str], partition_info: Any = None
) -> pd.DataFrame:
    number = partition_info["number"]
    result = _transform_part(part, estimator, len(names), number, np.nan if number else 0)
    return pd.DataFrame(result, part.index, names)


def _transform_part(part: Any, estimator: Any, width: int, number: int, start: float) -> Array:
    """Transform one partition. ``start`` is NaN if only reading those before it could tell."""
    try:
        return np.asarray(estimator.transform(part), float) if len(part) else np.empty((0, width))
    except CellError as error:
        if np.isnan(start):
            raise _in_partition(number, error, counted_from="that partition") from None
        raise _in_partition(number, error.shifted(int(start)), counted_from="X") from None
