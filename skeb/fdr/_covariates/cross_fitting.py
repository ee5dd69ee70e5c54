"""Learn functions of the covariates so that no case is judged by a fit that saw it."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from skeb._core import Cases
from skeb._core.sampling import deal, find_rows, row_keys
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES
from skeb._storage import record
from skeb.fdr._covariates.cells import Cells, Covariate, cut

N_FOLDS = 5


class Rule(Protocol):
    def at(self, places: Sequence[Array]) -> Array:
        """Return a number for each case, given its cell in each covariate."""


@record("cross_fit")
class CrossFit:
    """A rule for each fold, learned from the others, or None where they supported no covariate.

    ``keys`` are the sorted hashes of the training cases, and ``folds`` say who held each out.
    """

    cells: tuple[Cells, ...]
    rules: tuple[Rule | None, ...]
    keys: Array
    folds: Array

    def at(self, cases: Cases, default: float) -> Array:
        """Use the rule that never saw a training case, and the mean of all for any other case."""
        found, is_known = find_rows(self.keys, cases)
        folds = np.where(is_known, self.folds[found], -1)
        pairs = zip(self.cells, cases.covariates.T, strict=True)
        places, total = [cells.find(values) for cells, values in pairs], np.zeros(len(cases))
        for fold, rule in enumerate(self.rules):
            rows = (folds == fold) | (folds < 0)
            total[rows] += default if rule is None else rule.at([own[rows] for own in places])
        return total / np.where(folds < 0, len(self.rules), 1)


def cross_fit(
    summary: Cases,
    is_group: Sequence[bool],
    fit: Callable[[Array, list[Covariate]], Rule | None],
) -> CrossFit | None:
    """Return None unless some fold finds a rule.

    ``fit`` takes how often each row of the summary occurs outside a fold, and all rows' covariates.
    """
    if summary.total <= FEW_CASES:
        return None
    covariates, dealt = cut(summary, is_group), deal(summary.weight, N_FOLDS)
    outside = [np.delete(dealt, fold, axis=1).sum(axis=1) for fold in range(N_FOLDS)]
    rules = tuple(fit(counts, covariates) if counts.any() else None for counts in outside)
    if all(rule is None for rule in rules):
        return None
    # Equal cases are dealt one by one, yet must get one answer. That of a copy drawn at random
    # has the distribution of each copy's own, where a mean over the folds would have seen them all.
    through = np.cumsum(dealt, axis=1)
    draws = np.random.default_rng(1).random(len(summary)) * through[:, -1]
    folds = (through[:, :-1] <= draws[:, None]).sum(axis=1).astype(np.int8)
    order = np.argsort(keys := row_keys(summary))
    return CrossFit(tuple(own.cells for own in covariates), rules, keys[order], folds[order])
