"""B-spline bases and their roughness."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from skeb._numerics.arrays import Array


@dataclass(frozen=True)
class Basis:
    """Functions given as combinations, one a column, of the B-splines on some knots."""

    knots: Array
    degree: int
    combinations: Array

    def __call__(self, at: Array, order: int = 0) -> Array:
        return BSpline.construct_fast(self.knots, self.combinations, self.degree)(at, order)

    def integrate(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the knots and B-spline coefficients of the antiderivatives of some functions."""
        spline = BSpline(self.knots, self.combinations @ coefficients, self.degree)
        integral = spline.antiderivative()
        return integral.t, integral.c[: len(self.combinations) + 1]

    def roughness(self, order: int) -> Array:
        """Return the integrals of the products of the derivatives of one order."""
        breaks = np.unique(self.knots)
        nodes, weights = np.polynomial.legendre.leggauss(self.degree + 1)
        halves = np.diff(breaks)[:, None] / 2
        derivatives = self((breaks[:-1, None] + halves * (1 + nodes)).ravel(), order)
        return (derivatives.T * (halves * weights).ravel()) @ derivatives


def b_splines(breaks: Array, degree: int) -> Basis:
    """Return all B-splines of a degree. With two breaks they span the polynomials."""
    knots = np.r_[[breaks[0]] * degree, breaks, [breaks[-1]] * degree]
    return Basis(knots, degree, np.eye(len(knots) - degree - 1))


def natural_splines(points: Array, df: int, intercept: bool) -> Basis:
    """Return ``df`` natural cubic splines with knots at quantiles, and the constant if asked.

    Without the constant this is the very basis of R's ``ns``, on which a ridge penalty depends.
    """
    cubic = b_splines(np.quantile(points, np.linspace(0, 1, df + 1)), 3)
    kept = cubic.combinations[:, 0 if intercept else 1 :]
    curvature = cubic(cubic.knots[[0, -1]], 2) @ kept
    orthogonal = np.linalg.qr(curvature.T, mode="complete")[0]
    return Basis(cubic.knots, 3, np.ascontiguousarray(kept @ orthogonal[:, 2:]))
