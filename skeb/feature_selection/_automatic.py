"""Choose the tests that suit the types of the target and of the features."""

from typing import Any

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.tails import log_chi2_sf
from skeb.feature_selection._doubts import warn_if_not_classes, warn_if_not_quantity
from skeb.feature_selection._features import (
    DOUBTFUL,
    NOMINAL,
    TWO_LABELS,
    Features,
    refuse_categories,
)
from skeb.feature_selection._labels import MAX_CLASSES
from skeb.feature_selection._moderation import is_small, moderated_tests
from skeb.feature_selection._statistics import Tests, from_log_p, run_tests, tests_by_level
from skeb.feature_selection._target import Target

# The chance of refusing measurements that were stored as categories, and act as measurements do.
# It is a tenth of that of a needless warning, since an error stops the fit.
_LACK_OF_FIT_LEVEL = 1e-4


def choose_statistic(target: Target) -> str:
    """Take whole numbers for classes, unless there are so many that they must be a quantity."""
    if target.n_classes == 2:
        return "t"
    if target.is_quantity is None and target.numbers is not None:
        # Classes repeat, so they have two rows each on average, unless there are only a handful.
        has_many = target.n_classes > min(MAX_CLASSES, max(target.labels.n_samples / 2, 4))
        return "correlation" if has_many or (target.numbers % 1 != 0).any() else "f"
    return "correlation" if target.is_quantity else "f"


def warn_if_misread(statistic: str, features: Features, target: Target, tests: Tests) -> None:
    """Warn if the data cast doubt on the statistic that was chosen."""
    if statistic == "f":
        warn_if_not_classes(features, target)
    elif statistic == "correlation":
        warn_if_not_quantity(features, target, _log_p(tests))


def suitable_tests(statistic: str, features: Features, target: Target) -> tuple[str, Tests]:
    """Test quantities by ``statistic`` and categories level by level, and name what was used."""
    nominal, is_quantity = features.roles == NOMINAL, statistic == "correlation"
    if not nominal.any():
        return _test_quantities(statistic, features, target)
    name = "f" if is_quantity else "chi2"
    if np.isin(features.roles, [NOMINAL, TWO_LABELS]).all():
        return name, tests_by_level(features, target, is_quantity)
    statistic, of_quantities = _test_quantities(statistic, features.select(~nominal), target)
    log_p = np.empty(len(nominal))
    log_p[~nominal] = _log_p(of_quantities)
    log_p[nominal] = _log_p(tests_by_level(features.select(nominal), target, is_quantity))
    scores, family = from_log_p(log_p, getattr(of_quantities.family, "null_df", 1))[:2]
    return f"{statistic}+{name}", of_quantities._replace(scores=scores, family=family)


def _test_quantities(statistic: str, features: Features, target: Target) -> tuple[str, Tests]:
    if is_small(statistic, features, target):
        return moderated_tests(statistic, features, target, is_asked_for=False)
    return statistic, run_tests(statistic, features, target)


def check_doubtful_columns(X: Any, features: Features, target: Target) -> None:
    """Refuse categories that were read as numbers, if the data show that they act as labels."""
    doubtful = features.roles == DOUBTFUL
    if not doubtful.any():
        return
    statistic, own = choose_statistic(target), features.select(doubtful)
    by_level = _log_p(tests_by_level(own, target, statistic == "correlation"))
    log_cut = np.log(_LACK_OF_FIT_LEVEL / doubtful.sum())
    doubtful[doubtful] = by_level < _log_p(run_tests(statistic, own, target)) + log_cut
    if doubtful.any():
        refuse_categories(
            X,
            doubtful,
            "and its levels differ in a way that their numbers miss",
            "Categories that are floats are read as numbers: make the labels integers or text.",
        )


def _log_p(tests: Tests) -> Array:
    if null_df := getattr(tests.family, "null_df", None):
        return log_chi2_sf(tests.scores, np.array(null_df))
    return log_chi2_sf(tests.scores**2, np.ones(1))
