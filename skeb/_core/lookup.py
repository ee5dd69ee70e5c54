"""Where a fit tabulates its results: the nodes, and the cell in which each case lies."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from skeb._core.cases import Cases
from skeb._core.family import Family
from skeb._core.moderation import StudentsCurve
from skeb._numerics.arrays import Array
from skeb._numerics.threads import quiet
from skeb._storage import record

# The error estimate reads three nodes to each side of a cell.
_PADDING = 3

# Nodes are evenly spaced out to about this many units of noise, where most cases lie.
_LINEAR_REACH = 4.0

# Fewer cases, or fewer terms in all their posteriors, are as quick one by one.
_LEAST_CASES, _LEAST_TERMS = 2000, 150_000

# A node costs as much as a case, so a cell is tabulated only if the fit saw this many in it.
_CASES_PER_CELL = 1.5

# Each level cuts a cell in four.
_MAX_LEVELS = 4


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

    def at(self, numbers: Array) -> Array:
        return self.start + self.step * numbers

    def places(self, coordinates: Array, parts: int = 1) -> Array:
        """Return the distance from the start, in parts of a cell."""
        places = coordinates - self.start
        places *= parts / self.step
        return places

    def locate(self, coordinates: Array) -> tuple[Array, Array]:
        """Return each point's cell and its place within it. One that is outside gets an end."""
        places = self.places(coordinates)
        cells = np.floor(places)
        places -= cells
        return np.minimum(np.maximum(cells.astype(np.intp), 0), self.count - 1), places


@record("lookup")
class Lookup:
    """Where to tabulate. This is fixed by the fit, so no row's result depends on another row.

    ``depths`` says how many levels of ever finer tables each cell is worth. Fits that were stored
    without it have two levels everywhere. A count of zero is unlike any count near it, so zeros
    have a strip of nodes to themselves, at the coordinates below ``zeros_below``.
    """

    across: Nodes
    log_noise: Nodes | None = None
    origin: float = 0.0
    students: StudentsCurve | None = None
    depths: Array | None = None
    zeros_below: float | None = None

    @classmethod
    def covering(cls, summary: Cases, family: Family, width: int) -> "Lookup | None":
        """Return None if a table would not pay, or if the cases differ in more ways than it has.

        ``width`` is the number of terms in one case's posterior.
        """
        if family._is_discrete and not summary.noise_differs:
            return None
        counts = _distinct_counts(summary) if family._is_discrete else summary.weight
        n_cases = counts.sum()
        # Results by quadrature are slightly rough, so few of their cells would pass.
        is_dear = family._is_conjugate and n_cases > max(_LEAST_CASES, _LEAST_TERMS / width)
        if not (is_dear or (summary.is_binned and not family._is_discrete)):
            return None
        curve = None if summary.students is None else StudentsCurve.through(summary)
        if curve is not None and summary.mean(curve.holds(summary)) < 0.5:
            return None
        lookup = replace(cls._around(summary, family, n_cases), students=curve)
        return replace(lookup, depths=lookup._depths_for(summary, family, counts))

    @classmethod
    def _around(cls, summary: Cases, family: Family, n_cases: float) -> "Lookup":
        tails, positions = [1e-5, 1 - 1e-5], family._stabilize(summary)
        if not summary.noise_differs:
            noise = family._noise()
            low, high = summary.quantile(tails, of=positions)
            return cls(Nodes.covering(low - noise, high + noise, noise / 32, 4096))
        origin = float(summary.quantile(0.5, of=positions))
        squeezed = _squeeze((positions - origin) / family._noise(summary))
        low, high = summary.quantile([1e-4, 1 - 1e-4], of=squeezed)
        least, most = summary.quantile(tails, of=np.log(summary.noise_column))
        # A finer first level leaves fewer cases to the others, and many cases can afford it.
        step = max(2 * float(n_cases) ** -0.25, 1 / 16)
        across, bands = Nodes.covering(low, high, step, 512), Nodes.covering(least, most, step, 256)
        if not family._is_discrete:
            return cls(across, bands, origin)
        strip = 2 * _PADDING + 1
        widened = Nodes(across.start - strip * across.step, across.step, across.count + strip)
        return cls(widened, bands, origin, zeros_below=across.start - across.step / 2)

    def _depths_for(self, summary: Cases, family: Family, counts: Array) -> Array:
        cells = self.locate(family, summary)[0]
        totals = np.bincount(cells, counts, np.prod(self.shape)).reshape(self.shape)
        crowds = np.maximum(uniform_filter(totals, 3, mode="constant"), 1e-3) / _CASES_PER_CELL
        depths = np.clip(np.floor(np.log2(crowds) / 2) + 1, 0, _MAX_LEVELS)
        # Most of a cell's nodes are there already if it has a neighbour.
        is_near = maximum_filter(depths > 0, 3) | (self.log_noise is None)
        inner = (slice(_PADDING - 1, -_PADDING),) * depths.ndim
        return np.pad(np.maximum(depths, is_near)[inner], (_PADDING - 1, _PADDING)).astype(np.uint8)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(nodes.count for nodes in self._axes)

    @property
    def _axes(self) -> list[Nodes]:
        return [self.across] if self.log_noise is None else [self.log_noise, self.across]

    @property
    def n_levels(self) -> int:
        return 2 if self.depths is None else int(self.depths.max())

    def _factors(self, level: int) -> list[int]:
        if self.log_noise is None:
            return [4**level]
        return [3**level, 4**level] if self.depths is None else [2**level] * 2

    def noise_step(self, level: int) -> float:
        return 0.0 if self.log_noise is None else self.log_noise.step / self._factors(level)[0]

    def at_level(self, level: int) -> "Lookup":
        """Return the finer nodes of a level, all of whose cells are in use."""
        *bands, across = map(Nodes.refined, self._axes, self._factors(level))
        log_noise = bands[0] if bands else None
        return Lookup(across, log_noise, self.origin, self.students, None, self.zeros_below)

    def node_cases(self, family: Family, like: Cases, numbers: Array) -> Cases:
        """Return the cases at some nodes, which are numbered as the cells that start at them."""
        if self.log_noise is None:
            return Cases(family._destabilize(self.across.at(numbers)))
        bands, columns = np.divmod(numbers, self.across.count)
        noise_column = np.exp(self.log_noise.at(bands))
        nodes = like.like(self.across.at(columns), None, noise_column)
        if self.students is not None:
            nodes = replace(nodes, students=self.students.at(noise_column))
        distances = _LINEAR_REACH * np.sinh(nodes.value / _LINEAR_REACH) * family._noise(nodes)
        values = family._destabilize(self.origin + distances, nodes)
        if self.zeros_below is not None:
            values[nodes.value < self.zeros_below] = 0.0
        return nodes.at(values)

    @quiet
    def locate(self, family: Family, cases: Cases, level: int = 0) -> tuple[Array, list[Array]]:
        """Return each case's cell at a level, and its place in that along each axis.

        A case that the level does not serve lands on the border, where no cell has a value.
        """
        factors = self._factors(level)
        axes = list(map(Nodes.refined, self._axes, factors)) if level else self._axes
        numbers, places = zip(
            *map(Nodes.locate, axes, self._coordinates(family, cases)), strict=True
        )
        cells = numbers[0] if len(axes) == 1 else numbers[0] * axes[1].count + numbers[1]
        if self.depths is not None:
            coarse = tuple(map(np.floor_divide, numbers, factors)) if level else numbers
            cells = cells * (self.depths[coarse] > level)
        if self.students is not None:
            cells = cells * self.students.holds(cases)
        return cells, list(places)

    def _coordinates(self, family: Family, cases: Cases) -> list[Array]:
        positions = family._stabilize(cases)
        if self.log_noise is None:
            return [positions]
        squeezed = _squeeze((positions - self.origin) / family._noise(cases))
        if self.zeros_below is not None:
            squeezed[squeezed < self.zeros_below + _PADDING * self.across.step] = np.nan
            squeezed[cases.value == 0] = self.zeros_below - _PADDING * self.across.step
        return [np.log(cases.noise_column), squeezed]


def _distinct_counts(summary: Cases) -> Array:
    """Equal counts are worked out once. A row that is not whole numbers holds unequal ones."""
    is_whole = (summary.value % 1 == 0) & (summary.noise_column % 1 == 0)
    return np.where(is_whole | (not summary.is_binned), 1.0, summary.weight)


def _squeeze(distances: Array) -> Array:
    return _LINEAR_REACH * np.arcsinh(distances / _LINEAR_REACH)
