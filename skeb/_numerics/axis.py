"""The variable in which a log density is smooth enough to be a spline."""

from math import factorial

import numpy as np

from skeb._numerics.arrays import Array
from skeb._storage import record


@record("axis")
class Axis:
    """The variable t = (x + shift)^power, or log(x + shift) for power 0.

    A density is written exp(s(t)) t'(x) (x / (x + shift))^boundary_power. The last factor is the
    known behaviour at zero of a density on the half-line, which no spline could follow.
    """

    power: float = 1.0
    shift: float = 0.0
    boundary_power: float = 0.0

    @property
    def is_linear(self) -> bool:
        return self.power == 1

    def forward(self, x: Array) -> Array:
        if self.is_linear:
            return x
        return (x + self.shift) ** self.power if self.power else np.log(x + self.shift)

    def inverse(self, t: Array) -> Array:
        if self.is_linear:
            return t
        if self.power:
            return np.maximum(np.maximum(t, 0) ** (1 / self.power) - self.shift, 0)
        return np.maximum(np.exp(np.clip(t, -300, 300)) - self.shift, 0)  # its square is finite

    def slope(self, x: Array, order: int = 1) -> Array:
        """Return a derivative of t."""
        if self.is_linear:
            return np.full(np.shape(x), float(order == 1))
        falling = (self.power or 1.0) * np.prod(self.power - np.arange(1, order))
        return falling * (x + self.shift) ** (self.power - order)

    def log_boundary_factor(self, x: Array) -> Array:
        if not self.boundary_power:
            return np.zeros(np.shape(x))
        positive = np.maximum(x, 1e-100)  # so that a case at zero has a finite log density
        return self.boundary_power * np.log(positive / (x + self.shift))

    def regular_derivatives(self, x: Array, s: list[Array]) -> list[Array]:
        """Turn four derivatives of s into those of log f(x) - boundary_power log x."""
        t1, t2, t3, t4 = (self.slope(x, order) for order in (1, 2, 3, 4))
        composed = [
            s[0] * t1,
            s[1] * t1**2 + s[0] * t2,
            s[2] * t1**3 + 3 * s[1] * t1 * t2 + s[0] * t3,
            s[3] * t1**4 + 6 * s[2] * t1**2 * t2 + s[1] * (3 * t2**2 + 4 * t1 * t3) + s[0] * t4,
        ]
        exponent = self.power - 1 - self.boundary_power
        return [
            part + exponent * log_derivative(x + self.shift, order)
            for order, part in enumerate(composed, 1)
        ]


def log_derivative(x: Array, order: int) -> Array:
    """Return a derivative of log x."""
    return -factorial(order - 1) * (-1 / x) ** order
