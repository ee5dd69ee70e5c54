"""Run the tests that a selector's ``statistic`` asks for, on the given labels or on others."""

from collections.abc import Callable
from typing import Any

from skeb._warnings import warn
from skeb.exceptions import FallbackWarning
from skeb.feature_selection._automatic import (
    check_doubtful_columns,
    choose_statistic,
    suitable_tests,
    warn_if_misread,
)
from skeb.feature_selection._features import NOMINAL, Features, describe_columns, refuse_categories
from skeb.feature_selection._moderation import moderated_tests
from skeb.feature_selection._sparse_frames import is_sparse_frame
from skeb.feature_selection._statistics import Tests, run_tests
from skeb.feature_selection._target import Target

_FOLLOW_THE_TARGET = ("auto", "moderated")


def checked_tests(statistic: Any, X: Any, features: Features, target: Target) -> tuple[Any, Tests]:
    """Test as ``named_tests`` does, and object if the statistic does not suit the data."""
    nominal = features.roles == NOMINAL
    if callable(statistic):
        if nominal.any():
            warn(
                f"{describe_columns(X, nominal)} is categorical, and statistic receives its "
                "labels as numbers. If it takes them for sizes, use statistic='auto'. If it "
                "takes them for labels, pass integer columns."
            )
    elif statistic != "chi2":
        check_doubtful_columns(X, features, target)
        if statistic != "auto" and nominal.any():
            refuse_categories(
                X,
                nominal,
                f"and statistic={statistic!r} would take its labels for sizes",
                "Use statistic='auto' or 'chi2', which compare the categories.",
            )
    name, tests = named_tests(statistic, X, features, target)
    if statistic in _FOLLOW_THE_TARGET:
        warn_if_misread(choose_statistic(target), features, target, tests)
    return name, tests


def named_tests(statistic: Any, X: Any, features: Features, target: Target) -> tuple[Any, Tests]:
    """Return what was used, and the tests. ``X`` is as the user gave it."""
    if callable(statistic):
        return statistic, _call(statistic, X, features, target)
    if statistic == "auto":
        return suitable_tests(choose_statistic(target), features, target)
    if statistic == "moderated":
        return moderated_tests(choose_statistic(target), features, target, is_asked_for=True)
    return statistic, run_tests(statistic, features, target)


def plain_statistic(statistic: Any, target: Target) -> Any:
    """Return what is applied to numeric features, before any moderation."""
    return choose_statistic(target) if statistic in _FOLLOW_THE_TARGET else statistic


def _call(statistic: Callable[..., Any], X: Any, features: Features, target: Target) -> Tests:
    """Give a function a sparse frame as a sparse matrix, unless it can only take a dense one."""
    try:
        return run_tests(statistic, features, target)
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        if not is_sparse_frame(X):
            raise
        tests = run_tests(statistic, features._replace(matrix=features.matrix.toarray()), target)
        warn(
            f"statistic failed on a sparse matrix ({error}), so it was given a dense copy of X. To "
            "save that memory, use a named statistic or one that takes sparse input.",
            FallbackWarning,
        )
        return tests
