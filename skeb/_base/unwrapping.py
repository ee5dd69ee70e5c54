"""Find the skeb estimator inside a Pipeline or a search."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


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
