"""Turn a pandas frame of sparse columns into a sparse matrix, with no dense one in between."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skeb._core.reading.cells import read_column
from skeb._numerics.arrays import Array


def is_sparse_frame(X: Any) -> bool:
    """Say whether most columns are sparse. A dense copy of any other frame is not much larger."""
    if not isinstance(X, pd.DataFrame):
        return False
    return len(X) > 0 and 2 * sum(map(_is_sparse, X.dtypes)) > X.shape[1]


def fill_values(frame: pd.DataFrame) -> Array:
    """Return what each column's unstored entries stand for, or 0 if it stores them all."""
    fills = [dtype.fill_value if _is_sparse(dtype) else 0 for dtype in frame.dtypes]
    return np.array([np.nan if pd.isna(fill) else fill for fill in fills], float)


def stored_entries(frame: pd.DataFrame, origins: Array, whole: Array) -> Any:
    """Return the stored entries less their columns' origins. ``whole`` columns store every row."""
    values, rows = [np.empty(0)], [np.empty(0, np.int32)]
    for (label, column), origin, is_whole in zip(frame.items(), origins, whole, strict=True):
        if _is_sparse(column.dtype) and not is_whole:
            values.append(column.array.sp_values.astype(float) - origin)
            rows.append(column.array.sp_index.to_int_index().indices)
        else:
            dense = np.asarray(column) if _is_sparse(column.dtype) else column
            values.append(read_column(dense, label, frame.index))
            rows.append(np.arange(len(frame), dtype=np.int32))
    starts = np.cumsum([len(part) for part in rows])
    return sparse.csc_matrix((np.concatenate(values), np.concatenate(rows), starts), frame.shape)


def as_matrix_if_exact(frame: pd.DataFrame) -> Any:
    """Return a CSR matrix, or the frame itself where a matrix of numbers and zeros would lie."""
    fills = fill_values(frame)
    if (fills != 0).any() or any(dtype.kind not in "fiub" for dtype in frame.dtypes):
        return frame
    kinds = {dtype.subtype if _is_sparse(dtype) else np.dtype(float) for dtype in frame.dtypes}
    matrix = stored_entries(frame, fills, fills != 0)
    return matrix.tocsr().astype(np.result_type(*kinds or [float]), copy=False)


def _is_sparse(dtype: Any) -> bool:
    return isinstance(dtype, pd.SparseDtype) and dtype.kind in "fiub"
