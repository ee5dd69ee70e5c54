"""Read the argument of a posterior's method, which broadcasts against cases by columns."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from skeb._core.reading.cells import read_array
from skeb._core.reading.containers import axis_labels, in_memory
from skeb._core.reading.pairing import check_no_conflict, is_numbering, is_reordering
from skeb._numerics.arrays import Array


def read_argument(argument: Any, name: str, index: pd.Index, names: Sequence[str]) -> Array:
    """Return floats that broadcast against the results, having checked any labels against X's."""
    argument = in_memory(argument)
    values, shape = read_array(argument, name), (len(index), len(names))
    sizes = zip(values.shape[::-1], shape[::-1], strict=False)
    # A lone case or column may be stretched, except by a vector, which is likelier one a case.
    fits = all(size in (1, own) or (own == 1 and values.ndim > 1) for size, own in sizes)
    labels = axis_labels(argument)
    if not fits or (labels and _runs_along_cases(labels[-1], index, names)):
        raise ValueError(
            f"An argument of shape {values.shape} does not match results of shape {shape}. Give "
            f"one value a case as a column, with {name}[:, None] or a Series' {name}.to_frame(), "
            f"or several values for every case with {name}[:, None, None]."
        )
    if labels and labels[-1] is not None and is_reordering(pd.Index(names), labels[-1]):
        raise ValueError(
            f"{name} names the columns of X in another order. Put them in the order {list(names)}."
        )
    if len(labels) > 1 and labels[-2] is not None and values.shape[-2] == len(index) > 1:
        rows = argument if values.ndim == 2 else pd.DataFrame(index=labels[-2])
        check_no_conflict(pd.DataFrame(index=index), rows, "X", name)
    return values


def _runs_along_cases(labels: pd.Index | None, index: pd.Index, names: Sequence[str]) -> bool:
    """Say whether the axis that meets the columns is labelled with the cases."""
    if labels is None or len(labels) != len(index) or len(index) == 1 or is_numbering(index):
        return False
    return set(labels) == set(index) != set(names)
