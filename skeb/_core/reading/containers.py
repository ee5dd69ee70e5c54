"""Bring other libraries' containers to pandas or NumPy with their labels, types and masks.

Those libraries are optional, so their objects are known by what they offer. narwhals would need
PyArrow for Polars, and would lose nulls in dictionaries and the last digits of large integers.
"""

import re
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from skeb._numerics.arrays import Array


def library_of(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def is_xarray(data: Any) -> bool:
    return hasattr(data, "dims") and hasattr(data, "indexes") and hasattr(data, "ndim")


def in_memory(data: Any) -> Any:
    """Compute a Dask collection, so that what follows reads it once and sees its labels."""
    if library_of(data) == "polars" and hasattr(data, "collect"):
        raise ValueError(
            "A Polars LazyFrame is a query that has not been run, so it holds no data yet. Call "
            "its .collect() and pass the result."
        )
    return data.compute() if hasattr(data, "to_delayed") else data


def both_in_memory(first: Any, second: Any) -> tuple[Any, Any]:
    """Do as ``in_memory``, in one pass over a source that the two share."""
    if hasattr(first, "to_delayed") and hasattr(second, "to_delayed"):
        return import_module("dask").compute(first, second)
    return in_memory(first), in_memory(second)


def as_pandas(data: Any) -> Any:
    """Turn a Polars frame, or Arrow, xarray or Dask data, into pandas. Leave the rest as it is."""
    data = in_memory(data)
    if isinstance(data, pd.Series | pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):
        return _frame([_from_polars(column) for column in data.get_columns()], data.columns)
    if _is_arrow_table(data):
        stored = _stored_index(data)
        kept = [place for place in range(data.num_columns) if place not in stored]
        names = data.schema.names
        frame = _frame([_from_arrow(data.column(k)) for k in kept], [names[k] for k in kept])
        return frame.set_axis(axis_labels(data)[0]) if stored and kept else frame
    if library_of(data) == "pyarrow" and hasattr(data, "null_count"):
        return _from_arrow(data)
    if is_xarray(data) and data.ndim == 1:
        return pd.Series(data.to_numpy(), *axis_labels(data), name=data.name, copy=False)
    if is_xarray(data) and data.ndim == 2:
        rows, names = axis_labels(data)
        names = names if names is not None and names.is_unique else None
        return pd.DataFrame(data.to_numpy(), rows, names, copy=False)
    return data


def axis_labels(data: Any) -> list[pd.Index | None]:
    """Return the labels along each axis, with None for an axis that has only positions."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return list(data.axes)
    if hasattr(data, "map_partitions"):
        return [data.index.compute(), *([data.columns] if data.ndim == 2 else [])]
    if is_xarray(data):
        return [data.indexes.get(dimension) for dimension in data.dims]
    if _is_arrow_table(data):
        stored = _stored_index(data)
        levels = [_from_arrow(data.column(place)).rename(None) for place in stored]
        names = pd.Index(data.schema.names).delete(stored)
        if len(levels) > 1:
            return [pd.MultiIndex.from_arrays(levels), names]
        return [pd.Index(levels[0]) if levels else None, names]
    return [None, pd.Index(data.columns)] if hasattr(data, "get_columns") else []


def unmask(data: Any) -> Array:
    """Return an array in which whatever was masked or null is NaN, NaT or None."""
    data = in_memory(data)
    if library_of(data) == "pyarrow":
        # NumPy's view of a dictionary column puts a value in place of each null.
        data = as_pandas(data)
    if isinstance(data, np.ma.MaskedArray):
        return _filled(data)
    kinds = set(map(type, data)) if isinstance(data, list | tuple) else ()
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        data = [_filled(row) if np.ma.isMaskedArray(row) else row for row in data]
    return np.asarray(data)


def _filled(data: Any) -> Array:
    values, mask, kind = np.asarray(data.data), np.ma.getmaskarray(data), data.dtype.kind
    if kind in "mM":
        return np.where(mask, np.array("NaT", values.dtype), values)
    if kind in "fcb" or (kind in "iu" and fits_a_double(values[~mask])):
        return np.where(mask, np.nan, values.astype(complex if kind == "c" else float))
    return values if kind == "V" else np.where(mask, np.array(None), values.astype(object))


def fits_a_double(integers: Array) -> bool:
    """Say whether the 53 bits of a double's mantissa can tell all these whole numbers apart."""
    return bool(np.all(np.abs(integers.astype(float)) < 2**53))


def _frame(columns: Sequence[Any], names: Sequence[str]) -> pd.DataFrame:
    # scikit-learn refuses repeated names, and they could not tell the columns apart anyway.
    keys = names if len(set(names)) == len(names) else range(len(names))
    return pd.DataFrame(dict(zip(keys, columns, strict=True)), copy=False)


def _from_polars(column: Any) -> Any:
    kind, values = type(column.dtype).__name__, column.to_numpy()
    if kind == "Enum":
        return pd.Categorical(values, column.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return pd.Categorical(values)
    return values if values.ndim == 1 else column.to_list()


def _is_arrow_table(data: Any) -> bool:
    return library_of(data) == "pyarrow" and hasattr(data, "num_columns")


def _stored_index(table: Any) -> list[int]:
    """Return the places of the columns in which pandas stored an index that had no name."""
    names = enumerate(table.schema.names)
    return [place for place, name in names if re.fullmatch(r"__index_level_\d+__", name)]


def _from_arrow(column: Any) -> pd.Series:
    series = column.to_pandas()
    # A null turns integers into doubles, which would merge large identifiers.
    if column.null_count and series.dtype.kind == "f" and not fits_a_double(series.dropna()):
        return column.to_pandas(integer_object_nulls=True)
    return series
