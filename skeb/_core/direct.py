"""Work results out case by case: in blocks, once for equal counts, and not for missing cases."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from skeb._core.cases import Cases
from skeb._core.family import Family
from skeb._core.tabulation import Quantity
from skeb._numerics.arrays import Array, blocks, group_labels, representatives, rows_per_block
from skeb._numerics.threads import for_each


def work_out(
    quantities: Sequence[Quantity],
    prepare: Callable[[Cases], Any],
    family: Family,
    width: int,
    cases: Cases,
    wanted: Array,
) -> list[Array]:
    """Apply each quantity's function to what ``prepare`` makes of a block, at ``width`` a case.

    ``wanted`` has a row for each quantity. What is not wanted, or is missing, may be NaN.
    """
    members, labels = distinct(cases, family)
    if not isinstance(members, slice):
        wanted = np.array([np.bincount(labels, own, len(members)) > 0 for own in wanted])
        cases = cases[members]
    rows = np.flatnonzero(~_is_missing(cases))
    results = [np.full((len(cases), own.n_results + own.n_aids), np.nan) for own in quantities]

    def of_block(part: slice) -> None:
        block = prepare(cases[chosen := part if len(rows) == len(cases) else rows[part]])
        for quantity, result, own in zip(quantities, results, wanted[:, chosen], strict=True):
            if count := np.count_nonzero(own):
                computed = quantity.function(block if count == len(own) else block[own])
                result[rows[part][own]] = computed.reshape(count, -1)

    # A family without closed forms may be a user's.
    is_ours = family._is_conjugate and all(own.is_ours for own in quantities)
    # Large blocks spare the interpreter, but would be most of the memory of a small call.
    usual = rows_per_block(width)
    size = min(max(len(rows) // 3 + 1, usual // 2), 2 * usual)
    for_each(of_block, list(blocks(len(rows), size)), threads=is_ours)
    return [result[labels] for result in results]


def distinct(cases: Cases, family: Family) -> tuple[Any, Any]:
    """Return which rows to work out, and which of those each row is. Only counts often repeat."""
    if not family._is_discrete or cases.covariates is not None or len(cases) < 2:
        return slice(None), slice(None)
    labels, n_distinct = group_labels(cases.value, cases.noise_column)
    return representatives(labels, n_distinct), labels


def _is_missing(cases: Cases, *arguments: Array) -> Array:
    missing = np.isnan(cases.value)
    for array in (cases.noise_column, *arguments):
        if array is not None:
            missing |= np.isnan(array)
    return missing


def apply_to_present(function: Callable[..., Array], cases: Cases, *arguments: Array) -> Array:
    """Apply a row-wise function to the rows that have no NaN, and give NaN for the others."""
    missing = _is_missing(cases, *arguments)
    if not missing.any():
        return function(cases, *arguments)
    present = function(cases[~missing], *(array[~missing] for array in arguments))
    result = np.full((len(missing), *present.shape[1:]), np.nan)
    result[~missing] = present
    return result
