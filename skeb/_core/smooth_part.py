"""The smooth components that matter to each case, as flat arrays: many have no weight."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skeb._core.conditional import Conditional
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.kernels import Kernel
from skeb._numerics.threads import quiet


@dataclass(frozen=True)
class SmoothPart:
    """Each case has a run of ``counts`` components, and at least one, which may be weightless.

    Methods take and give one number a case. The weights do not add up to 1 if there are atoms.
    Further from its mean than its reach, a component counts as wholly passed or not yet begun.
    """

    kernel: Kernel
    counts: Array
    weights: Array
    means: Array
    sds: Array
    reaches: Array

    @classmethod
    @quiet
    def of(cls, conditional: Conditional, negligible: Any) -> "SmoothPart":
        """Leave out the components, and the tails of components, that have a negligible weight."""
        arrays = conditional.weights, conditional.means, conditional.sds
        weights, means, sds = (array[:, conditional.n_atoms :] for array in arrays)
        if not weights.shape[1]:
            weights, means, sds = np.full((3, len(conditional), 1), [[[0.0]], [[0.5]], [[0.1]]])
        kept = weights > np.reshape(negligible, (-1, 1))
        counts = np.count_nonzero(kept, axis=1)
        kept[counts == 0, 0] = True
        weights, means, counts = weights[kept], means[kept], np.maximum(counts, 1)
        sds = np.maximum(sds[kept], 1e-16 * np.abs(means) + TINY)
        falls = -np.log(np.ravel(negligible))
        falls = falls[0] if (falls == falls[0]).all() else falls.repeat(counts)
        reaches = conditional.kernel.reach(falls, means, sds)
        return cls(conditional.kernel, counts, weights, means, sds, reaches)

    def __getitem__(self, is_kept: Array) -> "SmoothPart":
        """Return the cases that a mask marks."""
        if is_kept.all():
            return self
        own = self.spread(is_kept)
        arrays = (array[own] for array in (self.weights, self.means, self.sds, self.reaches))
        return SmoothPart(self.kernel, self.counts[is_kept], *arrays)

    @cached_property
    def starts(self) -> Array:
        return self.counts.cumsum() - self.counts

    @cached_property
    def _owners(self) -> Array:
        return self.spread(np.arange(len(self.counts)))

    def spread(self, per_case: Array) -> Array:
        return per_case.repeat(self.counts)

    def total(self, terms: Any) -> Array:
        return np.add.reduceat(self.weights * terms, self.starts)

    def cdf(self, t: Array) -> Array:
        return self.at(t, with_density=False)[0]

    def at(self, t: Array, with_density: bool = True) -> list[Array]:
        """Return the cdf, the density and its slope, which may be infinite or NaN at a pole.

        Callers turn NumPy's warnings off.
        """
        distances = self.spread(t) - self.means
        passed = self.total(distances >= self.reaches)
        near = (np.abs(distances, out=distances) < self.reaches).nonzero()[0]
        owners, weights = self._owners[near], self.weights[near]
        arguments = t[owners], *self.kernel.parameters(self.means[near], self.sds[near])
        terms = [weights * self.kernel.below(*arguments)]
        if with_density:
            densities, scores = self.kernel.density_and_score(*arguments)
            densities *= weights
            terms += [densities, densities * scores]
        cdf, *others = (np.bincount(owners, own, len(t)) for own in terms)
        return [passed + cdf, *others]
