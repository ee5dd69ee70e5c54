"""Fit the weights of fixed components to a summary."""

from typing import NamedTuple

import numpy as np

from skeb._numerics.arrays import Array, map_blocks, normalize_logs
from skeb._numerics.mixture import Mixture
from skeb._numerics.mixture_weights import fit_weights, log_weight_errors
from skeb._numerics.summary import Summary
from skeb.families._base import Likelihood
from skeb.families._grids import Grid
from skeb.posterior._prior_model import UncertainMixture, blend_uncertain


class FreeWeights(NamedTuple):
    weights: Array  # of every component of the grid
    prior: UncertainMixture  # of those with weight
    gap: float
    n_iter: int


def likelihood_matrix(cases: Summary, likelihood: Likelihood, grid: Grid) -> tuple[Array, Array]:
    """Return each case's density under each component, scaled by row, and the log scales."""
    log_scales = []

    def of_block(values: Array, companion: Array | None) -> Array:
        shares, log_scale = normalize_logs(likelihood.log_marginal(values, companion, *grid))
        log_scales.append(log_scale)
        # Products of smaller numbers would be subnormal, and slow.
        return np.maximum(shares, 1e-100, out=shares)

    matrix = map_blocks(of_block, cases.values, cases.companion, width=len(grid.centers))
    return matrix, np.concatenate(log_scales)


def uncertain_prior(grid: Grid, weights: Array, log_errors: Array) -> UncertainMixture:
    """Put a fit in the form that models hold."""
    return blend_uncertain(
        [UncertainMixture.unbiased(Mixture(*grid, weights), log_errors)], np.ones(1)
    )


def fit_free_weights(
    cases: Summary, likelihood: Likelihood, grid: Grid, tol: float, max_iter: int
) -> FreeWeights:
    """Find the maximum-likelihood weights, with the errors of those that are not zero."""
    matrix = likelihood_matrix(cases, likelihood, grid)[0]
    weights, gap, n_iter = fit_weights(matrix, cases.weights, tol, max_iter)
    used = weights > 0
    joint = matrix[:, used] * weights[used]
    errors = log_weight_errors(joint / joint.sum(axis=1, keepdims=True), cases.weights)
    support = Grid(grid.centers[used], grid.spreads[used])
    return FreeWeights(weights, uncertain_prior(support, weights[used], errors), gap, n_iter)
