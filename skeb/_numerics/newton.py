"""Newton's method with a line search, for smooth objectives of a few parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skeb._numerics.arrays import Array

Derivatives = Callable[[], tuple[Array, Array]]


class Minimum(NamedTuple):
    point: Array
    converged: bool
    n_iter: int


def minimize(
    objective: Callable[[Array], tuple[float, Derivatives]],
    start: Array,
    tol: float,
    max_iter: int,
    max_step: float = np.inf,
) -> Minimum:
    """Minimise until a step promises to gain less than ``tol``.

    ``objective`` returns its value and a function that goes on to the gradient and Hessian, which
    rejected steps never need. SciPy's trust-region methods cost several times more a step at
    these sizes, and the default prior runs dozens of such fits.
    """
    point = start
    value, derivatives = objective(point)
    for n_iter in range(1, max_iter + 1):
        gradient, hessian = derivatives()
        step = -_solve_as_convex(hessian, gradient)
        promised = -float(gradient @ step)
        # Below the objective's own rounding error, no line search can confirm a gain.
        if promised <= max(tol, 1e-13 * abs(value)):
            polished = point + step
            is_safe = np.abs(step).max() < 0.1  # a long step may leave the quadratic model
            return Minimum(polished if is_safe else point, True, n_iter)
        length = min(1.0, max_step / np.abs(step).max())
        # Armijo's rule with its customary 1e-4, down to 1e-12 of the step.
        for _ in range(40):
            trial = objective(point + length * step)
            if trial[0] <= value - 1e-4 * length * promised:
                break
            length /= 2
        else:
            # A stall counts as convergence if next to nothing was left to gain.
            return Minimum(point, promised < 1e-6 * (1 + abs(value)), n_iter)
        point = point + length * step
        value, derivatives = trial
    return Minimum(point, False, max_iter)


def _solve_as_convex(hessian: Array, gradient: Array) -> Array:
    _, solution, failed = lapack.dposv(hessian, gradient)
    if not failed:
        return solution
    # Reflecting negative curvature turns a step toward a saddle into one away from it.
    eigenvalues, vectors = np.linalg.eigh(hessian)
    sizes = np.abs(eigenvalues)
    return vectors @ (gradient @ vectors / np.maximum(sizes, 1e-13 * sizes.max() + 1e-100))
