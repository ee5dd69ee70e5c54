"""Roots of rising functions, by SciPy. One that lies outside its bracket gives the nearer end."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize
from scipy.optimize import elementwise

from skeb._numerics.arrays import Array


def root(rising: Callable[[float], float], low: float, high: float, tol: float = 2e-12) -> float:
    if rising(high) <= 0:
        return high
    return low if rising(low) >= 0 else optimize.brentq(rising, low, high, xtol=tol, maxiter=500)


def roots(rising: Callable[..., Array], low: Any, high: Any, *arrays: Array) -> Array:
    """Solve many equations at once. ``rising`` gets the unsolved ones' entries of ``arrays``."""
    found = elementwise.find_root(rising, (low, high), args=arrays, tolerances={"xrtol": 1e-13})
    return np.where(found.status == -1, np.where(found.f_bracket[0] > 0, low, high), found.x)
