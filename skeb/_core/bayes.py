"""Bayes' rule: from each case's prior to its posterior. Cases here are never missing."""

from dataclasses import replace
from typing import Any

import numpy as np

from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.family import Family, Moments
from skeb._core.mixture import Mixture
from skeb._numerics.arrays import TINY, Array, normalize_logs


def log_joint(prior: Mixture, cases: Cases, family: Family) -> Array:
    """Return the log of each component's weight times its density at each case."""
    if not (family._is_conjugate or prior.n_atoms == len(prior) or prior.differs_by_case):
        posterior, log_density = family._by_quadrature(prior, cases)
        return np.log(posterior.by_component(posterior.weights) + TINY) + log_density[:, None]
    logs = family._log_marginal(cases.with_finite_noise(), prior.centers, prior.spreads)
    return _weighted(logs, prior, cases)


def _weighted(logs: Array, prior: Mixture, cases: Cases) -> Array:
    if cases.noise_differs:
        logs[~cases.is_informative] = 0.0
    with np.errstate(divide="ignore"):  # a case's own prior may give a component no weight
        logs += np.log(prior.weights)
    return logs


def update(prior: Mixture | Moments, cases: Cases, family: Family) -> Conditional:
    """Return the posteriors of a block of cases. Tweedie's moments are a posterior already."""
    if isinstance(prior, Moments):
        return Conditional.normal(prior, family._bounds)
    nearer = cases
    if family._is_location:
        # Any further out, rounding would hide which component is nearest.
        reach = 1e9 * (family._noise(cases) + prior.spreads.max(axis=-1))
        low, high = prior.centers.min(axis=-1) - reach, prior.centers.max(axis=-1) + reach
        nearer = cases.at(np.clip(cases.value, low, high))
    if not family._is_conjugate and prior.n_atoms < len(prior):
        return family._by_quadrature(prior, nearer)[0]
    if family._in_one_pass is None or prior.n_atoms == len(prior):
        logs, updated = log_joint(prior, nearer, family), None
    else:
        logs, updated = family._in_one_pass(prior, cases, nearer)
        logs = _weighted(logs, prior, cases)
    weights = normalize_logs(logs)[0]

    # Atoms stay where they are, and so does every component for a case with infinite noise.
    means, sds = np.empty((2, *weights.shape))
    means[:], sds[:] = prior.centers, prior.spreads
    if prior.n_atoms < len(prior):
        smooth, informative = np.s_[..., prior.n_atoms :], cases.is_informative
        columns = cases.with_finite_noise()[:, None]
        updated = updated or family._update(columns, prior.centers[smooth], prior.spreads[smooth])
        for array, own in zip((means, sds), updated, strict=True):
            np.copyto(array[smooth], own, where=informative.all() or informative[:, None])
    if (exact := cases.is_exact).any():
        means[exact], sds[exact] = cases.value[exact, None], 0.0
        weights[exact] = np.arange(len(prior)) == 0
    posterior = Conditional(weights, means, sds, prior.n_atoms, family._kernel, family._bounds)
    return family._refined(posterior, prior, cases) if prior.n_atoms < len(prior) else posterior


def widened(conditional: Conditional, errors: Array, noise: Any) -> Conditional:
    """Allow for errors in the position of each case's prior, or of its components.

    Under normal noise, moving a normal component moves its posterior mean by the share that the
    prior has in it. The means stay as they are, and so does an atom at zero, whose position is not
    an estimate.
    """
    n_atoms, sds, skews = conditional.n_atoms, conditional.sds, conditional.skews
    noise = np.reshape(noise, (-1, 1))
    own_shares = np.minimum(sds / np.where(noise > 0, noise, 1), 1) ** 2
    moves = conditional.by_column(errors) * ((noise > 0) - own_shares)
    wider = np.sqrt(sds * sds + moves * moves)
    if not wider[:, :n_atoms].any():
        return replace(conditional, sds=wider)
    # Atoms must stay first, so each hands its weight to a smooth copy of itself.
    atoms = conditional.means[:, :n_atoms]
    stays = (atoms == 0) | (wider[:, :n_atoms] == 0)
    kept = conditional.weights[:, :n_atoms] * stays
    weights = np.c_[kept, conditional.weights[:, :n_atoms] - kept, conditional.weights[:, n_atoms:]]
    return replace(
        conditional,
        weights=weights,
        means=np.c_[atoms, conditional.means],
        sds=np.c_[sds[:, :n_atoms], wider],
        skews=None if skews is None else np.c_[skews[:, :n_atoms], skews],
    )
