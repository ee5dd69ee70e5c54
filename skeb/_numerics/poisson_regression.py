"""Poisson regression with a quadratic penalty."""

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.newton import Derivatives, Minimum, minimize


def fit_poisson(design: Array, counts: Array, offset: Array, penalty: Array) -> Minimum:
    """Maximise the log-likelihood of ``counts`` minus half of ``βᵀ penalty β``."""

    def objective(coefficients: Array) -> tuple[float, Derivatives]:
        log_means = offset + design @ coefficients
        means = np.exp(np.minimum(log_means, 500.0))  # a wild trial step must not overflow
        penalty_gradient = penalty @ coefficients
        value = means.sum() - counts @ log_means + coefficients @ penalty_gradient / 2

        def derivatives() -> tuple[Array, Array]:
            # A matrix times its own transpose takes half the work, unless subnormals slow it.
            root = design * np.sqrt(np.maximum(means, 1e-100))[:, None]
            return (means - counts) @ design + penalty_gradient, root.T @ root + penalty

        return value, derivatives

    # The start is least squares on the log counts, padded so that an empty bin has a log.
    padded = counts + 0.1 * min(1.0, counts.mean())
    weighted = design.T * padded
    start = np.linalg.lstsq(
        weighted @ design + penalty, weighted @ (np.log(padded) - offset), rcond=None
    )[0]
    return minimize(objective, start, tol=1e-10, max_iter=100)
