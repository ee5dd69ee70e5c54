"""Bayes' rule for a user's family, where each case has a prior of its own and no mesh is shared."""

from functools import partial

import numpy as np

from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.family import Family
from skeb._core.mixture import Mixture
from skeb._numerics.arrays import TINY, Array, map_blocks, normalize_logs
from skeb._numerics.bells import line_of
from skeb._numerics.paired_quadrature import N_PANELS, Peak, gauss_rule, place_nodes, pool_cells

# Nodes a panel for a density, which a fit asks for a thousand times.
_ORDER = 8

# A posterior is cut into about so many cells, and these are pooled into fewer.
_CELLS, _POOLS = 2000, 250
_CELLS_A_PANEL = (6, 48)


def log_predictive_by_pairs(family: Family, cases: Cases, centers: Array, spreads: Array) -> Array:
    """Return the log density of a column of cases, each under its own smooth components."""
    centers, spreads = np.broadcast_arrays(centers, spreads)

    def of_block(cases: Cases, centers: Array, spreads: Array) -> Array:
        logs = _weighted_points(family, cases, centers, spreads, gauss_rule(1, _ORDER))[1]
        return normalize_logs(logs.reshape(-1, logs.shape[-1]))[1].reshape(centers.shape)

    return map_blocks(of_block, cases, centers, spreads, width=centers.shape[1] * N_PANELS * _ORDER)


def posterior_by_pairs(family: Family, prior: Mixture, cases: Cases) -> tuple[Conditional, Array]:
    """Return posteriors made of atoms and pieces of components, and each case's log density."""
    n_atoms, n_smooth, shape = prior.n_atoms, len(prior) - prior.n_atoms, (len(cases), len(prior))
    arrays = prior.centers, prior.spreads, np.log(np.maximum(prior.weights, TINY))
    centers, spreads, log_weights = (np.broadcast_to(array, shape) for array in arrays)
    n_cells = int(np.clip(_CELLS // (N_PANELS * n_smooth), *_CELLS_A_PANEL))
    n_points = 2 * n_cells * N_PANELS

    def of_block(cases: Cases, centers: Array, spreads: Array, log_weights: Array) -> Array:
        points, logs = _weighted_points(family, cases, centers, spreads, gauss_rule(n_cells, 2))
        logs += log_weights[..., None]
        shares, log_total = normalize_logs(logs.reshape(len(cases), n_smooth * n_points))
        pools = pool_cells(shares.reshape(points.shape), points, _POOLS)
        return np.column_stack([log_total, *pools])

    smooth = (array[:, n_atoms:] for array in (centers, spreads, log_weights))
    found = map_blocks(of_block, cases[:, None], *smooth, width=n_smooth * n_points)
    weights, means, sds, owners = np.hsplit(found[:, 1:], 4)
    atoms = centers[:, :n_atoms]
    logs = family.log_likelihood(cases[:, None], atoms) + log_weights[:, :n_atoms]
    shares, log_density = normalize_logs(np.c_[logs, found[:, 0]])
    owners = np.c_[np.tile(np.arange(n_atoms), (len(cases), 1)), n_atoms + owners.astype(np.intp)]
    posterior = Conditional(
        np.c_[shares[:, :-1], shares[:, -1:] * weights],
        np.c_[atoms, means],
        np.c_[np.zeros(atoms.shape), sds],
        n_atoms,
        family._kernel,
        family._bounds,
        by_component=partial(_sum_by_owner, owners, len(prior)),
    )
    return posterior, log_density


def _sum_by_owner(owners: Array, n_components: int, terms: Array) -> Array:
    labels = owners + n_components * np.arange(len(owners))[:, None]
    sums = np.bincount(labels.ravel(), terms.ravel(), len(owners) * n_components)
    return sums.reshape(len(owners), n_components)


def _weighted_points(
    family: Family, cases: Cases, centers: Array, spreads: Array, rule: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Return parameters, and the logs of terms that sum to each pair's marginal density."""
    line = line_of(family._bounds)
    bell = line.bell(centers[..., None], spreads[..., None])
    points, logs = place_nodes(bell, _peak(family, cases), rule)
    parameters = line.inverse(points)
    rows = parameters.reshape(len(cases), points.shape[1] * points.shape[2])
    return parameters, logs + family.log_likelihood(cases, rows).reshape(logs.shape)


def _peak(family: Family, cases: Cases) -> Peak:
    """Laplace noise has its corner at the estimate, and uniform noise its ends two units away."""
    noise, (low, high) = family._noise(), family._link(np.array(family._bounds))
    # An estimate on a bound is infinitely far along the line.
    margin = min(noise / 2, (high - low) / 3)
    middle = np.clip(family._position(cases), low + margin, high - margin)
    steps = np.array([-2 * noise, 0, 2 * noise, -margin / 2, margin / 2])
    positions = np.clip(middle + steps, low + margin / 8, high - margin / 8)
    at = line_of(family._bounds).forward(family._inverse_link(positions))[:, None]
    return Peak(at[..., 1:2], (at[..., 4:] - at[..., 3:4]) * (noise / margin), at[..., :3])
