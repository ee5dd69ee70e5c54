"""Learn from a log-likelihood what parameters it takes, and how closely a value measures them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skeb._numerics.arrays import Array
from skeb._storage import stored

# Takes a column of values, and parameters with a row for each.
LogLikelihood = Callable[[Array, Array], Array]
Bounds = tuple[float, float]

# Steps of 12% leave a line within 0.4% of a reciprocal, and 1e12 is the largest count supported.
_SIZES = 10.0 ** (np.arange(-240, 241) / 20)
_PROBES = np.r_[-_SIZES[::-1], 0, _SIZES]


@stored("scales")
class Scales(NamedTuple):
    """What probing found. Each table has a row of arguments and a row of results."""

    estimates: Array  # from a value to its likeliest parameter
    stabilized: Array  # from a value to a scale on which the noise is even
    positions: Array  # from an unfolded parameter to that scale, reversed if need be
    is_discrete: bool = False
    is_shift: bool = False
    noise: float = 1.0
    reach: float = 0.0  # how far, in units of the noise, chance can carry a value


def interpolate(at: Array, table: Array) -> Array:
    """Join a table's points by lines, and continue the outer two."""
    knots, heights = table
    cells = np.searchsorted(knots[1:-1], at) if len(knots) > 2 else 0
    return heights[cells] + (np.diff(heights) / np.diff(knots))[cells] * (at - knots[cells])


def fold(line: Array, bounds: Bounds) -> Array:
    """Map the real line onto the parameters, as the links of Poisson and Binomial do."""
    if bounds[0] == -np.inf:
        return line
    return np.square(np.sin(line) if bounds[1] == 1 else line)


def unfold(parameters: Array, bounds: Bounds) -> Array:
    if bounds[0] == -np.inf:
        return parameters
    roots = np.sqrt(np.clip(parameters, *bounds))
    return np.arcsin(roots) if bounds[1] == 1 else roots


def find_bounds(log_likelihood: LogLikelihood) -> Bounds:
    tried = np.array([-20, -2, -0.5, 0.1, 0.5, 0.9, 2, 20])
    values = (_PROBES + np.r_[0, tried][:, None]).reshape(-1, 1)
    logs = log_likelihood(values, np.tile(tried, (len(values), 1)))
    is_finite = np.isfinite(logs)
    if is_finite.any() and not (logs < 0).any():
        raise ValueError("log_likelihood is never negative. Return the log of the density.")
    is_valid = is_finite.any(axis=0) & ~np.isnan(logs[is_finite[:, 4]]).any(axis=0)
    for low, high in (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0):
        if np.array_equal(is_valid, (low < tried) & (tried < high)):
            return low, high
    raise ValueError(
        f"log_likelihood gives NaN, or nothing finite, at the parameters {tried[~is_valid]}. Check "
        "the family's settings, return -inf for a value that cannot occur, and let the parameter "
        "range over all numbers, the positive ones or those from 0 to 1."
    )


def find_scales(log_likelihood: LogLikelihood, bounds: Bounds, seen: Array) -> Scales:
    """Tabulate each value's estimate and noise, at values of every size and at those ``seen``."""
    is_real = bounds[0] == -np.inf
    line = _PROBES if is_real else np.unique(unfold(np.r_[_SIZES**2, 1 - _SIZES], bounds))

    def locate(values: Array, drop: float = 2.0) -> tuple[Array, Array, Array]:
        """A normal log-likelihood drops by 2 at two standard errors. No drop gives no noise."""

        def logs(points: Array) -> Array:
            return log_likelihood(values[:, None], fold(points, bounds))

        low, high = _near_peak(logs, np.tile(line, (len(values), 1)), drop)
        peaks = np.mean(_near_peak(logs, np.linspace(low, high, 33, axis=1), 1e-9), axis=0)
        is_closed = (np.maximum(-low, high) < _SIZES[-1]) & (high - low < np.ptp(line))
        peaks *= np.abs(peaks) > 1e-4 * (high - low)
        return peaks, is_closed * (high - low) / 4, np.c_[low, high]

    (peak,), (noise,), _ = locate(np.zeros(1))
    moves = np.r_[0, -3, 3, noise * np.array([-1000, 7, 1000])][:, None]
    moved = log_likelihood(moves, moves + peak + noise * np.linspace(-3.1, 3.1, 8))
    if is_real and noise and np.allclose(moved, moved[0], atol=1e-3, equal_nan=True):
        identity = np.array([[0.0, 1.0], [0.0, 1.0]])
        table = identity + np.array([[0], [peak]])
        # After a drop of 25 even a Cauchy curve has only 2e-6 of its weight left.
        reach = 2 * locate(np.zeros(1), 25.0)[1][0] / noise
        return Scales(table, table, identity, False, True, float(noise), float(reach))

    values = np.unique(np.r_[_PROBES, np.rint(_PROBES), seen])
    logs = log_likelihood(values[:, None], np.full((len(values), 1), 0.5))
    is_discrete = any(len(own) and not (own % 1).any() for own in (seen, values[logs[:, 0] > -1e9]))
    values = np.unique(np.rint(values)) if is_discrete else values
    peaks, noises, limits = locate(values)
    # Rounding hides the shape of a likelihood that is narrower than this.
    kept = noises > 1e-7 * np.abs(peaks) + 1e-20
    values, peaks, noises = values[kept], peaks[kept], noises[kept]
    positions = np.r_[0, np.cumsum(2 * np.diff(peaks) / (noises[1:] + noises[:-1]))]
    run, direction = _one_way_run(positions, np.searchsorted(values, np.median([*seen] or 0.5)))
    is_left_out = np.isin(np.delete(values, run), seen).any()
    values, peaks, positions = values[run], peaks[run], positions[run] - positions[run[0]]
    knots = np.sort(np.unique(np.rint(2 * positions), return_index=True)[1])
    if len(knots) < 2 or is_left_out:
        raise ValueError(
            "log_likelihood has no peak that moves one way as the value rises. Write it for a "
            "value that measures the parameter (for a variance, the square), and return -inf for "
            "a value that cannot occur."
        )
    table = np.array([peaks, positions])[:, knots[::direction]]
    # A skewed likelihood overstates the noise, so its typical range is made to span 4 units.
    unit = np.median(np.diff(interpolate(limits[kept][run], table))) / 4
    positions = (positions - interpolate(np.zeros(1), table)) / unit
    return Scales(
        np.array([values, fold(peaks, bounds)]),
        np.array([values, direction * positions])[:, knots],
        np.array([peaks, positions])[:, knots[::direction]],
        is_discrete,
    )


def _one_way_run(positions: Array, middle: Any) -> tuple[Array, int]:
    """Return the points around ``middle`` that never turn back by half a unit, and which way."""
    middle = min(middle, len(positions) - 1)
    direction = 1 if positions[middle:][:10][-1] > positions[max(middle - 10, 0)] else -1
    ends = []
    for side in (-1, 1):
        outward = side * direction * positions[middle::side]
        turns = np.r_[np.maximum.accumulate(outward) - outward > 0.5, True].argmax()
        ends.append(
            middle + side * (outward[:turns].argmax() if turns < len(outward) else turns - 1)
        )
    return np.arange(ends[0], ends[1] + 1), direction


def _near_peak(logs: Callable[[Array], Array], grid: Array, drop: float) -> tuple[Array, Array]:
    """Return the ends of the range in which each row's function is within ``drop`` of its peak."""
    rows = np.arange(len(grid))
    # Each round narrows the gaps at the ends eightfold, so they finish below 1e-10 of the first.
    for _ in range(12):
        heights, end = np.fmax(logs(grid), -np.inf), grid.shape[1] - 1
        is_near = heights >= heights.max(axis=1, keepdims=True) - drop
        first, last = is_near.argmax(axis=1), end - is_near[:, ::-1].argmax(axis=1)
        marks = grid[rows, np.clip([first - 1, first, last, last + 1], 0, end)]
        grid = np.hstack(list(np.linspace(marks[:-1], marks[1:], 9, axis=2)))
    return marks[1], marks[2]
