"""Intervals with the least length - price · coverage (Jiang 2019, equation 2).

Each end is an atom, a bound or a point where the density crosses 1 / price. All of those are found,
and then the best pair.
"""

import numpy as np
from scipy import special

from skeb._core.optimal.profile import CLOSE, Profile, solve
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.root_finding import root
from skeb._numerics.runs import accumulate, edges, least


def best_trades(profile: Profile, price: float) -> tuple[Array, Array]:
    """Return the intervals, and the probability that each holds."""
    rows, points, below, through = _candidates(profile, price)
    is_first = edges(rows)[0]
    opening = points - points[is_first][rows] - price * below
    is_record = opening == accumulate(np.maximum, rows, opening)
    lower = np.maximum.accumulate(np.where(is_record, np.arange(len(rows)), 0))
    coverage = through - below[lower]
    losses = points - points[lower] - price * coverage
    upper = least(rows, losses)
    ends = np.column_stack([points[lower[upper]], points[upper]])
    # Where no length is worth its price, the interval has shrunk to the mode.
    if (is_empty := losses[upper] >= 0).any():
        ends[is_empty] = profile.nodes[least(profile.rows, -profile.density)[is_empty], None]
    return ends, coverage[upper]


def least_price(profile: Profile, shares: Array, level: float) -> float:
    is_first, is_last = edges(profile.rows)
    spans = profile.nodes[is_last] - profile.nodes[is_first]
    if not shares @ spans > 0:
        return 0.0
    known: dict[float, float] = {}

    def surplus(log_price: float) -> float:
        """On the probit scale, coverage is nearly a line in the log of the price."""
        if log_price not in known:
            coverage = shares @ best_trades(profile, np.exp(log_price))[1]
            gap = special.ndtri(np.clip(coverage, TINY, 1 - 1e-16)) - special.ndtri(level)
            known[log_price] = gap or TINY  # a level that is just met may be met for less
        return known[log_price]

    start = near = far = float(np.log(shares @ spans))
    direction = -1 if surplus(start) > 0 else 1
    for distance in (1, 3, 9, 40):
        near, far = far, start + direction * distance
        if direction * surplus(far) > 0:
            break
    # Coverage can rise in jumps, so the price is taken just past the one that reaches the level.
    return float(np.exp(root(surplus, min(near, far), max(near, far), 5e-8) + 1e-7))


def _candidates(profile: Profile, price: float) -> tuple[Array, Array, Array, Array]:
    """Return the rows of the possible ends, in order, the ends, and the cdf below and at each."""
    is_first, is_last = edges(profile.rows)
    is_dense = price * profile.density > 1
    crossed = np.flatnonzero((is_dense[:-1] != is_dense[1:]) & ~is_last[:-1])
    low, high, homes = profile.nodes[crossed], profile.nodes[crossed + 1], profile.homes[crossed]
    before, after = np.log(price * profile.density[[crossed, crossed + 1]])
    signs = np.where(is_dense[crossed], -1, 1)

    def rising(which: Array, t: Array) -> tuple[Array, Array]:
        density, slope = profile.cells.evaluate(homes[which], t)
        return signs[which] * np.log(price * density), signs[which] * slope / density

    start = low + (high - low) * before / (before - after)
    crossings = solve(rising, low, high, start, CLOSE * np.minimum(np.abs(after - before), 1))
    levels = profile.cells.evaluate(homes, crossings, with_cdf=True)[2]

    fixed = np.flatnonzero((profile.through > profile.below) | is_first | is_last)
    order = np.argsort(np.r_[fixed, crossed], kind="stable")
    return (
        profile.rows[np.r_[fixed, crossed][order]],
        np.r_[profile.nodes[fixed], crossings][order],
        np.r_[profile.below[fixed], levels][order],
        np.r_[profile.through[fixed], levels][order],
    )
