"""The Bessel factor of the noncentral chi-squared density, finite for every argument."""

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from skeb._numerics.arrays import Array

# Past this, the first term that Debye's expansion leaves out, about 0.1 / z⁴, is near 1e-11.
_LARGE = 300.0

# The spline's cells in log(1 + z). They reach z = exp(16), and the rare rest is computed directly.
_STEP = 1 / 512
_N_CELLS = 8192


def log_scaled_bessel(b: float, z: Array) -> Array:
    """Return log(₀F₁(; b; z² / 4)) - z, which is 0 at z = 0.

    It is read from a spline good to about 1e-10, since SciPy's Bessel function is far slower.
    """
    z = np.asarray(z, float)
    places = np.log1p(z) * (1 / _STEP)
    cells = np.minimum(places, _N_CELLS - 1).astype(np.intp)
    places -= cells
    cubic, *lower = _pieces(b)
    result = cubic.take(cells)
    for coefficients in lower:
        result = result * places + coefficients.take(cells)
    beyond = places > 1
    if beyond.any():
        result[beyond] = _exactly(b, z[beyond])
    return result


@lru_cache(maxsize=32)
def _pieces(b: float) -> Array:
    nodes = np.arange(_N_CELLS + 1)
    return CubicSpline(nodes, _exactly(b, np.expm1(_STEP * nodes))).c


def _exactly(b: float, z: Array) -> Array:
    order = b - 1
    result = np.empty(z.shape)
    small = z * z < 1e-3 * b  # where the series' next term is below rounding error
    quarter = z[small] ** 2 / 4
    series = quarter / b * (1 + quarter / (2 * (b + 1)) * (1 + quarter / (3 * (b + 2))))
    result[small] = np.log1p(series) - z[small]

    # SciPy's function underflows at large orders and fails at huge arguments.
    large = ~small & ((z > _LARGE) | (order > 60))
    result[large] = _uniform_expansion(order, z[large])
    rest = ~small & ~large
    result[rest] = np.log(special.ive(order, z[rest])) - order * np.log(z[rest] / 2)
    result[~small] += special.gammaln(b)
    return result


def _uniform_expansion(order: float, z: Array) -> Array:
    """Return log(I(z) exp(-z) (z / 2)^-order) by three terms of Debye's expansion."""
    radius = np.hypot(order, z)
    p2 = (order / radius) ** 2
    terms = (
        (3 - 5 * p2) / 24
        + (81 - 462 * p2 + 385 * p2**2) / (1152 * radius)
        + (30375 - 369603 * p2 + 765765 * p2**2 - 425425 * p2**3) / (414720 * radius**2)
    ) / radius
    return (
        order**2 / (radius + z)
        - order * np.log((order + radius) / 2)
        - np.log(2 * np.pi * radius) / 2
        + np.log1p(terms)
    )
