"""Fit the weights of fixed components to a summary."""

from typing import Any

import numpy as np

from skeb._core.cases import Cases
from skeb._core.compression import compress
from skeb._core.family import Family
from skeb._core.grids import Grid
from skeb._core.mixture import Mixture
from skeb._core.prior_model import PriorModel
from skeb._core.selection import can_be_seen, kept_matrix
from skeb._numerics.arrays import CACHE_ELEMENTS, TINY, Array, blocks
from skeb._numerics.mixture_weights import fit_weights, log_weight_errors
from skeb._storage import record

# A matrix of likelihoods is kept to about this many numbers.
_MAX_MATRIX = 1e7

# Products of likelihoods with smaller logs would be subnormal, and slow.
_LEAST_LOG = -230.0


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
    # Fits gather columns of it, and multiply it by a few rows of weights, fastest in this order.
    matrix, log_scales = np.empty((len(cases), len(grid.centers)), order="F"), np.empty(len(cases))
    for rows in blocks(len(cases), max(16, CACHE_ELEMENTS // len(grid.centers))):
        logs = family._log_marginal(cases[rows], *grid)
        log_scales[rows] = logs.max(axis=1)
        logs -= log_scales[rows, None]
        matrix[rows] = np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)
    return matrix, log_scales


def fit_free_weights(
    cases: Cases,
    family: Family,
    grid: Grid,
    tol: float,
    max_iter: int,
    bonus: float = 0,
    *,
    matrix: Array | None = None,
    start: Array | None = None,
) -> FreeWeightsModel:
    """Find the maximum-likelihood weights, with the errors of those that are not zero.

    ``bonus`` adds that many imaginary cases that only the first component can explain. A caller
    who has the ``likelihood_matrix``, or weights to ``start`` from, saves time by passing them.
    """
    if matrix is None:
        matrix = likelihood_matrix(cases, family, grid)[0]
    matrix, kept = _with_selection(matrix, cases, family, grid)
    counts = cases.weight
    if bonus:
        matrix, counts = np.vstack([matrix, np.eye(1, matrix.shape[1])]), np.r_[counts, bonus]
        kept = None if kept is None else np.vstack([kept, np.ones(kept.shape[1])])
    weights, gap, n_iter = fit_weights(matrix, counts, tol, max_iter, kept, start)
    used = weights > 0
    shares = _shares(matrix[:, used], weights[used])
    if kept is not None:
        # The information lies in what a case's value adds to the news that it was kept.
        before = _shares(kept[:, used], weights[used])
        shares += np.average(before, axis=0, weights=counts) - before
    errors = log_weight_errors(shares, counts)
    prior = Mixture(grid.centers[used], grid.spreads[used], weights[used], errors).tidied()
    return FreeWeightsModel(
        family=family, reference=cases, prior=prior, n_iter=n_iter, grid=grid, gap=gap
    )


def rough_weights(
    matrix: Array, cases: Cases, family: Family, grid: Grid, tol: float, start: Array | None = None
) -> Array:
    """Return the weights of a quick fit to a ``likelihood_matrix``."""
    matrix, kept = _with_selection(matrix, cases, family, grid)
    return fit_weights(matrix, cases.weight, tol, 30, kept, start).weights


def _with_selection(
    matrix: Array, cases: Cases, family: Family, grid: Grid
) -> tuple[Array, Array | None]:
    if (kept := kept_matrix(cases, family, grid)) is None:
        return matrix, None
    is_seen = can_be_seen(kept, cases, family)
    return np.where(is_seen | ~is_seen.any(), matrix, TINY), kept


def _shares(matrix: Array, weights: Array) -> Array:
    joint = matrix * weights
    return joint / joint.sum(axis=1, keepdims=True)
