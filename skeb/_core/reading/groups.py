"""Read the labels of groups, from one column or several."""

from typing import Any

import numpy as np
import pandas as pd

from skeb._core.reading.containers import as_pandas, in_memory, library_of, unmask
from skeb._core.reading.labels import Labels
from skeb._core.reading.pairing import check_same_index
from skeb._core.reading.table import Table, read_table, refuse_other_containers
from skeb._numerics.arrays import Array, representatives
from skeb._warnings import warn


def sorted_labels(
    X: Any, table: Table, place: int, by_value: bool = False
) -> tuple[Array, pd.Index]:
    """Return each row's position among a column's labels, or -1 if it has none, and those.

    Unless they are sorted ``by_value``, categories keep their own order and pandas' own types.
    """
    codes, distinct = Labels.read(X, table, place)
    column = table.columns[place]
    if isinstance(column, pd.Series) and not (by_value or isinstance(column.dtype, np.dtype)):
        labels = pd.Index(column.array[representatives(codes + 1, len(distinct) + 1)[1:]])
    else:
        labels = as_index(distinct)
    try:
        order = labels.argsort()
    except TypeError:
        order = np.argsort([f"{type(label).__name__} {label}" for label in labels])
    return np.r_[np.argsort(order), -1][codes], labels[order]


def as_index(labels: Array) -> pd.Index:
    """Give objects the narrowest type that holds them all."""
    return pd.Index(labels.tolist() if labels.dtype == object else labels, tupleize_cols=False)


def read_groups(groups: Any, values: Any, n_rows: int) -> tuple[Array, pd.Index]:
    """Return each row's group, or -1 if a label is missing, and the groups that occur, in order."""
    levels = []
    for part in groups if _lists_columns(groups, n_rows) else [groups]:
        X, names = as_label_table(part := in_memory(part))
        table = read_table(X)
        if len(table.index) != n_rows:
            raise ValueError(
                f"There are {n_rows} values but {len(table.index)} rows of groups. Give each "
                "row's label, as in shrink_groups(df['score'], df['school'])."
            )
        check_same_index(values, part, "values", "groups")
        for place, name in enumerate(names or [None] * len(table.columns)):
            codes, labels = sorted_labels(X, table, place)
            _check_spelling(labels)
            levels.append((codes, labels.rename(name)))
    if len(levels) == 1:
        return levels[0]
    matrix = np.column_stack([codes for codes, _ in levels])
    has_labels, codes = (matrix >= 0).all(axis=1), np.full(n_rows, -1)
    distinct, inverse = np.unique(matrix[has_labels], axis=0, return_inverse=True)
    codes[has_labels] = inverse.ravel()
    columns = [labels[own] for (_, labels), own in zip(levels, distinct.T, strict=True)]
    return codes, pd.MultiIndex.from_arrays(columns)


def _lists_columns(groups: Any, n_rows: int) -> bool:
    """Recognise a list of columns, as pandas' groupby takes."""
    if not isinstance(groups, list | tuple) or not 0 < len(groups) != n_rows:
        return False
    if all(isinstance(part, pd.Series) for part in groups):
        for other in groups[1:]:
            check_same_index(groups[0], other, "one column of groups", "another")
    return all(np.shape(part) == (n_rows,) for part in groups)


def as_label_table(groups: Any) -> tuple[Any, list[Any] | None]:
    """Return something that ``read_table`` reads, and the names of its columns."""
    refuse_other_containers(groups, "groups")
    if library_of(groups) == "polars":
        frame = groups.to_frame() if hasattr(groups, "to_frame") else groups
        return frame, [name or None for name in frame.columns]
    groups = as_pandas(groups)
    if isinstance(groups, pd.MultiIndex):
        return groups.to_frame(index=False, allow_duplicates=True), list(groups.names)
    if isinstance(groups, pd.DataFrame):
        return groups, list(groups.columns)
    if isinstance(groups, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(groups).to_frame(), [getattr(groups, "name", None)]
    # Left to itself, NumPy would turn a list's numbers into text if any cell is text.
    array = np.array(groups, object) if isinstance(groups, list | tuple) else unmask(groups)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"groups must be a column or a table of labels, not {groups!r:.60}. Give the labels "
            "themselves, as in df['school'] or df[['district', 'school']]."
        )
    return array.reshape(len(array), -1), None


def _check_spelling(labels: pd.Index) -> None:
    """Warn of labels that differ only in their type or in the spaces around them."""
    if labels.dtype.kind != "O":
        return
    spelled = pd.Index([str(label).strip() for label in labels])
    if spelled.has_duplicates:
        first, second = labels[spelled == spelled[spelled.duplicated()][0]][:2]
        warn(
            f"The labels {first!r} and {second!r} are read as different groups. If they are the "
            "same, convert the labels with .astype(str).str.strip()."
        )
