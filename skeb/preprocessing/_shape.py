"""A prior of free shape, for groups that one bell curve plainly does not describe.

The default prior would take longer than all the rest of an encoder's fit, in each of its folds.
"""

import numpy as np

from skeb._core import Cases, Family, Mixture
from skeb._numerics.arrays import Array, normalize_logs, weighted_quantile
from skeb._numerics.mixture_weights import fit_weights

_N_PLACES, _N_WIDTHS = 30, 8

# In units of the noise. The data cannot tell narrower components from points, whose intervals
# would be too short.
_LEAST_WIDTH = 0.3

# The log-likelihood that the free shape must gain: so much, and one more for each component used.
_PENALTY = 6.0


def components(positions: Array, weights: Array, noise: float) -> tuple[Array, Array]:
    """Return the centres and widths of a row of narrow components, and of wide ones for tails."""
    low, middle, high = weighted_quantile(positions, weights, [0.002, 0.5, 0.998])
    least = _LEAST_WIDTH * noise
    width = max(0.6 * (high - low) / _N_PLACES, least)
    row = np.linspace(low, high, 2 + min(int((high - low) / width), _N_PLACES))
    widths = np.geomspace(least, np.abs(positions - middle).max() + noise, _N_WIDTHS)
    return np.r_[row, np.full(_N_WIDTHS, middle)], np.r_[np.full(len(row), width), widths]


def fit_free_shape(
    cases: Cases, family: Family, centers: Array, spreads: Array, to_beat: float
) -> Mixture | None:
    """Return the likeliest mixture of some components, if it beats a log-likelihood."""
    likelihood, log_scales = normalize_logs(family._log_marginal(cases, centers, spreads))
    weights = fit_weights(likelihood, cases.weight, 0.3 / cases.total, 30).weights
    used = np.flatnonzero(weights)
    score = cases.weight @ (np.log(likelihood @ weights) + log_scales) - len(used) - _PENALTY
    return Mixture(centers, spreads, weights).select(used) if score > to_beat else None
