"""Map a fit over the partitions of a Dask collection, lazily."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skeb._base import TableEstimator
from skeb._base.optional import import_extra
from skeb._core.intervals import check_interval
from skeb._core.quantities import TABLE_COLUMNS
from skeb._core.reading.cells import CellError
from skeb._core.reading.table import check_names
from skeb._numerics.arrays import Array
from skeb.distributed._partitions import by_rows, header_of, is_frame
from skeb.distributed._passes import in_partition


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

    See Also
    --------
    to_frame : Adds intervals and the lfsr.

    Examples
    --------
    >>> import dask.array as da
    >>> import skeb
    >>> X = da.random.default_rng(0).normal(0, 2, (1_000_000, 1), chunks=(100_000, 1))
    >>> shrunk = skeb.distributed.transform(skeb.distributed.fit(skeb.NormalPrior(), X), X)
    >>> print(shrunk.std().compute().round(1))
    1.5
    """
    X = _checked(estimator, X)
    columns = pd.Index(list(estimator.get_feature_names_out()))
    return _mapped(_Task(deepcopy(estimator), _transformed, (), columns), X)


def to_frame(estimator: Any, X: Any, level: float = 0.95, kind: str = "equal-tailed") -> Any:
    """Return the table of ``estimator.posterior(X).to_frame(level, kind)`` lazily.

    Parameters
    ----------
    estimator : estimator
        A fitted estimator that has ``posterior``. Later changes to it do not affect the result.
    X : Dask array or DataFrame of shape (n_cases, n_features)
        The cases. An array's chunk sizes must be known, since they number the rows.
    level : float, default=0.95
        The probability that an interval covers.
    kind : str, default="equal-tailed"
        The kind of interval: see :meth:`skeb.posterior.Posterior.interval`.

    Returns
    -------
    Dask DataFrame
        The columns estimate, posterior_mean, posterior_sd, lower, upper and lfsr, on the index of
        X. If X has several columns of values, their names form an outer level. Nothing is computed
        until it is asked for.

    See Also
    --------
    fit : Makes the fit that this takes.
    transform : Quicker, for posterior means alone.

    Examples
    --------
    >>> import dask.array as da
    >>> import skeb
    >>> X = da.random.default_rng(0).normal(0, 2, (200_000, 1), chunks=(50_000, 1))
    >>> table = skeb.distributed.to_frame(skeb.distributed.fit(skeb.NormalPrior(), X), X)
    >>> print((table.lower > 0).mean().compute().round(2))
    0.13
    """
    if not isinstance(estimator, TableEstimator) or not hasattr(estimator, "posterior"):
        raise ValueError(
            f"{type(estimator).__name__} has no posterior to make a table of. Pass a fitted "
            "density, prior or shrinker, or use skeb.distributed.transform."
        )
    check_interval(level, kind)
    X, names = _checked(estimator, X), list(estimator.get_feature_names_out())
    is_one = len(names) == 1
    columns = TABLE_COLUMNS.copy() if is_one else pd.MultiIndex.from_product([names, TABLE_COLUMNS])
    task = _Task(deepcopy(estimator), _table, (level, kind), columns)
    if is_frame(X):
        return _mapped(task, X)
    if np.isnan(X.shape[0]):
        raise ValueError(
            "The chunk sizes of X are unknown, so its rows cannot be numbered. Call "
            "X.compute_chunk_sizes() first, or pass a Dask DataFrame, which has its own index."
        )
    frames, meta = import_extra("dask.dataframe", "dask"), task.empty(pd.RangeIndex(0))
    if not X.shape[0]:
        return frames.from_pandas(meta, npartitions=1)
    # An empty chunk would repeat a division, and a look-up by label could then miss its row.
    table = _mapped(task, X).blocks[np.flatnonzero(X.chunks[0]).tolist()]
    return frames.from_dask_array(table).map_partitions(_labelled, columns, meta=meta)


@dataclass(frozen=True)
class _Task:
    """What is done to each partition: ``function(estimator, rows, *settings)``."""

    estimator: Any
    function: Callable[..., Any]
    settings: tuple[Any, ...]
    columns: pd.Index

    def empty(self, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(np.empty((0, len(self.columns))), index, self.columns)

    def run(self, rows: Any, number: int, start: float) -> Array:
        """``start`` is NaN if only reading the partitions before this one could tell."""
        if not len(rows):
            return np.empty((0, len(self.columns)))
        try:
            return np.asarray(self.function(self.estimator, rows, *self.settings), float)
        except CellError as error:
            if np.isnan(start):
                raise in_partition(number, error, counted_from="that partition") from None
            raise in_partition(number, error.shifted(int(start)), counted_from="X") from None


def _transformed(estimator: Any, rows: Any) -> Any:
    return estimator.transform(rows)


def _table(estimator: Any, rows: Any, level: float, kind: str) -> pd.DataFrame:
    return estimator.posterior(rows).to_frame(level, kind)


def _labelled(table: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    return table.set_axis(columns, axis=1)


def _checked(estimator: Any, X: Any) -> Any:
    """Refuse the wrong columns now, and not when the result is computed."""
    check_is_fitted(estimator)
    X = by_rows(X)
    if isinstance(estimator, TableEstimator):
        header = header_of(X)
        check_names(estimator, header.labels, len(header.columns), reset=False)
    return X


def _mapped(task: _Task, X: Any) -> Any:
    shared = import_extra("dask", "dask").delayed(task, traverse=False)
    if is_frame(X):
        return X.map_partitions(_of_partition, shared, meta=task.empty(X._meta.index))
    chunks, meta = (X.chunks[0], (len(task.columns),)), np.empty((0, len(task.columns)))
    return X.map_blocks(_of_block, shared, np.cumsum([0, *X.chunks[0]]), chunks=chunks, meta=meta)


def _of_block(rows: Any, task: _Task, starts: Array, block_id: Any = None) -> Array:
    return task.run(rows, block_id[0], starts[block_id[0]])


def _of_partition(rows: pd.DataFrame, task: _Task, partition_info: Any = None) -> pd.DataFrame:
    number = partition_info["number"]
    return pd.DataFrame(task.run(rows, number, np.nan if number else 0), rows.index, task.columns)
