"""A log density held as a spline, with its rule past the edge of the data."""

from dataclasses import replace

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.axis import Axis, log_derivative
from skeb._numerics.splines import spline_function
from skeb._storage import record


@record("log_density")
class LogDensity:
    """The log density of ``axis``'s variable t, as a spline in (t - center) / radius on [-1, 1].

    At a distance d past either end the slope is its value at that end over 1 + d. This tail is a
    power law: Tweedie's correction stays continuous and fades for cases unlike any seen.
    """

    axis: Axis
    center: float
    radius: float
    knots: Array
    degree: int
    coefficients: Array

    def spline(self, t: Array, order: int = 0, unit: float = 1.0) -> Array:
        """Return s(t), or one of its derivatives with t measured in ``unit``."""
        spline = spline_function(self.knots, self.coefficients, self.degree)
        standard = (t - self.center) / self.radius
        nearest = np.clip(standard, -1, 1)
        result = spline(nearest, order) if order <= self.degree else np.zeros(np.shape(t))
        outside = np.abs(standard) > 1 + 1e-9  # the extreme cases are inside, however rounded
        if outside.any():
            side = nearest[outside]
            distance = np.abs(standard[outside] - side)
            slope = spline(side, 1)
            if order == 0:
                result[outside] += slope * side * np.log1p(distance)
            else:
                result[outside] = slope * side ** (order - 1) * log_derivative(1 + distance, order)
        return result * (unit / self.radius) ** order

    def __call__(self, x: Array) -> Array:
        if self.axis.is_linear:
            return self.spline(x)
        jacobian = np.log(self.axis.slope(x))
        return self.spline(self.axis.forward(x)) + jacobian + self.axis.log_boundary_factor(x)

    def standardized(self, shift: float, scale: float) -> "LogDensity":
        """Return the density of (x - shift) / scale. The shift must be zero off the linear axis."""
        stretch = scale**self.axis.power
        return replace(
            self,
            axis=replace(self.axis, shift=self.axis.shift / scale),
            center=(self.center - shift) / stretch,
            radius=self.radius / stretch,
            coefficients=self.coefficients + np.log(stretch),
        )

    def regular_derivatives(self, x: Array) -> list[Array]:
        """Return four derivatives of the log density without its singular term at zero."""
        t = self.axis.forward(x)
        in_t = [self.spline(t, order) for order in (1, 2, 3, 4)]
        return in_t if self.axis.is_linear else self.axis.regular_derivatives(x, in_t)

    def derivative(self, x: Array, order: int) -> Array:
        if self.axis.is_linear:
            return self.spline(x, order)
        # The floor keeps the fourth derivative of log x finite.
        singular = self.axis.boundary_power * log_derivative(np.maximum(x, 1e-60), order)
        return self.regular_derivatives(x)[order - 1] + singular
