"""Fit a prior to each group of cases, or to each window along a covariate."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from skeb._base import Interval, Marginal, Shrinker, scoring
from skeb._core import Cases, ColumnSpec, Family, Model, View, pooled
from skeb._core.reading.labels import Labels
from skeb._core.reading.table import Table
from skeb._numerics.arrays import Array, nearest
from skeb._numerics.limits import FEW_CASES, MAX_MAGNITUDE
from skeb._storage import record
from skeb._warnings import warn
from skeb.exceptions import FallbackWarning
from skeb.priors import AveragedPrior
from skeb.shrinkage._covariates.moved import MovedModel
from skeb.shrinkage._covariates.target import Target

# Each window costs a fit.
_MAX_WINDOWS = 100


@record("sibling_model", kw_only=True)
class SiblingModel(View):
    """A case takes the model of its nearest anchor within ``reach``, or else ``inner``.

    ``drifts`` has a row for each model, ``inner`` last: the mean covariate of its cases, and the
    size of the slope of their estimates on it.
    """

    anchors: Array
    models: tuple[Model, ...]
    reach: float
    drifts: Array

    def locate(self, cases: Cases) -> Cases:
        """Give each case the position of its model, and the bias of that model for it."""
        covariate = cases.covariates[:, 0]
        closest = nearest(self.anchors, covariate)
        is_within = np.abs(covariate - self.anchors[closest]) <= self.reach
        owners = np.where(is_within, closest, len(self.anchors))
        middles, slopes = self.drifts[owners].T
        biases = np.minimum(slopes * np.abs(covariate - middles), MAX_MAGNITUDE)
        return replace(cases, covariates=np.c_[owners, biases])

    def dispatch(self, function: Callable[..., Array], cases: Cases, *arrays: Array) -> Array:
        owners, biases = cases.covariates[:, 0].astype(int), cases.covariates[:, 1]
        order, models, results = np.argsort(owners, kind="stable"), (*self.models, self.inner), []
        for rows in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            owner = owners[rows].max(initial=0)
            model, covariates = models[owner], None
            if self.drifts[owner, 1]:
                # The prior is centred on the middle of the window, and not on the case.
                model, covariates = MovedModel.of(model), np.c_[0 * rows, biases[rows]]
            siblings = replace(cases[rows], covariates=covariates)
            results.append(function(model, siblings, *(array[rows] for array in arrays)))
        return np.concatenate(results)[np.argsort(order)]


class SiblingShrinker(Shrinker):
    """Shrink each case using only its siblings: its group, or its neighbours on a covariate.

    Fewer siblings are more relevant but give a noisier prior (Efron 2019, Table 8). A case with
    too few, or in a group not seen in ``fit``, uses the prior of all the cases.

    Parameters
    ----------
    covariate : str or int, default=-1
        The label or position of the column of X that defines siblings. Groups may be labelled by
        numbers, text, dates, periods or durations.
    window : float, default=None
        Siblings lie within this distance on the covariate. None means that they share its value.
        Past 100 distinct values, a case uses the nearest of up to 100 evenly spaced windows.
        With normal noise, intervals widen for a case that is off the middle of a sloping window.
    marginal : density estimator or prior, default=None
        None means :class:`AveragedPrior`.
    family : family, default=None
        The noise, of any family.
    min_cases : int, default=51
        The fewest siblings that get a prior of their own.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    groups_ : ndarray of shape (n_groups,)
        The labels seen in ``fit``, if ``window`` is None.
    marginal_ : estimator
        The marginal of all the cases together. It takes X without the covariate.

    See Also
    --------
    CovariateShrinker : Lets the groups share what they have in common.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skeb import SiblingShrinker
    >>> X = pd.DataFrame({"lift": np.random.default_rng(0).normal([0, 3] * 2000)})
    >>> X["team"] = ["search", "ads"] * 2000
    >>> new = pd.DataFrame({"lift": 1.5, "team": ["search", "ads"]})
    >>> SiblingShrinker("team").fit(X).transform(new).round()
    array([[0.],
           [3.]])
    """

    _default_marginal = AveragedPrior
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Shrinker._parameter_constraints,
        "covariate": [str, Integral],
        "window": [Interval(Real, 0, None, closed="neither"), None],
        "min_cases": [Interval(Integral, 1, None, closed="left")],
    }

    score = scoring.score

    def __init__(
        self,
        covariate: str | int = -1,
        window: float | None = None,
        marginal: Marginal | None = None,
        family: Family | None = None,
        *,
        min_cases: int = FEW_CASES + 1,
        n_jobs: int | None = None,
    ) -> None:
        self.covariate = covariate
        self.window = window
        self.marginal = marginal
        self.family = family
        self.min_cases = min_cases
        self.n_jobs = n_jobs

    def _covariate_columns(self) -> ColumnSpec:
        return self.covariate

    def _cases(self, X: Any, table: Table, reset: bool) -> list[Cases]:
        if reset:
            self.__dict__.pop("groups_", None)
        if not (self.window is None if reset else hasattr(self, "groups_")):
            return super()._cases(X, table, reset)
        (place,) = self._layout.covariate_columns
        labels = Labels.read(X, table, place)
        if reset:
            self.groups_ = labels.groups()
        table.columns[place] = labels.numbers(self.groups_)
        return self._layout.cases(table)

    def _fit_column(self, summary: Cases, marginal: Model) -> SiblingModel:
        # A summary is sorted by its covariate.
        covariate, window = summary.covariates[:, 0], self.window or 0.0
        anchors, reach = np.unique(covariate), window
        if window and len(anchors) > _MAX_WINDOWS:
            n_windows = int(min(4 * np.ptp(anchors) / window + 2, _MAX_WINDOWS))
            anchors = np.linspace(anchors[0], anchors[-1], n_windows)
            reach = max(window, anchors[1] - anchors[0])
        starts, stops = _ends(covariate, anchors, window)
        through = np.r_[0, np.cumsum(summary.weight)]
        is_enough = through[stops] - through[starts] >= self.min_cases
        if not is_enough.all() and through[-1] > FEW_CASES:
            warn(
                f"{(~is_enough).sum()} of {len(anchors)} {'windows' if window else 'groups'} have "
                f"fewer than min_cases={self.min_cases} cases, and use the prior of all the cases. "
                "For a numeric covariate, set or widen window.",
                FallbackWarning,
            )
        estimator, family = self._new_marginal(), marginal.family
        models, drifts = [marginal] * len(anchors), np.zeros((len(anchors) + 1, 2))
        for place in np.flatnonzero(is_enough):
            siblings = pooled(summary[starts[place] : stops[place]], family)
            models[place] = estimator._fit_column(siblings, family).tabulated(siblings)
            if window and family._has_errors:
                drifts[place] = _drift(summary, anchors[place], window, family)
        return SiblingModel.of(
            marginal, anchors=anchors, models=tuple(models), reach=reach, drifts=drifts
        )


def _ends(covariate: Array, anchors: Any, window: float) -> tuple[Any, Any]:
    """Return where each anchor's siblings start and stop in a sorted covariate."""
    return (
        np.searchsorted(covariate, anchors - window, "left"),
        np.searchsorted(covariate, anchors + window, "right"),
    )


def _drift(summary: Cases, anchor: float, window: float, family: Family) -> tuple[float, float]:
    """Return a window's mean covariate, and the size of the slope on it if that is clear.

    A window at the end of the range is half empty, and can miss a slope that a wider one shows.
    """
    (middle, slope), (_, wider_slope) = (
        _line(summary[slice(*_ends(summary.covariates[:, 0], anchor, width))], family)
        for width in (window, 2 * window)
    )
    return middle, slope or wider_slope


def _line(window: Cases, family: Family) -> tuple[float, float]:
    covariate = window.covariates[:, 0]
    if not (span := np.ptp(covariate)):
        return covariate[0], 0.0
    target = Target.of(window, family)
    middle = float(np.average(covariate, weights=target.weights))
    slope = target.clear_slope((covariate - middle) / span)
    return middle, min(abs(slope) * target.unit, MAX_MAGNITUDE * span) / span
