"""Read what picks out rows of a posterior, and what sorts them into groups."""

from typing import Any

import numpy as np
import pandas as pd

from skeb._core.reading.containers import as_pandas, in_memory, unmask
from skeb._core.reading.groups import as_label_table
from skeb._core.reading.labels import Labels
from skeb._core.reading.pairing import check_no_conflict, check_same_index, is_numbering
from skeb._core.reading.table import read_table, refuse_other_containers
from skeb._numerics.arrays import Array

_BY_POSITION = (
    "A posterior's rows are chosen by position or by a mask of booleans. For labels, use "
    "posterior[X.index.isin(labels)], or posterior[X.index.get_indexer_for(labels)] if all of "
    "them are in X."
)


def read_rows(rows: Any, index: pd.Index) -> Array:
    """Return the positions that NumPy would take for the first axis."""
    positions = np.arange(len(index))
    if isinstance(rows, tuple):
        raise IndexError(
            "A posterior is indexed by rows alone, as in posterior[[0, 2]]. For one column, index "
            "a result, as in posterior.mean()[:, 0]."
        )
    if isinstance(rows, slice):
        try:
            return positions[rows]
        except TypeError:
            raise TypeError(f"{rows} is not a slice of positions. {_BY_POSITION}") from None
    rows = as_pandas(rows)
    array = unmask(rows)
    if array.dtype == object and array.ndim:
        array = np.array(array.tolist())
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim > 1:
        raise IndexError(
            f"The rows to select have shape {array.shape}, and must be one column. Reduce a mask "
            "of several columns with .any(axis=1) or .all(axis=1), or take one of them."
        )
    if array.dtype == bool and array.ndim:
        if len(array) != len(index):
            raise IndexError(f"The mask has {len(array)} rows, but the posterior has {len(index)}.")
        check_same_index(pd.DataFrame(index=index), rows, "X", "mask")
        return positions[array]
    if array.size and array.dtype.kind not in "iu":
        if array.ndim and (missing := pd.isna(array)).any():
            raise ValueError(
                f"Row {missing.argmax()} of the selection is missing. Say whether to keep such "
                "rows, as with mask.fillna(False)."
            )
        raise TypeError(f"{array.ravel()[:3].tolist()!r:.60} are not positions. {_BY_POSITION}")
    if (
        isinstance(rows, pd.Index)
        and len(rows)
        and index.dtype.kind in "iu"
        and not is_numbering(index)
    ):
        raise TypeError(f"An Index of integers could be labels or positions. {_BY_POSITION}")
    array = array.ravel()
    if (outside := (array < -len(index)) | (array >= len(index))).any():
        raise IndexError(
            f"Position {array[outside][0]} is outside the {len(index)} rows. {_BY_POSITION}"
        )
    return positions[array.astype(np.intp)]


def group_numbers(groups: Any, index: pd.Index) -> Array:
    """Number each row's group, with -1 for a missing label. Several columns are crossed."""
    groups = in_memory(groups)
    refuse_other_containers(groups, "groups")
    if np.ndim(groups) not in (1, 2) or len(groups) != len(index):
        raise ValueError(
            f"groups must have one label for each of the {len(index)} rows, but it has shape "
            f"{np.shape(groups)}. Give the labels themselves, as in prob_best(df['test']). After "
            "posterior[rows], select the same rows of the labels."
        )
    check_no_conflict(pd.DataFrame(index=index), groups, "X", "groups")
    numbers, is_missing = np.zeros(len(index), np.intp), np.zeros(len(index), bool)
    if not len(index):
        return numbers
    table = read_table(X := as_label_table(groups)[0])
    for place in range(len(table.columns)):
        labels = Labels.read(X, table, place)
        own = labels.numbers(labels.groups())
        is_missing |= np.isnan(own)
        # Numbers follow the order of the labels, so that they do not depend on that of the rows.
        crossed = numbers * len(index) + np.nan_to_num(own).astype(np.intp)
        numbers = np.unique(crossed, return_inverse=True)[1]
    return np.where(is_missing, -1, numbers)
