"""Join the atoms of a rough prior into clusters, from which curves start."""

from itertools import pairwise
from math import log

import numpy as np

from skeb._numerics.arrays import Array

# A share, a mean and a variance.
_Cluster = tuple[float, float, float]

# Every position gets this much, so that weights of nothing still have a mean and a spread.
_TRACE = 1e-7


class Clusters:
    """Neighbouring atoms are joined two at a time, cheapest in likelihood first."""

    def __init__(self, weights: Array, positions: Array, noise: float) -> None:
        self.total, self.noise = float(weights.sum()), float(noise)
        self.mass = (weights + _TRACE) / (self.total + _TRACE * len(weights))
        used = weights > _TRACE if weights.max() > _TRACE else slice(None)
        atoms = zip(self.mass[used].tolist(), positions[used].tolist(), strict=True)
        clusters = [(share, position, 0.0) for share, position in atoms]
        costs = [self._cost(*pair) for pair in pairwise(clusters)]
        self._stages = [clusters.copy()]
        while costs:
            place = costs.index(min(costs))
            clusters[place : place + 2] = [_joined(*clusters[place : place + 2])]
            near = slice(max(place - 1, 0), place + 2)
            costs[near] = [self._cost(*pair) for pair in pairwise(clusters[near])]
            self._stages.append(clusters.copy())

    def cut(self, n_clusters: int) -> Array:
        """Return the shares, means and sds of so many, halving the heaviest if atoms are few."""
        clusters = self._stages[-min(n_clusters, len(self._stages))].copy()
        while len(clusters) < n_clusters:
            share, mean, _ = heaviest = max(clusters)
            place = clusters.index(heaviest)
            halves = [(share / 2, mean + side * 0.2 * self.noise, 0.0) for side in (-1, 1)]
            clusters[place : place + 1] = halves
        shares, means, variances = np.array(clusters).T
        return np.array([shares, means, np.sqrt(variances)])

    def _cost(self, a: _Cluster, b: _Cluster) -> float:
        """Return the rise in entropy, as blurred by the noise, from joining two clusters."""
        blur = self.noise**2 + 1e-30
        variance = _joined(a, b)[2] + blur
        return a[0] * log(variance / (a[2] + blur)) + b[0] * log(variance / (b[2] + blur))


def _joined(a: _Cluster, b: _Cluster) -> _Cluster:
    share = a[0] + b[0]
    p, q = a[0] / share, b[0] / share
    return share, p * a[1] + q * b[1], p * a[2] + q * b[2] + p * q * (a[1] - b[1]) ** 2
