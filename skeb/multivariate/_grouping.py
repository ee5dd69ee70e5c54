"""Find the sets of columns that may be related, and so are worth a joint fit."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from skeb._numerics.arrays import TINY, Array, inverse_root, weighted_quantile
from skeb.multivariate._estimates import Estimates

# The chance of linking any two columns that are unrelated. A false link costs only time.
_FALSE_LINKS = 0.02

# Links this many times weaker than the next are tried both kept and cut.
_GAP = 1.8

# In standard deviations. One row further out would outweigh many.
_CLIP = 5.0


class Group(NamedTuple):
    """Some columns, and the smaller groups that they may be left in instead."""

    columns: Array
    parts: list["Group"]


def find_groups(sample: Estimates, share_noise: bool) -> list[Group]:
    """Return the largest sets of columns among which something shows, with those inside them."""
    size, value, weight = sample.n_columns, sample.value, sample.weight
    if size == 1:
        return [Group(np.arange(1), [])]
    features = np.concatenate(
        [_features(*own, weight) for own in zip(value, sample.se, strict=True)]
    )
    products = (features * weight) @ features.T
    is_seen = np.repeat(~np.isnan(value), 2, axis=0)
    z = products / np.sqrt(sample.inflation * ((is_seen * weight) @ is_seen.T) + TINY)
    links = np.abs(z).reshape(size, 2, size, 2).max(axis=(1, 3))
    tree = hierarchy.linkage(1 / (1 + squareform(links, checks=False)), "single")

    def cut(least: float) -> Array:
        return hierarchy.fcluster(tree, 1 / (1 + least), "distance")

    least = -special.ndtri(_FALSE_LINKS / (4 * size * (size - 1)))
    strengths = np.sort(1 / tree[:, 2] - 1)
    strengths = strengths[strengths > least]
    levels = [cut(least), np.arange(size)]
    if (gaps := strengths[1:] / strengths[:-1]).max(initial=0) > _GAP:
        levels.insert(1, cut(_GAP**0.5 * strengths[gaps.argmax()]))
    if share_noise or _are_related(
        np.repeat(levels[0], 2), products, weight.sum() / sample.inflation
    ):
        levels.insert(0, np.zeros(size))
    return _nested(np.arange(size), levels)


def _features(value: Array, se: Array, weight: Array) -> Array:
    """Return scores for an entry's sign and for its size, which are 0 where it is missing."""
    features, seen = np.zeros((2, len(value))), ~np.isnan(value)
    if not seen.any():
        return features
    value, se, weight = value[seen], se[seen], weight[seen]
    low, middle, high = weighted_quantile(value, weight, [0.16, 0.5, 0.84])
    error, spread = weighted_quantile(se, weight, 0.5), (high - low) / 2
    sds = np.hypot(se, np.sqrt(max(spread - error, 0)) * np.sqrt(spread + error))
    t = np.clip((value - middle) / sds, -_CLIP, _CLIP)
    precision = np.minimum(weighted_quantile(sds, weight, 0.2) / sds, 1)
    for feature, own, power in zip(features, (t, t**2), (1, 2), strict=True):
        own = (own - np.average(own, weights=weight * precision**power + TINY)) * precision**power
        feature[seen] = own / np.sqrt(np.average(own**2, weights=weight) + 1e-12)
    return features


def _are_related(labels: Array, products: Array, n_rows: float) -> bool:
    """Say whether many links between groups, each too weak to show, add up."""
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    order = np.concatenate(groups)
    root = linalg.block_diag(*(inverse_root(products[np.ix_(own, own)]) for own in groups))
    if len(groups) == 1 or not root.size:
        return False
    largest = np.linalg.eigvalsh(root.T @ products[np.ix_(order, order)] @ root)[-1]
    # Among unrelated groups it ends at about the edge of the Marchenko-Pastur law.
    return bool(np.sqrt(largest) > 1 + np.sqrt((root.shape[1] + 2) / n_rows))


def _nested(columns: Array, levels: list[Array]) -> list[Group]:
    """Split by the first level, and each part by the next that divides it."""
    labels, groups = levels[0][columns], []
    for label in dict.fromkeys(labels):
        own = columns[labels == label]
        finer = [level for level in levels[1:] if len(set(level[own])) > 1]
        groups.append(Group(own, _nested(own, finer) if finer else []))
    return groups
