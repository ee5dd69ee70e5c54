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


def spread_out(cases: Summary, step: float | None, n_parts: int) -> Summary:
    """Spread each rounded value evenly over the interval that it stands for."""
    if step is None:
        return cases
    offsets = step * ((np.arange(n_parts) + 0.5) / n_parts - 0.5)
    values = (cases.values[:, None] + offsets).ravel()
    return Summary(values, np.repeat(cases.weights / n_parts, n_parts))


def unrounded(cases: Summary) -> Summary:
    """Undo coarse rounding, whose heaps would distort a count within a window."""
    step = rounding_step(cases.values) if 3 <= len(cases) <= 300 else None
    return spread_out(cases, step, 20)
