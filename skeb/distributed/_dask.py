"""Add up the summaries of a Dask collection's partitions, and map a fit over them."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skeb._base.estimator import ColumnEstimator
from skeb._base.layout import Tally
from skeb._base.optional import import_extra
from skeb._base.progress import Progress
from skeb._base.running import all_or_nothing
from skeb._base.table import read_weights
from skeb._numerics.arrays import Array, blocks

_FAN_IN = 8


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
        How many times each row occurs, partitioned like X.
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
    if not isinstance(estimator, ColumnEstimator) or estimator._needs_rows:
        raise ValueError(
            f"{type(estimator).__name__} needs the rows themselves, not a summary, so it cannot be "
            "fitted by partition. Fit it in memory, to a sample if need be."
        )
    X = _by_rows(X)
    parts = _partitions(X)
    weights = [None] * len(parts)
    if sample_weight is not None:
        if not dask.is_dask_collection(sample_weight) or sample_weight.npartitions != len(parts):
            raise ValueError("sample_weight must be a Dask array or Series partitioned like X.")
        weights = _partitions(sample_weight)

    example = np.zeros((1, len(X.columns) if _is_frame(X) else X.shape[1]))
    example = pd.DataFrame(example, columns=X.columns) if _is_frame(X) else example
    with all_or_nothing(estimator):
        estimator._start_fit(example)
        reader = clone(estimator)
        reader._start_fit(example)
        shared = dask.delayed(reader, traverse=False)
        sums = [
            dask.delayed(_tally)(shared, *job)
            for job in zip(parts, weights, range(len(parts)), strict=True)
        ]
        leaves = sums
        while len(sums) > 1:
            sums = [dask.delayed(_add)(shared, sums[group]) for group in blocks(len(sums), _FAN_IN)]
        tallies = _compute(
            sums[0], leaves, Progress("Summarising" if verbose else None, len(leaves))
        )
        if tallies is None:
            raise ValueError("X has no rows, or none with a positive weight.")
        estimator._fit_tallies(tallies)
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
    X, names = _by_rows(X), list(estimator.get_feature_names_out())
    shared = dask.delayed(deepcopy(estimator), traverse=False)
    if _is_frame(X):
        meta = pd.DataFrame(index=X._meta.index, columns=names, dtype=float)
        return X.map_partitions(_transform_frame, shared, names, meta=meta)
    chunks, meta = (X.chunks[0], (len(names),)), np.empty((0, len(names)))
    return X.map_blocks(_transform_block, shared, len(names), chunks=chunks, meta=meta)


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


def _is_frame(X: Any) -> bool:
    return hasattr(X, "map_partitions")


def _by_rows(X: Any) -> Any:
    """Return X with every column in each partition."""
    if not hasattr(X, "to_delayed"):
        raise TypeError(
            f"X must be a Dask array or DataFrame, not {type(X).__name__}. In memory, call "
            "the estimator's own methods."
        )
    if X.ndim != 2:
        raise ValueError("X must have one row a case. Use x[:, None] or series.to_frame().")
    return X if _is_frame(X) or X.numblocks[1] == 1 else X.rechunk({1: -1})


def _partitions(collection: Any) -> list[Any]:
    parts = collection.to_delayed()
    return parts if isinstance(parts, list) else list(parts.ravel())


def _tally(
    reader: ColumnEstimator[Any], part: Any, weights: Any, number: int
) -> list[Tally] | None:
    if not len(part) or (weights is not None and not np.any(weights)):
        return None
    try:
        table = reader._read_table(part, reset=False)
        frequencies = read_weights(weights, part, table.index)
        return [reader._layout.tally(cases, frequencies) for cases in reader._cases(table)]
    except ValueError as error:
        raise ValueError(f"In partition {number}: {error}") from None


def _add(reader: ColumnEstimator[Any], parts: list[list[Tally] | None]) -> list[Tally] | None:
    by_column = zip(*(part for part in parts if part is not None), strict=True)
    return [reader._layout.add(list(tallies)) for tallies in by_column] or None


def _transform_block(part: Any, estimator: Any, width: int) -> Array:
    return np.asarray(estimator.transform(part), float) if len(part) else np.empty((0, width))


def _transform_frame(part: pd.DataFrame, estimator: Any, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(_transform_block(part, estimator, len(names)), part.index, names)
