"""Read the arguments of a conversion, and pair them by label wherever they have labels."""

from decimal import MAX_EMAX, MIN_EMIN, Context
from typing import Any

import numpy as np
import pandas as pd

from skeb._core.reading.cells import read_column
from skeb._core.reading.containers import axis_labels, is_xarray, unmask
from skeb._core.reading.pairing import check_same_index, is_numbering, is_reordering, same_labels
from skeb._core.reading.table import Table
from skeb._numerics.arrays import TINY, Array

_ANY_SIZE = Context(Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[])


def read(data: Any, name: str, least: float = -np.inf, most: float = np.inf) -> Array:
    """Read numbers of any shape. One number comes back as an array of one."""
    is_series = isinstance(data, pd.Series)
    cells = data if is_series else unmask(data)
    flat = cells if is_series else cells.ravel()
    index = data.index if is_series else pd.RangeIndex(len(flat))
    values = read_column(flat, name, index)
    if (outside := (values < least) | (values > most)).any():
        problem = f"{name} must lie between {least:g} and {most:.3g}"
        Table([values], [name], index).refuse(0, outside, problem, "Check that the column is right")
    return values.reshape(cells.shape or 1)


def log_sizes(data: Any, values: Array) -> Array:
    """Return the logs of the absolute values, from the cells themselves where floats lost them.

    Text, decimals and long doubles can hold numbers such as 1e-400.
    """
    sizes = np.abs(values).ravel()
    with np.errstate(divide="ignore"):
        logs = np.log(sizes)
    lost = np.flatnonzero((sizes < TINY) | (sizes == np.inf))
    cells = unmask(data).ravel()[lost] if len(lost) else lost
    if cells.dtype.kind in "OUST" or cells.dtype == np.longdouble:
        for place, cell in zip(lost, cells, strict=True):
            text = cell.decode() if isinstance(cell, bytes) else str(cell)
            exact = _ANY_SIZE.create_decimal(text.strip())
            if not exact.is_nan():
                logs[place] = float(exact.copy_abs().ln(_ANY_SIZE))
    return logs.reshape(values.shape)


def paired(first: Any, first_name: str, **others: Any) -> list[Any]:
    """Return the other arguments, laid out so that each broadcasts case by case with the first."""
    # Where the first is one number or has no labels, the next that can sets the shape or the order.
    shaper = labeller = first, first_name
    results = []
    for name, given in others.items():
        other = given
        if np.ndim(given):
            if axis_labels(labeller[0]):
                other = _by_label(labeller[0], other, labeller[1], name)
            else:
                labeller = given, name
            if np.ndim(shaper[0]):
                other = _by_shape(shaper[0], other, shaper[1], name)
            else:
                shaper = given, name
        results.append(other)
    return results


def like(original: Any, z: Array, *others: Any) -> Any:
    """Return z-values in the container that the statistics came in."""
    if isinstance(original, pd.Series):
        return pd.Series(z, original.index, name=original.name)
    if isinstance(original, pd.DataFrame):
        return pd.DataFrame(z, original.index, original.columns)
    return z if any(np.ndim(given) for given in (original, *others)) else float(z[0])


def _by_label(first: Any, other: Any, first_name: str, name: str) -> Any:
    if is_xarray(first) and is_xarray(other):
        if set(other.dims) <= set(first.dims):
            return _by_dimension(first, other, first_name, name)
        if set(other.dims) & set(first.dims):
            raise ValueError(
                f"{name} has the dimensions {other.dims}, but {first_name} has {first.dims}. "
                "Rename them to match, or broadcast the two with xarray.broadcast."
            )
    ours, theirs = axis_labels(first), axis_labels(other)
    if len(ours) == 2 and len(theirs) == 1 and theirs[0] is not None:
        return _along_table(first, other, first_name, name)
    check_same_index(first, other, first_name, name)
    if len(ours) != 2 or len(theirs) != 2 or ours[1] is None or theirs[1] is None:
        return other
    return unmask(other)[:, _order(ours[1], theirs[1], f"The columns of {first_name} and {name}")]


def _order(wanted: pd.Index, own: pd.Index, subject: str) -> Any:
    """Return the places in ``own`` of the wanted labels, or all places if position is enough."""
    # The default labels 0, 1, ... stand for none, unless they were shuffled.
    if (is_numbering(wanted) or is_numbering(own)) and not is_reordering(wanted, own):
        return slice(None)
    if own.is_unique and wanted.isin(own).all():
        return own.get_indexer(wanted)
    # Tables such as p_a, p_b and beta_a, beta_b have no label to disagree about.
    shared = own.isin(wanted)
    if not shared.any() or (len(own) == len(wanted) and own[shared].equals(wanted[shared])):
        return slice(None)
    raise ValueError(
        f"{subject} share only some labels, so they could be paired wrongly: "
        f"{list(wanted[:5])} and {list(own[:5])}. Give both the same labels."
    )


def _by_dimension(first: Any, other: Any, first_name: str, name: str) -> Array:
    for dimension in other.dims:
        if dimension in first.indexes and dimension in other.indexes:
            wanted, own = first.indexes[dimension], other.indexes[dimension]
            if not (own.equals(wanted) or (own.is_unique and wanted.isin(own).all())):
                raise ValueError(
                    f"The labels of {first_name} and {name} along {dimension!r} do not match, so "
                    "they could be paired wrongly. Give both the same labels."
                )
            if not own.equals(wanted):
                other = other.isel({dimension: own.get_indexer(wanted)})
    missing = [dimension for dimension in first.dims if dimension not in other.dims]
    return np.asarray(other.expand_dims(missing).transpose(*first.dims))


def _along_table(table: Any, vector: Any, table_name: str, name: str) -> Array:
    """Lay a vector along the rows or the columns, whichever its labels are those of."""
    (rows, columns), labels, values = axis_labels(table), axis_labels(vector)[0], unmask(vector)
    assert labels is not None
    by_row = rows is not None and same_labels(rows, labels)
    if columns is not None and labels.is_unique and set(labels) == set(columns):
        if by_row and len(labels) > 1:
            raise ValueError(
                f"The labels of {name} fit both the rows and the columns of {table_name}. Pass it "
                "as a table of one column for one a row, or as a plain array for one a column."
            )
        return values[None, labels.get_indexer(columns)]
    if by_row:
        return values[:, None]
    check_same_index(table, vector, table_name, name)
    return values


def _by_shape(first: Any, other: Any, first_name: str, name: str) -> Any:
    """Pair a column with a vector of its length, where NumPy would cross them to make a square."""
    shape, own = np.shape(first), np.shape(other)
    if shape != own and {shape, own} == {shape[:1], (shape[0], 1)}:
        return unmask(other).reshape(shape)
    try:
        result = np.broadcast_shapes(shape, own)
    except ValueError:
        result = None
    if result is None or (result != shape and isinstance(first, pd.Series | pd.DataFrame)):
        raise ValueError(
            f"{first_name} has shape {shape}, but {name} has shape {own}. Give {name} as one "
            "number, one for each case, or a column with one for each row."
        )
    return other
