"""The smooth components that matter to each case, as flat arrays: many have no weight."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skeb._core.conditional import Conditional
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.kernels import Kernel


@dataclass(frozen=True)
class SmoothPart:
    """Each case has a run of ``counts`` components, and at least one, which may be weightless.

    Methods take and give one number a case. The weights do not add up to 1 if there are atoms.
    """

    kernel: Kernel
    counts: Array
    weights: Array
    parameters: tuple[Array, ...]

    @classmethod
    def of(cls, conditional: Conditional, negligible: Any) -> "SmoothPart":
        return cls.with_moments(conditional, negligible)[0]

    @classmethod
    def with_moments(
        cls, conditional: Conditional, negligible: Any
    ) -> tuple["SmoothPart", Array, Array]:
        """Also return the means and sds of the components that are kept."""
        arrays = conditional.weights, conditional.means, conditional.sds
        weights, means, sds = (array[:, conditional.n_atoms :] for array in arrays)
        if not weights.shape[1]:
            weights, means, sds = np.full((3, len(conditional), 1), [[[0.0]], [[0.5]], [[0.1]]])
        kept = weights > np.reshape(negligible, (-1, 1))
        counts = np.count_nonzero(kept, axis=1)
        kept[counts == 0, 0] = True
        weights, means, counts = weights[kept], means[kept], np.maximum(counts, 1)
        sds = np.maximum(sds[kept], 1e-16 * np.abs(means) + TINY)
        with np.errstate(all="ignore"):
            parameters = conditional.kernel.parameters(means, sds)
        return cls(conditional.kernel, counts, weights, parameters), means, sds

    def __getitem__(self, is_kept: Array) -> "SmoothPart":
        """Return the cases that a mask marks."""
        if is_kept.all():
            return self
        own = self.spread(is_kept)
        parameters = tuple(array[own] for array in self.parameters)
        return SmoothPart(self.kernel, self.counts[is_kept], self.weights[own], parameters)

    @cached_property
    def starts(self) -> Array:
        return self.counts.cumsum() - self.counts

    def spread(self, per_case: Array) -> Array:
        return per_case.repeat(self.counts)

    def total(self, terms: Any) -> Array:
        return np.add.reduceat(self.weights * terms, self.starts)

    def cdf(self, t: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.total(self.kernel.below(self.spread(t), *self.parameters))

    def density_and_slope(self, t: Array) -> tuple[Array, Array]:
        """The slope may be infinite or NaN at a pole or beside a point."""
        with np.errstate(all="ignore"):
            densities, scores = self.kernel.density_and_score(self.spread(t), *self.parameters)
            return self.total(densities), self.total(densities * scores)
