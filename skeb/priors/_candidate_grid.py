"""The grid on which the default prior's candidates are all fitted."""

import numpy as np
from scipy.optimize import brentq

from skeb._numerics.arrays import Array
from skeb._numerics.curves import Frame
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.mixture_weights import fit_weights
from skeb._numerics.shapes import Shape
from skeb._numerics.summary import Summary
from skeb.families._base import Likelihood
from skeb.families._grids import (
    WIDTH_PER_SPACING,
    Grid,
    adaptive_positions,
    case_positions,
    local_spacing,
)
from skeb.posterior._fitting import likelihood_matrix

# Points on either side of zero, in units of the noise, whose spacing grows to the grid's own.
_BESIDE_ZERO = np.array([0.03, 0.1, 0.2, 0.34])


def candidate_positions(
    summary: Summary, cases: Summary, likelihood: Likelihood, noise: float
) -> Array:
    """Return the grid's points. ``cases`` is the summary, compressed."""
    # Very many cases know their tails well enough for a stretched grid to matter.
    max_points = 120 if summary.total <= 20_000 else 300
    positions = adaptive_positions(summary, likelihood, 0.2 * noise, 2, max_points)
    positions = _completed(positions, cases, likelihood, noise)
    return _sharp_at_zero(positions, noise) if likelihood.is_location else positions


def _sharp_at_zero(positions: Array, noise: float) -> Array:
    """Refine the grid where the one-sided curves have their edge, unless it is fine already."""
    is_near = np.abs(positions) < 0.44 * noise
    if not positions[0] < 0 < positions[-1] or is_near.sum() >= 2 * len(_BESIDE_ZERO):
        return positions
    return np.sort(np.r_[positions[~is_near], noise * _BESIDE_ZERO, -noise * _BESIDE_ZERO])


def _position_bounds(likelihood: Likelihood) -> Array:
    with np.errstate(divide="ignore"):
        return likelihood.link(np.array(likelihood.bounds))


def bumps(positions: Array, likelihood: Likelihood, least_width: float = 0.0) -> Grid:
    widths = np.maximum(WIDTH_PER_SPACING * local_spacing(positions), least_width)
    return Grid(*likelihood.components(positions, widths))


def _completed(positions: Array, cases: Summary, likelihood: Likelihood, noise: float) -> Array:
    """Add points a little beyond the data, and finer ones where the prior seems concentrated."""
    spacing = np.maximum(
        local_spacing(positions)[[0, -1]], max(0.2 * noise, 1e-13 * np.abs(positions).max())
    )
    if not likelihood.is_location:
        # A curved link would turn long steps into huge parameters, which would drag on every mean.
        spacing = np.minimum(spacing, 0.3 * noise)
    beyond = np.cumsum(1.3 ** np.arange(6 if cases.total > FEW_CASES else 9))
    positions = np.r_[
        positions[0] - spacing[0] * beyond[::-1], positions, positions[-1] + spacing[1] * beyond
    ]
    low, high = _position_bounds(likelihood)
    positions = np.unique(np.clip(positions, low, high))

    # Very many cases, or a few precise ones, can resolve a spike far narrower than the grid.
    matrix = likelihood_matrix(cases, likelihood, bumps(positions, likelihood))[0]
    pilot = fit_weights(matrix, cases.weights, max(0.1 / cases.total, 1e-6), 30).weights
    peak = int(pilot.argmax())
    near = slice(max(peak - 1, 0), peak + 2)
    center, step = np.average(positions[near], weights=pilot[near]), local_spacing(positions)[peak]
    all_noise, share = case_positions(cases, likelihood)[1], pilot[near].sum()

    def surplus(log_width: float) -> float:
        signal = 1 / (1 + np.minimum(all_noise / np.exp(log_width), 1e50) ** 2)
        return share * float(cases.weights @ signal**2) - 1

    least, most = np.log(1e-4 * step), np.log(0.5 * step)
    if share < 0.1 or surplus(most) <= 0 or step < 1e-8 * abs(center):
        return positions
    finest = np.exp(least if surplus(least) >= 0 else brentq(surplus, least, most))
    rungs = 3 * step / 1.5 ** np.arange(1, int(np.log(3 * step / finest) / np.log(1.5)) + 3)
    inner = np.clip(center + np.r_[-rungs, 0, rungs], low, high)
    return np.unique(np.r_[positions[np.abs(positions - center) > 2.5 * step], inner])


def make_frame(
    cases: Summary,
    likelihood: Likelihood,
    positions: Array,
    matrix: Array,
    pilot: Array,
    noise: float,
) -> tuple[Frame, Shape]:
    """Standardise by the pilot's mean and spread; also return the conjugate shape on that scale."""
    center, spread = likelihood.center_and_spread(positions, pilot)
    spread = max(spread, 0.3 * noise, 1e-12 * abs(center))
    far = 1e6 * np.ptp(positions)
    edges = np.r_[positions[0] - far, (positions[1:] + positions[:-1]) / 2, positions[-1] + far]
    low, high = _position_bounds(likelihood)
    edges = np.clip(edges, low, high)
    null = (
        0.0
        if likelihood.null_value is None
        else float(likelihood.link(np.array(likelihood.null_value)))
    )

    def conjugate_cdf(_: Array, location: Array, scale: Array) -> Array:
        at = np.clip(center + spread * location, low + 1e-3 * spread, high - 1e-3 * spread)
        sds = likelihood.components(at, np.maximum(spread * scale, 1e-8 * np.abs(at)))[1]
        return likelihood.kernel.cdf(
            likelihood.inverse_link(edges), likelihood.inverse_link(at), sds
        )

    frame = Frame(
        likelihood=matrix,
        counts=cases.weights,
        edges=(edges - center) / spread,
        positions=(positions - center) / spread,
        spacing=local_spacing(positions) / spread,
        pilot=pilot,
        null=float(np.clip((null - center) / spread, -1e30, 1e30)),
        noise=noise / spread,
        means=None if likelihood.is_location else np.r_[bumps(positions, likelihood).centers, 0],
    )
    return frame, Shape(conjugate_cdf)
