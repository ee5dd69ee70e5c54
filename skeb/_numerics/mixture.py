"""The one form that every fitted prior takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skeb._numerics.arrays import Array, group_labels, representatives


@dataclass(frozen=True)
class Mixture:
    """Components with a mean, a standard deviation (zero for an atom) and a weight.

    The family decides the shape of the smooth components, so that each is conjugate.
    """

    centers: Array
    spreads: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.centers)

    @property
    def n_atoms(self) -> int:
        return int((self.spreads == 0).sum())

    def mass_at(self, point: float) -> float:
        return float(self.weights[(self.centers == point) & (self.spreads == 0)].sum())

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
