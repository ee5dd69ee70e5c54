"""Which columns of X are values, which are their companions, and whether the cases are valid."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from skeb._base.table import RawTable, Table
from skeb._numerics.arrays import Array, take
from skeb._numerics.binning import merge, summarize
from skeb._numerics.limits import MAX_MAGNITUDE, MIN_MAGNITUDE
from skeb._numerics.summary import Summary
from skeb._warnings import warn
from skeb.exceptions import DataWarning
from skeb.families._base import Family, Likelihood, Violation

_FLATTEN = "make the labels strings, with X.columns = ['_'.join(map(str, c)) for c in X.columns]"
_NOT_LIMITS = " If these are 95% confidence limits, the standard error is (upper - lower) / 3.92."


class Cases(NamedTuple):
    values: Array
    companion: Array | None
    has_missing: bool
    covariates: Array | None = None

    def usable(self, weights: Array | None, likelihood: Likelihood) -> Array:
        """Mark the cases that say something about the prior."""
        kept = ~np.isnan(self.values)
        if self.companion is not None:
            kept &= likelihood.is_informative(self.companion)
        return kept if weights is None else kept & (weights > 0)


class Tally(NamedTuple):
    """A column's summary, and the weight of the cases left out of it as known exactly."""

    summary: Summary
    n_exact: float


@dataclass(frozen=True)
class Layout:
    likelihood: Likelihood
    value_columns: tuple[int, ...]
    companion_columns: tuple[int, ...]  # empty, or one for each value column
    covariate_columns: tuple[int, ...] = ()

    @classmethod
    def resolve(cls, family: Family, table: Table, named_covariates: Any = None) -> "Layout":
        likelihood, named = family._likelihood(), family._companion_columns()
        role, n_columns = likelihood.companion_name, len(table.columns)
        companions = () if named is None else find_columns(named, table, role)
        covariates = (
            () if named_covariates is None else find_columns(named_covariates, table, "covariate")
        )
        values = tuple(place for place in range(n_columns) if place not in companions + covariates)
        if named is not None and len(values) != len(companions):
            is_pair = likelihood.is_location and len(companions) == 2 * len(values)
            raise ValueError(
                f"X has {len(values)} column(s) of values but the family names {len(companions)} "
                f"for the {role}. Pass only the values and their companions, and name one "
                "companion for each column of values, in a list." + (_NOT_LIMITS if is_pair else "")
            )
        if named_covariates is not None and not (values and covariates):
            raise ValueError(
                f"X has {n_columns} feature(s), of which {len(covariates)} are covariates. It "
                "needs at least one covariate and one column of estimates."
            )
        return cls(likelihood, values, companions, covariates)

    def without_covariates(self) -> tuple["Layout", list[int]]:
        """Return the layout of X with its covariates removed, and the columns that remain."""
        kept = sorted({*self.value_columns, *self.companion_columns})
        places = {old: new for new, old in enumerate(kept)}
        moved = (
            tuple(places[old] for old in own)
            for own in (self.value_columns, self.companion_columns)
        )
        return Layout(self.likelihood, *moved), kept

    def require_normal(self, estimator: Any, remedy: str) -> None:
        if not self.likelihood.is_location:
            raise ValueError(
                f"{type(estimator).__name__} needs the Normal family, not "
                f"{self.likelihood.name}. {remedy}"
            )

    def cases(self, table: Table) -> list[Cases]:
        """Return each value column's cases, having checked them."""
        companions = self.companion_columns or (None,) * len(self.value_columns)
        return [
            self._checked(table, value_column, companion_column)
            for value_column, companion_column in zip(self.value_columns, companions, strict=True)
        ]

    def tally(self, cases: Cases, weights: Array | None) -> Tally:
        """Summarise the usable cases."""
        values, companion, has_missing, _ = cases
        n_exact = 0.0
        if companion is not None:
            exact = self.likelihood.is_exact(companion) & ~np.isnan(values)
            n_exact = float(np.count_nonzero(exact) if weights is None else weights[exact].sum())
        if has_missing or weights is not None or companion is not None:
            kept = cases.usable(weights, self.likelihood)
            if not kept.all():
                values, companion, weights = (
                    values[kept],
                    take(companion, kept),
                    take(weights, kept),
                )
        return Tally(summarize(values, companion, weights, self.likelihood), n_exact)

    def add(self, tallies: list[Tally]) -> Tally:
        """Add up one column's tallies from separate chunks of rows."""
        summary = merge([tally.summary for tally in tallies], self.likelihood)
        return Tally(summary, sum(tally.n_exact for tally in tallies))

    def _checked(self, table: Table, value_column: int, companion_column: int | None) -> Cases:
        values = table.columns[value_column]
        companion = None if companion_column is None else table.columns[companion_column]
        # The extremes settle the common case without a mask; NaN fails the comparison.
        is_plain = bool(values.min() >= -MAX_MAGNITUDE and values.max() <= MAX_MAGNITUDE)
        for rule in self._violations(values, companion, is_plain):
            if rule.rows.any():
                column = companion_column if rule.in_companion else value_column
                assert column is not None
                table.refuse(column, rule.rows, rule.problem, rule.remedy)
        if not self.covariate_columns:
            return Cases(values, companion, not is_plain)
        for place in self.covariate_columns:
            if (huge := np.abs(table.columns[place]) > MAX_MAGNITUDE).any():
                table.refuse(
                    place, huge, "A covariate is infinite or huge", "Use NaN if it is missing"
                )
        covariates = np.column_stack([table.columns[place] for place in self.covariate_columns])
        values = np.where(np.isnan(covariates).any(axis=1), np.nan, values)
        return Cases(values, companion, True, covariates)

    def _violations(
        self, values: Array, companion: Array | None, is_plain: bool
    ) -> Iterator[Violation]:
        if not is_plain:
            yield Violation(
                np.isinf(values), "X contains infinity", "Use NaN for a case that is missing"
            )
            yield Violation(
                np.abs(values) > MAX_MAGNITUDE,
                f"Values beyond ±{MAX_MAGNITUDE:g} are not supported",
                "Change the units",
            )
        yield from self.likelihood.violations(values, companion)
        if companion is not None:
            yield Violation(
                self.likelihood.is_informative(companion)
                & ((companion < MIN_MAGNITUDE) | (companion > MAX_MAGNITUDE)),
                f"The {self.likelihood.companion_name} must lie between {MIN_MAGNITUDE:g} and "
                f"{MAX_MAGNITUDE:g}",
                "Change the units",
                in_companion=True,
            )


def find_columns(named: Any, table: Table | RawTable, role: str) -> tuple[int, ...]:
    """Return the positions of one or several columns named by label or by position."""
    labels = table.labels
    if isinstance(named, tuple) and any(_is_label(label, named) for label in labels or ()):
        raise ValueError(
            f"A tuple lists several columns, so {named} cannot name the one column that has this "
            f"tuple as its label. For the {role}, put it in a list, as [{named}], or {_FLATTEN}."
        )
    is_several = isinstance(named, list | tuple) or np.ndim(named) > 0
    return tuple(
        _by_position(int(name), table, role)
        if isinstance(name, Integral) and not isinstance(name, bool)
        else _by_label(name, labels, role)
        for name in (named if is_several else [named])
    )


def _is_label(label: Any, name: Any) -> bool:
    """Compare like with like, since True equals 1 and NumPy compares a tuple item by item."""
    kind = tuple if isinstance(name, tuple) else Real
    return isinstance(label, kind) and not isinstance(label, bool) and bool(label == name)


def _by_position(position: int, table: Table | RawTable, role: str) -> int:
    n_columns, labels = len(table.columns), table.labels or []
    namesakes = [place for place, label in enumerate(labels) if _is_label(label, position)]
    by_label = (
        f"An integer is a position, never a label. For the column with the label {position}, make "
        f"the labels strings, with X.rename(columns=str), and name it '{position}'."
    )
    if not -n_columns <= position < n_columns:
        remedy = by_label if namesakes else "Add that column to X, or give a position that exists."
        raise ValueError(
            f"X has no column {position} for the {role}: it has {n_columns} column(s). {remedy}"
        )
    place = position % n_columns
    if namesakes and place not in namesakes:
        warn(
            f"The {role} is read from position {position}, which has the label {labels[place]}. "
            f"{by_label} Do the same to confirm '{labels[place]}'.",
            DataWarning,
        )
    return place


def _by_label(name: Any, labels: list[Any] | None, role: str) -> int:
    if labels is None:
        raise ValueError(
            f"X has no column {name!r} for the {role}, because it has no column labels. Pass "
            "a DataFrame (in a Pipeline, call set_output(transform='pandas')), or give the "
            "column's position."
        )
    if labels.count(name) == 1:
        return labels.index(name)
    tuples = [label for label in labels if isinstance(label, tuple)]
    if tuples and name not in labels:
        raise ValueError(
            f"X has no column {name!r} for the {role}: its labels are tuples, as in a MultiIndex. "
            f"Give a whole tuple inside a list, such as [{tuples[-1]}], or {_FLATTEN}."
        )
    raise ValueError(
        f"X needs exactly one column {name!r} for the {role}, but its columns are {labels}. Add "
        "that column to X, or correct the name."
    )
