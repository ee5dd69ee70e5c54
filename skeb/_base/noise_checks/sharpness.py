"""Find edges and peaks in a column that are sharper than its noise allows.

Whatever the prior, the noise blurs it. For an exponential family with likelihood L, the
Cauchy-Schwarz inequality gives every mixture f

    f(x)² ≤ C f(x - h) f(x + h),  where C = L(x)² / (L(x - h) L(x + h)) for any parameter.

For z-values C is exp(h²). The counts in three adjacent windows of width h obey the same bound, so a
middle count that breaks it beyond chance cannot be blamed on the effects, however many humps they
have.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from skeb._core import Cases, Family
from skeb._numerics.arrays import TINY, Array

# In units of the noise. The narrowest finds the gap that a mild filter leaves around zero.
_WIDTHS = 2.0 ** np.arange(-4, 1)

# One window of sound data reaches this with a chance of 2e-5. Each case is a place where a window
# could open, so twice the log of their number is added.
_DECISIVE_DEVIANCE = 17.0

# How far the bound must be broken to matter, however many cases there are. An edge must lose two
# cases in three. A peak is that of noise about 0.8 times as wide as stated.
_EDGE_EXCESS, _PEAK_EXCESS = 3.0, 1.5

_LEAST_CLUMP = 8
_N_STARTS = 24


class Sharpness(NamedTuple):
    """Where the cases stop, as ``(place, 1 if they lie above it else -1)``, and where they peak."""

    edge: tuple[float, int] | None
    peaks: Array


@dataclass(frozen=True)
class Line:
    """Sorted, distinct statistics, whose weights count independent cases.

    ``step`` is that of the lattice they lie on, if any. ``blur`` bounds any other rounding, in
    units of the noise. Nothing is expected below ``floor``. The noise is taken to be ``scale``
    times as wide as the likelihood says.
    """

    cases: Cases
    family: Family
    step: float = 0.0
    blur: Array | float = 0.0
    floor: float = -np.inf
    scale: float = 1.0

    def counts(self, walls: Array) -> Array:
        """Count the cases between walls that follow each other along the first axis."""
        through = np.concatenate([[0.0], np.cumsum(self.cases.weight)])
        return np.abs(np.diff(through[np.searchsorted(self.cases.value, walls)], axis=0))


def find_sharpness(
    line: Line, least_deviance: float | None = None, starts: Array | None = None
) -> Sharpness:
    """Test windows of several widths, which open to either side of some of the cases."""
    if least_deviance is None:
        least_deviance = _DECISIVE_DEVIANCE + 2 * np.log(max(len(line.cases), 50))
    windows = _Windows.along(line, _starts(line.cases) if starts is None else starts)
    behind, inside, ahead = line.counts(windows.walls(-1, 0, 1, 2))
    # The case that a window opens at was not there by chance.
    inside = np.maximum(inside - 1, 0)
    suspect = inside**2 > _PEAK_EXCESS * behind * ahead
    suspect &= inside > least_deviance / 3
    if not suspect.any():
        return Sharpness(None, np.empty(0))
    windows = _Windows(*(field[suspect] for field in windows))
    behind, inside, ahead = behind[suspect], inside[suspect], ahead[suspect]

    bound = _bound(line, windows)
    deviance = excess_deviance(behind, inside, ahead, bound)
    room = np.where(deviance > least_deviance, bound * behind * ahead, np.inf)
    # Real tables have small lumps of nearly tied values, which narrow windows would call peaks.
    is_peak = (inside**2 > _PEAK_EXCESS * room) & (windows.relative_width >= 0.5)
    peaks = windows.walls(0.5)[0, is_peak]
    is_edge = (inside**2 > _EDGE_EXCESS * room) & (ahead >= np.maximum(3 * behind, inside / 10))
    if is_edge.any():
        # The flank of a narrow peak is steep too, but it does not fall all at once.
        sliver = np.maximum(1 / 8, line.step / windows.width)
        outer, inner = line.counts(windows.walls(-sliver, 0, sliver))
        is_edge &= (inner >= sliver * inside / 2) & (outer <= inner / 4)
    if not is_edge.any():
        return Sharpness(None, peaks)
    best = np.argmax(np.where(is_edge, deviance, 0))
    return Sharpness((float(windows.start[best]), int(windows.direction[best])), peaks)


def is_clumped(line: Line) -> bool:
    """Say whether the cases fall in clumps less than the noise apart, each with its own edges.

    Statistics made from small counts do. That is a kind of rounding, and no sign of a filter.
    """
    if line.step:
        return False
    positions = line.family._stabilize(line.cases) / line.family._noise()
    width = max(_WIDTHS[0], 2 * np.min(line.blur))
    bins, places = np.unique(np.floor(positions / width), return_inverse=True)
    counts = np.bincount(places, line.cases.weight)

    def counts_at(others: Array) -> Array:
        rows = np.minimum(np.searchsorted(bins, others), len(bins) - 1)
        return np.where(bins[rows] == others, counts[rows], 0)

    # A clump may straddle two bins, so it is compared with the next but one on each side.
    around = np.maximum(counts_at(bins - 2), counts_at(bins + 2))
    distances = np.diff(bins[counts > _EDGE_EXCESS * around + _LEAST_CLUMP])
    return bool(((distances > 2) & (distances * width <= 1)).any())


class _Windows(NamedTuple):
    start: Array
    direction: Array
    width: Array
    relative_width: Array
    margin: Array  # from the wall behind the start to the start
    blur: Array  # as a share of the width

    @classmethod
    def along(cls, line: Line, starts: Array) -> "_Windows":
        family = line.family
        rows, direction, relative = (
            grid.ravel() for grid in np.meshgrid(starts, [1, -1], _WIDTHS, indexing="ij")
        )
        start = line.cases.value[rows]
        position = family._stabilize(Cases(start)) - line.scale * relative * family._noise()
        width = start - family._destabilize(position)
        if line.step:
            width = line.step * np.rint(width / line.step)
        margin = np.maximum(line.step / 2, 1e-6 * width)
        blur = np.broadcast_to(line.blur, len(line.cases))[rows] / (line.scale * relative)
        windows = cls(start, direction, width, relative, margin, blur)

        low, high = max(line.floor, family._bounds[0]), np.inf
        if family._is_discrete:
            low, high = np.add(family._outcomes(0, np.inf), [-0.75, 0.75])
        ends = windows.walls(-1, 2)
        usable = (ends.min(axis=0) > low) & (ends.max(axis=0) < high)
        usable &= (width > 1e-9 * np.abs(start)) & (blur <= 0.5)
        return cls(*(field[usable] for field in windows))

    def walls(self, *multiples: Array | float) -> Array:
        """Return the places that lie so many widths into each window."""
        depths = np.array([multiple * self.width for multiple in multiples])
        return self.start + self.direction * (depths - self.margin)


def _starts(cases: Cases) -> Array:
    """Choose cases at even steps of rank, and those where they crowd or thin most suddenly."""
    if len(cases) <= _N_STARTS:
        return np.arange(len(cases))
    through = np.cumsum(cases.weight)
    chosen = [np.searchsorted(through, np.linspace(0, through[-1], _N_STARTS))]
    # Short runs find a gap, and long ones a step in the density.
    for run in {8, max(8, len(cases) // 50)}:
        spans = cases.value[run:] - cases.value[:-run]
        log_density = np.log(np.maximum(through[run:] - through[:-run], TINY)) - np.log(spans)
        gaps = np.log(np.diff(cases.value))
        rise = log_density[run:] - log_density[:-run]
        after, before = log_density[1:] + gaps[:-run], log_density[:-1] + gaps[run:]
        chosen += [np.array([rise.argmax(), rise.argmin(), before.argmax()]) + run]
        chosen += [np.array([after.argmax() + 1])]
    return np.concatenate(chosen)


def _bound(line: Line, windows: _Windows) -> Array:
    """Return the largest C within each window, which is at one of its ends."""
    family, inset = line.family, windows.margin / windows.width
    # A noncentral chi-squared is the one likelihood whose C grows with the parameter. Parameters
    # more than three units of noise away put too few cases here to count.
    position = family._link(family._estimate(Cases(windows.start)))
    parameters = family._inverse_link(position + 3 * family._noise())
    points = windows.walls(*(end + shift for shift in (-1, 0, 1) for end in (inset, 1 - inset)))
    logs = family.log_likelihood(Cases(points), parameters)
    log_bound = np.clip((2 * logs[2:4] - logs[:2] - logs[4:]).max(axis=0) / line.scale**2, 0, 50)
    # Rounding can move a sliver of each neighbour into the middle window.
    return np.exp(log_bound) * ((1 + windows.blur) / (1 - windows.blur)) ** 2


def excess_deviance(behind: Array, inside: Array, ahead: Array, bound: Array | float) -> Array:
    """Return the Poisson deviance of three counts from the nearest means that keep the bound.

    Those means take some cases from the middle and give half of them to each side.
    """
    excess = np.maximum(inside**2 - bound * behind * ahead, 0)
    slope = 4 * inside + bound * (behind + ahead)
    moved = 2 * excess / (slope + np.sqrt(np.maximum(slope**2 - 4 * (4 - bound) * excess, 0)))
    counts = np.array([behind, inside, ahead])
    means = np.maximum(counts + np.outer([1, -2, 1], moved), 1e-100)
    return 2 * xlogy(counts, counts / means).sum(axis=0)
