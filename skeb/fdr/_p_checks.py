"""Recognise lists of p-values that would give false discoveries if taken at face value."""

from fractions import Fraction

import numpy as np
from scipy import special

from skeb._base.noise_checks.evidence import Z_VALUES
from skeb._base.noise_checks.sharpness import Line, excess_deviance, find_sharpness
from skeb._core import Cases
from skeb._core.rounding import bulk_step, repeats
from skeb._numerics.arrays import Array

# Sums of probabilities can overshoot 1 by a rounding error.
LARGEST_P = 1 + 1e-6

# A filter above this moves the rates by 5% at most.
_FILTER_CEILING = 0.95

_FILTERED = (
    "{} above {:.3g}, so the list looks filtered by significance. Unless every effect "
    "is real, its false discovery rates are too small. Pass every test that was run. "
    "skeb.false_discovery_rates also accepts a 1 in place of each that was left out."
)

# Past a filter, outliers number less than this share of the cases in the last half before it. Sound
# lists that are not yet thinning out there have 0.4 or more, even from t-tests on two degrees.
_OUTLIER_SHARE = 0.2

# The levels at which lists are usually cut.
_USUAL_CUTOFFS = np.array([0.01, 0.05, 0.1])

# Shorter lists have too few ties and too little tail to judge.
_LEAST_TESTS = 20

# From here on, the shape of the tail revealed a filter at 0.5 or below in nearly every simulation.
_LONG_LIST = 100

# An edge counts at about the 0.2% level, since a study without any large p-value is rare already.
_LEAST_DEVIANCE = 8.0

# Where outliers hide the edge it has to be searched for, which takes about the 0.02% level.
_SEARCH_DEVIANCE = 14.0

# Under normal noise an octave's count, squared, is at most about 1.3 times its neighbours' product.
_OCTAVE_BOUND = 1.5

# Few studies run more permutations, and fractions this simple do not match 14 digits by chance.
_MOST_PERMUTATIONS = 10**6


def may_be_filtered(log_p: Array) -> bool:
    """Say, without sorting them, whether some p-values are worth ``describe_filter``."""
    if not len(log_p):
        return False
    return bool(
        log_p.max() < np.log(_FILTER_CEILING) or np.mean(log_p > -np.log(2)) < _OUTLIER_SHARE
    )


def describe_filter(p: Array, counts: Array) -> str | None:
    """Return a warning if sorted, distinct p-values look filtered by significance."""
    if _stops_short(p, counts):
        return _FILTERED.format("No p-value is", p[-1])
    if cutoff := _cutoff_before_outliers(p, counts):
        return _FILTERED.format(f"Only {counts[p > cutoff].sum()} p-value(s) are", cutoff)
    return None


def _cutoff_before_outliers(p: Array, counts: Array) -> float:
    """Return the p-value at which a list all but ends without thinning out, or else 0.

    Only the number of larger ones counts, so ones that stand in for omitted tests fill the gap.
    """
    through = np.r_[0, np.cumsum(counts)]
    beyond = through[-1] - through[1:]
    rows = np.flatnonzero((p <= 0.5) & (beyond > 0) & (beyond < _OUTLIER_SHARE * through[-1]))
    walls = np.searchsorted(p, np.outer([0.25, 0.5, 1], p[rows]), "right")
    (second, last), beyond = np.diff(through[walls], axis=0), beyond[rows]
    # Nulls double from one octave to the next. Far more is one outcome of a discrete test.
    is_edge = (beyond < _OUTLIER_SHARE * last) & (last >= 0.75 * second) & (last <= 5 * second)
    if not is_edge.any():
        return 0.0
    deviances = excess_deviance(second[is_edge], last[is_edge], beyond[is_edge], _OCTAVE_BOUND)
    return (
        float(p[rows[is_edge][deviances.argmax()]]) if deviances.max() > _SEARCH_DEVIANCE else 0.0
    )


def _stops_short(p: Array, counts: Array) -> bool:
    """Say whether sorted, distinct p-values stop short of 1, and not by thinning out.

    Those of a study in which every effect is real stop short too, but they do thin out.
    """
    top, n_tests = p[-1], counts.sum()
    # A discrete test's mid-p-values stop short of 1 by half the share of the largest.
    if top == 0 or top + counts[-1] / n_tests / 2 > _FILTER_CEILING:
        return False
    second, last = (counts[(p > top / share / 2) & (p <= top / share)].sum() for share in (2, 1))
    # A short list cannot show how it ends. It is suspect if nulls, of which half lie in the last
    # half, could make up 40% of it, or if a few cases crowd up against a usual cutoff.
    if _LEAST_TESTS <= n_tests < _LONG_LIST and 0.005 < top <= 0.5:
        is_usual = ((top > 0.8 * _USUAL_CUTOFFS) & (top <= _USUAL_CUTOFFS)).any()
        if last >= (max(3, n_tests / 10) if is_usual else max(6, n_tests / 5)):
            return True
    # The power is the chance that an even spread from top / 2 to 1 leaves nothing above the top.
    if last < (5 if n_tests < _LONG_LIST else 8) or (top / (2 - top)) ** (last - 1) > 1e-3:
        return False
    # Nulls would put twice as many in the last half as in the quarter before it. A tail that thins
    # out leaves only a handful there.
    if last >= 1.5 * second or (top <= 0.5 and last >= max(_LEAST_TESTS, n_tests / 100)):
        return True
    z = Cases(special.ndtri(p[p > 0]), counts[p > 0].astype(float))
    line = Line(z.reweighted(z.weight / repeats(z)), Z_VALUES)
    found = find_sharpness(line, _LEAST_DEVIANCE, starts=np.array([len(z) - 1]))
    return found.edge is not None or len(found.peaks) > 0


def grid_step(p: Array, counts: Array) -> float:
    """Return the step of a grid so coarse that it explains some of the zeros, or else 0."""
    n_tests = counts.sum()
    if p[0] > 0 or len(p) < 5 or n_tests < _LEAST_TESTS:
        return 0.0
    has_ties = len(p) - 1 <= 0.9 * (n_tests - counts[0])
    step = (bulk_step(Cases(p, counts)) if has_ties else None) or 0.0
    step = max(step if p[1] > step / 2 else 0.0, _step_near_zero(p[1:11], counts[1:11]))
    # Rounding sends half a step's nulls to zero. They matter from a hundredth of the zeros on.
    return step if n_tests * step / 2 >= 0.01 * counts[0] else 0.0


def _step_near_zero(p: Array, counts: Array) -> float:
    """Return the resolution that the smallest positive p-values betray, or else 0.

    They need share no lattice: each test may have had its own number of permutations.
    """
    # The chance that an even spread from zero bunches so closely above its smallest value.
    ranks = np.cumsum(counts)
    if ((ranks >= 3) & ((1 - p[0] / p) ** (ranks - 1) < 1e-3)).any():
        return float(p[0])
    fractions = [Fraction(value).limit_denominator(_MOST_PERMUTATIONS) for value in p]
    if np.allclose(np.array(fractions, float), p, rtol=1e-14, atol=0):
        return 1 / max(fraction.denominator for fraction in fractions)
    return 0.0


def count_crowded_near_one(log_p: Array) -> int:
    """Return how many p-values lie so near 1 that their z-values would pass for discoveries."""
    if len(log_p) < _LEAST_TESTS:
        return 0
    distances = 10.0 ** np.arange(-15, -0.75, 0.5)
    near = np.sort(-np.expm1(log_p[log_p >= np.log1p(-distances[-1])]))
    counts = np.searchsorted(near, distances, "right")
    is_surprising = special.bdtrc(counts - 1, len(log_p), distances) < 1e-4
    # With twice the cases that the null expects, the tail's false discovery rate is a half.
    return int(counts[is_surprising & (counts >= 2 * len(log_p) * distances)].max(initial=0))
