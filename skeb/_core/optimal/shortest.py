"""The shortest interval that holds a given probability.

With Q the quantile function, it has the least Q(p + level) - Q(p). The range of p is cut into
*pieces*, in each of which both ends stay within one cell or on one atom. Few pieces can hold the
least length, and those are solved exactly.
"""

from dataclasses import replace

import numpy as np

from skeb._core.conditional import Conditional
from skeb._core.optimal.profile import CLOSE, Profile, solve
from skeb._core.quantiles import find_quantiles
from skeb._numerics.arrays import Array
from skeb._numerics.runs import edges, keys, least, ranges

# Sums of weights are good to about this much, so atoms that hold just the level are enough.
_ROUNDING = 1e-14


class _Stretches:
    """The atoms and cells that have weight, in order. An atom is a cell of no width."""

    def __init__(self, profile: Profile) -> None:
        levels = np.column_stack([profile.below, profile.through]).ravel()
        has_weight = levels[1:] > levels[:-1]
        has_weight[1::2] &= profile.rows[1:] == profile.rows[:-1]
        places = np.flatnonzero(has_weight)
        left, right = places // 2, (places + 1) // 2
        self.cells, self.homes, self.rows = profile.cells, profile.homes[left], profile.rows[left]
        self.low, self.high = profile.nodes[left], profile.nodes[right]
        self.start, self.end = levels[places], levels[places + 1]
        self.densities = profile.density[left], profile.density[right]

    def density_range(self, which: Array) -> tuple[Array, Array]:
        """The margin is for a ripple too slight to turn the slope at any node."""
        left, right = (density[which] for density in self.densities)
        return 0.99 * np.minimum(left, right), 1.01 * np.maximum(left, right)

    def quantile(self, which: Array, levels: Array, guess: Array | None = None) -> Array:
        low, high, start, end = (own[which] for own in (self.low, self.high, self.start, self.end))
        result = np.where(levels - start < end - levels, low, high)
        inner = np.flatnonzero((np.minimum(levels - start, end - levels) > 1e-15) & (high > low))
        if guess is None:
            guess = low + (high - low) * (levels - start) / (end - start)
        homes, levels, close = self.homes[which[inner]], levels[inner], CLOSE * (end - start)

        def excess(unsolved: Array, t: Array) -> tuple[Array, Array]:
            density, _, cdf = self.cells.evaluate(homes[unsolved], t, with_cdf=True)
            return cdf - levels[unsolved], density

        result[inner] = solve(excess, low[inner], high[inner], guess[inner], close[inner] + 1e-15)
        return result


def near_the_ends(conditional: Conditional, level: float, negligible: float) -> Conditional:
    """Lump the components that lie wholly below, between or above the ranges of the two ends.

    Few are left. The ranges follow from the interval's being no longer than the equal-tailed one.
    """
    tail, margin = (1 - level) / 2, 1e-3 * min(level, 1 - level)
    levels = [tail - margin, 1 - tail + margin, 1 - level + margin, level - margin]
    lower, upper, most_lower, least_upper = find_quantiles(conditional, levels).values.T[..., None]
    weights, means, sds = conditional.weights, conditional.means, conditional.sds
    reaches = conditional.kernel.reach(-np.log(negligible), means, sds)
    starts, ends = means - reaches, means + reaches
    regions = (
        ends < least_upper - (upper - lower),
        (starts > most_lower) & (ends < least_upper),
        starts > most_lower + (upper - lower),
    )
    weights, sds, rows = weights.copy(), sds.copy(), np.arange(len(means))
    for is_inside in regions:
        is_inside[:, : conditional.n_atoms] = False
        first, totals = is_inside.argmax(axis=1), np.einsum("ij,ij->i", weights, is_inside)
        weights[is_inside] = sds[is_inside] = 0.0
        weights[rows, first] += totals
    return replace(conditional, weights=weights, sds=sds)


def shortest_intervals(profile: Profile, level: float) -> Array:
    stretches = _Stretches(profile)
    is_first, is_last = edges(stretches.rows)
    totals = stretches.end[is_last] - stretches.start[is_first]
    levels = np.minimum(level, totals) * (1 - _ROUNDING)
    pairs, first, last = _pieces(stretches, levels)
    rows = stretches.rows[pairs[0]]
    shifts = np.outer([0, 1], levels[rows])

    def ends_at(which: Array, p: Array, guess: Array | None = None) -> Array:
        wanted = pairs[:, which].ravel(), (p + shifts[:, which]).ravel()
        return stretches.quantile(*wanted, None if guess is None else guess.ravel()).reshape(2, -1)

    def imbalance(which: Array, ends: Array) -> tuple[Array, Array, Array]:
        """Return the log ratio of the ends' densities, its slope in p, and the densities."""
        homes = stretches.homes[pairs[:, which].ravel()]
        density, slope = stretches.cells.evaluate(homes, ends.ravel()).reshape(2, 2, -1)
        return np.log(density[0] / density[1]), np.subtract(*(slope / density / density)), density

    # The length falls while the lower end has the lower density, and rises after.
    every = np.arange(len(rows))
    both = np.tile(every, 2)
    ends = ends_at(both, np.r_[first, last])
    before, after = imbalance(both, ends)[0].reshape(2, -1)
    has_width = (stretches.high[pairs] > stretches.low[pairs]).all(axis=0)
    dips = np.flatnonzero(has_width & (before < 0) & (after > 0))
    at_first, at_last = ends[:, : len(rows)], ends[:, len(rows) :]
    best = np.where(at_last[1] - at_last[0] < at_first[1] - at_first[0], at_last, at_first)

    share = (before / (before - after))[dips]
    p = first[dips] + share * (last - first)[dips]
    ends = at_first[:, dips] + share * (at_last - at_first)[:, dips]
    tried, densities = p.copy(), np.ones(ends.shape)

    def moved(which: Array, p: Array) -> Array:
        guess = ends[:, which] + (p - tried[which]) / densities[:, which]
        return ends_at(dips[which], p, guess)

    def rising(which: Array, p: Array) -> tuple[Array, Array]:
        ends[:, which] = moved(which, p)
        tried[which] = p
        value, slope, densities[:, which] = imbalance(dips[which], ends[:, which])
        return value, slope

    close = CLOSE * np.minimum(after - before, 1)[dips]
    best[:, dips] = moved(np.arange(len(dips)), solve(rising, first[dips], last[dips], p, close))
    return best[:, least(rows, best[1] - best[0])].T


def _pieces(stretches: _Stretches, levels: Array) -> tuple[Array, Array, Array]:
    """Return the two stretches of each piece that may be the best, and its least and greatest p."""
    rows, low, high = stretches.rows, stretches.low, stretches.high
    is_first, is_last = edges(rows)
    shifted_start, shifted_end = stretches.start - levels[rows], stretches.end - levels[rows]
    lower = np.flatnonzero(stretches.start <= shifted_end[is_last][rows])
    since = keys(rows, shifted_end).searchsorted(keys(rows[lower], stretches.start[lower]))
    until = keys(rows, shifted_start).searchsorted(keys(rows[lower], stretches.end[lower]), "right")
    owners, upper = ranges(since, np.maximum(until - since, 0))
    lower = lower[owners]

    longest = high[upper] - low[lower]
    surest = least(rows[lower], longest)
    (least_lower, most_lower), (least_upper, most_upper) = map(
        stretches.density_range, (lower, upper)
    )
    # At the best, the ends have equal densities, or one of them cannot move freely.
    is_held = (low == high)[lower] | (low == high)[upper] | is_first[lower] | is_last[upper]
    kept = is_held | (least_lower <= most_upper) & (least_upper <= most_lower)
    kept &= low[upper] - high[lower] <= longest[surest][rows[lower]]
    kept[surest] = True
    lower, upper = lower[kept], upper[kept]
    first = np.maximum(stretches.start[lower], shifted_start[upper])
    return np.array([lower, upper]), first, np.minimum(stretches.end[lower], shifted_end[upper])
