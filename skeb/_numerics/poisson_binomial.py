"""The number of successes among independent trials with unequal chances, many times over."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array

# Blocks of trials: how often each row is repeated, and its chance in each of several problems.
Trials = Callable[[], Iterable[tuple[Array, Array]]]

# Up to this variance the distribution is exact. It then lies within _REACH of its mean, but for
# less than 1e-7 (a Poisson's tail), so that a short Fourier transform holds it.
_EXACT_VARIANCE = 16.0
_REACH = 27
_ROOTS = np.exp(-2j * np.pi * np.arange(_REACH + 1) / (2 * _REACH + 1))

# Chances this near to 0 or 1 enter by a power series, whose remainder is below 1e-6.
_SMALL, _TERMS = 0.1, 10


@dataclass(frozen=True)
class PoissonBinomial:
    """One distribution a problem. ``table`` has the exact cdfs, from a count of ``starts`` up."""

    cumulants: Array
    is_exact: Array
    starts: Array
    table: Array

    @classmethod
    def of(cls, trials: Trials, blur: Array) -> "PoissonBinomial":
        """``blur`` is a variance to add. A problem that has some is never exact."""
        cumulants: Any = sum(np.array([n @ own for own in _cumulants(p)]) for n, p in trials())
        cumulants[1] += blur
        is_exact = (cumulants[1] <= _EXACT_VARIANCE) & (blur == 0)
        starts = np.rint(cumulants[0]).astype(int) - _REACH - 1
        table = np.zeros((len(starts), 2 * _REACH + 2))
        if is_exact.any():
            transform = _ROOTS ** -((starts[is_exact, None] + 1) % (2 * _REACH + 1))
            for repeats, chances in trials():
                transform *= _transform(repeats, chances[:, is_exact])
            table[is_exact, 1:] = np.fft.irfft(transform, 2 * _REACH + 1).cumsum(axis=1)
            table[:, -1] = 1
        return cls(cumulants, is_exact, starts, table)

    def range(self) -> tuple[Array, Array]:
        """Return counts between which each surely lies, by Bernstein's inequality at 1e-8."""
        reach = 6.1 + np.sqrt(38 + 37 * self.cumulants[1])
        return self.cumulants[0] - reach, self.cumulants[0] + reach

    def cdf(self, problems: Array, counts: Array) -> Array:
        approximate = _skewed_normal_cdf(counts, *self.cumulants[:, problems])
        return np.where(self.is_exact[problems], self._tabulated(problems, counts), approximate)

    def cdf_without(self, problems: Array, counts: Array, chances: Array) -> Array:
        """Return the cdf of the other trials, when one with the given chance is left out."""
        result, exact = np.empty(len(problems)), self.is_exact[problems]
        left = self.cumulants[:, problems[~exact]] - _cumulants(chances[~exact])
        result[~exact] = _skewed_normal_cdf(counts[~exact], *left)
        result[exact] = self._divided(problems[exact], counts[exact], chances[exact])
        return np.clip(result, 0, 1)

    def _tabulated(self, problems: Array, counts: Array) -> Array:
        return self.table[problems, np.clip(counts - self.starts[problems], 0, 2 * _REACH + 1)]

    def _divided(self, problems: Array, counts: Array, chances: Array) -> Array:
        """Undo one trial by recursion, from whichever end makes its errors die away."""
        is_likely, larger = chances > 0.5, np.maximum(chances, 1 - chances)
        starts, moves = self.starts[problems], np.where(is_likely, 1, -1)
        counts = np.clip(counts + is_likely, starts, starts + 2 * _REACH + 1)
        result, factors, active = 1.0 * is_likely, 1 / larger, np.arange(len(counts))
        for term in range(2 * _REACH + 2):
            values = self._tabulated(problems[active], counts[active] + term * moves[active])
            values -= is_likely[active]
            result[active] += factors * values
            factors *= 1 - 1 / larger[active]
            matters = np.abs(factors * values) > 1e-11
            active, factors = active[matters], factors[matters]
            if not len(active):
                break
        return result


def _cumulants(chances: Array) -> tuple[Array, Array, Array]:
    variances = chances * (1 - chances)
    return chances, variances, variances * (1 - 2 * chances)


def _skewed_normal_cdf(counts: Array, mean: Array, variance: Array, third: Array) -> Array:
    """Edgeworth's first term, and the half count and twelfth that allow for whole numbers."""
    variance = np.maximum(variance - 1 / 12, 0.01)
    z = np.clip((counts + 0.5 - mean) / np.sqrt(variance), -30, 30)
    skew = np.clip(third / variance**1.5, -1, 1)
    bend = skew * (1 - z * z) * np.exp(-z * z / 2) / (6 * np.sqrt(2 * np.pi))
    return np.clip(special.ndtr(z) + bend, 0, 1)


def _transform(repeats: Array, chances: Array) -> Array:
    """Return the generating function of a block of trials at the roots of one, a row a problem."""
    likely, unlikely = chances > 1 - _SMALL, chances < _SMALL
    logs = np.zeros((chances.shape[1], len(_ROOTS)), complex)
    for small, roots in ((chances * unlikely, _ROOTS), ((1 - chances) * likely, _ROOTS.conj())):
        powers = small.copy()
        for order in range(1, _TERMS + 1):
            logs -= np.outer(repeats @ powers, (1 - roots) ** order / order)
            powers *= small
            if powers.max(initial=0) < 1e-13:
                break
    result = np.exp(logs) * _ROOTS ** ((repeats @ likely)[:, None] % (2 * _REACH + 1))
    problems, rows = np.nonzero(~(likely | unlikely).T)
    problems, rows = (np.repeat(own, repeats[rows].astype(int)) for own in (problems, rows))
    if len(rows):
        firsts, middling = np.flatnonzero(np.diff(problems, prepend=-1)), chances[rows, problems]
        for place, root in enumerate(_ROOTS):
            factors = 1 + middling * (root - 1)
            result[problems[firsts], place] *= np.multiply.reduceat(factors, firsts)
    return result
