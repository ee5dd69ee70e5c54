"""B-spline bases and their roughness."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline
from scipy.special import comb

from skeb._numerics.arrays import Array
from skeb._storage import record

# SciPy's time for a B-spline grows with the square of its degree, and passes Horner's about here.
_HIGH_DEGREE = 20


@record("basis")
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


def spline_function(
    knots: Array, coefficients: Array, degree: int
) -> Callable[[Array, int], Array]:
    """Return a function of points within the knots, and of the order of a derivative."""
    if degree > _HIGH_DEGREE and len(coefficients) == degree + 1:
        return partial(_bernstein, knots[0], knots[-1], coefficients)
    return BSpline.construct_fast(knots, coefficients, degree)


def _bernstein(low: float, high: float, coefficients: Array, at: Array, order: int) -> Array:
    """Use Horner's rule in the odds of the nearer end, which never exceed 1."""
    for _ in range(order):
        coefficients = np.diff(coefficients) * (len(coefficients) - 1) / (high - low)
    degree = len(coefficients) - 1
    terms = coefficients * comb(degree, np.arange(degree + 1))
    t = (at - low) / (high - low)
    near, is_upper = np.minimum(t, 1 - t), t > 0.5
    odds = near / (1 - near)
    sums = np.empty(np.shape(t))
    sums[is_upper] = np.polyval(terms, odds[is_upper])
    sums[~is_upper] = np.polyval(terms[::-1], odds[~is_upper])
    return sums * (1 - near) ** degree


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


def common_basis(bases: list[Basis]) -> list[Basis]:
    """Write functions on one interval in terms of the same B-splines.

    This is exact if all that have inner knots are of the highest degree.
    """
    if all(np.array_equal(basis.knots, bases[0].knots) for basis in bases):
        return bases
    breaks = np.unique(np.concatenate([basis.knots for basis in bases]))
    # A half and two quarters can differ by rounding.
    breaks = breaks[np.diff(breaks, prepend=-np.inf) > 1e-12 * np.ptp(breaks)]
    shared = b_splines(breaks, max(basis.degree for basis in bases))
    # Interpolation at the running means of the knots is well conditioned (Greville's points).
    points = sliding_window_view(shared.knots[1:-1], shared.degree).mean(axis=1)
    design = shared(points)
    return [replace(shared, combinations=np.linalg.solve(design, basis(points))) for basis in bases]
