"""Maximum likelihood for the weights of fixed components, by a constrained Newton method."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from skeb._numerics.arrays import Array, inverse_root


class WeightsFit(NamedTuple):
    weights: Array
    gap: float  # bounds the distance to the best mean log-likelihood
    n_iter: int


def fit_weights(
    likelihood: Array, counts: Array, tol: float, max_iter: int, kept: Array | None = None
) -> WeightsFit:
    """Maximise ``counts @ log(likelihood @ weights)`` over the simplex.

    Each step adds the peaks of the gradient to the support and solves the quadratic model there
    by non-negative least squares. Rows of ``likelihood`` may be scaled freely.

    With ``kept``, each density is divided by ``kept @ weights``. A step then takes the log of that
    as linear, which leaves the same problem in the components' shares of the kept cases. That
    problem is not concave, so the gap measures only the distance to a local best.
    """
    shares = counts / counts.sum()
    root_shares = np.sqrt(shares)[:, None]
    given, chances = likelihood, 1.0 if kept is None else shares @ kept
    weights = _sparse_start(likelihood if kept is None else given / chances, shares)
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
        ratios = likelihood[:, support] / density[:, None]
        direction = _newton_target(ratios, root_shares) - weights[support]
        change = ratios @ direction
        step = _step_length(change, shares)
        if step == 0:
            break
        weights[support] += step * direction
        weights[weights < 0] = 0
        density = likelihood[:, support] @ weights[support]
    weights /= chances
    return WeightsFit(weights / weights.sum(), gap, n_iter)


def log_weight_errors(posterior: Array, counts: Array) -> Array:
    """Return R with R Rᵀ the covariance of the log weights, given posterior shares by case."""
    return inverse_root((posterior.T * counts) @ posterior)


def _sparse_start(likelihood: Array, shares: Array) -> Array:
    """Pick a few components that give every case a fair share of its best likelihood."""
    best = likelihood.argmax(axis=1)
    enough = 0.3 * likelihood[np.arange(len(best)), best]  # within 1.5 sd, for normal noise
    weights = np.zeros(likelihood.shape[1])
    uncovered = np.arange(len(best))
    while len(uncovered):
        component = best[uncovered[shares[uncovered].argmax()]]
        covered = likelihood[uncovered, component] >= enough[uncovered]
        weights[component] += shares[uncovered[covered]].sum()
        uncovered = uncovered[~covered]
    return weights


def _newton_target(ratios: Array, root_shares: Array) -> Array:
    # On the simplex the quadratic model is |(ratios - 2) w|², which is homogeneous in w. So one
    # extra row that asks for a sum of 1, and a rescaling, impose the constraint exactly.
    design = np.vstack([root_shares * (ratios - 2), np.ones(ratios.shape[1])])
    norms = np.sqrt(np.einsum("ij,ij->j", design, design))
    target = np.zeros(len(design))
    target[-1] = 1
    # Ten times SciPy's default number of steps, since it raises an error if they run out.
    solution = nnls(design / norms, target, maxiter=30 * len(norms))[0] / norms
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
