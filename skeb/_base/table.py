"""Read whatever holds a user's numbers as columns of floats."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from skeb._numerics.arrays import Array


@dataclass(frozen=True)
class Table:
    """Columns of float64, which may be views of the user's data and are never written to."""

    columns: list[Array]
    labels: list[Any] | None
    index: pd.Index

    def refuse(self, column: int, rows: Array, problem: str, remedy: str) -> NoReturn:
        """Raise the error for the first of the marked rows."""
        row = int(rows.argmax())
        label = column if self.labels is None else self.labels[column]
        others = int(rows.sum()) - 1
        raise ValueError(
            f"{problem}: {_locate(label, row, self.index)} is {self.columns[column][row]:.12g}"
            f"{f' (and {others} more like it)' if others else ''}. {remedy}."
        )


@dataclass(frozen=True)
class RawTable:
    """Columns as the user gave them."""

    columns: list[Any]
    labels: list[Any] | None
    index: pd.Index

    def as_floats(self) -> Table:
        names = range(len(self.columns)) if self.labels is None else self.labels
        pairs = zip(self.columns, names, strict=True)
        return Table([read_column(*pair, self.index) for pair in pairs], self.labels, self.index)


def read_table(X: Any) -> Table:
    return read_raw_table(X).as_floats()


def read_raw_table(X: Any) -> RawTable:
    """Take apart an array, a list of rows, or a pandas or Polars frame."""
    if isinstance(X, pd.DataFrame):
        raw, labels, index = [column for _, column in X.items()], list(X.columns), X.index
    elif hasattr(X, "get_columns"):
        raw, labels, index = X.get_columns(), list(X.columns), pd.RangeIndex(len(X))
    else:
        array = as_matrix(X)
        raw, labels, index = list(array.T), None, pd.RangeIndex(len(array))
    if not len(raw) or not len(index):
        raise ValueError(f"X has {len(index)} rows and {len(raw)} columns. It needs one of each.")
    return RawTable(list(raw), labels, index)


def read_vector(data: Any, name: str) -> tuple[Array, pd.Index]:
    """Read a list, an array, a Series or a table of one column, and return its index too."""
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    if not isinstance(data, pd.Series):
        data = unmask(data)
        data = data[:, 0] if data.shape[1:] == (1,) else data
    if data.ndim != 1 or not len(data):
        raise ValueError(
            f"{name} must be one non-empty column of numbers, not of shape {data.shape}."
        )
    index = data.index if isinstance(data, pd.Series) else pd.RangeIndex(len(data))
    return read_column(data, name, index), index


def read_column(column: Any, label: Any, index: pd.Index) -> Array:
    """Read one column. Any marker of a missing value becomes NaN, and text must be a number."""
    if isinstance(column, pd.Series) and column.dtype.kind in "fiub":
        if isinstance(column.dtype, np.dtype):
            return column.to_numpy(float)
        return column.to_numpy(float, na_value=np.nan)
    array = unmask(column)
    if array.dtype.kind in "fiub":
        return array.astype(float, copy=False)
    if array.dtype.kind not in "OUST":
        kind = "Complex data not supported" if array.dtype.kind == "c" else "Not numbers"
        raise ValueError(f"{kind}: column {label!r} holds {array.dtype}. Convert it or drop it.")
    numbers = np.full(len(array), np.nan)
    cells = array.astype(object)
    for row in np.flatnonzero(~pd.isna(cells)).tolist():
        cell = cells[row]
        if isinstance(cell, str) and not cell.strip():
            continue
        try:
            # Python would read the label "1_2" as twelve.
            numbers[row] = float(cell.replace("_", "?") if isinstance(cell, str) else cell)
        except (ValueError, OverflowError):
            raise ValueError(
                f"Text in place of a number: {_locate(label, row, index)} is {cell!r}. Write "
                "decimals with a point and no other marks, use NaN for what is missing, and "
                "pass only the numeric columns."
            ) from None
        except TypeError as error:
            raise TypeError(f"{_locate(label, row, index)} is {cell!r}: {error}") from None
    return numbers


def read_weights(sample_weight: Any, X: Any, index: pd.Index) -> Array | None:
    """Read frequencies, one a row."""
    if sample_weight is None:
        return None
    check_same_index(X, sample_weight, "X", "sample_weight")
    if not isinstance(sample_weight, pd.Series):
        sample_weight = unmask(sample_weight)
        if sample_weight.ndim == 0:
            sample_weight = np.full(len(index), sample_weight)
    if sample_weight.shape != (len(index),):
        raise ValueError(
            f"sample_weight has shape {sample_weight.shape}, but X has {len(index)} rows. Give "
            "one frequency a row."
        )
    weights = read_column(sample_weight, "sample_weight", index)
    invalid = ~((weights >= 0) & (weights <= 1e15))
    if invalid.any():
        Table([weights], ["sample_weight"], index).refuse(
            0, invalid, "A weight must be a frequency from 0 to 1e15", "Use 0 to leave a row out"
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least one must be positive.")
    return weights


def check_names(estimator: Any, labels: Any, n_columns: int, reset: bool) -> None:
    """Have scikit-learn record or check the columns, without reading the data all over again."""
    empty = np.empty((0, n_columns))
    shaped = empty if labels is None else pd.DataFrame(empty, columns=list(labels))
    validate_data(estimator, shaped, reset=reset, skip_check_array=True)


def check_same_index(first: Any, second: Any, first_name: str, second_name: str) -> None:
    """Refuse to pair pandas objects by position when their labels disagree."""
    kinds = (pd.Series, pd.DataFrame)
    if not (isinstance(first, kinds) and isinstance(second, kinds)):
        return
    if not first.index.equals(second.index):
        raise ValueError(
            f"The indexes of {first_name} and {second_name} do not match, so their rows could be "
            f"paired wrongly. Align them with {second_name}.reindex({first_name}.index), or pass "
            f"{second_name}.to_numpy() to pair them by position."
        )


def unmask(data: Any) -> Array:
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(float), np.nan)
    return np.asarray(data)


def as_matrix(X: Any) -> Array:
    if not sparse.issparse(X):
        X = unmask(X)
        if X.ndim < 2:
            raise ValueError(
                f"Expected 2D array, got {X.ndim}D array instead. Reshape your data to one row a "
                "case, with x.reshape(-1, 1) or df[['name']], or call skeb.shrink, which takes "
                "one-dimensional estimates."
            )
        if X.ndim == 2 and X.size and X.dtype.kind in "fiubOUS":
            return X
    return check_array(X, dtype=None, ensure_all_finite=False)


def _locate(label: Any, row: int, index: pd.Index) -> str:
    is_plain = isinstance(index, pd.RangeIndex) and index[row] == row
    return f"column {label!r}, row {row}{'' if is_plain else f' (index {index[row]})'}"
