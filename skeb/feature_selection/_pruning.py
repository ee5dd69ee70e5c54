"""From the many significant sets of features to the few that explain them."""

from itertools import combinations
from math import comb, log
from typing import NamedTuple

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array
from skeb._numerics.multiple_testing import benjamini_hochberg
from skeb.feature_selection._gains import log_p_of_interplay, log_p_of_last_feature, log_p_of_set
from skeb.feature_selection._search import Tested, bin_edges, evaluate_sets

# The chance that any of the features that add nothing to a set is allowed to stay in it. This
# level and the next are conventional ones.
_FREE_RIDER_LEVEL = 0.01

# The most often that two effects which merely add up are left as one set. Both are real by then,
# so there is no luckiest of many to allow for.
_INTERPLAY_LEVEL = 0.05

# The least part of a feature's evidence that must lie in its interplay with the others, unless that
# is beyond luck. Where one cell differs from all the rest, the part is a half or more.
_LEAST_INTERPLAY = 0.2

# Sets smaller than those searched are further tests, so they get a fraction of the level. With
# a quarter for each size less, they add under a third to it.
_SHARE_OF_SMALLER_SETS = 0.25


class Module(NamedTuple):
    features: tuple[int, ...]
    q: float
    df: float
    log_p: float


def as_modules(tested: Tested) -> list[Module]:
    columns = (field.tolist() for field in tested)
    return [Module(tuple(features), *rest) for features, *rest in zip(*columns, strict=True)]


def count_discoveries(histogram: Array, best: Tested, fdr: float) -> int:
    """Apply Benjamini and Hochberg's rule: exactly to the best sets, and by bin to the rest."""

    def count(p: Array, ranks: Array) -> int:
        return int(ranks[benjamini_hochberg(p, ranks, histogram.sum()) <= fdr].max(initial=0))

    dfs, bins = np.nonzero(histogram[1:])
    binned = special.chdtrc(dfs + 1, bin_edges(histogram)[bins])
    order = np.argsort(binned)
    by_bin = count(binned[order], np.cumsum(histogram[1:][dfs, bins][order]))
    return max(by_bin, count(np.exp(best.log_p), np.arange(1, len(best.q) + 1)))


def without_free_riders(bits: Array, response: Array, tested: Tested) -> list[Module]:
    """Cut each set down to features that act together, and rank what is left.

    The paper drops a feature if that makes the set more significant. But the best of many null
    features usually passes that test, so its gain is judged with their number in mind. A real
    feature whose effect only adds to the others' is split off, or it would be lost to its own set.
    """
    modules: list[Module] = []
    sums_of_parts: list[Module] = []
    singles: set[int] = set()
    while (size := tested.features.shape[1]) > 1 and len(tested.q):
        # Each set once with each of its features last.
        columns = [[*np.delete(range(size), at), at] for at in range(size)]
        orderings = np.array([tested.features[:, own] for own in columns])
        others = orderings.reshape(-1, size)[:, :-1]
        distinct, places = np.unique(others, axis=0, return_inverse=True)
        smaller, places = evaluate_sets(bits, response, distinct), places.reshape(size, -1)
        rows = np.arange(len(tested.q))
        last = smaller.log_p[places].argmin(axis=0)
        loses_last = _last_is_free_rider(bits, response, orderings[last, rows])
        whole = rows[~loses_last]
        margins = np.array([_additive_margin(bits, response, sets[whole]) for sets in orderings])
        adds_up = margins.max(axis=0) > 0
        split = whole[adds_up]
        loses_last[split], last[split] = True, margins.argmax(axis=0)[adds_up]
        singles.update(orderings[last[split], split, -1].tolist())
        sums_of_parts += as_modules(tested.select(split))
        modules += as_modules(tested.select(~loses_last))
        tested = smaller.select(np.unique(places[last, rows][loses_last]))
    singles.update(tested.features.ravel().tolist())
    modules += as_modules(evaluate_sets(bits, response, np.array(sorted(singles), int)[:, None]))
    # Correlated features can hide each other's effects, and then only their set shows them.
    return _ranked(modules, len(bits)) + _ranked(sums_of_parts, len(bits))


def _last_is_free_rider(bits: Array, response: Array, features: Array) -> Array:
    log_n, log_level = np.log(len(bits)), np.log(_FREE_RIDER_LEVEL)
    log_chances = log_n
    if features.shape[1] == 3:
        # The pair may be one real feature and a free rider. Then all pairs as good had chances too.
        pairs, places = np.unique(features[:, :2], axis=0, return_inverse=True)
        alone = np.array([evaluate_sets(bits, response, own[:, None]).log_p for own in pairs.T])
        better_first = np.take_along_axis(pairs, alone.argsort(axis=0).T, axis=1)
        log_n_as_good = np.maximum(log_p_of_last_feature(bits, response, better_first) + log_n, 0)
        has_real = alone.min(axis=0) + log_n <= log_level
        log_chances = log_n + (has_real * log_n_as_good)[places.ravel()]
    return log_p_of_last_feature(bits, response, features) + log_chances > log_level


def _additive_margin(bits: Array, response: Array, features: Array) -> Array:
    """Return a margin that is positive if the last feature's effect only adds to the others'."""
    needed = np.clip(
        _LEAST_INTERPLAY * log_p_of_last_feature(bits, response, features),
        np.log(_FREE_RIDER_LEVEL / len(bits)),
        np.log(_INTERPLAY_LEVEL),
    )
    return log_p_of_interplay(bits, response, features) - needed


def _ranked(modules: list[Module], n_features: int) -> list[Module]:
    """Sort by p-value, with each set ahead of its own parts, since it was shown to add to them."""
    # A smaller set is one of fewer, so the same p-value counts for more.
    own = {m.features: m.log_p + np.log(float(comb(n_features, len(m.features)))) for m in modules}

    def rank(module: Module) -> tuple[float, int, float]:
        size = len(module.features)
        parts = (part for k in range(size) for part in combinations(module.features, k + 1))
        return min(own.get(part, np.inf) for part in parts), -size, module.log_p

    return sorted(modules, key=rank)


def without_overlaps(modules: list[Module]) -> list[Module]:
    kept: list[Module] = []
    used: set[int] = set()
    for module in modules:
        if used.isdisjoint(module.features):
            kept.append(module)
            used.update(module.features)
    return kept


def confirm_in_turn(
    bits: Array, response: Array, modules: list[Module], order: int, fdr: float, disjoint: bool
) -> dict[Module, float]:
    """Keep the sets that are significant in what the sets kept before them leave unexplained.

    The copies of one true module raise Benjamini and Hochberg's cut for everything else, and let
    in a tenth as many false sets. Here each is judged at the level that the number of distinct
    modules earns. The list is walked twice, since every kept set lowers the noise for the rest.

    With each set comes its cut: the log p-value of its own Q at which it would just have passed.
    """
    kept: dict[Module, float] = {}
    used: set[int] = set()
    residuals = response
    for module in modules * 2:
        if module in kept or (disjoint and not used.isdisjoint(module.features)):
            continue
        log_p, left = log_p_of_set(bits, residuals, module.features)
        log_cut = log_level(len(module.features), len(bits), order, fdr * (len(kept) + 1))
        if log_p <= log_cut:
            kept[module], residuals = module.log_p + log_cut - log_p, left
            used.update(module.features)
    return {module: kept[module] for module in modules if module in kept}


def log_level(size: int, n_features: int, order: int, level: float) -> float:
    """Return the log of one set's part of a level that all the sets of its size share."""
    return log(level * _SHARE_OF_SMALLER_SETS ** (order - size) / comb(n_features, size))
