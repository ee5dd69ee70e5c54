"""One pass over the partitions: measure each, add up the results, and name the first fault."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from skeb._base.optional import import_extra
from skeb._base.progress import Progress
from skeb._core.reading.cells import CellError
from skeb._numerics.arrays import blocks

# Results are added a few at a time, which bounds the memory of each step.
_FAN_IN = 8


@dataclass(frozen=True)
class _Sum:
    """What some consecutive partitions hold: a result, nothing, or their first fault.

    A fault is carried and not raised, since its row is known only once all before it are counted.
    """

    n_rows: int
    result: Any = None
    fault: tuple[int, ValueError] | None = None  # with the number of its partition


def add_up(
    reader: Any,
    parts: list[Any],
    measure: Callable[..., Any],
    add: Callable[..., Any],
    label: str | None,
) -> Any:
    """Return ``add(reader, results)`` over each ``measure(reader, rows, weights, number)``.

    ``add`` also gets its own sums, always in order. A partition that is empty, or for which
    ``measure`` returns None, is left out.
    """
    delayed = import_extra("dask", "dask").delayed
    shared = delayed(reader, traverse=False)
    sums = leaves = [delayed(_measure)(measure, shared, *own) for own in enumerate(parts)]
    while len(sums) > 1:
        sums = [delayed(_add)(add, shared, sums[group]) for group in blocks(len(sums), _FAN_IN)]
    total = compute(sums[0], leaves, label)
    if total.fault is not None:
        number, error = total.fault
        raise in_partition(number, error, counted_from="X")
    if total.result is None:
        raise ValueError("X has no rows, or none with a positive weight.")
    return total.result


def compute(total: Any, leaves: list[Any], label: str | None) -> Any:
    """Compute on the current scheduler. With a label, count the partitions as they are done."""
    if label is None:
        return total.compute()
    progress, distributed = Progress(label, len(leaves)), import_extra("distributed", "dask")
    try:
        client = distributed.get_client()
    except ValueError:
        keys = {leaf.key for leaf in leaves}
        with import_extra("dask.callbacks", "dask").Callback(
            posttask=lambda key, *_: progress.advance(key in keys)
        ):
            return total.compute(optimize_graph=False)
    result, *futures = client.compute([total, *leaves], optimize_graph=False)
    finishing = distributed.as_completed(futures)
    del futures  # so that each result can be freed once it has been added
    for _ in finishing:
        progress.advance()
    return result.result()


def in_partition(number: int, error: ValueError, counted_from: str) -> ValueError:
    counting = f", counting rows from the start of {counted_from}"
    return ValueError(f"In partition {number}{counting * isinstance(error, CellError)}: {error}")


def _measure(measure: Callable[..., Any], reader: Any, number: int, part: tuple[Any, Any]) -> _Sum:
    rows, weights = part
    try:
        if weights is not None and len(weights) != len(rows):
            raise ValueError(
                f"X has {len(rows)} rows but sample_weight has {len(weights)}. Take both from one "
                "Dask DataFrame or array, after any filter."
            )
        return _Sum(len(rows), measure(reader, rows, weights, number) if len(rows) else None)
    except ValueError as error:
        return _Sum(len(rows), fault=(number, error.with_traceback(None)))


def _add(add: Callable[..., Any], reader: Any, parts: list[_Sum]) -> _Sum:
    n_rows = 0
    for part in parts:
        if part.fault is not None:
            number, error = part.fault
            error = error.shifted(n_rows) if isinstance(error, CellError) else error
            return _Sum(n_rows + part.n_rows, fault=(number, error))
        n_rows += part.n_rows
    results = [part.result for part in parts if part.result is not None]
    return _Sum(n_rows, add(reader, results) if results else None)
