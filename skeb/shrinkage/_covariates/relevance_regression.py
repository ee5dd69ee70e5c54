"""Regress the relevance of the cases to a target on their estimates."""

from collections.abc import Callable

import numpy as np

from skeb._core import Cases
from skeb._numerics.arrays import TINY, Array, nearest, weighted_quantile
from skeb._numerics.poisson_regression import fit_poisson
from skeb._numerics.splines import Basis, natural_splines
from skeb._storage import record

Relevance = Callable[[float, Array], Array]

# Bins of the estimate, many to a spline, and cells of the covariate, many to the narrowest kernel.
_N_BINS, _N_CELLS = 60, 1000


@record("relevance_correction")
class Correction:
    """The log of E[relevance to an anchor | z], as a spline in (z - center) / radius by anchor."""

    anchors: Array
    coefficients: Array
    basis: Basis
    center: float
    radius: float

    def derivatives(self, cases: Cases, unit: float) -> Array:
        """Return two derivatives in z over ``unit``. Past the bins, the first stays constant."""
        u = np.clip((cases.value - self.center) / self.radius, -1, 1)
        local = np.column_stack(
            [np.interp(cases.covariates[:, 0], self.anchors, own) for own in self.coefficients.T]
        )
        return np.column_stack(
            [
                (self.basis(u, order) * local).sum(axis=1) * (unit / self.radius) ** order
                for order in (1, 2)
            ]
        )


class RelevanceTable:
    """The cases, by narrow cell of the covariate and bin of the estimate."""

    def __init__(self, rows: Cases, folds: Array, low: float, high: float) -> None:
        self.rows, self.folds, self.covariate = rows, folds, rows.covariates[:, 0]
        self.center, self.radius = (low + high) / 2, (high - low) / 2
        self.nodes = np.linspace(-1, 1, _N_BINS)
        u = np.clip((rows.value - self.center) / self.radius, -1, 1)
        self.levels = self.representative(_N_CELLS)
        self.cells = nearest(self.levels, self.covariate)
        self.labels = self.cells * _N_BINS + np.rint((u + 1) / 2 * (_N_BINS - 1)).astype(int)
        self.breaks = np.unique(
            np.r_[-1, weighted_quantile(u, rows.weight, np.linspace(0, 1, 9)[1:-1]), 1]
        )

    def representative(self, count: int) -> Array:
        """Return the covariate's distinct values, or that many of its quantiles."""
        distinct = np.unique(self.covariate)
        return (
            distinct if len(distinct) <= count else np.quantile(distinct, np.linspace(0, 1, count))
        )

    def correction(self, relevance: Relevance, df: int, used: Array, n_anchors: int) -> Correction:
        size = len(self.levels) * _N_BINS
        counts = np.bincount(self.labels[used], self.rows.weight[used], size).reshape(-1, _N_BINS)
        filled = counts.any(axis=0)
        basis, anchors = natural_splines(self.breaks, df, True), self.representative(n_anchors)
        design, offset = basis(self.nodes[filled]), np.log(counts.sum(axis=0)[filled])
        # A little resistance to slope keeps the fit finite where few cases are relevant.
        penalty = 0.05 * basis.roughness(1) + 1e-8 * np.eye(design.shape[1])
        relevant = (
            np.array([_checked(relevance, anchor, self.levels) for anchor in anchors])
            @ counts[:, filled]
        )
        coefficients = [fit_poisson(design, own + 1e-9, offset, penalty).point for own in relevant]
        return Correction(anchors, np.array(coefficients), basis, self.center, self.radius)

    def relevant_counts(self, relevance: Relevance, anchors: Array, grid: Array) -> Array:
        """Count the estimates on a grid by relevance, so that rows add up to effective numbers."""
        labels = self.cells * len(grid) + nearest(grid, self.rows.value)
        size = len(self.levels) * len(grid)
        counts = np.bincount(labels, self.rows.weight, size).reshape(-1, len(grid))
        shares = np.array([_checked(relevance, anchor, self.levels) for anchor in anchors])
        shares /= shares.max(axis=1, keepdims=True) + TINY
        sizes = counts.sum(axis=1, keepdims=True)
        return shares @ counts * (shares @ sizes) / (shares**2 @ sizes + TINY)

    def risk_change(
        self, relevance: Relevance, df: int, slopes: Array, sd: float
    ) -> tuple[float, float]:
        """Return the held-out change in risk over sd², and its standard error."""
        losses = np.empty(len(slopes))
        for fold in np.unique(self.folds):
            own = self.folds == fold
            correction = self.correction(relevance, df, ~own, 15)
            first, second = correction.derivatives(self.rows[own], sd).T
            losses[own] = first**2 + 2 * first * slopes[own] + 2 * second
        weights = self.rows.weight
        mean = np.average(losses, weights=weights)
        return float(mean), float(np.sqrt(weights @ (losses - mean) ** 2) / weights.sum())


def _checked(relevance: Relevance, target: float, covariates: Array) -> Array:
    result = np.asarray(relevance(target, covariates), float)
    if result.shape != covariates.shape or not ((result >= 0) & (result <= 1)).all():
        raise ValueError(
            "relevance(target, covariates) must return a number from 0 to 1 for each of the "
            f"covariates, and for the target {target:g} it did not."
        )
    return result
