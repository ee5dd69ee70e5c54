"""The prior of a whole row: a mixture of patterns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from skeb._numerics.arrays import TINY, Array, normalize_logs
from skeb._storage import record
from skeb.multivariate._pattern import LEAST_LOG_SHARE, Pattern
from skeb.multivariate._rows import Rows
from skeb.multivariate._specific import Specific

AnyPattern: TypeAlias = Pattern | Specific


@record("row_prior")
class RowPrior:
    """A component is a pattern at one of its scales, and ``weights`` has those of each in turn."""

    patterns: tuple[AnyPattern, ...]
    weights: Array

    @classmethod
    def of(cls, parts: Sequence[tuple[AnyPattern, Array]]) -> "RowPrior":
        weights = np.maximum(np.concatenate([weights for _, weights in parts]), TINY)
        return cls(tuple(pattern for pattern, _ in parts), weights / weights.sum())

    @property
    def n_parameters(self) -> int:
        """Borrowed factors are paid for in full once their lender has gone."""
        total = sum(pattern.n_parameters for pattern in self.patterns) - 1
        factored = [own for own in self.patterns if isinstance(own, Pattern)]
        borrowers = [own for own in factored if own.lender_rank and "factor" not in own.learned]
        if not borrowers:
            return total
        used = min(sum(own.rank for own in borrowers), max(own.lender_rank for own in borrowers))
        paid = sum(own.rank for own in factored if "factor" in own.learned)
        return total + max(used - paid, 0) * len(borrowers[0].mean)

    @property
    def null_share(self) -> float:
        return sum(float(weights.sum()) for pattern, weights in self.parts() if pattern.is_null)

    def split(self, by_component: Array) -> list[Array]:
        ends = list(accumulate(len(pattern.log_scales) for pattern in self.patterns))
        return [by_component[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def parts(self) -> list[tuple[AnyPattern, Array]]:
        return list(zip(self.patterns, self.split(self.weights), strict=True))

    def aligned(self) -> "RowPrior":
        return replace(self, patterns=tuple(pattern.aligned() for pattern in self.patterns))

    def keeping(self, kept: Array) -> "RowPrior":
        """Return the prior with only the marked components."""
        return RowPrior.of(
            [
                (replace(pattern, log_scales=pattern.log_scales[own]), weights[own])
                for (pattern, weights), own in zip(self.parts(), self.split(kept), strict=True)
                if own.any()
            ]
        )

    def posterior_means(self, rows: Rows) -> Array:
        means = np.zeros(rows.value.shape)
        for places, _, solutions, shares, _ in self.solved(rows):
            for solution, share in zip(solutions, self.split(shares), strict=True):
                entries = solution.entries()
                means[:, places] += np.einsum("sn,sjn->jn", share, entries.shares * entries.means)
        return means

    def solved(self, rows: Rows) -> Iterator[tuple[slice, Rows, list[Any], Array, Array]]:
        """Yield each block of rows with its solutions, components' shares and log densities."""
        for places, block in rows.in_blocks():
            solutions = [pattern.solve(block) for pattern in self.patterns]
            logs = np.concatenate([solution.log_density for solution in solutions])
            yield places, block, solutions, *shares_of(logs, self.weights)

    def log_likelihood(self, rows: Rows) -> float:
        return sum(float(block.weight @ logs) for _, block, _, _, logs in self.solved(rows))

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the covariance of a row of effects."""
        shares = np.array([weights.sum() for weights in self.split(self.weights)])
        means = np.array([pattern.mean for pattern in self.patterns])
        offsets = means - shares @ means
        within = sum(pattern.spread(weights) for pattern, weights in self.parts())
        return shares @ means, within + (offsets.T * shares) @ offsets


def log_densities(pattern: AnyPattern, rows: Rows) -> Array:
    return np.hstack([pattern.solve(block).log_density for _, block in rows.in_blocks()])


def shares_of(log_densities: Array, weights: Array) -> tuple[Array, Array]:
    """Return each component's share of each row, and the log density of the mixture."""
    return normalize_logs(log_densities + np.log(weights)[:, None], 0, LEAST_LOG_SHARE)
