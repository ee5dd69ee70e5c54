"""Quantiles of mixtures of atoms and smooth components."""

from typing import Any

import numpy as np
from scipy import special

from skeb._core.conditional import Conditional
from skeb._numerics.arrays import TINY, Array

# Nearer to 0 or 1 than this, a level is lost in the rounding of a cdf.
_EXTREME = 1e-15


class SmoothPart:
    """The smooth components that matter to each case, as flat arrays: most have no weight."""

    def __init__(self, conditional: Conditional, negligible: Any) -> None:
        first = conditional.n_atoms
        self.kernel, self.n_cases = conditional.kernel, len(conditional)
        kept = conditional.weights[:, first:] > np.reshape(negligible, (-1, 1))
        self.cases = np.nonzero(kept)[0]
        self.weights = conditional.weights[:, first:][kept]
        self.means = conditional.means[:, first:][kept]
        self.sds = np.maximum(conditional.sds[:, first:][kept], 1e-16 * np.abs(self.means) + TINY)

    def total(self, terms: Any) -> Array:
        return np.bincount(self.cases, self.weights * terms, self.n_cases)

    def cdf(self, t: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.total(self.kernel.cdf(t[self.cases], self.means, self.sds))

    def keep(self, cases: Array) -> None:
        kept = cases[self.cases]
        self.cases, self.weights = self.cases[kept], self.weights[kept]
        self.means, self.sds = self.means[kept], self.sds[kept]

    def solve(self, target: Array, low: Array, high: Array) -> Array:
        """Find where the cdf reaches ``target``, by Newton steps kept inside the bracket.

        The steps are taken on the probit scale, where one normal component would be a line.
        """
        active = high > low
        self.keep(active)
        mass = self.total(1.0) + TINY
        center = self.total(self.means) / mass
        spread = np.sqrt(self.total((self.means - center[self.cases]) ** 2 + self.sds**2) / mass)
        goal = special.ndtri(np.clip(target / mass, _EXTREME, 1 - _EXTREME))
        t = center + goal * spread
        t = np.where((t > low) & (t < high), t, (low + high) / 2)
        last_move = high - low
        with np.errstate(all="ignore"):
            for _ in range(200):
                if not active.any():
                    break
                probit = special.ndtri(np.clip(self.cdf(t) / mass, TINY, 1 - 1e-16))
                density = self.total(self.kernel.pdf(t[self.cases], self.means, self.sds)) / mass
                low, high = np.where(probit < goal, t, low), np.where(probit < goal, high, t)
                move = (goal - probit) * np.exp(-(probit**2) / 2) / (np.sqrt(2 * np.pi) * density)
                is_close = np.abs(goal - probit) < 1e-5
                trusted = (t + move >= low) & (t + move <= high) & (np.abs(move) < 0.7 * last_move)
                move = np.where(trusted, move, np.where(is_close, 0, (low + high) / 2 - t))
                t = np.where(active, t + move, t)
                last_move = np.where(trusted, np.abs(move), high - low)
                active &= ~is_close & (high - low > 1e-13 * spread + 4e-16 * np.abs(t))
                self.keep(active)
        return t


def quantile(conditional: Conditional, levels: Any) -> Array:
    """Return each case's least parameter value at which the cdf reaches its level."""
    asked = np.broadcast_to(levels, len(conditional))
    levels = np.clip(asked, _EXTREME, 1 - _EXTREME)
    least, most = conditional.bounds
    mean, sd = conditional.mean(), conditional.std()
    # Cantelli's inequality brackets any quantile.
    low = np.clip(mean - sd * np.sqrt((1 - levels) / levels), least, most)
    high = np.clip(mean + sd * np.sqrt(levels / (1 - levels)), least, most)
    smooth = SmoothPart(conditional, 1e-9 * np.minimum(levels, 1 - levels))
    target = levels
    if conditional.n_atoms:
        target, low, high = _bracket_by_atoms(conditional, smooth, levels, low, high)
    result = np.clip(smooth.solve(target, low, high), least, most)
    is_unbounded = (conditional.sds > 0).any(axis=1)
    result[is_unbounded & (asked == 0)] = least
    result[is_unbounded & (asked == 1)] = most
    return result


def _bracket_by_atoms(
    conditional: Conditional, smooth: SmoothPart, levels: Array, low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """Bisect over the atoms; the bracket closes on an atom whose jump holds the level."""
    n_atoms, cases = conditional.n_atoms, np.arange(len(conditional))
    atoms = conditional.means[:, :n_atoms]
    before = np.zeros((len(cases), n_atoms + 1))
    np.cumsum(conditional.weights[:, :n_atoms], axis=1, out=before[:, 1:])
    first, last = np.zeros(len(cases), int), np.full(len(cases), n_atoms)
    smooth_at_last = np.zeros(len(cases))
    while (first < last).any():
        middle = np.minimum((first + last) // 2, n_atoms - 1)
        smooth_mass = smooth.cdf(atoms[cases, middle])
        reached = before[cases, middle + 1] + smooth_mass >= levels * (1 - 1e-13)
        moves_down = reached & (first < last)
        first = np.where(~reached & (first < last), middle + 1, first)
        last = np.where(moves_down, middle, last)
        smooth_at_last = np.where(moves_down, smooth_mass, smooth_at_last)
    target = levels - before[cases, last]
    above = atoms[cases, np.minimum(last, n_atoms - 1)]
    on_atom = (last < n_atoms) & (smooth_at_last < target) | (smooth.total(1.0) == 0)
    low = np.where(last > 0, np.maximum(low, atoms[cases, last - 1]), low)
    high = np.maximum(np.where(last < n_atoms, np.minimum(high, above), high), low)
    return target, np.where(on_atom, above, low), np.where(on_atom, above, high)
