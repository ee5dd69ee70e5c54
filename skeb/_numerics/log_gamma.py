"""Differences of log gamma functions that keep their decimals however large the shape.

A narrow component has a shape of up to 1e12 or so, at which SciPy's ``betaln`` is a staircase.
"""

from typing import Any

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array

# Here two terms of Stirling's series and the rounding of ``gammaln`` both err by 1e-13.
_LARGE = 100.0


def log_rising(shape: Array, steps: Any) -> Array:
    """Return log Γ(shape + steps) - log Γ(shape), for a column of steps that are not negative."""
    is_large = shape >= _LARGE
    if not is_large.any():
        return _directly(shape, steps)
    if is_large.all():
        return _by_stirling(shape, steps)
    result = np.empty(np.broadcast_shapes(shape.shape, np.shape(steps)))
    for own, formula in (is_large, _by_stirling), (~is_large, _directly):
        if shape.ndim == 1:
            result[..., own] = formula(shape[own], steps)
        else:
            result[own] = formula(shape[own], np.broadcast_to(steps, shape.shape)[own])
    return result


def _directly(shape: Array, steps: Any) -> Array:
    return special.gammaln(shape + steps) - special.gammaln(shape)


def _by_stirling(shape: Array, steps: Any) -> Array:
    ends = shape + steps
    leading = (shape - 0.5) * np.log1p(steps / shape) + steps * (np.log(ends) - 1)
    return leading + (_series(ends) - _series(shape))


def _series(shape: Array) -> Array:
    inverse = 1 / shape
    return inverse * (1 / 12 - inverse * inverse / 360)


def log_peak(shape: Array) -> Array:
    """Return the log density of the log of a gamma variable, at its mode."""
    small, large = np.minimum(shape, _LARGE), np.maximum(shape, _LARGE)
    directly = small * (np.log(small) - 1) - special.gammaln(small)
    return np.where(shape < _LARGE, directly, np.log(large / (2 * np.pi)) / 2 - _series(large))
