"""From the many significant sets of features to the few that explain them."""

from math import comb
from typing import NamedTuple

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array
from skeb._numerics.tails import log_chi2_sf
from skeb.feature_selection._search import Tested, bin_edges, cell_numbers, evaluate_sets

# The chance that any of the features that add nothing to a set is allowed to stay in it.
_RIDER_LEVEL = 0.01

# Sets smaller than those searched are further tests, so they get a fraction of the level.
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
    n_tests = histogram.sum()
    dfs, bins = np.nonzero(histogram[1:])
    binned = special.chdtrc(dfs + 1, bin_edges(histogram)[bins])
    order = np.argsort(binned)
    p = np.r_[np.exp(best.log_p), binned[order]]
    ranks = np.r_[np.arange(1, len(best.q) + 1), np.cumsum(histogram[1:][dfs, bins][order])]
    return int(ranks[p * n_tests <= fdr * ranks].max(initial=0))


def without_free_riders(bits: Array, response: Array, tested: Tested) -> list[Module]:
    """Drop from each set the features that add no more to Q than the luckiest null one would.

    The paper drops a feature if that makes the set more significant. But the best of many null
    features usually passes that test, so its gain is judged with their number in mind.
    """
    modules: list[Module] = []
    while (size := tested.features.shape[1]) > 1 and len(tested.q):
        subsets = np.concatenate(
            [np.delete(tested.features, place, axis=1) for place in range(size)]
        )
        distinct, places = np.unique(subsets, axis=0, return_inverse=True)
        smaller, places = evaluate_sets(bits, response, distinct), places.reshape(size, -1)
        chosen = places[smaller.log_p[places].argmin(axis=0), np.arange(len(tested.q))]
        gain, extra_df = tested.q - smaller.q[chosen], tested.df - smaller.df[chosen]
        log_p_gain = log_chi2_sf(np.maximum(gain, 0), np.maximum(extra_df, 1))
        rides = log_p_gain > np.log(_RIDER_LEVEL / len(bits))
        modules += as_modules(tested.select(~rides))
        tested = smaller.select(np.unique(chosen[rides]))
    modules += as_modules(tested)
    # A smaller set is one of fewer, so the same p-value counts for more.
    return sorted(modules, key=lambda m: m.log_p + np.log(float(comb(len(bits), len(m.features)))))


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
) -> list[Module]:
    """Keep the sets that are significant in what the sets kept before them leave unexplained.

    The copies of one true module raise Benjamini and Hochberg's cut for everything else, and let
    in a tenth as many false sets. Here each is judged at the level that the number of distinct
    modules earns. The list is walked twice, since every kept set lowers the noise for the rest.
    """
    kept: dict[Module, None] = {}
    used: set[int] = set()
    residuals = response
    for module in modules * 2:
        if module in kept or (disjoint and not used.isdisjoint(module.features)):
            continue
        cells = cell_numbers(bits, np.array([module.features]))[0]
        means = np.bincount(cells, residuals) / np.maximum(np.bincount(cells), 1)
        left = residuals - means[cells]
        unexplained = min((left @ left + 1e-9) / (residuals @ residuals + 1e-9), 1.0)
        p = special.betainc(max(len(left) - 1 - module.df, 1) / 2, module.df / 2, unexplained)
        size = len(module.features)
        level = fdr * (len(kept) + 1) * _SHARE_OF_SMALLER_SETS ** (order - size)
        if p * comb(len(bits), size) <= level:
            kept[module], residuals = None, left
            used.update(module.features)
    return [module for module in modules if module in kept]
