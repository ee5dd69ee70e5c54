"""Mixture weights that form an exponential family: g = softmax(Q β)."""

from collections.abc import Callable

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.newton import Derivatives

Penalty = Callable[[Array], tuple[float, Array, Array]]


def softmax(logits: Array) -> Array:
    weights = np.exp(np.maximum(logits - logits.max(), -300.0))  # no density may underflow to 0
    return weights / weights.sum()


def scores(likelihood: Array, design: Array, weights: Array) -> tuple[Array, Array]:
    """Return the gradient in β of each case's log density, and that density."""
    density = likelihood @ weights
    centred = design - weights @ design
    return likelihood @ (weights[:, None] * centred) / density[:, None], density


def penalized_loss(
    likelihood: Array, counts: Array, design: Array, penalty: Penalty
) -> Callable[[Array], tuple[float, Derivatives]]:
    """Return minus the log-likelihood plus a penalty, in the form that ``minimize`` takes."""
    total = counts.sum()

    def objective(coefficients: Array) -> tuple[float, Derivatives]:
        weights = softmax(design @ coefficients)
        density = likelihood @ weights
        cost, cost_gradient, cost_hessian = penalty(coefficients)

        def derivatives() -> tuple[Array, Array]:
            centred = design - weights @ design
            weighted = weights[:, None] * centred
            by_case = likelihood @ weighted / density[:, None]
            surplus = (counts / density) @ likelihood - total
            hessian = (by_case.T * counts) @ by_case - (weighted.T * surplus) @ centred
            return cost_gradient - counts @ by_case, hessian + cost_hessian

        return cost - counts @ np.log(density), derivatives

    return objective
