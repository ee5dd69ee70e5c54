"""Each statistic of ranks for the cases of one column, of which some may be missing."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from skeb._core import Cases, Model
from skeb._numerics.arrays import Array
from skeb.posterior._ranking.best import best_chances
from skeb.posterior._ranking.pool import Pool, pool_of


def from_pool(
    model: Model, cases: Cases, statistic: Callable[[Pool], Array], shape: tuple[int, ...] = ()
) -> Array:
    """Give each case the result of its row in the pool, which has the given shape."""
    pool, rows = pool_of(model, cases)
    results = np.empty((0, *shape)) if pool is None else statistic(pool)
    return np.concatenate([results, np.full((1, *shape), np.nan)])[rows]


def best_in_groups(model: Model, cases: Cases, groups: Array) -> Array:
    pool, rows = pool_of(model, cases)
    result, present = np.full(len(cases), np.nan), (rows >= 0) & (groups >= 0)
    if pool is not None and present.any():
        result[present] = best_chances(pool, rows[present], groups[present])
    return result


def mean_of_surer(rates: Array) -> Array:
    """Return the mean of all the rates that are no greater than each."""
    result, present = np.full(len(rates), np.nan), ~np.isnan(rates)
    distinct, places, counts = np.unique(rates[present], return_inverse=True, return_counts=True)
    result[present] = np.minimum(np.cumsum(distinct * counts) / np.cumsum(counts), distinct)[places]
    return result


def read_k(k: Any) -> int:
    if (
        isinstance(k, bool)
        or not isinstance(k, Real)
        or not (float(k) >= 1 and float(k).is_integer())
    ):
        raise ValueError(
            f"k must be a whole number of cases, 1 or more, not {k!r:.60}. For the top tenth, "
            "give len(posterior) // 10."
        )
    return int(float(k))
