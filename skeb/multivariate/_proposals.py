"""The patterns that a search may add to a prior, or put in the place of one that it has."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from scipy import linalg

from skeb._numerics.arrays import TINY, Array, weighted_quantile
from skeb.multivariate._pattern import Pattern, Solution
from skeb.multivariate._prior import AnyPattern
from skeb.multivariate._rows import Rows
from skeb.multivariate._specific import Specific

# How many rows are tried as seeds in a round, and how many lines within a pattern.
_N_SEEDS, _N_LINES = 4, 3


def canonical(rows: Rows, shared: list[Array]) -> Iterator[AnyPattern]:
    """Yield the patterns that need no learning, each at scales that span the rows.

    Each of ``shared`` says what it is for all the columns to have the same effect.
    """
    size, null = rows.n_columns, Pattern.null(rows.n_columns)
    largest = np.abs(rows.value).max(axis=0)
    sizes = weighted_quantile(largest, rows.weight, [0.3, 0.7, 0.95, 0.995, 1])
    log_scales = np.unique(np.round(np.log(np.r_[0.6, np.maximum(sizes, 1)]) * 2)) / 2
    scaled = replace(null, log_scales=log_scales - 0.5)
    for direction in shared:
        yield Specific(np.zeros(size), np.log(direction), log_scales)
        yield replace(scaled, own=direction)
        yield replace(scaled, factor=direction[:, None])
        yield replace(scaled, factor=direction[:, None], own=0.5 * direction)


def from_rows(effects: Array, weight: Array, rng: np.random.Generator) -> Iterator[Pattern]:
    """Yield lines through zero, and clusters, each drawn from a row and its neighbours."""
    null = Pattern.null(len(effects))
    lengths = np.linalg.norm(effects, axis=0) + TINY
    interest = weight * np.minimum(lengths, weighted_quantile(lengths, weight, 0.99)) ** 2 + TINY
    directions = effects / lengths
    for seed in rng.choice(len(weight), _N_SEEDS, p=interest / interest.sum()):
        share = rng.uniform(0.03, 0.2)
        line, center = directions[:, seed], effects[:, seed]
        for _ in range(3):
            along = line @ directions
            near = _nearest(-np.abs(along), interest, share)
            line = directions[:, near] @ (interest * along)[near]
            line /= np.linalg.norm(line) + TINY
            close = _nearest(((effects - center[:, None]) ** 2).sum(axis=0), interest, share)
            center = np.average(effects[:, close], axis=1, weights=weight[close])
        length = np.average(lengths[near], weights=interest[near]) + 0.1
        log_scales = np.log([0.7, 1.4])
        yield replace(null, log_scales=log_scales).learning("factor", length * line[:, None])
        cluster = null.learning("mean", center)
        yield cluster
        spread = np.sqrt(np.mean((effects[:, close] - center[:, None]) ** 2))
        if spread > 0.5:
            yield replace(cluster, own=np.full(len(center), spread), log_scales=log_scales)


def _nearest(distances: Array, weight: Array, share: float) -> Array:
    order = np.argsort(distances)
    return order[: np.searchsorted(np.cumsum(weight[order]), share * weight.sum()) + 1]


def relatives(pattern: Pattern, solution: Solution, counts: Array) -> Iterator[Pattern]:
    """Yield patterns to stand beside this one, which borrow some or all of its factors."""
    if not pattern.rank:
        return
    size = np.sqrt(np.mean(np.diag(pattern.shape())))
    lender = pattern.rank if "factor" in pattern.learned else pattern.lender_rank
    borrowed = replace(pattern, lender_rank=lender).fixing("factor", pattern.factor)
    borrowed = borrowed.fixing("own", pattern.own)
    yield replace(borrowed, own=np.hypot(pattern.own, size / 2))
    bare = replace(borrowed, own=0 * pattern.own)
    if pattern.own.any():
        yield bare
    for line, rest in _lines(pattern, solution, counts):
        yield replace(bare, factor=line)
        if pattern.rank > 2:
            yield replace(borrowed, factor=rest)


def halves(pattern: Pattern, solution: Solution, counts: Array) -> Iterator[list[Pattern]]:
    """Yield pairs to take this pattern's place: a line and the rest, or two clusters."""
    for line, rest in islice(_lines(pattern, solution, counts), 1):
        yield [pattern.learning("factor", 1.4 * own) for own in (line, rest)]
    weight = counts.sum(axis=0) + TINY
    effects = np.einsum("sjn,sn->jn", solution.entries().means, counts / weight)
    offsets = effects - (effects @ weight / weight.sum())[:, None]
    axis = np.linalg.eigh((offsets * weight) @ offsets.T)[1][:, -1]
    is_beyond = axis @ offsets > 0
    for _ in range(5):
        shares = np.array([is_beyond, ~is_beyond]) * weight + TINY
        first, second = shares @ effects.T / shares.sum(axis=1, keepdims=True)
        is_beyond = (first - second) @ effects > (first @ first - second @ second) / 2
    if pattern.rank:
        narrower = pattern.factor - 0.6 * np.outer(axis, axis @ pattern.factor)
        pattern = pattern.learning("factor", narrower).aligned()
        if pattern.rank == 1 and len(pattern.log_scales) == 1:
            point = pattern.fixing("factor", narrower[:, :0])
            yield [point.learning("mean", mean) for mean in (first, second)]
    yield [pattern.learning("mean", mean) for mean in (first, second)]


def _lines(pattern: Pattern, solution: Solution, counts: Array) -> Iterator[tuple[Array, Array]]:
    """Yield directions among the factors along which rows gather, each with the other factors.

    These are the directions of greatest kurtosis, as in independent component analysis.
    """
    if pattern.rank < 2:
        return
    scores, weight = np.hstack(list(solution.factor_scores)), counts.ravel()
    spread = np.einsum("an,an,n->a", scores, scores, weight) / (weight.sum() + TINY)
    scores = scores / np.sqrt(spread + 0.1)[:, None]
    weight = weight / np.maximum((scores**2).sum(axis=0), pattern.rank)
    found = np.zeros((pattern.rank, 0))
    for start in np.eye(pattern.rank)[:_N_LINES]:
        axis = start + 0.1
        for _ in range(10):
            axis = scores @ (weight * (axis @ scores) ** 3) + TINY * start
            axis = np.linalg.qr(np.c_[found, axis])[0][:, -1]
        found = np.c_[found, axis]
        turned = pattern.factor @ np.linalg.qr(axis[:, None], mode="complete")[0]
        yield turned[:, :1], turned[:, 1:]


def simpler(pattern: AnyPattern, shared: list[Array]) -> Iterator[AnyPattern]:
    """Yield the patterns that give up some of this one's freedom."""
    if isinstance(pattern, Specific):
        for name in pattern.learned:
            fields: dict[str, Any] = {name: 0 * getattr(pattern, name)}
            yield replace(pattern, learned=tuple({*pattern.learned} - {name}), **fields)
        return
    own, factor = pattern.own, pattern.factor
    can_be_a_point = len(pattern.log_scales) == 1 and "mean" in pattern.learned
    if "mean" in pattern.learned and pattern.has_spread:
        yield pattern.fixing("mean", 0 * own)
    if "own" in pattern.learned:
        yield pattern.fixing("own", np.full(len(own), np.sqrt(np.mean(own**2))))
    if own.any() and (pattern.rank or can_be_a_point):
        yield pattern.fixing("own", 0 * own)
    if pattern.rank > 1 or (pattern.rank and (own.any() or can_be_a_point)):
        fewer = replace(pattern, factor=factor[:, :-1])
        fewer = fewer if fewer.rank else fewer.fixing("factor", fewer.factor)
        yield fewer
        if own.any():
            yield replace(fewer, own=own * np.sqrt(1 + np.sum(factor[:, -1] ** 2) / (own @ own)))
    if "factor" in pattern.learned or pattern.lender_rank:
        for direction in shared:
            unit = direction / np.linalg.norm(direction)
            along = np.linalg.norm(unit @ factor) + 1e-6
            rest = max(np.sum(factor**2) - along**2, 0) / (len(own) - 1) * (pattern.rank > 1)
            alike = replace(pattern, lender_rank=0).fixing("factor", unit[:, None] * along)
            yield replace(alike, own=np.sqrt(own**2 + rest))


def freer(pattern: Pattern, solution: Solution, counts: Array) -> Iterator[Pattern]:
    """Yield freer patterns, each by the step that is exact for rows of one error and scale."""
    size, total = len(pattern.mean), counts.sum()
    ridge = 1e-9 * np.eye(size)
    if "mean" not in pattern.learned:
        expected = solution.scatter(counts)[1]
        pull = np.einsum("sjn,sn->j", solution.pull, counts)
        yield pattern.learning("mean", np.linalg.solve(expected + ridge * expected.max(), pull))
    squares = np.exp(2 * pattern.log_scales)[:, None]
    observed, expected = solution.scatter(counts * squares) / total
    expected = (expected + expected.T) / 2 + ridge * expected.max() + TINY * np.eye(size)
    # The slope in each column's own variance, and about the information in it.
    slopes, information = np.diag(observed - expected), np.diag(expected) ** 2 + TINY
    if "own" not in pattern.learned:
        least = 0.01 / np.sqrt(information)
        own = np.sqrt(np.maximum(pattern.own**2 + slopes / information, least))
        yield pattern.learning("own", own)
    if not pattern.own.any() and slopes.sum() > 0:
        yield replace(pattern, own=np.full(size, np.sqrt(slopes.sum() / information.sum())))
    if pattern.rank and "factor" not in pattern.learned:
        factor = pattern.factor
        move = np.linalg.solve(expected, (observed - expected) @ factor)
        signal = factor.T @ expected @ factor + 0.1 * np.eye(pattern.rank)
        yield pattern.learning("factor", factor + move @ np.linalg.inv(signal))
    ratios, vectors = (own[..., ::-1] for own in linalg.eigh(observed, expected))
    # Chance alone gives ratios up to the edge of the Marchenko-Pastur law.
    n_clear = np.sum(ratios > (1 + 1.5 * np.sqrt(size / total)) ** 2)
    for n_new in sorted({1, min(max(n_clear, 1), 2 + pattern.rank)}):
        if pattern.rank + n_new <= size and ratios[n_new - 1] > 1:
            added = vectors[:, :n_new] * np.sqrt(ratios[:n_new] - 1)
            yield pattern.learning("factor", np.c_[pattern.factor, added])
