"""A user's regressor for stored fits. scikit-learn's own would not open in later releases."""

import numpy as np


class MeanByHalves:
    def get_params(self, deep=True):
        return {}

    def fit(self, X, y):
        self.middle = np.median(X[:, 0])
        self.means = [y[(X[:, 0] > self.middle) == side].mean() for side in (False, True)]
        return self

    def predict(self, X):
        return np.where(X[:, 0] > self.middle, *self.means[::-1])

    def __repr__(self):
        return "MeanByHalves()"
