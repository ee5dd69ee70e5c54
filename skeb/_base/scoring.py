"""The methods ``score`` and ``score_samples``, for the estimators that have them."""

from typing import Any

import numpy as np

from skeb._base.estimator import ColumnEstimator
from skeb._base.review import summarize_columns
from skeb._core import Cases, Model
from skeb._core.reading.containers import both_in_memory
from skeb._core.reading.table import read_weights
from skeb._numerics.arrays import Array

# How closely a table must match a log density, which is summed over many cases.
_LOG_TOLERANCE = 1e-5

NOTHING_TO_SCORE = "X has no case to score: each is missing or carries no information."


def score(self: ColumnEstimator, X: Any, y: Any = None, sample_weight: Any = None) -> float:
    """Return minus the estimated squared error on held-out cases, averaged over columns.

    That error is the Bayes risk plus the regret, so a search that maximises this score ranks
    candidates by regret. For the binomial family, or one of your own, it is the mean
    log-likelihood instead.

    Parameters
    ----------
    X : array-like of shape (n_cases, n_features)
        Cases that were not used in ``fit``.
    y : None
        Ignored.
    sample_weight : array-like of shape (n_cases,), default=None
        How many times each row occurs.

    Returns
    -------
    float
    """
    risks = [model.risk(summary) for model, summary in held_out(self, X, sample_weight)]
    return -float(np.mean(risks))


def score_samples(self: ColumnEstimator, X: Any) -> Array:
    """Return the log marginal density of each case, in the shape of ``transform(X)``.

    A case whose noise is zero or infinite adds nothing to the likelihood, and gets 0.
    """

    def log_density(model: Model, cases: Cases) -> Array:
        return model.evaluate(
            model.log_density, cases, lambda *_: np.array(_LOG_TOLERANCE), "log density"
        )

    return self._for_each(log_density, self._read(X)[0])


def held_out(estimator: ColumnEstimator, X: Any, sample_weight: Any) -> list[tuple[Model, Cases]]:
    """Pair each column's model with the summary of its cases in X, if it has any."""
    X, sample_weight = both_in_memory(X, sample_weight)
    columns, index = estimator._read(X)
    weight = read_weights(sample_weight, X, index)
    summaries = summarize_columns(columns, weight, estimator._layout.family)[0]
    pairs = [pair for pair in zip(estimator._models, summaries, strict=True) if len(pair[1])]
    if not pairs:
        raise ValueError(NOTHING_TO_SCORE)
    return pairs
