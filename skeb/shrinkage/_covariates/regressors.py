"""Fit a user's regressor to weighted rows, in whatever way it can take them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from skeb._numerics.arrays import Array

_WEIGHT = "sample_weight"

# A regressor that takes no weights gets about this many rows at most, to bound its memory.
_MAX_REPEATED = 1e6


def fit_regressor(
    regressor: Any, covariates: Array, target: Array, weights: Array, counts: Array
) -> None:
    """Fit with ``weights`` if the regressor takes them, or else repeat each row ``counts`` times.

    The rows come sorted, so they are shuffled for the sake of any split that the regressor makes.
    The shuffle is seeded, so the order of the user's rows cannot matter.
    """
    # The folds were dealt with the seed 0, and the order must not be related to them.
    rng = np.random.default_rng(1)
    rows = rng.permutation(len(target))
    if _routed_request(regressor):
        # If only some of its parts have said what they want, it is treated as without routing.
        with suppress(UnsetMetadataPassedError):
            regressor.fit(covariates[rows], target[rows], sample_weight=weights[rows])
            return
    repeats = np.maximum(np.rint(counts * min(1.0, _MAX_REPEATED / counts.sum())), 1).astype(int)
    name = _weight_parameter(regressor)
    # A search's scorer may ignore weights, but it cannot ignore repeats.
    if name is None or (_is_search(regressor) and np.allclose(weights, repeats)):
        rows = rng.permutation(np.arange(len(target)).repeat(repeats))
        name = None
    # The weights are this fit's own, so the user need not have requested them.
    with config_context(enable_metadata_routing=False):
        regressor.fit(covariates[rows], target[rows], **({name: weights[rows]} if name else {}))


def _routed_request(regressor: Any) -> bool | None:
    """Say whether a regressor asks for weights under metadata routing, or None if it is silent."""
    if not get_config()["enable_metadata_routing"]:
        return None
    # From 1.10, scikit-learn requests weights by itself. Only what the user asked for counts here,
    # or turning routing on would change the trend.
    by_hand = dict.fromkeys({"enable_metadata_auto_requests"} & get_config().keys(), False)
    with config_context(**by_hand):
        try:
            routing = get_routing_for_object(regressor)
        except NotImplementedError:  # as for AdaBoost
            return None
        if isinstance(routing, MetadataRouter):
            return True if routing.consumes("fit", [_WEIGHT]) else None
    return False if routing.fit.requests.get(_WEIGHT) is False else None


def _weight_parameter(regressor: Any) -> str | None:
    """Return the argument of ``fit`` that takes weights when routing is off, if there is one."""
    if isinstance(regressor, Pipeline):
        step, last = regressor.steps[-1]
        name = _weight_parameter(last)
        return name and f"{step}__{name}"
    settings = regressor.get_params(deep=False) if hasattr(regressor, "get_params") else {}
    inner = {_weight_parameter(part) for part in _regressors_in(settings)}
    if _is_search(regressor):
        return None if None in inner else _weight_parameter(regressor.estimator)
    if isinstance(regressor, TransformedTargetRegressor):
        return inner.pop() if inner else _WEIGHT
    takes_weights = isinstance(regressor, StackingRegressor | VotingRegressor) or (
        has_fit_parameter(regressor, _WEIGHT) and _routed_request(regressor) is not False
    )
    return _WEIGHT if takes_weights and inner <= {_WEIGHT} else None


def _is_search(regressor: Any) -> bool:
    return hasattr(regressor, "param_grid") or hasattr(regressor, "param_distributions")


def _regressors_in(setting: Any) -> Iterator[Any]:
    """Yield the regressors among some settings, such as an ensemble's or a search's."""
    if isinstance(setting, Mapping | list | tuple):
        for item in setting.values() if isinstance(setting, Mapping) else setting:
            yield from _regressors_in(item)
    elif isinstance(setting, RegressorMixin) or hasattr(setting, "predict"):
        yield setting
