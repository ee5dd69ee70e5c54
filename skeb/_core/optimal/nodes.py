"""Where smooth components have weight, and nodes close enough to show their shapes."""

from collections.abc import Callable

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array
from skeb._numerics.kernels import BetaKernel, InverseGammaKernel, Kernel, SkewedKernel
from skeb._numerics.runs import ranges

# Nodes are at most this many standard deviations apart, and at least half as many.
_STEP = 1.4

# Nodes approach a pole until they are exp(-_DEPTH) times as far from it as the mean is.
_DEPTH = 18.0


def place_nodes(
    kernel: Kernel, rows: Array, means: Array, sds: Array, falls: Array
) -> tuple[Array, Array, Array, Array]:
    """Return each component's two limits, and then the rows and the positions of the nodes.

    A component has a share of less than exp(-fall) beyond each limit, by Chernoff's bound.
    """
    if not isinstance(kernel, SkewedKernel):
        reach = np.sqrt(2 * falls) * sds
        return _lattice(rows, means - reach, means + reach, sds)

    # On the log or logit scale a skewed component has one hump and no pole.
    shapes, shares = kernel.shape_and_share(means, sds)
    down, up = _reaches(shapes, shares, falls)
    is_beta = isinstance(kernel, BetaKernel)
    line: Callable[[Array], Array] = special.logit if is_beta else np.log
    back: Callable[[Array], Array] = special.expit if is_beta else np.exp
    peaks = line(kernel.at(np.zeros(len(means)), means, sds))
    is_mirrored = means > 0.5 if is_beta else isinstance(kernel, InverseGammaKernel)
    low, high = peaks + np.where(is_mirrored, [-up, -down], [down, up])
    floor = (np.minimum(peaks, 0) if is_beta else peaks) - _DEPTH
    ceiling = np.maximum(peaks, 0) + _DEPTH if is_beta else np.inf
    widths = 1 / np.sqrt((shapes + 4) * (1 - shares))  # the 4 is for a small shape's steep side
    *_, own, nodes = _lattice(rows, np.maximum(low, floor), np.minimum(high, ceiling), widths)
    at_zero, at_one = low < floor, high > ceiling
    poles = np.unique(rows[at_zero]), np.unique(rows[at_one])
    return (
        np.where(at_zero, 0.0, back(low)),
        np.where(at_one, 1.0, back(high)),
        np.concatenate([own, *poles]),
        np.concatenate([back(nodes), np.zeros(len(poles[0])), np.ones(len(poles[1]))]),
    )


def _lattice(
    rows: Array, low: Array, high: Array, widths: Array
) -> tuple[Array, Array, Array, Array]:
    """Span each range with multiples of a power of two, so that components share their nodes."""
    steps = np.ldexp(0.5, np.frexp(_STEP * widths)[1])
    first, last = np.floor(low / steps).astype(np.int64), np.ceil(high / steps).astype(np.int64)
    # Most components lie just past the one before, and need only add the nodes that it lacks.
    follows = (rows[1:] == rows[:-1]) & (steps[1:] == steps[:-1]) & (first[1:] >= first[:-1])
    first[1:] = np.where(follows, np.maximum(first[1:], last[:-1] + 1), first[1:])
    owners, multiples = ranges(first, np.maximum(last - first + 1, 0))
    return low, high, rows[owners], multiples * steps[owners]


def _reaches(shapes: Array, shares: Array, falls: Array) -> Array:
    """Return places on both sides of the peak where the log density is lower by at least a fall.

    It is concave, so any Newton step ends beyond the exact place.
    """
    goal = falls / shapes
    normal = np.sqrt(2 * goal / (1 - shares))
    places = np.array([-normal, np.log1p(normal + goal)])
    for _ in range(2):
        growth = np.expm1(places)
        fallen = np.log1p(shares * growth) / shares - places
        slope = growth * (1 - shares) / (1 + shares * growth)
        places = np.clip(places + (goal - fallen) / slope, -60, 60)
    return places
