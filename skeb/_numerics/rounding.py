"""Recognise values that were rounded."""

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.summary import Summary

_MAX_STEPS = 50_000


def rounding_step(values: Array) -> float | None:
    """Return the spacing of sorted values that lie on a lattice, or None if they do not."""
    gaps = np.diff(values)
    if not len(gaps) or values[-1] - values[0] >= _MAX_STEPS * gaps.min():
        return None
    span = values[-1] - values[0]
    step = span / round(span / gaps.min())
    places = (values - values[0]) / step
    return float(step) if np.abs(places - np.rint(places)).max() < 1e-2 else None


def coarse_step(cases: Summary) -> float | None:
    """Return the rounding step if it is coarse enough to distort a count within a window."""
    return rounding_step(cases.values) if 3 <= len(cases) <= 300 else None


def unrounded(cases: Summary) -> Summary:
    """Spread each coarsely rounded value evenly over the interval that it stands for."""
    if (step := coarse_step(cases)) is None:
        return cases
    offsets = step * ((np.arange(20) + 0.5) / 20 - 0.5)
    return Summary((cases.values[:, None] + offsets).ravel(), np.repeat(cases.weights / 20, 20))


def heaps(cases: Summary) -> Array:
    """Mark the values that a large share of the cases take, and that their neighbours do not."""
    padded = np.pad(cases.weights, 1)
    stands_out = cases.weights > 5 * np.maximum(padded[:-2], padded[2:])
    return stands_out & (cases.weights >= 0.05 * cases.total)
