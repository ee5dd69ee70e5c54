"""The chance that a case is kept, where a table was filtered.

A kept case has the density (L w) / (P w). Here w are the prior's weights, L the case's densities
under the components, and P its chances of being kept under them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skeb._core.cases import Cases
from skeb._core.family import Family
from skeb._core.mixture import Mixture, blend
from skeb._numerics.arrays import Array, map_blocks, normalize_logs

# Relative to a null case's chance of being kept. With a cutoff of 1.64, this is 1.6 errors below 0.
_LEAST_CHANCE = 0.01


def kept_matrix(cases: Cases, family: Family, components: Any) -> Array | None:
    """Return P, or None if nothing was left out."""
    if family._left_out is None:
        return None

    def of_block(cases: Cases) -> Array:
        logs = family._log_kept(cases[:, None], components.centers, components.spreads)
        return np.exp(np.maximum(logs, -200.0)) * np.ones((len(cases), 1))

    return map_blocks(of_block, cases, width=len(components.centers))


def can_be_seen(kept: Array, cases: Cases, family: Family) -> Array:
    """Mark the components to which free weights may go.

    Any number of cases could lie far inside a side that was left out, and explain a chance excess
    at the cutoff. Only a curve can say how many do.
    """
    null = np.exp(family._log_kept(cases, np.zeros(1), np.zeros(1))) * np.ones(len(cases))
    return cases.weight @ kept >= _LEAST_CHANCE * cases.weight @ null


def among_kept(prior: Mixture, cases: Cases, family: Family) -> tuple[Array, Any]:
    """Return a prior's weights among kept cases of each noise, and the log chance to be kept."""
    if family._left_out is None:
        return prior.weights, 0.0
    logs = family._log_kept(cases.with_finite_noise()[:, None], prior.centers, prior.spreads)
    logs = logs * (np.reshape(cases.is_informative, (-1, 1)) * np.ones((len(cases), 1)))
    with np.errstate(divide="ignore"):
        return normalize_logs(logs + np.log(prior.weights))


def seen_weights(prior: Mixture, cases: Cases, family: Family) -> Array:
    """Return each component's share of the cases of a summary."""
    if family._left_out is None:
        return prior.weights
    return cases.weight @ among_kept(prior, cases, family)[0] / cases.total


def kept_share(prior: Mixture, cases: Cases, family: Family) -> float:
    """Return the share of all the cases that a summary is, if that prior is right."""
    if family._left_out is None:
        return 1.0
    logs = map_blocks(lambda own: among_kept(prior, own, family)[1], cases, width=len(prior))
    return 1 / cases.mean(np.exp(np.minimum(-logs, 200.0)))


def blend_seen(parts: Sequence[Mixture], shares: Any, cases: Cases, family: Family) -> Mixture:
    """Mix priors so that they have these shares of the cases that were kept."""
    if family._left_out is not None:
        shares = shares / np.array([kept_share(part, cases, family) for part in parts])
        shares /= shares.sum()
    return blend(parts, shares)
