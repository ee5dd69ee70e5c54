"""Deal the target out to the samples in other ways, as a permutation test needs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from skeb._numerics.arrays import CACHE_ELEMENTS, Array, blocks, representatives
from skeb.feature_selection._features import Features
from skeb.feature_selection._target import Target


class Relabellings:
    """The given labels, and then up to ``most - 1`` others, drawn without replacement.

    A row stands for as many samples as its weight, and each is labelled apart. ``rows`` holds the
    row of each sample, and a relabelling holds its level of the target. If ``are_classes``, two
    that differ only in the names of the classes are the same.
    """

    def __init__(self, X: Features, y: Target, are_classes: bool, most: int, rng: Any) -> None:
        # An order that the data fix makes a seed mean the same for shuffled or repeated rows.
        order = np.lexsort([_fingerprints(X), y.labels.codes])
        self.rows = np.repeat(order, y.weights[order].astype(int))
        self.level_rows = representatives(y.labels.codes, y.n_classes)
        self._X, self._y, self._are_classes, self._rng = X, y, are_classes, rng
        counts = y.labels.counts
        log_count = gammaln(counts.sum() + 1) - gammaln(counts + 1).sum()
        if are_classes:
            log_count -= gammaln(np.unique(counts, return_counts=True)[1] + 1).sum()
        self._count = round(math.exp(min(log_count, math.log(most))))
        # Beyond this many, a repeat in any run is a one in a million event, and does no harm.
        self._may_repeat = log_count < math.log(1e6 * most**2)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Array]:
        levels = given = self._y.labels.codes[self.rows]
        seen: set[Any] = set()
        while len(seen) < self._count:
            key = self._key(levels) if self._may_repeat else len(seen)
            if key not in seen:
                seen.add(key)
                yield levels
            levels = self._rng.permutation(given)

    def _key(self, levels: Array) -> bytes:
        if self._are_classes:
            levels = np.unique(levels, return_index=True)[1][levels]
        # The commonest label is left out, since a rare class may come with very many rows.
        places = np.flatnonzero(levels != np.bincount(levels).argmax())
        return np.r_[places, levels[places]].tobytes()

    def as_data(self, levels: Array) -> tuple[Features, Target]:
        """Return the features and the target with one row for each pair of a row and a level."""
        y = self._y
        pairs, counts = np.unique(self.rows * y.n_classes + levels, return_counts=True)
        rows, codes = np.divmod(pairs, y.n_classes)
        sources = self.level_rows[codes]
        target = y._replace(
            given=y.given[sources],
            labels=y.labels._replace(codes=codes, weights=counts.astype(float)),
            numbers=None if y.numbers is None else y.numbers[sources],
        )
        return self._X if len(rows) == len(y.given) else self._X.at_rows(rows), target


def _fingerprints(X: Features) -> Array:
    """Return a number for each row, which only equal rows share."""
    n_rows, n_features = X.matrix.shape
    factors = np.random.default_rng(0).uniform(1, 2, n_features)

    def bounded(values: Array) -> Array:
        # A column in huge units must not drown the others. A missing value gets an unlikely one.
        return np.nan_to_num(
            np.arcsinh(values, dtype=float), nan=np.euler_gamma, posinf=1e3, neginf=-1e3
        )

    if sparse.issparse(X.matrix):
        matrix = X.matrix.copy()
        matrix.data = bounded(matrix.data) - X.gaps.repeat(np.diff(matrix.indptr)) * np.euler_gamma
        return np.asarray(matrix @ factors)
    prints = np.zeros(n_rows)
    for columns in blocks(n_features, max(1, 4 * CACHE_ELEMENTS // n_rows)):
        prints += bounded(X.matrix[:, columns]) @ factors[columns]
    return prints
