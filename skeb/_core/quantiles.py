"""Quantiles of mixtures of atoms and smooth components."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skeb._core.conditional import Conditional
from skeb._core.smooth_part import SmoothPart
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.kernels import LOG_SQRT_2PI

# Nearer to 0 or 1 than this, a level is lost in the rounding of a cdf.
_EXTREME = 1e-15

# A component with less than this share of the tail's weight is left out.
_NEGLIGIBLE = 3e-8

# A step from within the first of these, on the probit scale, is the last. So is one from within
# the second if the cdf is nearly straight, or the third if it is also short beside every component,
# since its error is then about its cube.
_CLOSE, _NEARER, _NEAR, _SHORT = 1e-5, 4e-4, 3e-3, 0.01

_MAX_STEPS = 200


class Quantiles(NamedTuple):
    """Each has a row a case and a column a level."""

    values: Array
    atom_shares: Array  # for a value that is an atom, how much of its weight the level needs


class _Shape(NamedTuple):
    """Of each case's smooth part."""

    mass: Array
    center: Array
    spread: Array
    skewness: Array
    narrowest: Array


def quantile(conditional: Conditional, levels: Any) -> Array:
    """Return each case's least parameter value at which the cdf reaches its level."""
    return find_quantiles(conditional, np.reshape(levels, (-1, 1))).values[:, 0]


def find_quantiles(conditional: Conditional, levels: Any) -> Quantiles:
    """Return a column for each level. The levels may have a row for each case."""
    asked = np.broadcast_to(levels, (len(conditional), np.shape(levels)[-1]))
    levels = np.clip(asked, _EXTREME, 1 - _EXTREME)
    if not len(conditional):
        return Quantiles(levels, levels)
    least, most = conditional.bounds
    negligible = _NEGLIGIBLE * np.minimum(levels, 1 - levels).min(axis=1)
    smooth = SmoothPart.of(conditional, negligible)
    values, shares = np.full((2, *levels.shape), np.nan)
    with np.errstate(all="ignore"):
        shape = _describe(smooth)
        atoms = _Atoms(conditional, smooth) if conditional.n_atoms else None
        for place, target in enumerate(levels.T):
            low, high = np.full((2, len(target)), [[least], [most]])
            if atoms is not None:
                target, low, high, shares[:, place] = atoms.bracket(target, low, high)
            values[:, place] = _solve(smooth, shape, target / shape.mass, low, high)
    np.clip(values, least, most, out=values)
    if (asked != levels).any():
        is_unbounded = (conditional.sds > 0).any(axis=1, keepdims=True)
        values[is_unbounded & (asked == 0)] = least
        values[is_unbounded & (asked == 1)] = most
    return Quantiles(values, shares)


def _describe(smooth: SmoothPart) -> _Shape:
    means, sds, mass = smooth.means, smooth.sds, smooth.total(1.0) + TINY
    center = smooth.total(means) / mass
    offsets, variances = means - smooth.spread(center), sds * sds
    squares = offsets * offsets + variances
    spread = np.sqrt(smooth.total(squares) / mass)
    third = offsets * (squares + 2 * variances)
    third += smooth.kernel.skewness(means, sds) * variances * sds
    skewness = smooth.total(third) / mass / spread**3
    # A case that is known exactly must keep every digit.
    is_point = spread <= 1e-15 * np.abs(center)
    center, spread = np.where(is_point, means[smooth.starts], center), spread * ~is_point
    return _Shape(mass, center, spread, skewness, np.minimum.reduceat(sds, smooth.starts))


def _solve(smooth: SmoothPart, shape: _Shape, levels: Array, low: Array, high: Array) -> Array:
    """Find the smooth part's own quantiles, by Halley's steps kept inside the brackets.

    The steps are taken on the probit scale, where one normal component would be a line.
    """
    levels = np.clip(levels, _EXTREME, 1 - _EXTREME)
    goal, odds = special.ndtri(levels), np.sqrt(levels / (1 - levels))
    # Cantelli's inequality brackets any quantile.
    least, most = shape.center - shape.spread / odds, shape.center + shape.spread * odds
    low, high = np.fmin(np.fmax(low, least), high), np.fmax(np.fmin(high, most), low)
    result, is_open = low.copy(), high > low
    # The first term of the Cornish-Fisher expansion, which holds only for a little skewness.
    bend = np.clip(shape.skewness, -1.2, 1.2) / 6 * (goal * goal - 1)
    start = shape.center + shape.spread * (goal + bend)
    t = np.where((start > low) & (start < high), start, (low + high) / 2)
    fixed = np.array([goal, shape.mass, 1e-13 * shape.spread, _SHORT * shape.narrowest])
    rows, last_move = np.arange(len(t)), high - low
    for _ in range(_MAX_STEPS):
        if not is_open.all():
            if not is_open.any():
                break
            smooth, fixed = smooth[is_open], fixed[:, is_open]
            rows, t, low, high, last_move = (a[is_open] for a in (rows, t, low, high, last_move))
        goal, mass, resolution, short = fixed
        cdf, density, slope = smooth.at(t)
        probit = special.ndtri(np.minimum(np.maximum(cdf / mass, TINY), 1 - 1e-16))
        gap, rise = goal - probit, density / mass * np.exp(probit * probit / 2 + LOG_SQRT_2PI)
        bend = gap / 2 * (slope / (density * rise) + probit)
        move = gap / rise / np.where(np.abs(bend) < 0.7, 1 + bend, 1)
        low, high = np.where(gap > 0, t, low), np.where(gap > 0, high, t)
        gap, length, aim = np.abs(gap), np.abs(move), t + move
        is_trusted = (aim >= low) & (aim <= high) & (length < 0.7 * last_move)
        is_near = gap < np.where(length < short, _NEAR, _NEARER)
        is_done = (gap < _CLOSE) | is_trusted & is_near & (np.abs(bend) < _NEAR)
        result[rows] = t = np.where(is_trusted, aim, np.where(is_done, t, (low + high) / 2))
        last_move = np.where(is_trusted, length, high - low)
        is_open = ~is_done & (high - low > resolution + 4e-16 * np.abs(t))
    return result


class _Atoms:
    """Each case's cdf at its atoms, computed as it is needed."""

    def __init__(self, conditional: Conditional, smooth: SmoothPart) -> None:
        self._places = conditional.means[:, : conditional.n_atoms]
        self._weights = conditional.weights[:, : conditional.n_atoms]
        self._before = np.zeros((len(conditional), conditional.n_atoms + 1))
        np.cumsum(self._weights, axis=1, out=self._before[:, 1:])
        self._smooth, self._has_smooth = smooth, smooth.total(1.0) > 0
        self._smooth_below = np.full(self._places.shape, np.nan)

    def _below(self, cases: Array, atoms: Array) -> Array:
        if np.isnan(self._smooth_below[cases, atoms]).any():
            self._smooth_below[cases, atoms] = self._smooth.cdf(self._places[cases, atoms])
        return self._smooth_below[cases, atoms]

    def bracket(self, levels: Array, low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
        """Bisect over the atoms; the bracket closes on an atom whose jump holds the level.

        Return the weight that the smooth part must supply, the bracket, and the atom's share.
        """
        (n_cases, n_atoms), places = self._places.shape, self._places
        cases = np.arange(n_cases)
        first, last = np.zeros(n_cases, int), np.full(n_cases, n_atoms)
        while (is_open := first < last).any():
            middle = np.minimum((first + last) // 2, n_atoms - 1)
            through = self._before[cases, middle + 1] + self._below(cases, middle)
            is_reached = through >= levels * (1 - 1e-13)
            first = np.where(~is_reached & is_open, middle + 1, first)
            last = np.where(is_reached & is_open, middle, last)
        target, has_next = levels - self._before[cases, last], last < n_atoms
        atoms = np.minimum(last, n_atoms - 1)
        needed, above = target - self._below(cases, atoms), places[cases, atoms]
        on_atom = has_next & (needed > 0) | ~self._has_smooth
        low = np.where(last > 0, np.maximum(low, places[cases, last - 1]), low)
        high = np.maximum(np.where(has_next, np.minimum(high, above), high), low)
        shares = np.where(on_atom, np.clip(needed / self._weights[cases, atoms], 0, 1), np.nan)
        return target, np.where(on_atom, above, low), np.where(on_atom, above, high), shares
