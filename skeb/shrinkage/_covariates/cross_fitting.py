"""A trend in the covariates, fitted so that no case is predicted by a regressor that saw it."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skeb._core import Cases, Family
from skeb._core.sampling import find_rows, into_folds, row_keys
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES, MAX_FOLD_CELLS, check_size
from skeb._storage import record
from skeb._varying import as_normal
from skeb.shrinkage._covariates.additive_splines import AdditiveSplines
from skeb.shrinkage._covariates.regressors import fit_regressor
from skeb.shrinkage._covariates.target import Target


@record("trend")
class Trend:
    """``keys`` are the sorted hashes of the training rows, and ``folds`` say who held each out.

    A row whose ties went to several folds has the fold -1, like a new row.
    """

    regressors: tuple[Any, ...]
    keys: Array
    folds: Array
    center: float
    unit: float
    trust: float

    def predict(self, cases: Cases) -> Array:
        """Use the regressor that never saw a training row, and all of them for any other row."""
        present = ~np.isnan(cases.covariates).any(axis=1)
        result = np.where(present, self.center, np.nan)
        if self.regressors and present.any():
            places, is_known = find_rows(self.keys, cases[present])
            folds = np.where(is_known, self.folds[places], -1)
            covariates, total = cases.covariates[present], np.zeros(len(folds))
            for fold, regressor in enumerate(self.regressors):
                if (rows := (folds == fold) | (folds < 0)).any():
                    total[rows] += np.ravel(regressor.predict(covariates[rows]))
            result[present] += self.unit * total / np.where(folds < 0, len(self.regressors), 1)
        return result

    def offsets(self, cases: Cases) -> Array:
        """Return what is taken from each estimate before it is shrunk."""
        if not self.trust:
            return np.zeros(len(cases))
        return self.trust * (self.predict(cases) - self.center)

    def variances(self, covariates: Array) -> Array:
        """Return the variance of one regressor's offsets, by the jackknife over the folds."""
        result, present = np.full(len(covariates), np.nan), ~np.isnan(covariates).any(axis=1)
        if present.any():
            each = [np.ravel(own.predict(covariates[present])) for own in self.regressors]
            result[present] = (self.trust * self.unit) ** 2 * len(each) * np.var(each, axis=0)
        return result


def fit_trend(summary: Cases, family: Family, regressor: Any, n_folds: int) -> Trend:
    if n_folds > 10:
        name, size = "n_folds times cases times covariates", n_folds * summary.covariates.size
        check_size(name, size, MAX_FOLD_CELLS, "Five or ten folds are enough.")
    parts, owners, folds = into_folds(summary, n_folds)
    target = Target.of(*as_normal(parts, family))

    regressors, predicted = [], np.zeros(len(parts))
    used, folds = np.unique(folds, return_inverse=True)
    is_enough = summary.total > FEW_CASES and len(parts) >= 5 and len(used) > 1
    is_enough &= parts.covariates.size > 0
    for fold in range(len(used) if is_enough else 0):
        own = AdditiveSplines() if regressor is None else clone(regressor)
        arrays = parts.covariates, target.values, target.weights, target.counts
        fit_regressor(own, *(array[folds != fold] for array in arrays))
        predicted[folds == fold] = np.ravel(own.predict(parts.covariates[folds == fold]))
        regressors.append(own)

    keys, own_folds = row_keys(summary), np.full(len(summary), -1)
    own_folds[owners] = np.where(np.bincount(owners)[owners] == 1, folds, -1)
    order = np.argsort(keys)
    trust = float(np.clip(target.clear_slope(predicted), 0, 1))
    return Trend(
        tuple(regressors), keys[order], own_folds[order], target.center, target.unit, trust
    )
