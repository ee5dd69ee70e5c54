"""Refuse to pair two inputs by position when their labels disagree."""

from typing import Any

import pandas as pd

from skeb._core.reading.containers import axis_labels, is_xarray

_ONE_TABLE = (
    "Keep both as columns of one table while you sort or filter, or merge them on a column that "
    "identifies each case."
)


def check_same_index(first: Any, second: Any, first_name: str, second_name: str) -> None:
    """Refuse two inputs whose rows are labelled differently. One without labels suits any."""
    if not all(isinstance(data, pd.Series | pd.DataFrame) for data in (first, second)):
        check_no_conflict(first, second, first_name, second_name)
    elif not same_labels(first.index, second.index):
        raise _mismatch(first, second, first_name, second_name)


def check_no_conflict(first: Any, second: Any, first_name: str, second_name: str) -> None:
    """Do as ``check_same_index``, but let the default index 0, 1, ... stand for no labels.

    It still conflicts with the same numbers in another order.
    """
    if is_xarray(first) and is_xarray(second) and first.ndim and second.ndim:
        _check_dimensions(first, second, first_name, second_name)
    theirs = row_labels(second)
    ours = None if theirs is None else row_labels(first)  # which may cost Dask a pass
    if ours is None or theirs is None or same_labels(ours, theirs):
        return
    if is_reordering(ours, theirs) or not (is_numbering(ours) or is_numbering(theirs)):
        raise _mismatch(first, second, first_name, second_name)


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    # To pandas, nullable integers differ from the same plain ones.
    return bool(first.equals(second) or first.astype(object).equals(second.astype(object)))


def is_reordering(first: pd.Index, second: pd.Index) -> bool:
    """Say whether two axes hold the same labels in different orders."""
    if len(first) != len(second) or same_labels(first, second):
        return False
    return set(first) == set(second)


def is_numbering(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iu" and same_labels(labels, pd.RangeIndex(len(labels)))


def row_labels(data: Any) -> pd.Index | None:
    return next(iter(axis_labels(data)), None)


def _check_dimensions(first: Any, second: Any, first_name: str, second_name: str) -> None:
    rows, other = first.dims[0], second.dims[0]
    if other in first.dims[1:]:
        raise ValueError(
            f"The rows of {first_name} run along {rows!r}, but those of {second_name} along "
            f"{other!r}. Transpose one, so that the cases come first in both."
        )
    if rows in first.indexes and other in second.indexes:
        return
    for name in first.coords:
        is_shared = name in second.coords and first[name].dims == second[name].dims == (rows,)
        if is_shared and not first[name].variable.equals(second[name].variable):
            raise ValueError(
                f"The coordinate {name!r} differs between {first_name} and {second_name}, so "
                f"their rows could be paired wrongly. {_ONE_TABLE}"
            )


def _mismatch(first: Any, second: Any, first_name: str, second_name: str) -> ValueError:
    return ValueError(
        f"The indexes of {first_name} and {second_name} do not match, so their rows could be "
        f"paired wrongly. {_advice(first, second, first_name, second_name)}"
    )


def _advice(first: Any, second: Any, first_name: str, second_name: str) -> str:
    """Name the cause. Offer a line of code only where the labels prove it right."""
    ours, theirs = row_labels(first), row_labels(second)
    assert ours is not None and theirs is not None
    both = {first_name: ours, second_name: theirs}
    for name, labels in both.items():
        if not labels.is_unique:
            return (
                f"The label {labels[labels.duplicated()].tolist()[0]!r} is repeated in {name}, so "
                f"labels cannot say which rows belong together. {_ONE_TABLE}"
            )
    for name, labels in both.items():
        if labels.dtype.kind in "iu" and (labels.name is None or is_numbering(labels)):
            return (
                f"The index of {name} holds row numbers, which start afresh after reset_index or "
                f"a step through an array, so they may not name the same cases. {_ONE_TABLE} If a "
                "step dropped the index, keep it there."
            )
    known = set(theirs)
    if absent := [label for label in ours.tolist() if label not in known]:
        return (
            f"{len(absent)} of the {len(ours)} labels of {first_name}, such as {absent[0]!r}, are "
            f"not in {second_name}, whose labels look like {theirs[:3].tolist()}. Correct the "
            "labels, or leave out the cases that are not in both."
        )
    if not (hasattr(first, "loc") and hasattr(second, "loc")):
        return _ONE_TABLE
    index = f"indexes[{first.dims[0]!r}]" if is_xarray(first) else "index"
    return (
        f"Each label of {first_name} occurs once in {second_name}, so pair them by label with "
        f"{second_name}.loc[{first_name}.{index}]."
    )
