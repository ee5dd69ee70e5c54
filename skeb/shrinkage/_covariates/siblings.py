"""Fit a prior to each group of cases, or to each window along a covariate."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from skeb._base.layout import Cases
from skeb._base.marginal import Marginal, MarginalWrapper
from skeb._base.sklearn_private import Interval
from skeb._base.table import RawTable
from skeb._numerics.arrays import Array, take
from skeb._numerics.limits import FEW_CASES, MAX_MAGNITUDE
from skeb._warnings import warn
from skeb.exceptions import FallbackWarning
from skeb.families._base import Family, Likelihood
from skeb.posterior._column import Column, ModelColumn
from skeb.posterior._conditional import Conditional
from skeb.posterior._local_columns import AdjustedColumn, PartitionedColumn, widened
from skeb.posterior._model import Model
from skeb.shrinkage._covariates.base import (
    COLUMN_CONSTRAINT,
    CovariateEstimator,
    LocalFit,
    Rows,
    nearest,
)
from skeb.shrinkage._covariates.groups import Labels
from skeb.shrinkage._covariates.target import Target

_MAX_WINDOWS = 100


@dataclass(frozen=True, kw_only=True)
class SiblingFit(LocalFit):
    """A case takes the model of its nearest anchor within ``reach``, or else the pooled one.

    ``drifts`` has a row for each model, the pooled one last: the mean covariate of its cases, and
    the size of the slope of their estimates on it. It is None if no window has a slope.
    """

    anchors: Array
    models: tuple[Model, ...]
    reach: float
    drifts: Array | None = None

    def locate(self, cases: Cases) -> Array:
        """Return the position of each case's model, and the bias of that model for it."""
        assert cases.covariates is not None
        covariate = cases.covariates[:, 0]
        closest = nearest(self.anchors, covariate)
        is_within = np.abs(covariate - self.anchors[closest]) <= self.reach
        owners = np.where(is_within, closest, len(self.anchors))
        if self.drifts is None:
            return np.c_[owners, np.zeros(len(owners))]
        middles, slopes = self.drifts[owners].T
        return np.c_[owners, np.minimum(slopes * np.abs(covariate - middles), MAX_MAGNITUDE)]

    def column(self, values: Array, companion: Array | None, places: Array) -> PartitionedColumn:
        parts: list[Column] = []
        owners, within = np.empty((2, len(values)), np.intp)
        for model, rows in self._members(places):
            owners[rows], within[rows] = len(parts), np.arange(len(rows))
            part = ModelColumn(model, values[rows], take(companion, rows))
            parts.append(_allowing_for(places[rows, 1], part))
        return PartitionedColumn(parts, owners, within)

    def log_density(self, values: Array, companion: Array | None, places: Array) -> Array:
        result = np.empty(len(values))
        for model, rows in self._members(places):
            result[rows] = model.log_density(values[rows], take(companion, rows))
        return result

    def _members(self, places: Array) -> Iterator[tuple[Model, Array]]:
        """Yield each model that is used, with the rows that use it."""
        owners, models = places[:, 0].astype(int), (*self.models, self.pooled)
        order = np.argsort(owners, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            yield models[owners[rows[0]]], rows


class SiblingShrinker(CovariateEstimator[SiblingFit]):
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

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **MarginalWrapper._parameter_constraints,
        "covariate": COLUMN_CONSTRAINT,
        "window": [Interval(Real, 0, None, closed="neither"), None],
        "min_cases": [Interval(Integral, 1, None, closed="left")],
    }

    def __init__(
        self,
        covariate: str | int = -1,
        window: float | None = None,
        marginal: Marginal[Any] | None = None,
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

    def _covariate_columns(self) -> Any:
        return self.covariate

    def _read_covariate(self, X: Any, raw: RawTable, place: int, reset: bool) -> Array:
        if reset and hasattr(self, "groups_"):
            delattr(self, "groups_")
        if not (self.window is None if reset else hasattr(self, "groups_")):
            return super()._read_covariate(X, raw, place, reset)
        labels = Labels.read(X, raw, place)
        if reset:
            self.groups_ = labels.groups()
        return labels.numbers(self.groups_)

    def _fit_rows(self, rows: Rows, likelihood: Likelihood) -> SiblingFit:
        pooled = self._fit_summary(rows.summary(likelihood), likelihood)
        # Rows are sorted by their last field, which is the covariate.
        covariate, window = rows.covariates[:, 0], self.window or 0.0
        anchors, reach = np.unique(covariate), window
        if window and len(anchors) > _MAX_WINDOWS:
            n_windows = int(min(4 * np.ptp(anchors) / window + 2, _MAX_WINDOWS))
            anchors = np.linspace(anchors[0], anchors[-1], n_windows)
            reach = max(window, anchors[1] - anchors[0])
        starts, stops = _ends(covariate, anchors, window)
        through = np.r_[0, np.cumsum(rows.weights)]
        is_enough = through[stops] - through[starts] >= self.min_cases
        if not is_enough.all() and through[-1] > FEW_CASES:
            warn(
                f"{(~is_enough).sum()} of {len(anchors)} {'windows' if window else 'groups'} have "
                f"fewer than min_cases={self.min_cases} cases, and use the prior of all the cases. "
                "For a numeric covariate, set or widen window.",
                FallbackWarning,
            )
        models = [
            self._fit_summary(rows.summary(likelihood, slice(start, stop)), likelihood)
            if enough
            else pooled
            for start, stop, enough in zip(starts, stops, is_enough, strict=True)
        ]
        drifts = np.zeros((len(anchors) + 1, 2))
        if window and likelihood.is_location:
            for place in np.flatnonzero(is_enough):
                drifts[place] = _drift(rows, anchors[place], window, likelihood)
        return SiblingFit(
            pooled=pooled,
            anchors=anchors,
            models=tuple(models),
            reach=reach,
            drifts=drifts if drifts[:, 1].any() else None,
        )


def _ends(covariate: Array, anchors: Any, window: float) -> tuple[Any, Any]:
    """Return where each anchor's siblings start and stop in a sorted covariate."""
    return (
        np.searchsorted(covariate, anchors - window, "left"),
        np.searchsorted(covariate, anchors + window, "right"),
    )


def _drift(rows: Rows, anchor: float, window: float, likelihood: Likelihood) -> tuple[float, float]:
    """Return a window's mean covariate, and the size of the slope on it if that is clear.

    A window at the end of the range is half empty, and can miss a slope that a wider one shows.
    """
    (middle, slope), (_, wider_slope) = (
        _line(rows, slice(*_ends(rows.covariates[:, 0], anchor, width)), likelihood)
        for width in (window, 2 * window)
    )
    return middle, slope or wider_slope


def _line(rows: Rows, window: slice, likelihood: Likelihood) -> tuple[float, float]:
    values, covariate = rows.values[window], rows.covariates[window, 0]
    if not (span := np.ptp(covariate)):
        return covariate[0], 0.0
    noise = likelihood.noise(take(rows.companion, window))
    target = Target.of(values, noise, rows.weights[window])
    middle = float(np.average(covariate, weights=target.weights))
    slope = target.clear_slope((covariate - middle) / span)
    return middle, min(abs(slope) * target.unit, MAX_MAGNITUDE * span) / span


def _allowing_for(biases: Array, column: ModelColumn) -> Column:
    """Allow for a prior that is centred on the middle of the window, and not on the case."""
    if not (biases > 0).any():
        return column
    noise = np.broadcast_to(column.model.likelihood.noise(column.companion), len(biases))
    return AdjustedColumn(column, column.values, _widened, np.c_[biases, noise])


def _widened(conditional: Conditional, amounts: Array) -> Conditional:
    return widened(conditional, *amounts.T)
