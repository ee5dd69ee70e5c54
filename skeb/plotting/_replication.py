"""Residuals of a second measurement, against the posteriors that a table of results describes."""

from typing import Any

import numpy as np
import pandas as pd

from skeb._core import Cases, Family
from skeb._core.reading.containers import both_in_memory
from skeb._core.reading.layout import checked_cases
from skeb._core.reading.pairing import check_same_index
from skeb._core.reading.table import Table, read_vector
from skeb._numerics.arrays import Array
from skeb._warnings import warn
from skeb.families import Binomial, Normal, Poisson
from skeb.plotting._residuals import residuals_under

_COLUMNS = "posterior_mean", "posterior_sd"


def replication_residuals(table: Any, values: Any, noises: dict[str, Any]) -> tuple[Array, Array]:
    """Return the residual and the noise of each case that has both measurements."""
    if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table.columns):
        raise ValueError(
            "table must be a DataFrame with the columns posterior_mean and posterior_sd, as "
            "skeb.shrink returns. If it describes several columns of values, pick one."
        )
    means, sds = (read_vector(table[name], name)[0] for name in _COLUMNS)
    cases, family = _read(table, values, noises)
    is_usable = np.isfinite(means + sds + cases.value)
    if cases.se is None:
        is_usable &= cases.is_informative
        cases, means, sds = cases[is_usable], means[is_usable], sds[is_usable]
        _check_are_rates(means, sds, family)
        return residuals_under(means, sds, cases, family), family._noise(cases)
    if 0 < (n_exact := np.sum(cases.se[is_usable] == 0)) < is_usable.sum():
        warn(
            f"{n_exact} second estimate(s) have a standard error of 0, and are taken as exact. If "
            "they are rates, pass the counts with trials= or exposure= instead."
        )
    scales = np.hypot(sds, cases.se)
    is_usable &= (scales > 0) & (scales < np.inf)
    return (cases.value - means)[is_usable] / scales[is_usable], cases.se[is_usable]


def _read(table: pd.DataFrame, values: Any, noises: dict[str, Any]) -> tuple[Cases, Family]:
    given = [name for name, noise in noises.items() if noise is not None]
    if len(given) != 1:
        raise ValueError(
            "Give exactly one of se, for a second estimate, and trials or exposure, for a count."
        )
    (name,) = given
    values, noise = both_in_memory(values, noises[name])
    noise = np.full(len(table), noise) if np.ndim(noise) == 0 else noise
    columns = [_paired(table, values, "values"), _paired(table, noise, name)]
    families = {
        "se": Normal(sd_column=name),
        "trials": Binomial(trials_column=name),
        "exposure": Poisson(exposure_column=name),
    }
    (cases,), family = checked_cases(Table(columns, ["values", name], table.index), families[name])
    return cases, family


def _paired(table: pd.DataFrame, column: Any, name: str) -> Array:
    numbers = read_vector(column, name)[0]
    if len(numbers) != len(table):
        raise ValueError(
            f"{name} has {len(numbers)} rows, but table has {len(table)}. Give one for each, as "
            f"{name}.reindex(table.index) does."
        )
    check_same_index(table, column, "table", name)
    return numbers


def _check_are_rates(means: Array, sds: Array, family: Family) -> None:
    low, high = family._bounds
    if ((means < low) | (means > high) | (sds < 0)).any():
        raise ValueError(
            f"To predict counts, each posterior_mean must be from {low:g} to {high:g}. Pass the "
            "table of shrink_counts in its own units, or give second estimates with se."
        )
