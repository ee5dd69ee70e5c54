"""Read a wide matrix whole, for estimators that do not treat each column as a problem."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array

from skeb._core.reading.containers import as_pandas
from skeb._core.reading.table import Table, as_matrix, check_names, read_table
from skeb._numerics.arrays import Array
from skeb._numerics.limits import MAX_MAGNITUDE


def read_features(estimator: Any, X: Any, reset: bool, as_categories: bool = False) -> Any:
    """Return X as a float array or a CSC matrix, copied only if it has to be, and check its names.

    NaN and infinity are left for the caller. ``as_categories`` numbers the labels in text columns.
    """
    X = as_pandas(X)
    if sparse.issparse(X) and estimator.__sklearn_tags__().input_tags.sparse:
        checked = check_array(X, accept_sparse="csc", dtype=float, ensure_all_finite=False)
        matrix = sparse.csc_matrix(checked)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
    else:
        matrix = _dense(X, as_categories)
    check_names(estimator, getattr(X, "columns", None), matrix.shape[1], reset)
    return matrix


def _dense(X: Any, as_categories: bool) -> Array:
    data = X if isinstance(X, pd.DataFrame) else as_matrix(X)
    dtypes = set(data.dtypes) if isinstance(data, pd.DataFrame) else {data.dtype}
    if data.size and all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in dtypes):
        array = np.asarray(data)
        return array if array.dtype.kind in "fiub" else array.astype(float)
    if as_categories:
        columns = pd.DataFrame(data).items()
        codes = np.column_stack([pd.factorize(column)[0] for _, column in columns])
        return np.where(codes < 0, np.nan, codes)
    return np.column_stack(read_table(data).as_floats().columns)


def refuse_unusable(estimator: Any, X: Any, allow_nan: bool) -> None:
    """Raise for the first value that is infinite or huge or, unless allowed, missing."""
    stored = X.data if sparse.issparse(X) else X
    unusable = np.abs(stored.astype(float)) > MAX_MAGNITUDE
    if not allow_nan:
        unusable |= np.isnan(stored)
    if not unusable.any():
        return
    if sparse.issparse(X):
        place = int(np.searchsorted(X.indptr, unusable.argmax(), "right")) - 1
        column = X[:, place].toarray()[:, 0]
    else:
        place = int(unusable.any(axis=0).argmax())
        column = X[:, place].astype(float)
    rows = (np.abs(column) > MAX_MAGNITUDE) | (np.isnan(column) & (not allow_nan))
    label = estimator.feature_names_in_[place] if hasattr(estimator, "feature_names_in_") else place
    problem = (
        f"X contains {'' if allow_nan else 'NaN, '}infinity or a value beyond ±{MAX_MAGNITUDE:g}"
    )
    remedy = (
        "Mark it as missing with NaN" if allow_nan else "Fill it in first, as SimpleImputer does"
    )
    Table([column], [label], pd.RangeIndex(len(column))).refuse(0, rows, problem, remedy)
