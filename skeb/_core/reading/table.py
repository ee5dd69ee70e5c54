"""Read whatever holds a user's numbers as columns of floats."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from skeb._core.reading.cells import cell_error, read_column
from skeb._core.reading.containers import as_pandas, in_memory, unmask
from skeb._core.reading.pairing import check_same_index, is_reordering
from skeb._numerics.arrays import Array


@dataclass(frozen=True)
class Table:
    """Columns as the user gave them. They may be views of that data, and are never written to."""

    columns: list[Any]
    labels: list[Any] | None
    index: pd.Index

    def refuse(self, column: int, rows: Array, problem: str, remedy: str) -> NoReturn:
        """Raise the error for the first of the marked rows."""
        row = int(rows.argmax())
        label = column if self.labels is None else self.labels[column]
        name = repr(label)
        # A lone column may have been cut from a matrix, with its position there as its label.
        if isinstance(label, Integral) and label != column and len(self.columns) > 1:
            name = f"with the label {label} (position {column})"
        others = int(rows.sum()) - 1
        more = f" (and {others} more like it)" if others else ""
        rest = f"{self.columns[column][row]:.12g}{more}. {remedy}."
        raise cell_error(problem, name, row, self.index, rest)

    def as_floats(self) -> "Table":
        names = range(len(self.columns)) if self.labels is None else self.labels
        pairs = zip(self.columns, names, strict=True)
        return Table([read_column(*pair, self.index) for pair in pairs], self.labels, self.index)


def read_table(X: Any) -> Table:
    """Take apart an array, a list of rows, or any library's table."""
    if not hasattr(X, "get_columns"):
        X = as_pandas(X)
    if isinstance(X, pd.DataFrame):
        raw, labels, index = [column for _, column in X.items()], list(X.columns), X.index
    elif hasattr(X, "get_columns"):
        raw, labels, index = X.get_columns(), list(X.columns), pd.RangeIndex(len(X))
    else:
        array = as_matrix(X)
        raw, labels, index = list(array.T), None, pd.RangeIndex(len(array))
    if not len(raw) or not len(index):
        raise ValueError(f"X has {len(index)} rows and {len(raw)} columns. It needs one of each.")
    return Table(list(raw), labels, index)


def read_vector(data: Any, name: str) -> tuple[Array, pd.Index]:
    """Read a list, an array, a Series or a table of one column, and return its index too."""
    data = as_pandas(data)
    refuse_other_containers(data, name)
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


def read_weights(sample_weight: Any, X: Any, index: pd.Index) -> Array | None:
    """Read frequencies, one a row, of which some are positive."""
    if sample_weight is None:
        return None
    weights = read_frequencies(sample_weight, X, index)
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least one must be positive.")
    return weights


def read_frequencies(sample_weight: Any, X: Any, index: pd.Index) -> Array:
    """Read the weights of some rows, which may all be zero."""
    sample_weight = in_memory(sample_weight)
    refuse_other_containers(sample_weight, "sample_weight")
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
    return weights


def check_names(estimator: Any, labels: Any, n_columns: int, reset: bool) -> None:
    """Have scikit-learn record or check the columns, without reading the data all over again."""
    if not reset and _is_as_in_fit(estimator, labels, n_columns):
        return
    empty = np.empty((0, n_columns))
    shaped = empty if labels is None else pd.DataFrame(empty, columns=list(labels))
    validate_data(estimator, shaped, reset=reset, skip_check_array=True)
    if reset:
        is_unchecked = labels is not None and not hasattr(estimator, "feature_names_in_")
        estimator._other_labels = _as_text(labels).to_numpy() if is_unchecked else None
    elif labels is not None:
        check_column_order(estimator, labels)


def _is_as_in_fit(estimator: Any, labels: Any, n_columns: int) -> bool:
    """Settle the usual case, since the frame that scikit-learn needs costs more than a row does."""
    if n_columns != getattr(estimator, "n_features_in_", None):
        return False
    names = getattr(estimator, "feature_names_in_", None)
    if names is not None and labels is not None:
        return all(type(own) is str for own in labels) and list(labels) == list(names)
    if labels is None:
        return names is None
    seen = getattr(estimator, "_other_labels", None)
    has_text = any(isinstance(own, str) for own in labels)
    return seen is not None and not has_text and list(map(str, labels)) == list(seen)


def check_column_order(estimator: Any, labels: Any) -> None:
    """Refuse labels that changed places, which scikit-learn notices only if they are strings."""
    seen = getattr(estimator, "_other_labels", None)
    if seen is not None and is_reordering(_as_text(seen), _as_text(labels)):
        raise ValueError(
            "X has the column labels seen in fit, but in another order. Put the columns in the "
            f"order {', '.join(seen[:5])}{', ...' if len(seen) > 5 else ''}."
        )


def as_matrix(X: Any) -> Array:
    if not sparse.issparse(X):
        refuse_other_containers(X, "X")
        X = unmask(_in_one_order(X))
        if X.ndim < 2:
            raise ValueError(
                f"Expected 2D array, got {X.ndim}D array instead. Reshape your data to one row a "
                "case, with x.reshape(-1, 1) or df[['name']], or call skeb.shrink, which takes "
                "one-dimensional estimates."
            )
        if X.ndim == 2 and X.size and X.dtype.kind in "fiubOUSmM":
            return X
    return check_array(X, dtype=None, ensure_all_finite=False)


def _as_text(labels: Any) -> pd.Index:
    return pd.Index([str(label) for label in labels], object)


def _in_one_order(rows: Any) -> Any:
    """Line up rows that are Series with the same labels in different orders."""
    if not (isinstance(rows, list | tuple) and rows and isinstance(rows[0], pd.Series)):
        return rows
    first = rows[0].index
    return [
        row.reindex(first)
        if isinstance(row, pd.Series) and first.is_unique and is_reordering(first, row.index)
        else row
        for row in rows
    ]


def refuse_other_containers(data: Any, name: str) -> None:
    """Name the containers that NumPy would take for one object, or for one column."""
    kind = type(data).__name__
    if hasattr(data, "data_vars") and isinstance(data, Mapping):
        remedy = f"Pick one variable, or pass {name}.to_dataframe()"
    elif isinstance(data, Mapping):
        remedy = "Make a pandas Series or DataFrame of it"
    elif isinstance(data, np.ndarray) and data.dtype.names:
        kind, remedy = "record array", f"Pick one field, or pass pandas.DataFrame({name})"
    elif sparse.issparse(data):
        remedy = f"Pass {name}.toarray()"
    else:
        return
    raise ValueError(f"{name} is a {kind}, which is not read as it is. {remedy}.")
