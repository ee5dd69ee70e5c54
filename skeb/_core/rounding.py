"""Recognise values that were rounded, or are tied."""

import numpy as np

from skeb._core.cases import Cases
from skeb._numerics.arrays import Array
from skeb._numerics.sorting import stable_order

# Any values fit a fine enough lattice, and rounding to one this fine is harmless.
_MAX_STEPS = 50_000

# What a heap of about 1% adds among null cases, and the standard errors (0.1%) by which to pass it.
_TOLERATED_SURPLUS, _SURPLUS_ERRORS = 1.02, 3.0


def rounding_step(values: Array) -> float | None:
    """Return the spacing of sorted values that lie on a lattice, or None if they do not."""
    gaps = np.diff(values)
    if not len(gaps) or values[-1] - values[0] >= _MAX_STEPS * gaps.min():
        return None
    span = values[-1] - values[0]
    step = span / round(span / gaps.min())
    places = (values - values[0]) / step
    return float(step) if np.abs(places - np.rint(places)).max() < 1e-2 else None


def coarse_step(cases: Cases) -> float | None:
    """Return the rounding step if it is coarse enough to distort a count within a window."""
    return rounding_step(cases.value) if 3 <= len(cases) <= 300 else None


def unrounded(cases: Cases) -> Cases:
    """Spread each coarsely rounded value evenly over the interval that it stands for."""
    if (step := coarse_step(cases)) is None:
        return cases
    offsets = step * ((np.arange(20) + 0.5) / 20 - 0.5)
    return Cases((cases.value[:, None] + offsets).ravel(), np.repeat(cases.weight / 20, 20))


def heaps(cases: Cases) -> Array:
    """Mark the values that a large share of the cases take, and that their neighbours do not."""
    padded = np.pad(cases.weight, 1)
    stands_out = cases.weight > 5 * np.maximum(padded[:-2], padded[2:])
    return stands_out & (cases.weight >= 0.05 * cases.total)


def is_surplus(distances: Array, weights: Array) -> bool:
    """Say whether a heap adds cases to its neighbourhood, and did not just gather them from it.

    Distances from the heap are in units of the noise. A difference of counts ties at zero and
    leaves a gap around it, so the data are no narrower for it. Of the cases under a bell curve,
    the share under one half as wide is greatest if every effect is at the heap.
    """
    sizes = np.abs(distances)
    is_tied = sizes < 1e-9
    if is_tied.all():
        return True
    others = Cases(sizes[~is_tied], weights[~is_tied])
    gap = others.quantile([min(weights[is_tied].sum() / others.total / 10, 0.5)])[0]
    # The bell must span the gap to smooth a lattice over, and be narrow to see a small heap.
    width = np.clip(gap, 0.25, 0.75)
    greatest_share = np.hypot(1, 2 * width) / np.hypot(1, width) / 2
    wide = np.exp(-(np.minimum(sizes / width, 20) ** 2) / 8)
    surplus = wide**4 - _TOLERATED_SURPLUS * greatest_share * wide
    return bool(weights @ surplus > _SURPLUS_ERRORS * np.sqrt(weights @ surplus**2))


def tied_together(values: Array, weights: Array) -> Cases:
    """Sort values, and merge those that differ by no more than the error of averaging them."""
    order = stable_order(values)
    values = values[order]
    starts = np.flatnonzero(np.r_[True, np.diff(values) > 1e-13 * np.abs(values[1:])])
    return Cases(values[starts], np.add.reduceat(weights[order], starts))


def bulk_step(distinct: Cases) -> float | None:
    """Return the rounding step of distinct values, even if far tails hide it from the whole."""
    if len(distinct) < 3:
        return rounding_step(distinct.value)
    # Any few values fit some lattice, but values that were rounded fill much of theirs.
    tail = len(distinct) // 10
    bulk = distinct.value[tail : len(distinct) - tail]
    step = rounding_step(bulk)
    return step if step and np.median(np.diff(bulk)) < 10 * step else None


def repeats(distinct: Cases, is_binned: bool = False) -> float:
    """Return the weight that stands for one independent case, where values are not rounded.

    Continuous noise does not repeat itself, so a repeated row is no new evidence about it. Kish's
    factor allows for that. Cells hide their repeats, so the middling cell counts as one case.
    """
    weights = distinct.weight
    return max(float(np.median(weights) if is_binned else weights @ weights / weights.sum()), 1.0)
