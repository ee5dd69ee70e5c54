"""Recognise lists of p-values that would give false discoveries if taken at face value."""

import numpy as np
from scipy import special

from skeb._base.noise_checks.sharpness import Line, find_sharpness
from skeb._numerics.arrays import Array
from skeb._numerics.rounding import bulk_step, repeats
from skeb._numerics.summary import Summary
from skeb.families._normal import NormalLikelihood

# Sums of probabilities can overshoot 1 by a rounding error.
LARGEST_P = 1 + 1e-6

# A filter above this moves the rates by 5% at most.
FILTER_CEILING = 0.95

FILTERED = (
    "No p-value is above {:.3g}, so the list looks filtered by significance. Unless every effect "
    "is real, its false discovery rates are too small. Pass every test that was run. "
    "skeb.false_discovery_rates also accepts a 1 in place of each that was left out."
)

# Shorter lists have too few ties and too little tail to judge.
_LEAST_TESTS = 20

# From here on, the shape of the tail revealed a filter at 0.5 or below in nearly every simulation.
_LONG_LIST = 100

# An edge counts at about the 0.2% level, since a study without any large p-value is rare already.
_LEAST_DEVIANCE = 8.0


def looks_filtered(p: Array, counts: Array) -> bool:
    """Say whether sorted, distinct p-values stop short of 1, and not by thinning out.

    Those of a study in which every effect is real stop short too, but they do thin out.
    """
    top, n_tests = p[-1], counts.sum()
    # A discrete test's mid-p-values stop short of 1 by half the share of the largest.
    if top == 0 or top + counts[-1] / n_tests / 2 > FILTER_CEILING:
        return False
    # A short list cannot show how it ends. One that ends where filters do is suspect.
    if _LEAST_TESTS <= n_tests < _LONG_LIST and 0.005 < top <= 0.5:
        return True
    second, last = (counts[(p > top / share / 2) & (p <= top / share)].sum() for share in (2, 1))
    # The power is the chance that an even spread from top / 2 to 1 leaves nothing above the top.
    if last < (5 if n_tests < _LONG_LIST else 8) or (top / (2 - top)) ** (last - 1) > 1e-3:
        return False
    # Nulls would put twice as many in the last half as in the quarter before it. A tail that thins
    # out leaves only a handful there.
    if last >= 1.5 * second or (top <= 0.5 and last >= max(_LEAST_TESTS, n_tests / 100)):
        return True
    z = Summary(special.ndtri(p[p > 0]), counts[p > 0].astype(float))
    line = Line(z.reweighted(z.weights / repeats(z)), NormalLikelihood())
    found = find_sharpness(line, _LEAST_DEVIANCE, starts=np.array([len(z) - 1]))
    return found.edge is not None or len(found.peaks) > 0


def grid_step(p: Array, counts: Array) -> float:
    """Return the step of a grid so coarse that it explains some of the zeros, or else 0."""
    n_tests = counts.sum()
    if p[0] > 0 or len(p) < 5 or n_tests < _LEAST_TESTS or len(p) - 1 > 0.9 * (n_tests - counts[0]):
        return 0.0
    step = bulk_step(Summary(p, counts)) or 0.0
    # Rounding sends half a step's nulls to zero. They matter from a hundredth of the zeros on.
    matters = n_tests * step / 2 >= 0.01 * counts[0]
    return step if matters and p[1] > step / 2 else 0.0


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
