"""The grid on which the default prior's candidates are all fitted."""

from itertools import pairwise

import numpy as np

from skeb._core import Cases, Family, Mixture
from skeb._core.free_weights import Likelihoods, rough_weights
from skeb._core.grids import (
    WIDTH_PER_SPACING,
    Grid,
    adaptive_positions,
    case_positions,
    local_spacing,
)
from skeb._core.selection import seen_weights
from skeb._numerics.arrays import Array, nearest
from skeb._numerics.curves import CurveGrid
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.root_finding import root
from skeb._numerics.shapes import Shape

# Points on either side of zero, in units of the noise, whose spacing grows to the grid's own.
_BESIDE_ZERO = np.array([0.03, 0.1, 0.2, 0.34])


def candidate_positions(
    summary: Cases, cases: Cases, family: Family, noise: float
) -> tuple[Array, Array, Likelihoods]:
    """Return the grid's points, rough weights on them, and the likelihoods that were needed.

    ``cases`` is the summary, compressed.
    """
    # Very many cases know their tails well enough for a stretched grid to matter.
    max_points = 120 if summary.total <= 20_000 else 300
    plain = adaptive_positions(summary, family, 0.2 * noise, 2, max_points)
    plain = _extended(plain, cases, family, noise)
    grid = overlapping_grid(plain, family)
    likelihoods = Likelihoods.of(cases, family, grid)
    weights = rough_weights(likelihoods, max(0.1 / cases.total, 1e-6))
    positions = _fine_at_peak(
        plain, seen_weights(Mixture(*grid, weights), cases, family), cases, family
    )
    if family._is_location:
        positions = _sharp_at_zero(positions, noise)
    return positions, np.bincount(nearest(positions, plain), weights, len(positions)), likelihoods


def _sharp_at_zero(positions: Array, noise: float) -> Array:
    """Refine the grid where the one-sided curves have their edge, unless it is fine already."""
    is_near = np.abs(positions) < 0.44 * noise
    if not positions[0] < 0 < positions[-1] or is_near.sum() >= 2 * len(_BESIDE_ZERO):
        return positions
    return np.sort(np.r_[positions[~is_near], noise * _BESIDE_ZERO, -noise * _BESIDE_ZERO])


def _position_bounds(family: Family) -> Array:
    with np.errstate(divide="ignore"):
        return family._link(np.array(family._bounds))


def overlapping_grid(positions: Array, family: Family, least_width: float = 0.0) -> Grid:
    widths = np.maximum(WIDTH_PER_SPACING * local_spacing(positions), least_width)
    return Grid(*family._components(positions, widths))


def thinned(positions: Array, step: float) -> Array:
    """Leave out every point that can go without opening a gap wider than ``step``."""
    kept = [positions[0]]
    for point, following in pairwise(positions[1:].tolist()):
        if following - kept[-1] > step:
            kept.append(point)
    return np.array([*kept, positions[-1]])


def _extended(positions: Array, cases: Cases, family: Family, noise: float) -> Array:
    """Add points a little beyond the data."""
    spacing = np.maximum(
        local_spacing(positions)[[0, -1]], max(0.2 * noise, 1e-13 * np.abs(positions).max())
    )
    if not family._is_location:
        # A curved link would turn long steps into huge parameters, which would drag on every mean.
        spacing = np.minimum(spacing, 0.3 * noise)
    beyond = np.cumsum(1.3 ** np.arange(6 if cases.total > FEW_CASES else 9))
    positions = np.r_[
        positions[0] - spacing[0] * beyond[::-1], positions, positions[-1] + spacing[1] * beyond
    ]
    return np.unique(np.clip(positions, *_position_bounds(family)))


def _fine_at_peak(positions: Array, pilot: Array, cases: Cases, family: Family) -> Array:
    """Very many cases, or a few precise ones, can resolve a spike far narrower than the grid."""
    peak = int(pilot.argmax())
    near = slice(max(peak - 1, 0), peak + 2)
    center, step = np.average(positions[near], weights=pilot[near]), local_spacing(positions)[peak]
    all_noise, share = case_positions(cases, family)[1], pilot[near].sum()

    def surplus(log_width: float) -> float:
        signal = 1 / (1 + np.minimum(all_noise / np.exp(log_width), 1e50) ** 2)
        return share * float(cases.weight @ signal**2) - 1

    least, most = np.log(1e-4 * step), np.log(0.5 * step)
    if share < 0.1 or surplus(most) <= 0 or step < 1e-8 * abs(center):
        return positions
    finest = np.exp(root(surplus, least, most))
    steps = 3 * step / 1.5 ** np.arange(1, int(np.log(3 * step / finest) / np.log(1.5)) + 3)
    inner = np.clip(center + np.r_[-steps, 0, steps], *_position_bounds(family))
    return np.unique(np.r_[positions[np.abs(positions - center) > 2.5 * step], inner])


def make_curve_grid(
    cases: Cases,
    family: Family,
    positions: Array,
    matrix: Array,
    pilot: Array,
    noise: float,
    kept: Array | None,
) -> tuple[CurveGrid, Shape]:
    """Standardise by the pilot's mean and spread; also return the conjugate shape on that scale."""
    center, spread = family._center_and_spread(positions, pilot)
    spread = max(spread, 0.3 * noise, 1e-12 * abs(center))
    far = 1e6 * np.ptp(positions)
    edges = np.r_[positions[0] - far, (positions[1:] + positions[:-1]) / 2, positions[-1] + far]
    low, high = _position_bounds(family)
    edges = np.clip(edges, low, high)
    null = 0.0 if family._null_value is None else float(family._link(np.array(family._null_value)))

    def conjugate_cdf(_: Array, location: Array, scale: Array) -> Array:
        at = np.clip(center + spread * location, low + 1e-3 * spread, high - 1e-3 * spread)
        sds = family._components(at, np.maximum(spread * scale, 1e-8 * np.abs(at)))[1]
        return family._kernel.cdf(family._inverse_link(edges), family._inverse_link(at), sds)

    grid = CurveGrid(
        likelihood=matrix,
        counts=cases.weight,
        edges=(edges - center) / spread,
        positions=(positions - center) / spread,
        spacing=local_spacing(positions) / spread,
        pilot=pilot,
        null=float(np.clip((null - center) / spread, -1e30, 1e30)),
        noise=noise / spread,
        kept=kept,
        means=None
        if family._is_location
        else np.r_[overlapping_grid(positions, family).centers, 0],
    )
    return grid, Shape(conjugate_cdf)
