"""Evaluate a smooth function of many cases from a table of it, where the table is accurate."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter

from skeb._core.cases import Cases
from skeb._core.family import Family
from skeb._core.moderation import StudentsCurve
from skeb._numerics.arrays import CACHE_ELEMENTS, Array, blocks
from skeb._storage import record

CaseFunction = Callable[[Cases], Array]

# How far a table may be from a function, at some cases where it has the given values.
Tolerance = Callable[[Family, Cases, Array], Array]

# Rows give the coefficients of 1, d, d², d³ in the cubic through nodes -1, 0, 1 and 2.
_CUBIC = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6

# The cubic's error is 3/128 of the fourth difference if the function is smooth, and at most a
# quarter of the larger of the two nearest fourth differences at a kink or a jump.
_ERROR_PER_DIFFERENCE = 0.25

# The error estimate reads three nodes to each side of a cell.
_PADDING = 3

# Straight lines across this many parts of a cell stay well within the tolerances.
_PARTS = 16

# Nodes are evenly spaced out to about this many units of noise, where most cases lie.
_LINEAR_REACH = 4.0


@record("nodes")
class Nodes:
    """Evenly spaced nodes that cover an interval, with some to spare at each end."""

    start: float
    step: float
    count: int

    @classmethod
    def covering(cls, low: float, high: float, step: float, max_count: int) -> "Nodes":
        step = max(step, (high - low) / max_count)
        return cls(low - _PADDING * step, step, int((high - low) / step) + 2 * _PADDING + 2)

    def refined(self, factor: int) -> "Nodes":
        return Nodes(self.start, self.step / factor, (self.count - 1) * factor + 1)

    def subdivided(self, coordinates: Array) -> Array:
        """Return the distance from the start, in parts of a cell."""
        places = coordinates - self.start
        places *= _PARTS / self.step
        return places

    def points(self) -> Array:
        return self.start + self.step * np.arange(self.count)

    def locate(self, coordinates: Array) -> tuple[Array, Array]:
        """Return each point's cell, which may be out of range, and its place within it."""
        places = coordinates - self.start
        places *= 1 / self.step
        cells = np.floor(places)
        places -= cells
        return cells.astype(np.intp), places


@record("lookup")
class Lookup:
    """Where to tabulate. This is fixed by the fit, so no row's result depends on another row."""

    across: Nodes
    log_noise: Nodes | None = None
    origin: float = 0.0
    students: StudentsCurve | None = None

    @classmethod
    def covering(cls, summary: Cases, family: Family) -> "Lookup | None":
        """Return None if the cases differ in more ways than a table has."""
        curve = None if summary.students is None else StudentsCurve.through(summary)
        if curve is not None and summary.mean(curve.holds(summary)) < 0.5:
            return None
        tails = [1e-5, 1 - 1e-5]
        positions = family._stabilize(summary)
        if not summary.noise_differs:
            noise = family._noise()
            low, high = summary.quantile(tails, of=positions)
            return cls(Nodes.covering(low - noise, high + noise, noise / 32, 4096))
        origin = float(summary.quantile(0.5, of=positions))
        squeezed = _squeeze((positions - origin) / family._noise(summary))
        low, high = summary.quantile([1e-3, 1 - 1e-3], of=squeezed)
        least, most = summary.quantile(tails, of=np.log(summary.noise_column))
        across = Nodes.covering(low, high, 1 / 16, 512)
        return cls(across, Nodes.covering(least, most, 1 / 12, 128), origin, curve)

    def evaluate(
        self, function: CaseFunction, tolerance: Tolerance, family: Family, cases: Cases
    ) -> Array:
        """Interpolate ``function``, and call it for the cases whose cell is not good enough.

        Those cases first try a finer table, of which only the nodes around them are computed.
        """
        result, missed = self._interpolate(function, tolerance, family, cases, False)
        if self.students is not None and (others := ~self.students.holds(cases)).any():
            result[others], missed = function(cases[others]), missed[~others[missed]]
        if len(missed):
            cases = cases[missed]
            retried, still = self._refined()._interpolate(function, tolerance, family, cases, True)
            if len(still):
                retried[still] = function(cases[still])
            result[missed] = retried
        return result

    def _refined(self) -> "Lookup":
        bands = self.log_noise and self.log_noise.refined(3)
        return Lookup(self.across.refined(4), bands, self.origin, self.students)

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(nodes.count for nodes in (self.log_noise, self.across) if nodes)

    def _interpolate(
        self,
        function: CaseFunction,
        tolerance: Tolerance,
        family: Family,
        cases: Cases,
        only_nearby: bool,
    ) -> tuple[Array, Array]:
        """Return the results, and the rows that have none."""
        nodes = self._node_cases(family, cases)
        used = self._nearby(family, cases) if only_nearby else np.arange(len(nodes))
        computed = function(nodes[used])
        outputs = computed.reshape(len(used), -1).T
        table, allowed = np.full((2, len(outputs), len(nodes)), np.nan)
        table[:, used], allowed[:, used] = outputs, tolerance(family, nodes[used], outputs)

        result = np.empty((len(outputs), len(cases)))
        leftover = [np.empty(0, np.intp)]
        # NaN marks what the table cannot answer, whether it comes from a cell or from a case.
        with np.errstate(all="ignore"):
            pieces = [
                _cubic_pieces(output.reshape(self._shape), limit.reshape(self._shape))
                for output, limit in zip(table, allowed, strict=True)
            ]
            is_linear = not (cases.noise_differs or only_nearby)
            pieces = [_linear_pieces(own) for own in pieces] if is_linear else pieces
            for rows in blocks(len(cases), CACHE_ELEMENTS // 2):
                if is_linear:
                    places = self.across.subdivided(family._stabilize(cases[rows]))
                    located = places.astype(np.intp), [places]
                else:
                    located = self._locate(family, cases[rows])
                for output, coefficients in zip(result, pieces, strict=True):
                    _horner(coefficients, *located, out=output[rows])
                if np.isnan(result[:, rows].min()):
                    leftover.append(
                        rows.start + np.flatnonzero(np.isnan(result[:, rows].sum(axis=0)))
                    )
        return result.T.reshape(len(cases), *computed.shape[1:]), np.concatenate(leftover)

    def _nearby(self, family: Family, cases: Cases) -> Array:
        """Return the nodes that the cells of some cases need."""
        with np.errstate(all="ignore"):
            cells = self._locate(family, cases)[0]
        is_needed = np.zeros(self._shape, bool)
        is_needed.put(cells, True, mode="clip")
        return np.flatnonzero(maximum_filter(is_needed, size=6))

    def _node_cases(self, family: Family, cases: Cases) -> Cases:
        if self.log_noise is None:
            return Cases(family._destabilize(self.across.points()))
        noise_column = np.repeat(np.exp(self.log_noise.points()), self.across.count)
        nodes = cases.like(np.tile(self.across.points(), self.log_noise.count), None, noise_column)
        if self.students is not None:
            nodes = replace(nodes, students=self.students.at(noise_column))
        distances = _LINEAR_REACH * np.sinh(nodes.value / _LINEAR_REACH) * family._noise(nodes)
        return nodes.at(family._destabilize(self.origin + distances, nodes))

    def _locate(self, family: Family, cases: Cases) -> tuple[Array, list[Array]]:
        positions = family._stabilize(cases)
        if self.log_noise is None:
            cells, places = self.across.locate(positions)
            return cells, [places]
        cells, places = self.across.locate(
            _squeeze((positions - self.origin) / family._noise(cases))
        )
        bands, band_places = self.log_noise.locate(np.log(cases.noise_column))
        bands = np.clip(bands, 0, self.log_noise.count - 1)
        cells = bands * self.across.count + np.clip(cells, 0, self.across.count - 1)
        return cells, [band_places, places]


def _squeeze(distances: Array) -> Array:
    return _LINEAR_REACH * np.arcsinh(distances / _LINEAR_REACH)


def _cubic_pieces(table: Array, allowed: Array) -> Array:
    """Return polynomial coefficients by cell, NaN where the estimated error is not allowed."""
    axes = tuple(range(table.ndim))
    stencils: Any = sliding_window_view(table, (6,) * table.ndim)
    inner = (slice(2, -3),) * table.ndim
    error = np.zeros(table[inner].shape)
    for axis in axes:
        window = [slice(2, 4)] * table.ndim
        window[axis] = slice(None)
        differences = np.diff(stencils[(..., *window)], 4, axis=table.ndim + axis)
        error += np.abs(differences).max(axis=tuple(table.ndim + a for a in axes))
    pieces = stencils[(..., *[slice(1, 5)] * table.ndim)]
    for axis in axes:
        pieces = np.moveaxis(np.tensordot(_CUBIC, pieces, (1, table.ndim + axis)), 0, axis)
    coefficients: Any = np.full((4,) * table.ndim + table.shape, np.nan)
    accurate = _ERROR_PER_DIFFERENCE * error <= allowed[inner]
    coefficients[(..., *inner)] = np.where(accurate, pieces, np.nan)
    return coefficients.reshape((4,) * table.ndim + (-1,))


def _linear_pieces(cubics: Array) -> Array:
    """Cut each cubic into short straight lines, which take half the time to evaluate."""
    heights = np.polynomial.polynomial.polyval(np.linspace(0, 1, _PARTS + 1), cubics)
    slopes = np.diff(heights, axis=1).ravel()
    return np.array([heights[:, :-1].ravel() - slopes * np.arange(len(slopes)), slopes])


def _horner(
    coefficients: Array, cells: Array, places: list[Array], out: Array | None = None
) -> Array:
    if not places:
        return coefficients.take(cells, mode="clip", out=out)
    result = _horner(coefficients[-1], cells, places[1:], out)
    for lower in coefficients[-2::-1]:
        result *= places[0]
        result += _horner(lower, cells, places[1:])
    return result
