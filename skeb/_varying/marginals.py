"""The log density of each case under a few normal components, and its slopes in their moments.

Means and variances are on the link scale and in the fit's unit. They have a row for each component,
and a column for each case or one for all, since NumPy is fast only along the longer axis.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from skeb._core import Cases
from skeb._numerics.arrays import Array
from skeb._numerics.kernels import LOG_SQRT_2PI
from skeb._numerics.student import Students

# Finite differences move a component by this share of its marginal sd or variance.
_STEP = 2e-4

# Past these, in the fit's unit, squares would overflow.
MAX_NOISE, _MAX_VALUE, _MAX_SLOPE = 1e100, 1e120, 1e50

Slopes = Callable[[], tuple[Array, Array]]


class Marginals(Protocol):
    def __call__(self, means: Array, variances: Array) -> tuple[Array, Slopes]:
        """Return the log densities, and a function that goes on to their slopes."""


class ByDifferences(NamedTuple):
    """For any ``function`` of the moments that has a row for each case."""

    function: Callable[[Array, Array], Array]
    noise_variances: Array

    def __call__(self, means: Array, variances: Array) -> tuple[Array, Slopes]:
        logs = self._at(means, variances)

        def slopes() -> tuple[Array, Array]:
            totals = variances + np.minimum(self.noise_variances, 1.0)
            move, growth = _STEP * np.sqrt(totals), _STEP * totals
            return (
                (self._at(means + move, variances) - logs) / move,
                (self._at(means, variances + growth) - logs) / growth,
            )

        return logs, slopes

    def _at(self, means: Array, variances: Array) -> Array:
        moments = np.broadcast_arrays(means, variances)
        return self.function(*(own.T if own.shape[1] > 1 else own[:, 0] for own in moments)).T


class NormalNoise(NamedTuple):
    values: Array
    noise_variances: Array
    log_units: Array

    @classmethod
    def of(cls, cases: Cases, noise: Array, origin: float, unit: float) -> "NormalNoise":
        units = np.maximum(unit, noise / MAX_NOISE)
        values = np.clip((cases.value - origin) / units, -_MAX_VALUE, _MAX_VALUE)
        return cls(values, (noise / units) ** 2, np.log(units) + LOG_SQRT_2PI)

    def __call__(self, means: Array, variances: Array) -> tuple[Array, Slopes]:
        precisions, distances = 1 / (variances + self.noise_variances), self.values - means
        by_mean = distances * precisions
        logs = np.log(precisions) - distances * by_mean
        logs *= 0.5
        logs -= self.log_units

        def slopes() -> tuple[Array, Array]:
            bounded = by_mean.clip(-_MAX_SLOPE, _MAX_SLOPE)
            return bounded, (bounded * bounded - precisions) * 0.5

        return logs, slopes


class StudentNoise(NamedTuple):
    """Noise that is a mixture of normals. It has a row for each node, the widest last."""

    normal: NormalNoise
    noise_variances: Array
    weights: Array

    @classmethod
    def of(cls, normal: NormalNoise, students: Array) -> "StudentNoise":
        variances, weights = Students.unpacked(students).nodes()
        return cls(normal, variances * normal.noise_variances, weights)

    def __call__(self, means: Array, variances: Array) -> tuple[Array, Slopes]:
        # All is relative to the widest node, whose density is the last to underflow.
        widest, distances = variances + self.noise_variances[-1], self.normal.values - means
        half_squares = np.minimum(distances * distances / widest, _MAX_SLOPE**2) / 2
        total, first, second, ratio, term = np.zeros((5, *half_squares.shape))
        for noise, weight in zip(self.noise_variances, self.weights, strict=True):
            np.divide(widest, np.add(variances, noise, out=ratio), out=ratio)
            np.subtract(1, ratio, out=term)
            term *= half_squares
            # Subnormal numbers are slow.
            np.exp(np.maximum(term, -300.0, out=term), out=term)
            term *= np.sqrt(ratio)
            term *= weight
            total += term
            term *= ratio
            first += term
            term *= ratio
            second += term
        logs = np.log(total / np.sqrt(widest)) - half_squares - self.normal.log_units

        def slopes() -> tuple[Array, Array]:
            by_mean = (distances / widest).clip(-_MAX_SLOPE, _MAX_SLOPE)
            return by_mean * first / total, (by_mean**2 * second - first / widest) / (2 * total)

        return logs, slopes
