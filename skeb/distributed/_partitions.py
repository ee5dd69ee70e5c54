"""Split Dask collections into partitions of whole rows, each beside its weights."""

from collections.abc import Iterator
from itertools import product
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import clone

from skeb._base import TableEstimator
from skeb._base.optional import import_extra
from skeb._core.reading.table import Table, read_table

Reader = TypeVar("Reader", bound=TableEstimator)


def is_frame(X: Any) -> bool:
    return hasattr(X, "map_partitions")


def by_rows(X: Any) -> Any:
    """Return X with every column in each partition."""
    if not hasattr(X, "to_delayed"):
        raise TypeError(
            f"X must be a Dask array or DataFrame, not {type(X).__name__}. In memory, call "
            "the estimator's own methods."
        )
    if X.ndim != 2:
        raise ValueError("X must have one row a case. Use x[:, None] or series.to_frame().")
    if not is_frame(X) and np.isnan(X.shape[1]):
        raise ValueError("The number of columns of X is unknown. Call X.compute_chunk_sizes().")
    return X if is_frame(X) or X.numblocks[1] == 1 else X.rechunk({1: -1})


def header_of(X: Any) -> Table:
    """Return a table with the columns of X, without reading any of it."""
    row = np.zeros((1, len(X.columns) if is_frame(X) else X.shape[1]))
    return read_table(pd.DataFrame(row, columns=X.columns) if is_frame(X) else row)


def new_reader(estimator: Reader, X: Any) -> Reader:
    """Return a copy that knows the roles of the columns, and is light enough to send to workers."""
    header = header_of(X)
    return clone(estimator)._start_fit(estimator._layout_of(header), header.labels)


def weighted_partitions(X: Any, weights: Any) -> list[Any]:
    """Return a delayed pair of rows and weights for each partition.

    Optimised apart, two collections would each read the source that they share, and Dask would
    join small files into partitions differently for each.
    """
    dask = import_extra("dask", "dask")
    if weights is None:
        parts = _as_written(X.simplify()) if is_frame(X) else list(X.to_delayed().ravel())
        return [(part, None) for part in parts]
    if not (dask.is_dask_collection(weights) and hasattr(weights, "to_delayed")):
        raise ValueError("sample_weight must be a Dask array or Series partitioned like X.")
    if is_frame(X) and is_frame(weights) and X.npartitions == weights.npartitions:
        unaligned = {"align_dataframes": False, "enforce_metadata": False}
        pairs = X.map_partitions(_pair, weights, meta=X._meta, **unaligned)
        return _as_written(pairs.simplify())
    if not (is_frame(X) or is_frame(weights)) and weights.ndim == 1 and weights.size == X.shape[0]:
        weights = weights.rechunk(X.chunks[:1])
    for ours, theirs in product(_splits(X), _splits(weights)):
        if len(ours) == len(theirs):
            return list(zip(ours, theirs, strict=True))
    raise ValueError(
        f"sample_weight must be partitioned like X, but has {weights.npartitions} partition(s) to "
        f"its {X.npartitions}. Take both from one Dask DataFrame, as frame[columns] and "
        "frame[weight], or from one array."
    )


def _pair(rows: Any, weights: Any) -> tuple[Any, Any]:
    return rows, weights


def _as_written(collection: Any) -> list[Any]:
    parts = collection.to_delayed(optimize_graph=False)
    return parts if isinstance(parts, list) else list(parts.ravel())


def _splits(collection: Any) -> Iterator[list[Any]]:
    yield _as_written(collection)
    if is_frame(collection):
        # An array that was made from a frame has that frame's optimised partitions.
        yield collection.to_delayed()
