"""Fit the weights of fixed components to a summary."""

from collections.abc import Iterator
from typing import Any, NamedTuple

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


class Likelihoods(NamedTuple):
    """A ``likelihood_matrix`` with what it was made of, so that another grid can share columns."""

    cases: Cases
    family: Family
    grid: Grid
    matrix: Array
    log_scales: Array

    @classmethod
    def of(cls, cases: Cases, family: Family, grid: Grid) -> "Likelihoods":
        return cls(cases, family, grid, *likelihood_matrix(cases, family, grid))

    def without_last(self) -> "Likelihoods":
        grid = Grid(*(own[:-1] for own in self.grid))
        return self._replace(grid=grid, matrix=self.matrix[:, :-1])

    def on(self, grid: Grid) -> "Likelihoods":
        """Return the likelihoods of other components, working out only those that are new."""
        places = {pair: place for place, pair in enumerate(_pairs(self.grid))}
        columns = np.array([places.get(pair, -1) for pair in _pairs(grid)])
        if (is_new := columns < 0).all():
            return self.of(self.cases, self.family, grid)
        matrix, log_scales = self.matrix.T[columns].T, self.log_scales
        if is_new.any():
            new = self.of(self.cases, self.family, Grid(*(own[is_new] for own in grid)))
            log_scales = np.maximum(log_scales, new.log_scales)
            rows = np.flatnonzero(log_scales > self.log_scales)
            matrix[rows] = _rescaled(matrix[rows], (self.log_scales - log_scales)[rows])
            matrix[:, is_new] = _rescaled(new.matrix, new.log_scales - log_scales)
        return self._replace(grid=grid, matrix=matrix, log_scales=log_scales)


def _pairs(grid: Grid) -> Iterator[tuple[float, float]]:
    return zip(grid.centers.tolist(), grid.spreads.tolist(), strict=True)


def _rescaled(matrix: Array, logs: Array) -> Array:
    return np.maximum(matrix * np.exp(np.maximum(logs, _LEAST_LOG))[:, None], np.exp(_LEAST_LOG))


class FreeFit(NamedTuple):
    """A model, with what its ``log_density`` and ``leverage`` give for its own cases."""

    model: FreeWeightsModel
    log_density: Array
    leverage: Array


def fit_free_weights(
    cases: Cases, family: Family, grid: Grid, tol: float, max_iter: int, bonus: float = 0
) -> FreeWeightsModel:
    """Find the maximum-likelihood weights, with the errors of those that are not zero.

    ``bonus`` adds that many imaginary cases that only the first component can explain.
    """
    return fit_likelihoods(Likelihoods.of(cases, family, grid), tol, max_iter, bonus).model


def fit_likelihoods(
    likelihoods: Likelihoods,
    tol: float,
    max_iter: int,
    bonus: float = 0,
    start: Array | None = None,
) -> FreeFit:
    """Do the work of ``fit_free_weights``. Good weights to ``start`` from save steps."""
    cases, family, grid, matrix, log_scales = likelihoods
    matrix, kept = _with_selection(matrix, cases, family, grid)
    counts = cases.weight
    if bonus:
        matrix, counts = np.vstack([matrix, np.eye(1, matrix.shape[1])]), np.r_[counts, bonus]
        kept = None if kept is None else np.vstack([kept, np.ones(kept.shape[1])])
    weights, gap, n_iter = fit_weights(matrix, counts, tol, max_iter, kept, start)
    used = weights > 0
    shares, density = _shares(matrix[:, used], weights[used])
    expected = weights[used]
    if kept is not None:
        # The information lies in what a case's value adds to the news that it was kept.
        before, chances = _shares(kept[:, used], weights[used])
        expected, density = np.average(before, axis=0, weights=counts), density / chances
        shares += expected - before
    errors = log_weight_errors(shares, counts)
    prior = Mixture(grid.centers[used], grid.spreads[used], weights[used], errors).tidied()
    model = FreeWeightsModel(
        family=family, reference=cases, prior=prior, n_iter=n_iter, grid=grid, gap=gap
    )
    leverage = (((shares[: len(cases)] - expected) @ errors) ** 2).sum(axis=1)
    return FreeFit(model, np.log(density[: len(cases)]) + log_scales, leverage)


def rough_weights(likelihoods: Likelihoods, tol: float, start: Array | None = None) -> Array:
    """Return the weights of a quick fit."""
    cases, family, grid, matrix, _ = likelihoods
    matrix, kept = _with_selection(matrix, cases, family, grid)
    return fit_weights(matrix, cases.weight, tol, 30, kept, start).weights


def _with_selection(
    matrix: Array, cases: Cases, family: Family, grid: Grid
) -> tuple[Array, Array | None]:
    if (kept := kept_matrix(cases, family, grid)) is None:
        return matrix, None
    is_seen = can_be_seen(kept, cases, family)
    return np.where(is_seen | ~is_seen.any(), matrix, TINY), kept


def _shares(matrix: Array, weights: Array) -> tuple[Array, Array]:
    totals = matrix @ weights
    return matrix * weights / totals[:, None], totals
