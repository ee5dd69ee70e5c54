"""Poisson regression with a quadratic penalty."""

import numpy as np
from scipy.sparse import csr_array

from skeb._numerics.arrays import TINY, Array
from skeb._numerics.newton import Derivatives, Minimum, minimize

# Past this many rows, the Hessian pools neighbours. That leaves twenty groups a spline at the
# highest df, and changes the steps but not where they end.
_MAX_HESSIAN_ROWS = 4000


def fit_poisson(design: Array, counts: Array, offset: Array, penalty: Array) -> Minimum:
    """Maximise the log-likelihood of ``counts`` minus half of ``βᵀ penalty β``.

    The rows are bins in order, so that neighbours have nearly the same design.
    """

    def objective(coefficients: Array) -> tuple[float, Derivatives]:
        log_means = offset + design @ coefficients
        means = np.exp(np.minimum(log_means, 500.0))
        pull = penalty @ coefficients
        value = means.sum() - counts @ log_means + coefficients @ pull / 2
        return value, lambda: (
            (means - counts) @ design + pull,
            _information(design, means) + penalty,
        )

    padded = counts + 0.1 * min(1.0, counts.mean())
    weighted = design.T * padded
    start = np.linalg.lstsq(
        weighted @ design + penalty, weighted @ (np.log(padded) - offset), rcond=None
    )[0]
    return minimize(objective, start, tol=1e-10, max_iter=100)


def _information(design: Array, means: Array) -> Array:
    n_rows = len(means)
    if n_rows <= _MAX_HESSIAN_ROWS:
        return (design.T * means) @ design
    groups = np.arange(n_rows) * _MAX_HESSIAN_ROWS // n_rows
    roots = np.sqrt(np.bincount(groups, means)) + TINY
    pooled = csr_array((means / roots[groups], (groups, np.arange(n_rows)))) @ design
    return pooled.T @ pooled
