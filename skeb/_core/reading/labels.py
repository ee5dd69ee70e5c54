"""Read a column of group labels exactly, and match labels by what they stand for."""

import datetime
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skeb._core.reading.cells import read_column
from skeb._core.reading.containers import library_of
from skeb._core.reading.table import Table
from skeb._numerics.arrays import Array, representatives
from skeb._numerics.limits import FEW_CASES
from skeb._warnings import warn

# A few of many times in nanoseconds round to one float, harmlessly. Identifiers merge wholesale.
_LEAST_KEPT = 0.9


class Labels(NamedTuple):
    """Each row's position among the distinct labels, which is -1 where the label is missing."""

    codes: Array
    distinct: Array

    @classmethod
    def read(cls, X: Any, table: Table, place: int) -> "Labels":
        """Read one column, never by way of floats, which cannot hold every large integer."""
        column = given_column(X, table, place)
        try:
            codes, distinct = (
                _factorize_polars(column)
                if library_of(column) == "polars"
                else pd.factorize(column)
            )
        except TypeError as error:
            raise TypeError(
                f"A group label argument must be a string, a number or a date: {error}"
            ) from None
        return cls(codes, np.asarray(distinct))

    def groups(self) -> Array:
        """Return one label for each group, in order."""
        labels = self.present()
        keys = np.fromiter(map(_key, labels), object, len(labels))
        try:
            codes, distinct = pd.factorize(keys, sort=True)
        except TypeError:
            raise TypeError(
                f"The group labels are a mix of {_listed(_kinds(labels))}, which have no "
                "order. Convert them to one type."
            ) from None
        return labels[representatives(codes, len(distinct))]

    def numbers(self, groups: Array) -> Array:
        """Return each row's position in ``groups``: -1 if it is not there, and NaN if missing."""
        places = _places_as_given(groups, self.distinct)
        places.update({_key(label): place for place, label in enumerate(groups)})
        found = [places.get(_key(own), np.nan if _is_blank(own) else -1) for own in self.distinct]
        numbers = np.array([*found, np.nan])[self.codes]
        self._review(groups, numbers)
        return numbers

    def present(self) -> Array:
        return self.distinct[np.array([not _is_blank(own) for own in self.distinct], bool)]

    def _review(self, groups: Array, numbers: Array) -> None:
        if rounded := [label for label in self.distinct if _may_be_rounded(label)]:
            warn(
                f"The group label {rounded[0]:.0f} is a float too large to keep its last digits, "
                "so different groups may have merged. Load the labels as text or integers, and "
                "keep them in a DataFrame: an array of floats rounds them, and so does a missing "
                "value in any integer column but pandas' Int64."
            )
        labels, seen, n_new = self.present(), _kinds(groups), np.count_nonzero(numbers < 0)
        if new := _kinds(labels) - seen:
            warn(
                f"Some group labels are {_listed(new)}, but those seen in fit were "
                f"{_listed(seen)}. Convert them to the same type. A date without a time zone is "
                "taken for UTC, and a label that matches none gets the prior of all the cases."
            )
        # A few cases of one new group are ordinary.
        elif seen and not (numbers >= 0).any() and (len(labels) > 1 or n_new > FEW_CASES):
            warn(
                f"No group label was seen in fit: these are like {_key(labels[0])!r}, and those "
                f"were like {_key(groups[0])!r}. Every case gets the prior of all the cases. If "
                "the groups are not new, spell and round the labels as in fit."
            )


def given_column(X: Any, table: Table, place: int) -> Any:
    """Return a column with its cells' own types, which NumPy takes from a list of rows."""
    if isinstance(X, list | tuple) and all(isinstance(row, list | tuple) for row in X):
        cells = (None if row[place] is np.ma.masked else row[place] for row in X)
        return np.fromiter(cells, object, len(X))
    return table.columns[place]


def read_numbers(X: Any, table: Table, place: int) -> Array:
    """Read a covariate as floats, and warn if that merges its integers."""
    name = place if table.labels is None else table.labels[place]
    floats = read_column(table.columns[place], name, table.index)
    if not (np.abs(floats) >= 2.0**53).any():
        return floats
    n_given, n_read = len(Labels.read(X, table, place).distinct), len(pd.factorize(floats)[1])
    if n_read < _LEAST_KEPT * n_given:
        warn(
            f"The covariate in column {name!r} has {n_given} distinct values, but they are so "
            f"large that floats keep only {n_read} apart. Subtract the least of them, or if they "
            "are labels of groups, use SiblingShrinker without a window."
        )
    return floats


def _factorize_polars(column: Any) -> tuple[Array, Any]:
    """Leave out the nulls first, since they would turn integers into floats."""
    present = column.drop_nulls()
    is_wide = type(column.dtype).__name__ in ("Int128", "UInt128")  # NumPy has no such type
    values = np.array(present.to_list(), object) if is_wide else present.to_numpy()
    if values.ndim != 1:
        raise TypeError(f"the column holds {column.dtype}")
    if zone := getattr(column.dtype, "time_zone", None):
        values = pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone)
    codes = np.full(len(column), -1)
    codes[column.is_not_null().to_numpy()], distinct = pd.factorize(values)
    return codes, distinct


def _is_blank(label: Any) -> bool:
    return isinstance(label, str | bytes) and not label.strip()


def _places_as_given(groups: Array, labels: Array) -> dict[Any, int]:
    """Match fractions that differ only as single and double precision do, if one group fits."""
    known, given = _fractions(groups), _fractions(labels)
    owners: dict[float, list[int]] = {}
    for place, label in known.items():
        owners.setdefault(float(np.float32(label)), []).append(place)
    places = {}
    for label in given.values():
        single = float(np.float32(label))
        if len(own := owners.get(single, [])) == 1 and single in (label, known[own[0]]):
            places[label] = own[0]
    return places


def _fractions(labels: Array) -> dict[int, float]:
    keys = enumerate(map(_key, labels))
    return {place: key for place, key in keys if isinstance(key, float) and key % 1 > 0}


def _key(label: Any) -> Any:
    """Return what a label stands for, whatever its library, unit or time zone."""
    if isinstance(label, datetime.date | np.datetime64):
        moment = pd.Timestamp(label)
        return moment.tz_convert(None) if moment.tz else moment
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(label)
    return label.item() if isinstance(label, np.generic) else label


def _kind(label: Any) -> str:
    if isinstance(label, datetime.date | np.datetime64):
        return "dates with a time zone" if getattr(label, "tzinfo", None) else "dates"
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return "durations"
    if isinstance(label, pd.Period):
        return f"periods of frequency {label.freqstr}"
    if isinstance(label, Number | np.bool_):
        return "numbers"
    return "text" if isinstance(label, str) else f"{type(label).__name__} objects"


def _kinds(labels: Array) -> set[str]:
    return set(map(_kind, labels))


def _listed(kinds: set[str]) -> str:
    return " and ".join(sorted(kinds))


def _may_be_rounded(label: Any) -> bool:
    """Say whether a float is past the point up to which its type holds every whole number."""
    if not isinstance(label, float | np.floating):
        return False
    return bool(2.0 ** (np.finfo(type(label)).nmant + 1) <= abs(float(label)) < np.inf)
