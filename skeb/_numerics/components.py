"""Many distributions on one line, each evaluated only where it has mass."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skeb._numerics.arrays import CACHE_ELEMENTS, Array
from skeb._numerics.kernels import Kernel

# A normal curve has a billionth of its mass beyond this many standard deviations.
_REACH = 6.0


@dataclass(frozen=True)
class Components:
    """Each has the shape ``kernels[kind]``, and no mass outside ``lows`` to ``highs``.

    One whose sd is zero is a point. Sorted *edges* cut the line into cells that include their upper
    ends, so the cell between a point and the float below it holds that point alone.
    """

    kernels: tuple[Kernel, ...]
    kinds: Array
    means: Array
    sds: Array
    lows: Array
    highs: Array

    @classmethod
    def within(
        cls,
        bounds: tuple[float, float],
        kernels: tuple[Kernel, ...],
        kinds: Array,
        means: Array,
        sds: Array,
    ) -> "Components":
        """Mass beyond a bound is put on it, as it is in quantiles and draws."""
        skews = np.zeros(len(means))
        for kind, kernel in enumerate(kernels):
            own = (kinds == kind) & (sds > 0)
            skews[own] = kernel.skewness(means[own], sds[own])
        # Twice what Bernstein's inequality adds for a gamma, since other tails are heavier.
        longer = skews * _REACH**2 / 3
        lows = np.clip(means - sds * (_REACH - np.minimum(longer, 0)), *bounds)
        highs = np.clip(means + sds * (_REACH + np.maximum(longer, 0)), *bounds)
        is_smooth = lows < highs
        return cls(kernels, kinds, np.where(is_smooth, means, lows), sds * is_smooth, lows, highs)

    def __len__(self) -> int:
        return len(self.means)

    def __getitem__(self, chosen: Array) -> "Components":
        names = "kinds", "means", "sds", "lows", "highs"
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def spans(self, edges: Array) -> tuple[Array, Array]:
        """Return the first edge that is not below each one's mass, and the first that is above."""
        return np.searchsorted(edges, self.lows), np.searchsorted(edges, self.highs)

    def tails(self, edges: Array) -> tuple[Array, sparse.csr_array]:
        """Return how many edges each surely exceeds, and its chances of exceeding the next ones."""
        first, last = self.spans(edges)
        lengths = last - first
        starts = np.r_[0, np.cumsum(lengths)]
        chances, places = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
        for rows in _runs(starts):
            run, sizes = slice(starts[rows.start], starts[rows.stop]), lengths[rows]
            places[run] = np.arange(run.start, run.stop) + np.repeat(
                first[rows] - starts[rows], sizes
            )
            at = (
                edges[places[run]],
                *(np.repeat(own[rows], sizes) for own in (self.means, self.sds)),
            )
            # Unlike its sf, a beta's cdf tells apart the values below 1e-16, where a pole has mass.
            if len(self.kernels) == 1:
                chances[run] = 1 - self.kernels[0].cdf(*at)
                continue
            for kind, kernel in enumerate(self.kernels):
                own = np.repeat(self.kinds[rows] == kind, sizes)
                chances[run][own] = 1 - kernel.cdf(*(array[own] for array in at))
        return first, sparse.csr_array((chances, places, starts), (len(self), len(edges)))

    def masses(self, edges: Array) -> sparse.csr_array:
        """Return each one's mass in each cell. The first and last cells are unbounded."""
        first, tails = self.tails(edges)
        ends = tails.indptr
        masses = np.insert(tails.data, ends[:-1], 1.0) - np.insert(tails.data, ends[1:], 0.0)
        cells = np.insert(tails.indices + 1, ends[:-1], first)
        arrays = np.maximum(masses, 0), cells, ends + np.arange(len(ends))
        return sparse.csr_array(arrays, (len(self), len(edges) + 1))


def _runs(starts: Array) -> Iterator[slice]:
    """Cut rows, whose entries begin at these places, into runs that fit in the cache."""
    cuts = np.searchsorted(starts, np.arange(0, starts[-1], CACHE_ELEMENTS))
    cuts = np.unique(np.r_[cuts, len(starts) - 1])
    return map(slice, cuts[:-1], cuts[1:])
