"""The posterior distributions of a block of cases, one mixture a row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skeb._core.family import Family, Moments
from skeb._core.mixture import Mixture
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.expectations import Expectation
from skeb._numerics.kernels import Kernel, NormalKernel
from skeb._numerics.threads import quiet

# A probability above this keeps all its digits without the weights below exp(-_FALL).
_SMALL, _FALL = 1e-4, 45.0


@dataclass(frozen=True)
class Conditional:
    """Weights, means and standard deviations, each of shape (cases, components).

    The first ``n_atoms`` components are atoms, in increasing order. Any other whose standard
    deviation is zero is a point too. Quantiles are kept within ``bounds``.
    """

    weights: Array
    means: Array
    sds: Array
    n_atoms: int
    kernel: Kernel
    bounds: tuple[float, float]
    skews: Array | None = None  # of the components, where the kernel's own would be wrong
    by_component: Callable[[Array], Array] = np.asarray  # from these columns to the prior's
    by_column: Callable[[Array], Array] = np.asarray  # and back

    @classmethod
    def normal(cls, moments: Moments, bounds: tuple[float, float]) -> "Conditional":
        """Return the normal approximation."""
        mean, sd, skewness = (array[:, None] for array in moments)
        return cls(np.ones(mean.shape), mean, sd, 0, NormalKernel(), bounds, skewness)

    @classmethod
    def of_prior(cls, prior: Mixture, family: Family) -> "Conditional":
        """Return a prior itself, as one row."""
        rows = prior.weights[None], prior.centers[None], prior.spreads[None]
        return cls(*rows, prior.n_atoms, family._kernel, family._bounds)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Any) -> "Conditional":
        """Return some rows, which no longer know which components of the prior they came from."""
        arrays = self.weights[rows], self.means[rows], self.sds[rows]
        skews = None if self.skews is None else self.skews[rows]
        return Conditional(*arrays, self.n_atoms, self.kernel, self.bounds, skews)

    def split(self, chosen: Array, weights: Array, means: Array, sds: Array) -> "Conditional":
        """Move weight from some components of each row into parts, given along a third axis."""
        rows, n_whole = np.arange(len(self))[:, None], self.weights.shape[1]
        owners = np.repeat(chosen, weights.shape[2], axis=1)
        remaining = self.weights.copy()
        remaining[rows, chosen] *= ~weights.any(axis=2)

        def by_component(terms: Array) -> Array:
            totals = terms[:, :n_whole].copy()
            totals[rows, chosen] += terms[:, n_whole:].reshape(weights.shape).sum(axis=2)
            return totals

        def by_column(array: Array) -> Array:
            if np.shape(array)[-1:] != (n_whole,) or n_whole == 1:
                return array
            array = np.broadcast_to(array, remaining.shape)
            return np.c_[array, array[rows, owners]]

        return replace(
            self,
            weights=np.c_[remaining, weights.reshape(owners.shape)],
            means=np.c_[self.means, means.reshape(owners.shape)],
            sds=np.c_[self.sds, sds.reshape(owners.shape)],
            by_component=by_component,
            by_column=by_column,
        )

    def average(self, per_component: Array) -> Array:
        return np.einsum("ij,ij->i", self.weights, per_component)

    def mean(self) -> Array:
        return self.average(self.means)

    def std(self) -> Array:
        offsets = self.means - self.mean()[:, None]
        return np.sqrt(self.average(offsets * offsets + self.sds * self.sds))

    def skewness(self) -> Array:
        scale = self.std()[:, None]
        scale = np.where(scale > 1e-12 * np.abs(self.mean()[:, None]), scale, np.inf)
        offsets = np.clip((self.means - self.mean()[:, None]) / scale, -1e90, 1e90)
        sds = np.minimum(self.sds / scale, 1e90)
        skews = self._kernel_skews() if self.skews is None else self.skews
        return self.average(offsets**3 + 3 * offsets * sds**2 + skews * sds**3)

    def cdf(self, t: Any, inclusive: bool = True) -> Array:
        t = np.reshape(t, (-1, 1))
        return self._side(self.kernel.cdf, t, self.means <= t if inclusive else self.means < t)

    def sf(self, t: Any, inclusive: bool = False) -> Array:
        t = np.reshape(t, (-1, 1))
        return self._side(self.kernel.sf, t, self.means >= t if inclusive else self.means > t)

    @quiet
    def _side(self, side: Callable[..., Array], t: Array, of_points: Array) -> Array:
        """Components far from ``t`` count as points, unless the result is small enough to tell."""
        shares, is_smooth = of_points.astype(float), self.sds > 0
        is_smooth[:, : self.n_atoms] = False
        t = np.broadcast_to(t, shares.shape)

        def with_exact(own: Array) -> Array:
            shares[own] = side(t[own], self.means[own], self.sds[own])
            return self.average(shares)

        is_far = np.abs(t - self.means) >= self.kernel.reach(_FALL, self.means, self.sds)
        is_far |= self.weights < np.exp(-_FALL)
        result = with_exact(is_smooth & ~is_far)
        if (is_small := result < _SMALL).any():
            # Even those count for nothing whose whole weight is nothing beside the result.
            matters = self.weights > np.exp(-_FALL) * result[:, None]
            result = with_exact(is_smooth & is_far & is_small[:, None] & matters)
        return np.clip(result, 0, 1)

    def sign_errors(self) -> Array:
        """Return the chances that calling the parameter positive, and negative, is wrong."""
        first = self.n_atoms
        means, sds = self.means[:, first:], self.sds[:, first:]
        if not (sds > 0).all():
            return np.column_stack([self.cdf(0.0), self.sf(0.0, inclusive=True)])
        with np.errstate(over="ignore"):
            below, above = self.kernel.sides(0.0, means, sds)
        atoms = self.means[:, :first]
        sides = (np.hstack([atoms <= 0, below]), np.hstack([atoms >= 0, above]))
        return np.minimum(np.column_stack([self.average(side) for side in sides]), 1)

    def expectations(self, function: Callable[[Array], Array]) -> Array:
        """Return the mean of a function within each component."""
        return self._expectation(function).by_component()

    def expect(self, function: Callable[[Array], Array]) -> Array:
        return self.average(self.expectations(function))

    def expect_with_sd(self, function: Callable[[Array], Array]) -> Array:
        """Return two columns from one pass: what ``expect`` gives, and the function's sd.

        The sd is infinite or NaN where the function's square overflows.
        """
        expectation = self._expectation(function, with_sd=True)
        return np.column_stack([self.average(expectation.by_component()), expectation.sd()])

    def _expectation(
        self, function: Callable[[Array], Array], with_sd: bool = False
    ) -> Expectation:
        components = self.weights, self.means, self.sds
        return Expectation(function, self.kernel, self.bounds, components, with_sd)

    def _kernel_skews(self) -> Array:
        result = np.zeros(self.weights.shape)
        means, sds = self.means[:, self.n_atoms :], self.sds[:, self.n_atoms :]
        is_smooth = sds > 0
        with np.errstate(over="ignore"):
            values = self.kernel.skewness(means, np.where(is_smooth, sds, np.abs(means) + TINY))
        np.copyto(result[:, self.n_atoms :], values, where=is_smooth)
        return result
