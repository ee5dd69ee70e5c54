"""Read covariates of any kind as floats: numbers as such, times as seconds, groups as codes."""

import re
from collections.abc import Collection, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skeb._core.reading.cells import CellError
from skeb._core.reading.containers import as_pandas, in_memory, library_of, unmask
from skeb._core.reading.labels import Labels, given_column, read_numbers
from skeb._core.reading.pairing import check_same_index
from skeb._core.reading.table import Table, refuse_other_containers
from skeb._core.reading.times import (
    DATES,
    DURATIONS,
    TIMES,
    ZONED_DATES,
    cell_to_seconds,
    time_kind,
    to_seconds,
)
from skeb._numerics.arrays import Array
from skeb._storage import record
from skeb._warnings import warn

NUMBERS, GROUPS = "numbers", "groups"

# So few labels may well all differ, whatever they stand for.
_FEW_LABELS = 20

_NUMBER = re.compile(r"[-+\u2212]?[$€£]?(\d[\d.,' \xa0]*|[.,]\d+)(e[-+]?\d+)? ?[%€]?", re.I)
_DATE = re.compile(r"(\d{1,4}[-/. ](\d\d?|[a-z]{3,9})[-/. ]|[a-z]{3,9} \d\d?, )\d{1,4}.*", re.I)


@record("encoding")
class Encoding:
    """What each covariate held in the fit: ``NUMBERS``, ``GROUPS`` or one of ``TIMES``.

    A group's code is its position in that covariate's ``labels``, which are None for other kinds.
    """

    kinds: tuple[str, ...]
    labels: tuple[Any, ...]

    @property
    def is_group(self) -> tuple[bool, ...]:
        return tuple(kind == GROUPS for kind in self.kinds)

    @classmethod
    def learn(cls, X: Any, table: Table, places: Sequence[int]) -> "Encoding":
        kinds = tuple(_kind_in_fit(X, table, place) for place in places)
        pairs = zip(places, kinds, strict=True)
        labels = (_groups(X, table, place) if kind == GROUPS else None for place, kind in pairs)
        return cls(kinds, tuple(labels))

    def encode(self, X: Any, table: Table, places: Sequence[int]) -> list[Array]:
        """Return each covariate as floats, with NaN if it is missing or its group is new."""
        columns = []
        for place, kind, labels in zip(places, self.kinds, self.labels, strict=True):
            if kind == GROUPS:
                given = Labels.read(X, table, place)
                codes = given.numbers(labels)
                if len(new := given.distinct[np.unique(given.codes[codes < 0])]):
                    _check_spaces(_name(table, place), labels, new)
                columns.append(np.where(codes < 0, np.nan, codes))
            else:
                columns.append(_quantities(X, table, place, kind))
        return columns


def report_empty(table: Table, places: Sequence[int], columns: Sequence[Array]) -> None:
    """Warn of a covariate that no case has, as after a merge that matched nothing."""
    for place, column in zip(places, columns, strict=True):
        if np.isnan(column).all():
            warn(
                f"{_name(table, place)} is missing for every case, so nothing is learned from it. "
                "Check how it was read or merged, or leave it out."
            )


def covariate_frame(
    covariates: Any, data: Any, index: pd.Index, name: str = "data", taken: Collection[str] = ()
) -> pd.DataFrame:
    """Return a function's covariates on the index of its ``data``, which messages call ``name``.

    The columns keep their types. Their labels are distinct strings, and none is in ``taken``.
    """
    covariates = in_memory(covariates)
    frame = _as_frame(covariates)
    if len(frame) != len(index) or not frame.shape[1]:
        raise ValueError(
            f"covariates has {len(frame)} row(s) and {frame.shape[1]} column(s), but {name} has "
            f"{len(index)} rows. Give the covariates themselves, with a row for each case and a "
            "column for each covariate, as in df[['age', 'site']]."
        )
    check_same_index(data, covariates, name, "covariates")
    labels: list[str] = []
    for label in map(str, frame.columns):
        while label in labels or label in taken:
            label += "_"
        labels.append(label)
    return frame.set_axis(index).set_axis(labels, axis=1)


def _as_frame(covariates: Any) -> pd.DataFrame:
    refuse_other_containers(covariates, "covariates")
    if library_of(covariates) == "polars" and hasattr(covariates, "to_frame"):
        covariates = covariates.to_frame()
    given = as_pandas(covariates)
    if isinstance(given, pd.Series | pd.DataFrame):
        return pd.DataFrame(given)
    if isinstance(given, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.DataFrame(pd.Series(given))
    # Left to itself, NumPy would turn a list's numbers into text if any cell is text.
    array = np.array(given, object) if isinstance(given, list | tuple) else unmask(given)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"covariates must be a column or a table with a row for each case, not {given!r:.60}. "
            "Give the covariates themselves, as in df[['age', 'site']]."
        )
    return pd.DataFrame(array)


def _name(table: Table, place: int) -> str:
    return f"The covariate in column {place if table.labels is None else table.labels[place]!r}"


def _declared_kind(column: Any) -> str | None:
    """Return the kind that a column's type settles, if it does."""
    dtype = column.dtype
    if library_of(column) == "polars":
        is_number = dtype.is_float() or dtype.is_integer()
        codes = {"Date": "M", "Datetime": "M", "Duration": "m", "Categorical": "b", "Enum": "b"}
        code = "f" if is_number else codes.get(type(dtype).__name__, "O")
    elif isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary"):
        return GROUPS
    else:
        code = dtype.kind
    if code == "M":
        zone = getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)
        return ZONED_DATES if zone or getattr(dtype, "time_zone", None) else DATES
    return NUMBERS if code in "fiuc" else {"b": GROUPS, "m": DURATIONS}.get(code)


def _cell_kind(cell: Any) -> str:
    is_number = isinstance(cell, Number) and not isinstance(cell, bool)
    return time_kind(cell) or (NUMBERS if is_number else GROUPS)


def _kind_of(X: Any, table: Table, place: int) -> str | None:
    """Return what a column holds, or None if it has neither a telling type nor any value."""
    if kind := _declared_kind(given_column(X, table, place)):
        return kind
    examples = {_cell_kind(cell): cell for cell in Labels.read(X, table, place).present()}
    if len(examples) <= 1:
        return next(iter(examples), None)
    if set(examples) == {NUMBERS, GROUPS}:
        try:
            read_numbers(X, table, place)
        except CellError:
            pass
        else:
            return NUMBERS
    raise ValueError(
        f"{_name(table, place)} mixes cells like {' and '.join(map(repr, examples.values()))}. "
        "Convert them to one type, which is text for groups, and use NaN for what is missing."
    )


def _kind_in_fit(X: Any, table: Table, place: int) -> str:
    """Text that spells numbers is numbers, unless they are whole and repeat, as identifiers do."""
    kind = _kind_of(X, table, place) or NUMBERS
    if kind != GROUPS or _declared_kind(given_column(X, table, place)):
        return kind
    labels = Labels.read(X, table, place).present()
    if not all(isinstance(label, str) and _NUMBER.fullmatch(label.strip()) for label in labels[:9]):
        return GROUPS
    try:
        numbers = read_numbers(X, table, place)
    except CellError:
        return GROUPS
    numbers = numbers[np.isfinite(numbers)]
    repeat = len(labels) <= max(_FEW_LABELS, len(numbers) / 2)
    return GROUPS if repeat and not (numbers % 1).any() else NUMBERS


def _quantities(X: Any, table: Table, place: int, seen: str) -> Array:
    """Read a covariate that held numbers or times in the fit."""
    kind, column = _kind_of(X, table, place), given_column(X, table, place)
    if seen == NUMBERS and kind not in TIMES and kind is not None:
        return read_numbers(X, table, place)
    if {kind, seen} == {DATES, ZONED_DATES}:
        warn(
            f"{_name(table, place)} holds {kind}, but in fit it held {seen}. A date without a time "
            "zone is taken for UTC. Give both a zone, or neither."
        )
    elif kind != seen:
        if not len(Labels.read(X, table, place).present()):
            return np.full(len(table.index), np.nan)
        raise ValueError(
            f"{_name(table, place)} holds {'labels' if kind == GROUPS else kind}, but in fit it "
            f"held {seen}. Convert it to the same type."
        )
    if _declared_kind(column) is None:
        codes, distinct = Labels.read(X, table, place)
        seconds = [cell_to_seconds(cell) if time_kind(cell) else np.nan for cell in distinct]
        return np.array([*seconds, np.nan])[codes]
    if isinstance(column, pd.Series):
        column = pd.TimedeltaIndex(column) if kind == DURATIONS else pd.DatetimeIndex(column)
        column = column.tz_convert(None) if kind == ZONED_DATES else column
    return to_seconds(unmask(column))


def _groups(X: Any, table: Table, place: int) -> Array:
    """Return a column's groups, and warn if it seems not to be meant as groups."""
    labels = Labels.read(X, table, place)
    groups = labels.groups()
    n_cases = int((labels.codes >= 0).sum())
    _check_spaces(_name(table, place), groups, groups)
    if len(groups) <= _FEW_LABELS:
        return groups
    is_text = _declared_kind(given_column(X, table, place)) is None and isinstance(groups[0], str)
    if is_text and (meant := _disguised(groups, n_cases)):
        warn(
            f"{_name(table, place)} is text, so its {len(groups)} values, such as "
            f"{str(groups[len(groups) // 2])!r}, are read as groups with no order. If they are "
            f"{meant}, convert them with pandas.to_{'datetime' if meant == DATES else 'numeric'} "
            "and keep them in a DataFrame. If they are groups, make the column categorical."
        )
    elif len(groups) > 0.95 * n_cases:
        warn(
            f"{_name(table, place)} has {len(groups)} groups for {n_cases} cases, and a group of "
            "one case has nothing to teach. Leave out a column that only names the cases, or use "
            "wider groups."
        )
    return groups


def _check_spaces(name: str, known: Array, given: Array) -> None:
    """Warn of labels that differ from known ones only in the spaces around them."""
    bare = {label.strip(): str(label) for label in known if isinstance(label, str)}
    for label in given:
        if isinstance(label, str) and (other := bare.get(label.strip(), label)) != label:
            warn(
                f"{name} has the labels {str(label)!r} and {other!r}, which are read as different "
                "groups. If they are the same, remove the spaces with .str.strip()."
            )
            return


def _disguised(labels: Array, n_cases: int) -> str | None:
    """Say whether text is really dates or numbers, but for a few marks such as "n/a"."""
    sample = [label.strip() for label in labels[:: max(len(labels) // 200, 1)]]
    if np.mean([bool(_DATE.fullmatch(label)) for label in sample]) > 0.9:
        return DATES
    if np.mean([bool(_NUMBER.fullmatch(label)) for label in sample]) <= 0.9:
        return None
    # Whole numbers that repeat are an ordinary way to name groups.
    is_whole = np.mean([label.isdigit() for label in sample]) > 0.9
    return None if is_whole and len(labels) <= n_cases / 2 else NUMBERS
