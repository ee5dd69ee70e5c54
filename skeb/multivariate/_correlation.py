"""Read the correlation of the noise that a user states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skeb._core.reading.cells import read_array
from skeb._core.reading.containers import as_pandas
from skeb._core.reading.pairing import is_numbering
from skeb._core.reading.table import refuse_other_containers
from skeb._numerics.arrays import Array

# Two copies of one number, printed to three decimals, differ by at most this.
_ROUNDING = 1.001e-3

# Below this, some combination of the columns has a thousandth of their noise.
_LEAST_EIGENVALUE = 1e-6


def read_correlation(given: Any, names: list[str], labels: Sequence[Any] | None) -> Array:
    """Return a checked copy of ``noise_correlation``, in the order of the columns of estimates.

    ``names`` are their feature names, and ``labels`` their labels in X, if it has any.
    """
    refuse_other_containers(given, "noise_correlation")
    given, d = as_pandas(given), len(names)
    try:
        matrix = read_array(given, "noise_correlation")
    except ValueError as error:
        raise ValueError(
            f"noise_correlation must be a {d} by {d} matrix that holds only numbers, with rows of "
            "equal length. If a column holds the names, make it the index."
        ) from error
    if matrix.shape != (d, d):
        found = "is one number" if matrix.ndim == 0 else f"has the shape {matrix.shape}"
        raise ValueError(
            f"noise_correlation {found}, but it must be {d} by {d}: a row and a column for each "
            f"column of estimates ({listed(names)}), and none for their standard errors. For one "
            f"correlation r between all of them, pass r + (1 - r) * np.eye({d})."
        )
    if isinstance(given, pd.DataFrame):
        matrix = matrix[np.ix_(*_orders(given, labels))]
    _check_entries(matrix, names)
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    _check_definite(matrix, names)
    return matrix


def _orders(frame: pd.DataFrame, labels: Sequence[Any] | None) -> tuple[Array, Array]:
    """Return where each column of estimates is among the frame's rows, and among its columns."""
    named = [axis for axis in (frame.columns, frame.index) if not is_numbering(axis)]
    if not named:
        # Numbers are labels after all if X has the same ones in another order.
        is_shuffle = labels is not None and set(labels) == set(frame.columns)
        named = [frame.columns]
        labels = labels if is_shuffle else None
    # With labels on one axis only, the other runs in the same order.
    columns, rows = named[0], named[-1]
    if labels is None or (is_numbering(pd.Index(labels)) and set(labels) != set(columns)):
        return _places(rows, list(columns), "its columns"), np.arange(len(columns))
    wanted = "the columns of estimates in X"
    return _places(rows, list(labels), wanted), _places(columns, list(labels), wanted)


def _places(axis: pd.Index, labels: list[Any], source: str) -> Array:
    # A file of comma-separated values gives back numbers in its header as text.
    found, wanted = [str(label) for label in axis], [str(label) for label in labels]
    if found == wanted:
        return np.arange(len(found))
    if sorted(found) == sorted(set(wanted)):
        return np.array([found.index(label) for label in wanted])
    absent = [label for label in wanted if label not in found]
    cause = f"it lacks {listed(absent)}" if absent else "a label is repeated"
    raise ValueError(
        f"The labels of noise_correlation ({listed(found)}) do not match {source} "
        f"({listed(wanted)}): {cause}. Correct the labels, or pass its .to_numpy() if both axes "
        "are in the order of the columns of X."
    )


def _check_entries(matrix: Array, names: list[str]) -> None:
    def refuse(is_bad: Array, rest: str) -> None:
        if is_bad.any():
            row, column = np.argwhere(is_bad)[0]
            raise ValueError(
                f"noise_correlation has {matrix[row, column]:.6g} in row {names[row]!r}, column "
                f"{names[column]!r}, {rest}."
            )

    refuse(
        ~np.isfinite(matrix),
        "where it needs a finite number. Fill in both triangles, with 0 for unrelated noise",
    )
    refuse(
        np.diag(np.abs(np.diag(matrix) - 1) > _ROUNDING),
        "but a correlation matrix has 1 on its diagonal. If it is a covariance, divide it by "
        "np.outer(sd, sd), where sd is the square root of its diagonal, and give the standard "
        "errors to the family",
    )
    refuse(
        np.abs(matrix) > 1 + _ROUNDING,
        "but a correlation lies between -1 and 1. Write 0.5, say, for 50%",
    )
    refuse(
        np.abs(matrix - matrix.T) > _ROUNDING,
        "and another number across the diagonal. It must be symmetric: fill in both triangles",
    )


def _check_definite(matrix: Array, names: list[str]) -> None:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= _LEAST_EIGENVALUE:
        return
    sizes = np.abs(vectors[:, 0])
    involved = listed([names[k] for k in np.flatnonzero(sizes > sizes.max() / 4)])
    if values[0] > -_LEAST_EIGENVALUE:
        raise ValueError(
            f"noise_correlation is singular: it says that a combination of {involved} has no "
            "noise, as when one column is a copy, a sum or a difference of others. Drop that "
            "column from X and from the matrix."
        )
    raise ValueError(
        f"noise_correlation is not positive definite (its least eigenvalue is {values[0]:.3g}): no "
        f"noise can have these correlations between {involved}. Check them, compute them all from "
        "the same rows, or move them toward zero."
    )


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:6])) + (", ..." if len(names) > 6 else "")
