"""The priors one change away from a given one, each with what it gains at first sight."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from skeb._numerics.arrays import TINY, Array
from skeb.multivariate import _proposals as proposals
from skeb.multivariate._pattern import Pattern
from skeb.multivariate._prior import AnyPattern, RowPrior, log_densities, shares_of
from skeb.multivariate._rows import Rows
from skeb.multivariate._specific import Specific

# Fewer rows than these cannot teach a pattern anything, or be told into two.
_FEWEST_TO_LEARN, _FEWEST_TO_SPLIT = 2, 20


class Move(Enum):
    """A seed or a split starts far from where it will end, so its first gain says little."""

    STEP = auto()
    SEED = auto()
    SPLIT = auto()


class Change(NamedTuple):
    """A prior, and the log-likelihood that it gains before its other patterns have adapted."""

    prior: RowPrior
    gain: float
    move: Move = Move.STEP


class Neighbours:
    def __init__(self, prior: RowPrior, rows: Rows, shared: list[Array]) -> None:
        self._prior, self._rows, self._shared = prior.aligned(), rows, shared
        self._logs = np.vstack([log_densities(pattern, rows) for pattern in prior.patterns])
        self._shares, self._mixed = shares_of(self._logs, prior.weights)

    def changes(self, rng: np.random.Generator) -> Iterator[Change]:
        prior, rows = self._prior, self._rows
        yield from map(self._adding, proposals.canonical(rows, self._shared))
        if not any(pattern.is_null for pattern in prior.patterns):
            yield self._adding(Pattern.null(rows.n_columns))
        if prior.n_parameters:
            for pattern in proposals.from_rows(prior.posterior_means(rows), rows.weight, rng):
                yield self._adding(pattern)._replace(move=Move.SEED)
        for place, counts in enumerate(prior.split(self._shares * rows.weight)):
            yield from self._changes_of(place, counts)
        yield from self._removals()

    def _changes_of(self, place: int, counts: Array) -> Iterator[Change]:
        pattern = self._prior.patterns[place]
        for other in proposals.simpler(pattern, self._shared):
            yield self._replacing(place, [other])
        if pattern.has_spread:
            yield from self._with_another_scale(place)
        if counts.sum() < _FEWEST_TO_LEARN:
            return
        if isinstance(pattern, Specific):
            for other in pattern.solve(self._rows).freer(counts):
                yield self._replacing(place, [other])
            return
        solution = pattern.solve(self._rows)
        for other in proposals.freer(pattern, solution, counts):
            yield self._replacing(place, [other])
        yield from map(self._adding, proposals.relatives(pattern, solution, counts))
        if pattern.has_spread and counts.sum() >= _FEWEST_TO_SPLIT:
            for pair in proposals.halves(pattern, solution, counts):
                yield self._replacing(place, pair)._replace(move=Move.SPLIT)

    def _adding(self, pattern: AnyPattern) -> Change:
        pattern, odds, gain = self._best_scale(pattern)
        return Change(RowPrior.of([*self._prior.parts(), (pattern, np.array([odds]))]), gain)

    def _replacing(
        self, place: int, patterns: Sequence[AnyPattern], weights: Array | None = None
    ) -> Change:
        parts, logs = self._prior.parts(), self._prior.split(self._logs)
        weights = parts[place][1] / len(patterns) if weights is None else weights
        parts[place : place + 1] = [(own, weights) for own in patterns]
        logs[place : place + 1] = [log_densities(own, self._rows) for own in patterns]
        return self._reweighted(RowPrior.of(parts), np.vstack(logs))

    def _with_another_scale(self, place: int) -> Iterator[Change]:
        """Add a scale beyond or between those of a pattern, or split its commonest."""
        parts = self._prior.parts()
        pattern, weights = parts[place]
        scales, heaviest = np.sort(pattern.log_scales), weights.argmax()
        tried = np.r_[
            scales[0] - [1, 2], (scales[1:] + scales[:-1]) / 2, scales[-1] + [0.7, 1.5, 3]
        ]
        added, odds, gain = self._best_scale(replace(pattern, log_scales=tried))
        wider = replace(pattern, log_scales=np.r_[pattern.log_scales, added.log_scales])
        parts[place] = wider, np.r_[weights, odds]
        yield Change(RowPrior.of(parts), gain)
        split = np.r_[pattern.log_scales, pattern.log_scales[heaviest] + 0.25]
        halves = np.r_[weights, weights[heaviest] / 2]
        split[heaviest], halves[heaviest] = split[-1] - 0.6, halves[-1]
        yield self._replacing(place, [replace(pattern, log_scales=split)], halves)

    def _removals(self) -> Iterator[Change]:
        """Drop a component or a pattern, or give a component's weight to the null."""
        prior, null = self._prior, Pattern.null(self._rows.n_columns)
        components = np.arange(len(prior.weights))
        by_pattern = prior.split(components)
        for removed in [*components[:, None], *(own for own in by_pattern if len(own) > 1)]:
            if (kept := ~np.isin(components, removed)).any():
                yield self._reweighted(prior.keeping(kept), self._logs[kept])
        is_null = np.repeat([own.is_null for own in prior.patterns], list(map(len, by_pattern)))
        null_logs = log_densities(null, self._rows)
        for removed in components[~is_null]:
            kept = ~is_null & (components != removed)
            others = prior.keeping(kept).parts() if kept.any() else []
            odds = prior.weights[~kept].sum(keepdims=True) / (prior.weights[kept].sum() or 1)
            nulled = RowPrior.of([*others, (null, odds)])
            yield self._reweighted(nulled, np.r_[self._logs[kept], null_logs])

    def _reweighted(self, prior: RowPrior, logs: Array) -> Change:
        """Take a few steps of EM in the weights alone."""
        weight = self._rows.weight
        shares, mixed = shares_of(logs, prior.weights)
        ratios, density = np.ones(len(logs)), np.ones(len(weight))
        for _ in range(4):
            ratios *= shares @ (weight / density) / (weight.sum() * prior.weights)
            density = ratios @ shares
        gain = float(weight @ (mixed + np.log(density) - self._mixed))
        return Change(replace(prior, weights=np.maximum(prior.weights * ratios, TINY)), gain)

    def _best_scale(self, pattern: AnyPattern) -> tuple[AnyPattern, float, float]:
        """Return a pattern at its best scale, its odds against the prior, and their gain."""
        weight = self._rows.weight
        logs = log_densities(pattern, self._rows) - self._mixed
        beyond = np.maximum(logs - 100, 0)
        excess = np.exp(np.maximum(logs - beyond, -100)) - 1
        share = np.full(len(logs), 0.05)
        for _ in range(6):
            slopes = excess / (1 + share[:, None] * excess)
            slope = slopes @ weight
            by_newton = share + slope / (slopes**2 @ weight + TINY)
            # Newton's step overshoots on the way down to a rare pattern, and EM's does not.
            by_em = np.minimum(share + share * (1 - share) * slope / weight.sum(), share / 4)
            share = np.clip(np.where(by_newton > share / 4, by_newton, by_em), 1e-18, 0.95)
        gains = (np.log1p(share[:, None] * excess) + beyond) @ weight
        best = int(gains.argmax())
        odds = share[best] / (1 - share[best])
        return replace(pattern, log_scales=pattern.log_scales[[best]]), odds, gains[best]
