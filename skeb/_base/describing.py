"""The method ``prior_summary``, for the estimators that have it."""

from typing import Any

import pandas as pd

from skeb._base.estimator import ColumnEstimator
from skeb._core import Cases, Model
from skeb._core.description import NAMES
from skeb._numerics.arrays import Array


def prior_summary(self: ColumnEstimator, X: Any) -> pd.DataFrame:
    """Describe the prior that each case is given before its own value is seen.

    Parameters
    ----------
    X : array-like of shape (n_cases, n_features)
        Cases, with the columns seen in ``fit``. Their values may be NaN.

    Returns
    -------
    DataFrame
        On the index of X. ``null_share`` is the prior's weight on a parameter of exactly 0.
        ``location`` and ``scale`` are the mean and standard deviation of the rest: of the parameter
        itself if it is unbounded, of its log if it is positive, and of its logit if it is a chance.
        They leave out far tails that hold under a twentieth of a case, and traces of weight on or
        just beside a bound, where the log is infinite.
        If X has several columns of values, their names form an outer level.

    Notes
    -----
    Noise hides the difference between a null effect and a tiny one, so the null share describes
    the fit and is no cautious estimate. For that, use :class:`~skeb.LocalFdr`.
    """
    columns, index = self._read(X)
    pairs = zip(self._models, columns, strict=True)
    frames = [pd.DataFrame(describe_priors(*pair), index, list(NAMES)) for pair in pairs]
    names = list(self.get_feature_names_out())
    return frames[0] if len(frames) == 1 else pd.concat(frames, axis=1, keys=names)


def describe_priors(model: Model, cases: Cases) -> Array:
    """Return the location, scale and null share of cases as they were read."""
    return model.dispatch(lambda own, located: own.describe_prior(located), model.locate(cases))
