"""Smooth components as bell curves on the whole line: the parameter, its log or its logit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skeb._numerics.arrays import TINY, Array
from skeb._numerics.kernels import LOG_SQRT_2PI, BetaKernel, GammaKernel
from skeb._numerics.log_gamma import log_peak

# A normal curve has 2e-9 of its weight beyond so many sds, and an exponential one 1e-6.
_SDS, _DECAYS = 6.0, 14.0


class Bell(NamedTuple):
    """Curves with a ``width`` around a ``middle``, which reach so far below and above it.

    ``log_density`` takes distances from the middle, since a narrow curve's points would round.
    """

    middle: Array
    width: Array
    below: Array
    above: Array
    log_density: Callable[[Array], Array]


class Line(NamedTuple):
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    bell: Callable[[Array, Array], Bell]  # from the components' means and sds


def _normal(mean: Array, sd: Array) -> Bell:
    peak, curvature = -np.log(sd) - LOG_SQRT_2PI, -0.5 / sd**2
    return Bell(mean, sd, _SDS * sd, _SDS * sd, lambda at: peak + curvature * at * at)


def _gamma(mean: Array, sd: Array) -> Bell:
    shape = GammaKernel.shape_and_rate(mean, sd)[0]
    # A small shape has a long, flat left side. What needs resolving is the edge on its right.
    shift, width, peak = np.log1p(1 / shape), 1 / np.sqrt(shape + 1), log_peak(shape)

    def log_density(at: Array) -> Array:
        at = at + shift
        return peak + shape * (at - np.expm1(np.minimum(at, 300)))

    above = np.log1p(_SDS * width + _DECAYS * width**2)
    return Bell(_log(mean) + shift, width, _reach(shape, width), above, log_density)


def _beta(mean: Array, sd: Array) -> Bell:
    a, b = BetaKernel.shapes(mean, sd)
    shift, width = np.log1p(1 / a) - np.log1p(1 / b), np.sqrt(1 / (a + 1) + 1 / (b + 1))
    peak = log_peak(a) + log_peak(b) - log_peak(a + b)
    # Seen from the smaller shape, the terms do not cancel.
    side, least = np.where(a < b, 1.0, -1.0), np.minimum(a, b)

    def log_density(at: Array) -> Array:
        at = side * (at + shift)
        near = np.minimum(at, 500)
        return (
            peak + least * at - (a + b) * (np.log1p(least / (a + b) * np.expm1(near)) + (at - near))
        )

    return Bell(np.log(a / b) + shift, width, _reach(a, width), _reach(b, width), log_density)


def _reach(shape: Array, width: Array) -> Array:
    """Return how far a curve reaches on a side where it ends up decaying at the rate ``shape``."""
    return np.hypot(_SDS * width, _DECAYS / np.maximum(shape, 1e-6))


def _log(parameters: Array) -> Array:
    return np.log(np.maximum(parameters, TINY))


def _exp(points: Array) -> Array:
    return np.exp(np.clip(points, -230, 300))


def _logit(parameters: Array) -> Array:
    return special.logit(np.clip(parameters, TINY, 1 - 1e-16))


def line_of(bounds: tuple[float, float]) -> Line:
    """Return the line for parameters within some bounds, which also decide the kernel."""
    same: Any = np.asarray
    if bounds[0] == -np.inf:
        return Line(same, same, _normal)
    if bounds[1] == 1:
        return Line(_logit, lambda points: 1 / (1 + _exp(-points)), _beta)
    return Line(_log, _exp, _gamma)
