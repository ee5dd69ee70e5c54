"""The default trend."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import RidgeCV

from skeb._numerics.arrays import Array
from skeb._numerics.splines import b_splines
from skeb._storage import stored


@stored("additive_splines")
@dataclass
class AdditiveSplines:
    """Ridge regression on cubic splines in each covariate's rank.

    It keeps only arrays, so that its pickles do not depend on scikit-learn's version.
    """

    quantiles: Any = None
    basis: Any = None
    coefficients: Any = None
    intercept: float = 0.0

    def fit(self, X: Array, y: Array, sample_weight: Array) -> "AdditiveSplines":
        self.quantiles = [np.unique(np.quantile(own, np.linspace(0, 1, 21))) for own in X.T]
        self.basis = b_splines(np.linspace(0, 1, int(np.clip(len(X) ** 0.25, 3, 15))), 3)
        ridge = RidgeCV(np.geomspace(1e-3, 1e5, 17)).fit(self._design(X), y, sample_weight)
        self.coefficients, self.intercept = ridge.coef_, ridge.intercept_
        return self

    def predict(self, X: Array) -> Array:
        return self._design(X) @ self.coefficients + self.intercept

    def _design(self, X: Array) -> Array:
        pairs = zip(X.T, self.quantiles, strict=True)
        ranks = (np.interp(own, knots, np.linspace(0, 1, len(knots))) for own, knots in pairs)
        return np.hstack([self.basis(rank) for rank in ranks])
