"""Fit the weights of fixed components to a summary."""

from typing import Any

import numpy as np

from skeb._core.cases import Cases
from skeb._core.compression import compress
from skeb._core.family import Family
from skeb._core.grids import Grid
from skeb._core.mixture import Mixture
from skeb._core.prior_model import PriorModel
from skeb._numerics.arrays import Array, map_blocks, normalize_logs
from skeb._numerics.mixture_weights import fit_weights, log_weight_errors
from skeb._storage import record

# A matrix of likelihoods is kept to about this many numbers.
_MAX_MATRIX = 1e7


@record("free_weights_prior", kw_only=True)
class FreeWeightsModel(PriorModel):
    """No weights on ``grid`` have a mean log-likelihood higher by more than ``gap``."""

    grid: Grid
    gap: float

    def describe(self) -> dict[str, Any]:
        """List every component of the grid, with or without weight, and any that outliers added."""
        mixture = self.prior
        pairs = np.r_[np.c_[mixture.centers, mixture.spreads], np.column_stack(self.grid) + 0.0]
        distinct, places = np.unique(pairs, axis=0, return_inverse=True)
        return {
            "support_": distinct[:, 0],
            "spreads_": distinct[:, 1],
            "weights_": np.bincount(places.ravel()[: len(mixture)], mixture.weights, len(distinct)),
            "optimality_gap_": self.gap,
        }


def working_cases(summary: Cases, family: Family, grid: Grid) -> Cases:
    """Return the cases, or if they are many, a few thousand that give the same likelihood."""
    if len(summary) <= 1000:
        return summary
    width = 1 / 6 if summary.noise_differs else 1 / 8
    return compress(summary, family, width, int(_MAX_MATRIX / 3 / len(grid.centers)))


def likelihood_matrix(cases: Cases, family: Family, grid: Grid) -> tuple[Array, Array]:
    """Return each case's density under each component, scaled by row, and the log scales."""
    log_scales = []

    def of_block(cases: Cases) -> Array:
        shares, log_scale = normalize_logs(family._log_marginal(cases, *grid))
        log_scales.append(log_scale)
        # Products of smaller numbers would be subnormal, and slow.
        return np.maximum(shares, 1e-100, out=shares)

    matrix = map_blocks(of_block, cases, width=len(grid.centers))
    return matrix, np.concatenate(log_scales)


def fit_free_weights(
    cases: Cases, family: Family, grid: Grid, tol: float, max_iter: int, bonus: float = 0
) -> FreeWeightsModel:
    """Find the maximum-likelihood weights, with the errors of those that are not zero.

    ``bonus`` adds that many imaginary cases that only the first component can explain.
    """
    matrix, counts = likelihood_matrix(cases, family, grid)[0], cases.weight
    if bonus:
        matrix, counts = np.vstack([matrix, np.eye(1, matrix.shape[1])]), np.r_[counts, bonus]
    weights, gap, n_iter = fit_weights(matrix, counts, tol, max_iter)
    used = weights > 0
    joint = matrix[:, used] * weights[used]
    errors = log_weight_errors(joint / joint.sum(axis=1, keepdims=True), counts)
    prior = Mixture(grid.centers[used], grid.spreads[used], weights[used], errors).tidied()
    return FreeWeightsModel(
        family=family, reference=cases, prior=prior, n_iter=n_iter, grid=grid, gap=gap
    )
