"""Fit to a random sample of the rows, for the estimators that cannot read a summary.

The rows lie end to end on a line, each as long as its weight, and points are drawn along it. So the
sample does not depend on where the partitions are cut, and weights act as repeated rows.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skeb._base import TableEstimator
from skeb._base.optional import import_extra
from skeb._core.reading.cells import CellError
from skeb._core.reading.table import read_frequencies, read_table
from skeb._numerics.arrays import Array
from skeb.distributed._partitions import new_reader
from skeb.distributed._passes import add_up, compute, in_partition

# Below this, doubles still tell the points of the line apart.
_MOST_PLACES = 2**50


class _Size(NamedTuple):
    """How much one partition holds."""

    number: int
    n_rows: int
    n_weighted: int
    weight: float


class _Drawn(NamedTuple):
    rows: Any
    weights: Array
    places: Array  # of the rows, in their partition


def fit_to_sample(
    estimator: TableEstimator,
    X: Any,
    parts: list[Any],
    sample_size: int,
    rng: np.random.Generator,
    verbose: bool,
) -> None:
    delayed = import_extra("dask", "dask").delayed
    reader = new_reader(estimator, X)
    sizes = add_up(reader, parts, _count, _add_counts, "Counting" if verbose else None)
    starts = np.cumsum([0, *(size.n_rows for size in sizes)])
    points, unit = _draw(sizes, sample_size, rng)
    wanted = [k for k, own in enumerate(points) if sizes[k].weight and (own is None or len(own))]
    leaves = [delayed(_take)(parts[sizes[k].number], *sizes[k][:2], points[k]) for k in wanted]
    drawn = compute(delayed(list)(leaves), leaves, "Sampling" if verbose else None)
    weights = unit * np.concatenate([own.weights for own in drawn])
    sample = _joined([own.rows for own in drawn])
    try:
        estimator.fit(sample, sample_weight=None if (weights == 1).all() else weights)
    except CellError as error:
        row = error.args[1]
        owner = np.repeat(wanted, [len(own.places) for own in drawn])[row]
        place = starts[owner] + np.concatenate([own.places for own in drawn])[row]
        raise in_partition(sizes[owner].number, error.shifted(int(place) - row), "X") from None


def _count(reader: TableEstimator, rows: Any, weights: Any, number: int) -> list[_Size]:
    """Also check the values and their noise, so that a fault does not hide outside the sample."""
    table = read_table(rows)
    # What a covariate may hold is known only after the fit.
    for place in reader._layout.covariate_columns:
        table.columns[place] = np.zeros(len(rows))
    reader._layout.cases(table)
    weight = _weights(rows, weights)
    return [_Size(number, len(rows), int(np.count_nonzero(weight)), float(weight.sum()))]


def _add_counts(reader: TableEstimator, parts: list[list[_Size]]) -> list[_Size]:
    return [size for part in parts for size in part]


def _weights(rows: Any, weights: Any) -> Array:
    if weights is None:
        return np.ones(len(rows))
    return read_frequencies(weights, rows, getattr(rows, "index", pd.RangeIndex(len(rows))))


def _draw(
    sizes: list[_Size], sample_size: int, rng: np.random.Generator
) -> tuple[list[Array | None], float]:
    """Return each partition's points from its own start, or None for all, and a point's weight."""
    n_rows = sum(size.n_weighted for size in sizes)
    if not n_rows:
        raise ValueError("X has no rows with a positive weight.")
    if n_rows <= sample_size:
        return [None] * len(sizes), 1.0
    edges = np.cumsum([0.0, *(size.weight for size in sizes)])
    total = edges[-1]
    n_places = min(max(round(total), n_rows), _MOST_PLACES)
    places = np.sort(rng.choice(n_places, sample_size, replace=False))
    # A fixed spot in each place could keep step with a pattern in fractional weights.
    points = (places + rng.uniform(0.001, 0.999, sample_size)) * (total / n_places)
    shares = np.split(points, np.searchsorted(points, edges[1:-1]))
    return [own - edge for own, edge in zip(shares, edges, strict=False)], min(total / n_rows, 1.0)


def _take(part: tuple[Any, Any], number: int, n_rows: int, points: Array | None) -> _Drawn:
    rows, weights = part
    if len(rows) != n_rows:
        raise ValueError(
            f"Partition {number} had {n_rows} rows when it was counted, and now has {len(rows)}. "
            "X is read twice and must stay the same: seed any random step, or call X.persist()."
        )
    weight = _weights(rows, weights)
    places = np.flatnonzero(weight)
    weight = weight[places]
    if points is not None:
        hits = np.searchsorted(np.cumsum(weight)[:-1], points, side="right")
        hits, weight = np.unique(hits, return_counts=True)
        places = places[hits]
    return _Drawn(getattr(rows, "iloc", rows)[places], weight, places)


def _joined(parts: list[Any]) -> Any:
    if not isinstance(parts[0], pd.DataFrame):
        is_masked = any(map(np.ma.isMaskedArray, parts))
        return np.ma.concatenate(parts) if is_masked else np.concatenate(parts)
    # Where the partitions' categories differ pandas drops them, and codes would pass for numbers.
    groups = {
        name
        for part in parts
        for name, dtype in part.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }
    sample = pd.concat([part.astype(dict.fromkeys(groups, object)) for part in parts])
    return sample.astype(dict.fromkeys(groups, "category"))
