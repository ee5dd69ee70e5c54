"""Maximum likelihood for the weights of fixed components, by a constrained Newton method."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from skeb._numerics.arrays import Array, inverse_root

# Enough to outweigh the rounding of a matrix of correlations, which may be singular.
_RIDGE = 1e-12


class WeightsFit(NamedTuple):
    weights: Array
    gap: float  # bounds the distance to the best mean log-likelihood
    n_iter: int


def fit_weights(
    likelihood: Array,
    counts: Array,
    tol: float,
    max_iter: int,
    kept: Array | None = None,
    start: Array | None = None,
) -> WeightsFit:
    """Maximise ``counts @ log(likelihood @ weights)`` over the simplex.

    Each step adds the peaks of the gradient to the support and solves the quadratic model there
    by non-negative least squares. Rows of ``likelihood`` may be scaled freely. ``start`` is a
    guess at the weights, which saves steps if it is good and has few that are not zero.

    With ``kept``, each density is divided by ``kept @ weights``. A step then takes the log of that
    as linear, which leaves the same problem in the components' shares of the kept cases. That
    problem is not concave, so the gap measures only the distance to a local best.
    """
    shares = counts / counts.sum()
    root_shares = np.sqrt(shares)[:, None]
    given, chances = likelihood, 1.0 if kept is None else shares @ kept
    if kept is None:
        weights = _sparse_start(likelihood, shares, start)
    else:
        weights = _sparse_start(given / chances, shares, None)
    density = likelihood @ weights
    n_iter = 0
    while True:
        if kept is not None:
            weights /= chances
            chances = (shares / (kept @ weights)) @ kept
            likelihood, weights = given / chances, weights * chances
            density = likelihood @ weights
        gradient = (shares / density) @ likelihood
        gap = max(float(gradient.max()) - 1, 0.0)
        if gap <= tol or n_iter == max_iter:
            break
        n_iter += 1
        peaks = gradient > 1
        peaks[1:] &= gradient[1:] >= gradient[:-1]
        peaks[:-1] &= gradient[:-1] >= gradient[1:]
        support = np.flatnonzero(peaks | (weights > 0))
        columns, current = likelihood[:, support], weights[support]
        direction = _newton_target(columns, density, root_shares, current) - current
        step = _step_length(columns @ direction / density, shares)
        if step == 0:
            break
        weights[support] += step * direction
        weights[weights < 0] = 0
        density = columns @ weights[support]
    weights /= chances
    return WeightsFit(weights / weights.sum(), gap, n_iter)


def log_weight_errors(posterior: Array, counts: Array) -> Array:
    """Return R with R Rᵀ the covariance of the log weights, given posterior shares by case."""
    return inverse_root((posterior.T * counts) @ posterior)


def _sparse_start(likelihood: Array, shares: Array, guess: Array | None) -> Array:
    """Pick a few components that give every case a fair share of its best likelihood."""
    weights, greatest = np.zeros(likelihood.shape[1]), likelihood.max(axis=1)
    uncovered = np.arange(len(likelihood))
    if guess is not None:
        # At the maximum, no case's density is below its share of its greatest likelihood.
        weights += guess
        uncovered = np.flatnonzero(likelihood @ guess < 0.1 * shares * greatest)
    enough = 0.3 * greatest  # within 1.5 sd, for normal noise
    while len(uncovered):
        component = likelihood[uncovered[shares[uncovered].argmax()]].argmax()
        covered = likelihood[uncovered, component] >= enough[uncovered]
        weights[component] += shares[uncovered[covered]].sum()
        uncovered = uncovered[~covered]
    return weights / weights.sum()


def _newton_target(columns: Array, density: Array, root_shares: Array, current: Array) -> Array:
    # On the simplex the quadratic model is |(columns / density - 2) w|², which is homogeneous in w.
    # So one extra row that asks for a sum of 1, and a rescaling, impose the constraint exactly.
    design = columns * (root_shares / density[:, None])
    design -= 2 * root_shares
    products = design.T @ design + 1
    norms = np.sqrt(products.diagonal())
    products /= norms * norms[:, None]
    # The Cholesky factor poses the same problem in as few rows as columns. Near the maximum the
    # solution is half the current weights, so a ridge that pulls toward those does not move it.
    ridge = _RIDGE * len(norms)
    factor = lapack.dpotrf(products + ridge * np.eye(len(norms)))[0]
    target = lapack.dtrtrs(factor, 1 / norms + ridge * norms * current / 2, trans=1)[0]
    # SciPy 1.15.0 can stop short on a square matrix, so it gets a row of zeros.
    factor, target = np.vstack([factor, np.zeros(len(norms))]), np.append(target, 0.0)
    # Ten times SciPy's default number of steps, since it raises an error if they run out.
    solution = nnls(factor, target, maxiter=30 * len(norms))[0] / norms
    return solution / solution.sum()


def _step_length(change: Array, shares: Array) -> float:
    """Backtrack by Armijo's rule, given the relative change in each case's density."""
    slope = shares @ change
    # A rare case weighs too little to stop a step that takes its density away, and Newton's
    # method would then need many steps to bring it back.
    step = 1.0 if change.min() > -0.95 else 0.9
    while slope > 0 and step > 1e-10:
        if shares @ np.log1p(step * change) >= 0.25 * step * slope:
            return step
        step /= 2
    return 0.0
