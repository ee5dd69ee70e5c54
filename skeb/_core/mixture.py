"""The one form that every fitted prior takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skeb._numerics.arrays import Array, group_labels, representatives
from skeb._storage import stored


@stored("mixture")
@dataclass(frozen=True)
class Mixture:
    """Components with a mean, a standard deviation (zero for an atom) and a weight.

    The family decides the shape of the smooth components, so that each is conjugate. Where the
    prior differs from case to case, ``centers`` or ``weights`` has a row for each case.
    """

    centers: Array
    spreads: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.spreads)

    @property
    def n_atoms(self) -> int:
        return int((self.spreads == 0).sum())

    def mass_at(self, point: float) -> float:
        return float(self.weights[(self.centers == point) & (self.spreads == 0)].sum())

    def moved(self, offsets: Array) -> "Mixture":
        return replace(self, centers=self.centers + offsets[:, None])

    def select(self, components: Array) -> "Mixture":
        return Mixture(self.centers[components], self.spreads[components], self.weights[components])


def blend(mixtures: Sequence[Mixture], shares: Sequence[float] | Array) -> tuple[Mixture, Array]:
    """Mix mixtures, joining equal components and putting the atoms first, in order.

    Also returns the place in the result of each component of the inputs, or -1 if it has no
    weight.
    """
    centers = np.concatenate([mixture.centers for mixture in mixtures]) + 0.0
    spreads = np.concatenate([mixture.spreads for mixture in mixtures])
    weights = np.concatenate([s * m.weights for m, s in zip(mixtures, shares, strict=True)])
    labels, n_distinct = group_labels(centers, spreads)
    members = representatives(labels, n_distinct)
    totals = np.bincount(labels, weights, n_distinct)
    order = np.lexsort([spreads[members], centers[members], spreads[members] > 0])
    order = order[totals[order] > 0]
    places = np.full(n_distinct, -1)
    places[order] = np.arange(len(order))
    joined = Mixture(centers[members], spreads[members], totals / totals.sum())
    return joined.select(order), places[labels]


@stored("uncertain_mixture")
@dataclass(frozen=True)
class UncertainMixture:
    """A mixture with the sampling error of its log weights.

    Their bias is ``log_bias``, and their covariance is ``log_errors`` times its transpose.
    """

    mixture: Mixture
    log_errors: Array
    log_bias: Array

    @classmethod
    def unbiased(cls, mixture: Mixture, log_errors: Array | None = None) -> "UncertainMixture":
        """Without ``log_errors``, the weights are taken to be known exactly."""
        errors = np.zeros((len(mixture), 0)) if log_errors is None else log_errors
        return cls(mixture, errors, np.zeros(len(mixture)))

    def tidied(self) -> "UncertainMixture":
        """Put the components in the order that models hold, without any that have no weight."""
        return blend_uncertain([self], np.ones(1))

    def weight_errors(self) -> Array:
        """Return R with R Rᵀ the covariance of the weights themselves."""
        weights = self.mixture.weights
        return weights[:, None] * (self.log_errors - weights @ self.log_errors)


def blend_uncertain(parts: list[UncertainMixture], shares: Array) -> UncertainMixture:
    """Mix priors, with each one's error entering in proportion to its share.

    Priors fitted to the same cases err together. The variances are therefore averaged, which
    bounds the variance of the average, where treating them as independent would understate it.
    """
    mixture, places = blend([part.mixture for part in parts], shares)
    errors = np.zeros((len(mixture), sum(part.log_errors.shape[1] for part in parts)))
    bias = np.zeros(len(mixture))
    # Each part has a block of columns, and adds to the rows of the components that it shares.
    row = column = 0
    for part, share in zip(parts, shares, strict=True):
        own = places[row : row + len(part.mixture)]
        kept = own >= 0
        ratios = part.mixture.weights[kept] / mixture.weights[own[kept]]
        centred = part.log_errors - part.mixture.weights @ part.log_errors
        width = centred.shape[1]
        scaled = np.sqrt(share) * ratios[:, None] * centred[kept]
        np.add.at(errors[:, column : column + width], own[kept], scaled)
        np.add.at(bias, own[kept], share * ratios * part.log_bias[kept])
        row, column = row + len(own), column + width
    return UncertainMixture(mixture, errors, bias)


def support_order(mixture: Mixture) -> Array:
    return np.lexsort([mixture.spreads, mixture.centers])
