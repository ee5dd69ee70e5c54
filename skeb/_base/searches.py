"""Read what a Pipeline or a search holds: the skeb estimator, and the scores by fold."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skeb._numerics.arrays import Array


def final_step(estimator: Any, X: Any, needs: str = "score") -> tuple[Any, Any]:
    """Return the skeb estimator inside pipelines and searches, and X as it reaches that."""
    if hasattr(estimator, "best_estimator_"):
        return final_step(estimator.best_estimator_, X, needs)
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps[:-1]:
            if step not in (None, "passthrough") and X is not None:
                X = step.transform(X)
        return final_step(estimator[-1], X, needs)
    if not (hasattr(estimator, "posterior") and hasattr(estimator, needs)):
        raise ValueError(
            f"{type(estimator).__name__} does not estimate means, so it has no {needs} to use. "
            "Use TweedieShrinker or a prior, alone or as the last step of a Pipeline."
        )
    check_is_fitted(estimator)
    return estimator, X


def fold_scores(cv_results: Mapping[str, Any], metric: str | None = None) -> Array:
    """Return one metric's test scores, with a row for each split and a column a candidate."""
    keys = list(cv_results.keys()) if hasattr(cv_results, "keys") else []
    splits = defaultdict(list)
    for key in keys:
        if match := re.fullmatch(r"split\d+_test_(.+)", str(key)):
            splits[match[1]].append(key)
    if not splits or "params" not in keys:
        raise ValueError(
            "Expected the cv_results_ of GridSearchCV or RandomizedSearchCV, with 'params' and the "
            "score of each split. An estimator tuned by 'cv' has made its choice: see df_."
        )
    if metric is None:
        regrets = [name for name in splits if "regret" in name.lower()]
        metric = next((names[0] for names in (list(splits), regrets) if len(names) == 1), "score")
    if metric not in splits:
        raise ValueError(
            f"The search has the scores {list(splits)}. Name just one of them 'regret', or pass "
            "refit=functools.partial(choose_by_regret, metric=...) with one of these names."
        )
    return np.array([np.asarray(cv_results[key], float) for key in splits[metric]])


def fold_error(by_fold: Array) -> Array:
    """Return the standard error of each column's mean."""
    return by_fold.std(axis=0) / np.sqrt(max(len(by_fold) - 1, 1))
