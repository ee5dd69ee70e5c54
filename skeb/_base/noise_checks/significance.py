"""Find counts of unequal exposure or trials that were kept for differing from a common rate.

The edge of such a filter is sharp only in z-values measured from that rate, which is unknown.
Large counts give a normal mixture from any rate, so many are tried against the bound of
``sharpness``.
"""

import numpy as np

from skeb._base.noise_checks.sharpness import excess_deviance
from skeb._core import Cases, Family
from skeb._core.grids import by_noise
from skeb._core.rounding import repeats
from skeb._numerics.arrays import Array
from skeb._numerics.sorting import sorted_quantile

# Enough to place a rate within a fraction of the noise, over the usual range of a filtered list.
_N_RATES = 64

# Cutoffs from z = 1 to 4 are tried at this many to the unit, with windows one unit wide.
_PER_UNIT = 8
_CUTOFFS = np.arange(_PER_UNIT, 4 * _PER_UNIT + 1)
_N_BINS = 6 * _PER_UNIT

# Normal noise allows e. A lattice of three or four counts to a window adds less than the rest.
_BOUND = 3 * np.e

# One trial reaches this with a chance of 2e-8, and there are about 3,000.
_LEAST_DEVIANCE = 30.0

# Units of noise from the rate to the bounds ahead and behind, which keep every window at four
# events or more. Fewer are too coarse to be normal.
_ROOM_AHEAD, _ROOM_BEHIND = 10, 4


def significant_side(cases: Cases, family: Family) -> int:
    """Return 1 or -1 if counts stop short at a z-value above or below some rate, or else 0."""
    if not (cases.noise_differs and family._is_discrete) or family._is_truncated:
        return 0
    positions, noise, weights = by_noise(cases, family)
    bounds = family._link(np.array(family._bounds))
    # After a one-sided filter the rate lies outside the cases, by as much as the cutoff.
    ends = cases.quantile([0.05, 0.95], of=family._position(cases))
    ends = ends + np.array([-3, 3]) * sorted_quantile(noise, weights, 0.5)
    lowest, highest = np.clip(ends, bounds[0], bounds[1])
    centres = np.linspace(lowest, highest, _N_RATES)
    below, above = np.abs(bounds[:, None] - centres)
    limits = np.minimum(np.c_[above, below] / _ROOM_AHEAD, np.c_[below, above] / _ROOM_BEHIND)
    counts = _counts_by_z(positions, noise, weights, centres, limits)
    counts /= repeats(cases, cases.is_binned)
    walls = _CUTOFFS + _PER_UNIT * np.arange(-1, 3)[:, None]
    windows = np.diff(np.cumsum(counts, axis=-1)[..., walls], axis=-2)
    edges = np.argwhere(_is_edge(*np.moveaxis(windows, -2, 0)))
    return (1, -1)[edges[0, 1]] if len(edges) else 0


def _counts_by_z(
    positions: Array, noise: Array, weights: Array, centres: Array, limits: Array
) -> Array:
    """Count z-values above and below each centre, among the cases whose noise is within a limit.

    The cases come from the most precise. The first bin holds all that are on the other side.
    """
    counts = np.empty((len(centres), 2, _N_BINS + 2))
    per_unit, reach = _PER_UNIT / noise, _N_BINS + 1
    for own, centre, ends in zip(
        counts, centres, np.searchsorted(noise, limits, "right"), strict=True
    ):
        z = positions[: ends.max()] - centre
        z *= per_unit[: len(z)]
        z += reach
        bins = np.clip(z, 0, 2 * reach - 1, out=z).astype(np.intp)
        # Both sides count the cases within the lower limit, and one side counts some more.
        shared = np.bincount(bins[: ends.min()], weights[: ends.min()], 2 * reach)
        for side, end in enumerate(ends):
            more = slice(ends.min(), end)
            total = (shared + np.bincount(bins[more], weights[more], 2 * reach))[:: 1 - 2 * side]
            own[side, 0], own[side, 1:] = total[:reach].sum(), total[reach:]
    return counts


def _is_edge(behind: Array, inside: Array, ahead: Array) -> Array:
    # Where the windows on both sides are nearly empty, the cases form a peak and not an edge.
    suspect = (inside**2 > _BOUND * behind * ahead) & (ahead > 3 * behind)
    counts = behind[suspect], inside[suspect], ahead[suspect]
    suspect[suspect.copy()] = excess_deviance(*counts, _BOUND) > _LEAST_DEVIANCE
    return suspect
