"""Jiang's smooth prior: the EM iterate with the least roughness-penalised loss."""

import numpy as np

from skeb._core import Cases, Family, Mixture, reference_cases
from skeb._core.free_weights import FreeWeightsModel, likelihood_matrix, working_cases
from skeb._core.grids import Grid, case_positions, local_spacing, typical_noise
from skeb._numerics.arrays import Array

# Jiang's (2019) choice.
_N_STEPS = 100


def fit_penalized_em(
    summary: Cases, family: Family, grid: Grid, atom: int | None, roughness: float
) -> FreeWeightsModel:
    """Minimise Jiang's equation 5 over the first hundred EM steps from a flat start."""
    cases = working_cases(summary, family, grid)
    matrix = likelihood_matrix(cases, family, grid)[0]
    positions = family._link(grid.centers) / typical_noise(cases, family)
    is_smooth = np.arange(len(positions)) != atom
    share = 0.0 if atom is None else _atom_share(cases, family, grid.centers[atom])
    weights = np.where(is_smooth, (1 - share) / max(is_smooth.sum(), 1), share)

    best = np.inf, 0, weights
    for step in range(1, _N_STEPS + 1):
        weights = weights * ((cases.weight / (matrix @ weights)) @ matrix) / cases.total
        weights = np.maximum(weights, 1e-100)
        loss = roughness * _roughness(positions[is_smooth], weights[is_smooth])
        loss -= cases.weight @ np.log(matrix @ weights)
        best = (loss, step, weights) if loss < best[0] else best
    _, n_iter, weights = best

    # After t steps, EM has moved 1 - (1 - λ)^t of the way along a direction of information λ.
    scaled = matrix * np.sqrt(weights) / (matrix @ weights)[:, None]
    _, singular, vectors = np.linalg.svd(
        np.sqrt(cases.weight / cases.total)[:, None] * scaled, False
    )
    kept = singular > 1e-4
    moved = 1 - (1 - np.minimum(singular[kept] ** 2, 1)) ** n_iter
    errors = vectors[kept].T * (moved / singular[kept]) / np.sqrt(cases.total * weights)[:, None]
    gradient = (cases.weight / (matrix @ weights)) @ matrix / cases.total
    return FreeWeightsModel(
        family=family,
        reference=reference_cases(cases, family),
        prior=Mixture(*grid, weights, errors).tidied(),
        n_iter=n_iter,
        grid=grid,
        gap=max(float(gradient.max()) - 1, 0.0),
    )


def _roughness(positions: Array, weights: Array) -> float:
    """Return the integrated squared second derivative of the prior's density."""
    if len(positions) < 3 or (np.diff(positions) <= 1e-30).any():
        return 0.0
    spacing = local_spacing(positions)
    slopes = np.diff(weights / spacing) / np.diff(positions)
    return float((np.diff(slopes) ** 2 / spacing[1:-1]).sum())


def _atom_share(cases: Cases, family: Family, atom: float) -> float:
    """Estimate the atom's weight by Fourier inversion, since EM barely moves it from its start."""
    if not family._is_normal:
        return 0.5
    positions, noise = case_positions(cases, family)
    nodes, node_weights = np.polynomial.legendre.leggauss(40)
    frequencies = np.sqrt(np.log(max(cases.total, 3.0)) / 2) * (1 + nodes) / 2
    z = (positions - atom) / noise
    waves = np.cos(np.outer(z, frequencies)) * np.exp(frequencies**2 / 2)
    # Far from the atom the integral is nearly zero, and its quadrature would be aliased.
    return float(np.clip(cases.mean((np.abs(z) < 30) * (waves @ node_weights) / 2), 0.01, 0.99))
