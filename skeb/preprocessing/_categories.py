"""Find and match the categories of an encoder's column. All missing values are one category."""

from typing import Any

import numpy as np
import pandas as pd

from skeb._core.reading.groups import as_index, sorted_labels
from skeb._core.reading.labels import Labels, given_column
from skeb._core.reading.table import Table
from skeb._numerics.arrays import Array
from skeb._warnings import warn


def find_categories(X: Any, table: Table, place: int) -> tuple[Array, Array]:
    """Return each row's position among a column's categories, and those, with missing last."""
    codes, labels = sorted_labels(X, table, place, by_value=True)
    categories = np.asarray(labels)
    if not (is_missing := codes < 0).any():
        return codes, categories
    if categories.dtype.kind in "fmM":
        marker = np.array([None]).astype(categories.dtype)
    else:
        column = np.asarray(given_column(X, table, place))
        marker = np.array([None if column[is_missing.argmax()] is None else np.nan], object)
    return np.where(is_missing, len(labels), codes), np.r_[categories, marker]


def read_categories(listed: Any, place: int) -> Array:
    """Read the categories that the user listed for a column."""
    if np.ndim(listed) != 1 or not len(listed):
        raise ValueError(
            f"categories[{place}] must list the categories of that column, not {listed!r:.60}."
        )
    categories = np.asarray(pd.Index(listed))
    if pd.Index(categories).has_duplicates or pd.isna(categories).sum() > 1:
        raise ValueError(f"categories[{place}] has duplicate elements. List each category once.")
    return categories


def match_categories(X: Any, table: Table, place: int, categories: Array) -> Array:
    """Return each row's position among some categories, or -1 if it is not there."""
    codes, distinct = Labels.read(X, table, place)
    is_missing = pd.isna(categories)
    known, given = (_comparable(own) for own in (categories[~is_missing], distinct))
    found = known.get_indexer(given)
    kinds = [_kind(own) for own in (given, known)]
    if len(known) and len(given) and kinds[0] != kinds[1] and (found < 0).all():
        name = place if table.labels is None else table.labels[place]
        warn(
            f"Column {name!r} holds labels like {given[:1].tolist()[0]!r}, but its categories are "
            f"like {known[:1].tolist()[0]!r}, so every row gets the mean of the target. Convert "
            "them to the same type."
        )
    places = np.r_[np.flatnonzero(~is_missing), -1][found]
    return np.r_[places, is_missing.argmax() if is_missing.any() else -1][codes]


def _comparable(labels: Array) -> pd.Index:
    """True must match 1.0, as it does in Python, since a missing value may change the type."""
    index = as_index(labels)
    return index.astype(int) if index.dtype == bool else index


def _kind(labels: pd.Index) -> str:
    return "number" if labels.dtype.kind in "iuf" else labels.inferred_type
