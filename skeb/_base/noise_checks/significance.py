"""Find counts of unequal exposure or trials that were kept for differing from a common rate.

The edge of such a filter is sharp only in z-values measured from that rate, which is unknown.
Large counts give a normal mixture from any rate, so many are tried against the bound of
``sharpness``.
"""

import numpy as np

from skeb._base.noise_checks.sharpness import excess_deviance
from skeb._core import Cases, Family
from skeb._core.rounding import repeats
from skeb._numerics.arrays import Array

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
    positions = family._stabilize(cases)
    noise = family._noise(cases)
    weights = cases.weight / repeats(cases, cases.is_binned)
    bounds = family._link(np.array(family._bounds))
    # After a one-sided filter the rate lies outside the cases, by as much as the cutoff.
    ends = cases.quantile([0.05, 0.95], of=positions)
    ends = ends + np.array([-3, 3]) * cases.quantile([0.5], of=noise)
    lowest, highest = np.clip(ends, bounds[0], bounds[1])
    for centre in np.linspace(lowest, highest, _N_RATES):
        z = (positions - centre) / noise
        for direction in (1, -1):
            behind, ahead = np.abs(bounds - centre)[::direction]
            kept = noise <= min(ahead / _ROOM_AHEAD, behind / _ROOM_BEHIND)
            bins = np.clip(direction * _PER_UNIT * z[kept] + 1, 0, _N_BINS + 1).astype(np.intp)
            through = np.cumsum(np.bincount(bins, weights[kept], _N_BINS + 2))
            walls = _CUTOFFS + _PER_UNIT * np.arange(-1, 3)[:, None]
            if _has_edge(*np.diff(through[walls], axis=0)):
                return direction
    return 0


def _has_edge(behind: Array, inside: Array, ahead: Array) -> bool:
    # Where the windows on both sides are nearly empty, the cases form a peak and not an edge.
    suspect = (inside**2 > _BOUND * behind * ahead) & (ahead > 3 * behind)
    if not suspect.any():
        return False
    counts = behind[suspect], inside[suspect], ahead[suspect]
    return bool(excess_deviance(*counts, _BOUND).max() > _LEAST_DEVIANCE)
