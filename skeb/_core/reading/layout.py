"""Which columns of X are values, which state their noise, and whether the cases are valid."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from numbers import Integral, Real
from typing import Any

import numpy as np

from skeb._core.cases import Cases
from skeb._core.family import Family, Violation
from skeb._core.moderation import Moderation
from skeb._core.reading.table import Table
from skeb._numerics.limits import MAX_MAGNITUDE, MIN_MAGNITUDE
from skeb._storage import record
from skeb._warnings import warn

_FLATTEN = "make the labels strings, with X.columns = ['_'.join(map(str, c)) for c in X.columns]"
_NOT_LIMITS = (
    " If these are 95% confidence limits, the standard error is (upper - lower) / 3.92, which "
    "skeb.standard_errors works out for ratios too."
)


@record("layout")
class Layout:
    family: Family
    value_columns: tuple[int, ...]
    noise_columns: tuple[int, ...]  # empty, or one for each value column
    covariate_columns: tuple[int, ...] = ()
    df_columns: tuple[int, ...] = ()  # of the errors: empty, or one for each value column
    moderations: tuple[Moderation, ...] = ()  # the same, once a fit has learned them

    @classmethod
    def resolve(cls, family: Family, table: Table, named_covariates: Any = None) -> "Layout":
        family, n_columns = family._checked(), len(table.columns)
        named, role = family._noise_columns(), family._noise_name
        noises = () if named is None else find_columns(named, table, role)
        covariates = (
            () if named_covariates is None else find_columns(named_covariates, table, "covariate")
        )
        named_df = family._df_columns()
        dfs = () if named_df is None else find_columns(named_df, table, "degrees of freedom")
        described = noises + covariates + dfs
        values = tuple(place for place in range(n_columns) if place not in described)
        if named_df is not None and (len(dfs) not in (1, len(values)) or set(dfs) & set(noises)):
            raise ValueError(
                f"X has {len(values)} column(s) of values, and sd_df_column must name one column "
                f"for all of them or one for each, apart from the errors. It is {named_df!r}."
            )
        if named is not None and len(values) != len(noises):
            is_pair = family._has_errors and len(noises) == 2 * len(values)
            raise ValueError(
                f"X has {len(values)} column(s) of values but the family names {len(noises)} for "
                f"the {role}. Pass no other columns, and name one for each column of values, in a "
                "list." + (_NOT_LIMITS if is_pair else "")
            )
        if named_covariates is not None and not (values and covariates):
            raise ValueError(
                f"X has {n_columns} feature(s), of which {len(covariates)} are covariates. It "
                "needs at least one covariate and one column of estimates."
            )
        if not values:
            raise ValueError("X has no column of estimates beside their degrees of freedom.")
        return cls(family, values, noises, covariates, dfs * len(values) if len(dfs) == 1 else dfs)

    @property
    def n_columns(self) -> int:
        return len(
            {*self.value_columns, *self.noise_columns, *self.covariate_columns, *self.df_columns}
        )

    def without_covariates(self) -> tuple["Layout", list[int]]:
        """Return the layout of X with its covariates removed, and the columns that remain."""
        roles = self.value_columns, self.noise_columns, self.df_columns
        kept = sorted(set().union(*roles))
        places = {old: new for new, old in enumerate(kept)}
        values, noises, dfs = (tuple(places[old] for old in own) for own in roles)
        return Layout(self.family, values, noises, (), dfs, self.moderations), kept

    def require_normal(self, estimator: Any, remedy: str) -> None:
        if not self.family._is_normal:
            raise ValueError(
                f"{type(estimator).__name__} needs the Normal family, not "
                f"{self.family._name}. {remedy}"
            )

    def cases(self, table: Table, needs_covariates: bool = True) -> list[Cases]:
        """Return each value column's cases, having checked them.

        If it ``needs_covariates``, a case that lacks one is missing.
        """
        table = table.as_floats()
        places = zip_longest(self.value_columns, self.noise_columns, self.df_columns)
        columns = [self._checked(table, *own) for own in places]
        if self.covariate_columns:
            columns = self._with_covariates(columns, table, needs_covariates)
        return self.moderated(columns)

    def moderated(self, columns: list[Cases]) -> list[Cases]:
        """Pool each estimated error with those that the fit saw."""
        if not self.moderations:
            return columns
        return [own.apply(cases) for own, cases in zip(self.moderations, columns, strict=True)]

    def _with_covariates(
        self, columns: list[Cases], table: Table, needs_covariates: bool
    ) -> list[Cases]:
        for place in self.covariate_columns:
            if (huge := np.abs(table.columns[place]) > MAX_MAGNITUDE).any():
                table.refuse(
                    place, huge, "A covariate is infinite or huge", "Use NaN if it is missing"
                )
        covariates = np.column_stack([table.columns[place] for place in self.covariate_columns])
        missing = np.isnan(covariates).any(axis=1) & needs_covariates
        return [
            replace(cases, value=np.where(missing, np.nan, cases.value), covariates=covariates)
            for cases in columns
        ]

    def _checked(
        self, table: Table, value_column: int, noise_column: int | None, df_column: int | None
    ) -> Cases:
        fields: dict[str, Any] = {"value": table.columns[value_column]}
        if noise_column is not None:
            fields[self.family._noise_field] = table.columns[noise_column]
        if df_column is not None:
            fields["se_df"] = table.columns[df_column]
        cases = self.family._completed(Cases(**fields))
        for rule in self._violations(cases):
            if rule.rows.any():
                column = noise_column if rule.in_noise_column else value_column
                column = df_column if rule.in_df_column else column
                assert column is not None
                table.refuse(column, rule.rows, rule.problem, rule.remedy)
        return cases

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        # The extremes settle the common case without a mask; NaN fails the comparison.
        if not (cases.value.min() >= -MAX_MAGNITUDE and cases.value.max() <= MAX_MAGNITUDE):
            yield Violation(
                np.isinf(cases.value), "X contains infinity", "Use NaN for a case that is missing"
            )
            yield Violation(
                np.abs(cases.value) > MAX_MAGNITUDE,
                f"Values beyond ±{MAX_MAGNITUDE:g} are not supported",
                "Change the units",
            )
        yield from self.family._violations(cases)
        if (column := cases.noise_column) is not None:
            yield Violation(
                cases.is_informative & ((column < MIN_MAGNITUDE) | (column > MAX_MAGNITUDE)),
                f"The {self.family._noise_name} must lie between {MIN_MAGNITUDE:g} and "
                f"{MAX_MAGNITUDE:g}",
                "Change the units",
                in_noise_column=True,
            )


def checked_cases(table: Table, family: Family) -> tuple[list[Cases], Family]:
    """Return the cases in a table that no estimator reads, and the family that checked them."""
    layout = Layout.resolve(family, table)
    return layout.cases(table), layout.family


def find_columns(named: Any, table: Table, role: str) -> tuple[int, ...]:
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


def _by_position(position: int, table: Table, role: str) -> int:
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
            f"{by_label} Do the same to confirm '{labels[place]}'."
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
