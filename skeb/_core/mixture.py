"""The one form that every fitted prior takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skeb._core.cases import MaybeArray
from skeb._numerics.arrays import Array, group_labels, representatives
from skeb._storage import record


@record("mixture")
class Mixture:
    """Components with a mean, a standard deviation (zero for an atom) and a weight.

    The family decides the shape of the smooth components. Where the prior differs from case to
    case, any of ``centers``, ``spreads`` and ``weights`` has a row for each case. Atoms then come
    first, and a component is an atom in every row or in none.

    The fitted log weights have the bias ``log_bias``, and the covariance ``log_errors`` times its
    transpose. Without these they count as known, until ``blend`` fills in zeros.
    """

    centers: Array
    spreads: Array
    weights: Array
    log_errors: MaybeArray = None
    log_bias: MaybeArray = None

    def __len__(self) -> int:
        return self.spreads.shape[-1]

    @property
    def n_atoms(self) -> int:
        return len(self) - int(is_smooth(self.spreads).sum())

    @property
    def differs_by_case(self) -> bool:
        return max(self.centers.ndim, self.spreads.ndim, self.weights.ndim) > 1

    def mass_at(self, point: float) -> float:
        return float(self.weights[(self.centers == point) & (self.spreads == 0)].sum())

    def moved(self, offsets: Array) -> "Mixture":
        return replace(self, centers=self.centers + offsets[:, None])

    def select(self, components: Any) -> "Mixture":
        """Return some of the components, without their errors."""
        arrays = self.centers, self.spreads, self.weights
        return Mixture(*(array[..., components] for array in arrays))

    def tidied(self) -> "Mixture":
        """Return the mixture in the form that models hold."""
        return blend([self], [1.0])

    def weight_errors(self) -> Array:
        """Return R with R Rᵀ the covariance of the weights themselves."""
        return self.weights[:, None] * (self.log_errors - self.weights @ self.log_errors)


def is_smooth(spreads: Array) -> Array:
    """Mark the components that are not atoms. If there are rows, the first speaks for all."""
    return spreads > 0 if spreads.ndim == 1 else spreads[:1].sum(axis=0) > 0


def blend(parts: Sequence[Mixture], shares: Sequence[float] | Array) -> Mixture:
    """Mix mixtures. Equal components are joined, atoms go first in order, and weightless ones go.

    Priors fitted to the same cases err together. Their variances are therefore averaged, which
    bounds the variance of the average, where treating them as independent would understate it.
    """
    centers = np.concatenate([part.centers for part in parts]) + 0.0
    spreads = np.concatenate([part.spreads for part in parts])
    labels, n_distinct = group_labels(centers, spreads)
    weights = np.concatenate([s * part.weights for part, s in zip(parts, shares, strict=True)])
    totals = np.bincount(labels, weights, n_distinct)
    totals, errors, bias = totals / totals.sum(), [], np.zeros(n_distinct)
    rows = np.split(labels, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
    for part, share, own in zip(parts, shares, rows, strict=True):
        # A component's error counts by the fraction of the joined one's weight that it gives.
        fractions = part.weights / np.where(totals > 0, totals, np.inf)[own]
        log_errors = np.zeros((len(part), 0)) if part.log_errors is None else part.log_errors
        centred = log_errors - part.weights @ log_errors
        errors.append(np.zeros((n_distinct, centred.shape[1])))
        np.add.at(errors[-1], own, np.sqrt(share) * fractions[:, None] * centred)
        if part.log_bias is not None:
            np.add.at(bias, own, share * fractions * part.log_bias)
    members = representatives(labels, n_distinct)
    centers, spreads = centers[members], spreads[members]
    order = np.lexsort([spreads, centers, spreads > 0])
    order = order[totals[order] > 0]
    return Mixture(*(array[order] for array in (centers, spreads, totals, np.hstack(errors), bias)))


def support_order(mixture: Mixture) -> Array:
    return np.lexsort([mixture.spreads, mixture.centers])
