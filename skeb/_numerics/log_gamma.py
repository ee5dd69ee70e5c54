"""Differences of log gamma functions that keep their decimals however large the shape.

A narrow component has a shape of up to 1e12 or so, at which SciPy's ``betaln`` is a staircase.
"""

from typing import Any

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array

# Here two terms of Stirling's series and the rounding of ``gammaln`` both err by 1e-13.
_LARGE = 100.0

# Fewer entries than this take less time to work out than to search for repeats.
_MANY = 5000


def log_rising(shape: Array, steps: Any) -> Array:
    """Return log Γ(shape + steps) - log Γ(shape), for a column of steps that are not negative.

    Each entry's formula is chosen by its own shape, so no row depends on the others.
    """
    if shape.ndim == 1 and np.shape(steps)[1:] == (1,) and len(shape) * len(steps) > _MANY:
        # Counts repeat, and copying a row is far cheaper than working it out.
        distinct, rows = np.unique(steps.ravel(), return_inverse=True)
        if len(distinct) < 0.8 * len(steps):
            return _log_rising(shape, distinct[:, None])[rows]
    return _log_rising(shape, steps)


def _log_rising(shape: Array, steps: Any) -> Array:
    is_small = shape < _LARGE
    if is_small.all():
        return _directly(shape, steps)
    result = _by_stirling(np.maximum(shape, _LARGE), steps)
    if not is_small.any():
        return result
    if shape.ndim == 1:
        result[..., is_small] = _directly(shape[is_small], steps)
    else:
        result[is_small] = _directly(shape[is_small], np.broadcast_to(steps, shape.shape)[is_small])
    return result


def _directly(shape: Array, steps: Any) -> Array:
    return special.gammaln(shape + steps) - special.gammaln(shape)


def _by_stirling(shape: Array, steps: Any) -> Array:
    ends = shape + steps
    result = _series(ends) - _series(shape)
    ends -= 0.5
    ends *= np.log1p(steps / shape)
    result += ends
    result += steps * (np.log(shape) - 1)
    return result


def _series(shape: Array) -> Array:
    inverse = 1 / shape
    terms = inverse * inverse
    terms *= -1 / 360
    terms += 1 / 12
    terms *= inverse
    return terms


def log_peak(shape: Array) -> Array:
    """Return the log density of the log of a gamma variable, at its mode."""
    small, large = np.minimum(shape, _LARGE), np.maximum(shape, _LARGE)
    directly = small * (np.log(small) - 1) - special.gammaln(small)
    return np.where(shape < _LARGE, directly, np.log(large / (2 * np.pi)) / 2 - _series(large))
