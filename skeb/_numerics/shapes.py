"""The shapes that a curve's components can take, each given by its cdf."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, ndtr, stdtr

from skeb._numerics.arrays import TINY, Array

# A shape maps cell edges, a location, a scale and its own parameters to a cdf.
Cdf = Callable[..., Array]


class Shape(NamedTuple):
    cdf: Cdf
    n_parameters: int = 0
    is_one_sided: bool = False


def _skewed(edges: Array, location: Array, scale: Array, skew: Array) -> Array:
    """A shifted lognormal, mirrored if ``skew`` is negative, and normal if it is zero."""
    skew = np.where(skew == 0, 1e-12, skew)
    return ndtr(np.log1p(np.maximum(skew * (edges - location) / scale, -1 + 1e-16)) / skew)


def _sinh_arcsinh(
    edges: Array, location: Array, scale: Array, tail: Array, skew: float = 0
) -> Array:
    """Jones and Pewsey's family: tails heavier than normal, or a flat top, as ``tail`` rises."""
    power = np.exp(tail)
    bent = power * np.arcsinh((edges - location) / scale) - skew
    return ndtr(np.sinh(np.clip(bent, -30, 30)) / power)


def _laplace(edges: Array, location: Array, scale: Array) -> Array:
    z = (edges - location) / scale
    return 0.5 - np.sign(z) * np.expm1(-np.sqrt(2) * np.abs(z)) / 2


def _student(edges: Array, location: Array, scale: Array, log_df: Array) -> Array:
    return stdtr(4 * np.exp(log_df), (edges - location) / (0.7 * scale))


def _flat(edges: Array, location: Array, scale: Array) -> Array:
    """A uniform with rounded corners, which keep the fit differentiable."""
    z = np.clip((edges - location) / scale, -5, 5)
    rising, falling = (np.logaddexp(0, 12 * (z + end)) for end in (np.sqrt(3), -np.sqrt(3)))
    return (rising - falling) / (24 * np.sqrt(3))


def _exponential(edges: Array, location: Array, scale: Array) -> Array:
    """In the one-sided shapes, the scale is the root mean square distance from the location."""
    return -np.expm1(-np.sqrt(2) * np.maximum(edges - location, 0) / scale)


def _gamma(edges: Array, location: Array, scale: Array, log_shape: Array) -> Array:
    shape = np.exp(1 + 1.5 * log_shape)
    return gammainc(shape, np.sqrt(shape * (shape + 1)) * np.maximum(edges - location, 0) / scale)


def _lognormal(edges: Array, location: Array, scale: Array, log_sigma: Array) -> Array:
    sigma = 0.7 * np.exp(log_sigma)
    return ndtr(np.log(np.maximum((edges - location) / scale, TINY)) / sigma + sigma)


def mirrored(shape: Shape) -> Shape:
    """Reflect a shape about its location."""
    return shape._replace(cdf=lambda edges, location, *rest: -shape.cdf(-edges, -location, *rest))


NORMAL = Shape(lambda edges, location, scale: ndtr((edges - location) / scale))
LAPLACE = Shape(_laplace)
FLAT = Shape(_flat)
SKEWED = Shape(_skewed, 1)
TAILED = Shape(_sinh_arcsinh, 1)
SKEWED_TAILED = Shape(_sinh_arcsinh, 2)
STUDENT = Shape(_student, 1)
EXPONENTIAL = Shape(_exponential, is_one_sided=True)
GAMMA = Shape(_gamma, 1, is_one_sided=True)
LOGNORMAL = Shape(_lognormal, 1, is_one_sided=True)
