"""Cubics between the nodes of a grid, made as they are needed and kept only where accurate."""

from functools import cache, reduce
from math import prod
from typing import Any, Protocol

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.threads import quiet

# Rows give the coefficients of 1, d, d², d³ in the cubic through nodes -1, 0, 1 and 2.
CUBIC = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6

# The cubic's error is 3/128 of the fourth difference if the function is smooth, and at most a
# quarter of the larger of the two nearest fourth differences at a kink or a jump.
_ERROR_PER_DIFFERENCE = 0.25

# Straight lines across this many parts of a cell stay well within the tolerances.
PARTS = 16

# The first two rows of the pieces, which are NaN.
_UNKNOWN, _REJECTED = 0, 1


class Scale(Protocol):
    """A rising transformation, after which a function may be smoother."""

    def forward(self, computed: Array) -> Array:
        """Rescale the results, given with any further columns that came with them."""

    def inverse(self, rescaled: Array) -> Array: ...

    def stands_still(self, rescaled: Array) -> Array:
        """Mark where the inverse is flat."""

    def steepest(self, low: Array, high: Array) -> Array:
        """Return the greatest slope of the inverse within each range."""


class _Rows:
    """An array that grows at little cost. Other threads may read the rows that it has."""

    def __init__(self, first: Array) -> None:
        self.array, self._count = first, len(first)

    def add(self, rows: Array) -> Array:
        """Return the numbers of the new rows."""
        start, end = self._count, self._count + len(rows)
        if end > len(self.array):
            larger = np.empty((end + start // 2, *rows.shape[1:]), rows.dtype)
            larger[:start] = self.array[:start]
            self.array = larger
        self.array[start:end], self._count = rows, end
        return np.arange(start, end)


class CubicTable:
    """A cell is numbered as its first node. It has values in all its columns, or in none.

    Sums avoid BLAS, so that a cell's cubic is the same to the last bit whenever it is made.
    """

    def __init__(self, shape: tuple[int, ...], n_columns: int, scale: Scale | None) -> None:
        self.shape, self.n_columns, self.scale = shape, n_columns, scale
        self.lines: Array | None = None
        self._node_rows, self._cell_rows = np.zeros((2, prod(shape)), np.int32)
        self._nodes = _Rows(np.empty((1, 3, n_columns)))  # values, rescaled, allowed errors
        self._pieces = _Rows(np.full((2, n_columns, 4 ** len(shape)), np.nan))
        self._is_rescaled = np.zeros((prod(shape), n_columns), bool)
        steps = _stencil(len(shape))[0]
        self._offsets = steps[:, -1] + (len(shape) - 1) * shape[-1] * steps[:, 0]

    def unknown(self, cells: Array) -> Array:
        """Return the distinct cells among some that have yet to be made."""
        cells = cells[self._cell_rows[cells] == _UNKNOWN]
        if not len(cells):
            return cells
        cells = _distinct(cells, len(self._cell_rows))
        numbers = np.array(np.unravel_index(cells, self.shape)).T
        is_inner = ((numbers >= 2) & (numbers < np.subtract(self.shape, 3))).all(axis=1)
        self._cell_rows[cells[~is_inner]] = _REJECTED
        return cells[is_inner]

    def missing_nodes(self, cells: Array) -> Array:
        nodes = (cells[:, None] + self._offsets).ravel()
        return _distinct(nodes[self._node_rows[nodes] == 0], len(self._node_rows))

    @quiet
    def add_nodes(self, nodes: Array, computed: Array, allowed: Any) -> None:
        rows = np.empty((len(nodes), 3, self.n_columns))
        rows[:, 0], rows[:, 1], rows[:, 2] = computed[:, : self.n_columns], np.nan, allowed
        if self.scale is not None:
            rescaled = self.scale.forward(computed)
            is_faithful = np.abs(self.scale.inverse(rescaled) - rows[:, 0]) <= 0.1 * rows[:, 2]
            rows[:, 1] = np.where(is_faithful, rescaled, np.nan)
            # Values that stand still make a staircase, whose even steps could pass for a line.
            rows[:, 0][is_faithful & self.scale.stands_still(rescaled)] = np.nan
        self._node_rows[nodes] = self._nodes.add(rows)

    @quiet
    def add_cells(self, cells: Array) -> None:
        """Make the cubics of cells whose nodes are all there."""
        _, to_pieces, to_differences, corners = _stencil(len(self.shape))
        around = self._node_rows[cells[:, None] + self._offsets]
        nodes = self._nodes.array
        values = np.ascontiguousarray(nodes[:, 0][around].transpose(0, 2, 1))
        allowed = nodes[around[:, corners[0]], 2]

        def errors(values: Array) -> Array:
            differences = np.einsum("...s,ads->...ad", values, to_differences)
            return _ERROR_PER_DIFFERENCE * np.abs(differences).max(axis=-1).sum(axis=-1)

        is_good = errors(values) <= allowed
        is_rescaled = ~is_good & (self.scale is not None)
        if self.scale is not None and is_rescaled.any():
            rows, columns = np.nonzero(is_rescaled)
            values[is_rescaled] = rescaled = nodes[around[rows], 1, columns[:, None]]
            error, own = errors(rescaled), rescaled[:, corners]
            slopes = self.scale.steepest(own.min(axis=1) - error, own.max(axis=1) + error)
            is_good[is_rescaled] = error * slopes <= allowed[is_rescaled]
        is_kept = is_good.all(axis=1)
        # Measured from the first corner, a constant stays exactly what it is.
        values = values[is_kept]
        first = values[..., corners[0]]
        pieces = np.einsum("ics,ps->icp", values - first[..., None], to_pieces)
        pieces[..., 0] = first
        self._is_rescaled[cells[is_kept]] = is_rescaled[is_kept]
        self._cell_rows[cells[is_kept]] = self._pieces.add(pieces)
        self._cell_rows[cells[~is_kept]] = _REJECTED

    def read(self, cells: Array, powers: Array) -> Array:
        """Interpolate at the ``powers_of`` some places. A cell that has no cubic gives NaN."""
        rows = self._cell_rows.take(cells)
        values = np.einsum("icp,ip->ic", self._pieces.array.take(rows, axis=0), powers)
        if self.scale is not None and (own := self._is_rescaled.take(cells, axis=0)).any():
            values[own] = self.scale.inverse(values[own])
        return values

    @quiet
    def straighten(self) -> None:
        """Cut a finished table with one axis into short lines, which are far quicker to read."""
        cubics = self._pieces.array[self._cell_rows].T
        heights = np.polynomial.polynomial.polyval(np.linspace(0, 1, PARTS + 1), cubics)
        slopes = np.diff(heights).reshape(self.n_columns, -1)
        starts = heights[..., :-1].reshape(slopes.shape) - slopes * np.arange(slopes.shape[1])
        self.lines = np.stack([starts, slopes], axis=1)

    def read_lines(self, places: Array, out: Array) -> None:
        """``places`` are distances from the first node, in ``PARTS`` of a cell."""
        assert self.lines is not None
        parts = places.astype(np.intp)
        for column, (starts, slopes) in zip(out.T, self.lines, strict=True):
            np.multiply(slopes.take(parts, mode="clip"), places, out=column)
            column += starts.take(parts, mode="clip")


def powers_of(places: list[Array]) -> Array:
    """Return, in a row for each point, the terms of a cubic in its places within a cell."""
    powers = np.empty((4 ** len(places), len(places[0])))
    powers[0], size = 1.0, 1
    for place in reversed(places):
        for start in range(0, 3 * size, size):
            np.multiply(
                powers[start : start + size], place, powers[start + size : start + 2 * size]
            )
        size *= 4
    return np.ascontiguousarray(powers.T)


def _distinct(numbers: Array, size: int) -> Array:
    if 50 * len(numbers) < size:
        return np.unique(numbers)
    is_there = np.zeros(size, bool)
    is_there[numbers] = True
    return np.flatnonzero(is_there)


@cache
def _stencil(n_axes: int) -> tuple[Array, Array, Array, Array]:
    """Return the steps to the nodes that a cell reads, and what it makes of their values.

    Those are the matrices that give its cubic and its fourth differences along each axis, and the
    places of its corners.
    """
    cubic, corners = np.pad(CUBIC, [(0, 0), (1, 1)]), np.eye(6)[2:4]
    fourth = np.diff(np.eye(6), 4, axis=0)
    kron: Any = np.kron
    to_pieces = reduce(kron, [cubic] * n_axes)
    to_differences = np.array(
        [
            reduce(kron, [fourth if other == axis else corners for other in range(n_axes)])
            for axis in range(n_axes)
        ]
    )
    is_read = to_pieces.any(axis=0) | to_differences.any(axis=(0, 1))
    steps = np.indices((6,) * n_axes).reshape(n_axes, -1).T[is_read] - 2
    is_corner = np.isin(steps, (0, 1)).all(axis=1)
    matrices = (np.ascontiguousarray(own[..., is_read]) for own in (to_pieces, to_differences))
    return steps, next(matrices), next(matrices), np.flatnonzero(is_corner)
