"""What the one-call functions share: columns read side by side, and their fit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from skeb._base import Marginal
from skeb._core import Family
from skeb._core.reading.cells import CellError
from skeb._core.reading.containers import in_memory, unmask
from skeb._core.reading.covariates import covariate_frame
from skeb._core.reading.pairing import check_same_index, is_numbering, row_labels
from skeb._core.reading.table import Table, read_vector
from skeb._numerics.arrays import Array
from skeb._warnings import warn
from skeb.posterior import Posterior
from skeb.shrinkage._covariates.shrinker import CovariateShrinker
from skeb.shrinkage._tweedie import TweedieShrinker


@dataclass(frozen=True)
class Inputs:
    """A function's arguments by name, as columns of floats on one index. The first is the values.

    Those in ``common`` were given as one number, which is repeated.
    """

    columns: Mapping[str, Array]
    index: pd.Index
    common: Collection[str] = ()
    covariates: pd.DataFrame | None = None

    def shared(self, name: str) -> float | None:
        """Return the positive, finite number that every case has in a column, if there is one."""
        column = self.columns[name]
        return float(column[0]) if 0 < column.min() == column.max() < np.inf else None

    def require_positive_if_common(self, name: str, given: Any) -> None:
        if name in self.common and self.shared(name) is None:
            raise ValueError(f"A common {name} must be positive and finite, not {given!r}.")

    def refuse(self, name: str, rows: Array, problem: str, remedy: str) -> None:
        """Raise the error for the first of the marked rows, if any is marked."""
        if rows.any():
            Table([self.columns[name]], [name], self.index).refuse(0, rows, problem, remedy)

    def report(self, name: str, rows: Array, problem: str, remedy: str) -> None:
        """Say as a warning what ``refuse`` would raise."""
        try:
            self.refuse(name, rows, problem, remedy)
        except CellError as error:
            warn(str(error))

    def posterior(self, family: Family, marginal: Marginal | None = None) -> Posterior:
        """Fit the values and the covariates, with those other columns that the family names."""
        named = [own for own in family.get_params().values() if isinstance(own, str)]
        first, *others = self.columns
        used = [first, *(name for name in others if name in named)]
        X = pd.DataFrame({name: self.columns[name] for name in used}, self.index, copy=False)
        if self.covariates is None:
            return TweedieShrinker(marginal, family)._fit_posterior(X)
        X = pd.concat([X, self.covariates], axis=1)
        shrinker = CovariateShrinker(list(self.covariates), marginal=marginal, family=family)
        return shrinker._fit_posterior(X)


def read_inputs(
    arguments: Mapping[str, Any],
    covariates: Any = None,
    first_as_read: tuple[Array, pd.Index] | None = None,
) -> Inputs:
    """Read the first argument as a column, and each other as one number or a column beside it.

    The index is that of the first input that has labels.
    """
    given = {name: in_memory(own) for name, own in arguments.items()}
    first, *others = given
    values, index = first_as_read or read_vector(given[first], first)
    for one, other in combinations(given, 2):
        check_same_index(given[one], given[other], one, other)
    has_index = isinstance(given[first], pd.Series | pd.DataFrame)
    columns, common = {first: values}, [name for name in others if _is_one_number(given[name])]
    for name in others:
        if name in common:
            columns[name] = np.repeat(read_vector(unmask(given[name])[None], name)[0], len(values))
            continue
        columns[name], own_index = read_vector(given[name], name)
        if len(own_index) != len(values):
            raise ValueError(
                f"There are {len(values)} {first} but {len(own_index)} values of {name}. Give "
                f"{name} as one number, or one for each case."
            )
        if not has_index and is_numbering(index):
            index = own_index
    if covariates is None:
        return Inputs(columns, index, common)
    covariates = in_memory(covariates)
    known = covariate_frame(covariates, given[first], index, first, taken=list(given))
    for name in others:
        check_same_index(given[name], covariates, name, "covariates")
    if not has_index and is_numbering(index) and (labels := row_labels(covariates)) is not None:
        index, known = labels, known.set_axis(labels)
    return Inputs(columns, index, common, known)


def _is_one_number(given: Any) -> bool:
    return np.isscalar(given) or given is None or given is pd.NA or getattr(given, "shape", 1) == ()
