"""Fit a prior to each group of cases, or to each window along a covariate."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skeb._base.layout import Cases, find_columns
from skeb._base.marginal import Marginal, MarginalWrapper
from skeb._base.sklearn_private import Interval
from skeb._base.table import RawTable, Table, check_names, read_raw_table
from skeb._numerics.arrays import Array, take
from skeb._numerics.limits import FEW_CASES
from skeb._warnings import warn
from skeb.exceptions import FallbackWarning
from skeb.families._base import Family, Likelihood
from skeb.posterior._column import ModelColumn
from skeb.posterior._local_columns import PartitionedColumn
from skeb.posterior._model import Model
from skeb.shrinkage._covariates.base import COLUMN_CONSTRAINT, CovariateEstimator, LocalFit, Rows

_MAX_WINDOWS = 100


@dataclass(frozen=True, kw_only=True)
class SiblingFit(LocalFit):
    """A case takes the model of its nearest anchor within ``reach``, or else the pooled one."""

    anchors: Array
    models: tuple[Model, ...]
    reach: float

    def locate(self, cases: Cases) -> Array:
        assert cases.covariates is not None
        covariate = cases.covariates[:, 0]
        nearest = np.searchsorted((self.anchors[1:] + self.anchors[:-1]) / 2, covariate)
        return np.where(
            np.abs(covariate - self.anchors[nearest]) <= self.reach, nearest, len(self.anchors)
        )

    def column(self, values: Array, companion: Array | None, places: Array) -> PartitionedColumn:
        used, owners, sizes = np.unique(places, return_inverse=True, return_counts=True)
        members = np.split(np.argsort(owners, kind="stable"), np.cumsum(sizes)[:-1])
        models, parts, within = (*self.models, self.pooled), [], np.empty(len(values), np.intp)
        for place, rows in zip(used, members, strict=True):
            parts.append(ModelColumn(models[place], values[rows], take(companion, rows)))
            within[rows] = np.arange(len(rows))
        return PartitionedColumn(parts, owners, within)

    def log_density(self, values: Array, companion: Array | None, places: Array) -> Array:
        column = self.column(values, companion, places)
        return column.gather(lambda part: part.model.log_density(part.values, part.companion))


class SiblingShrinker(CovariateEstimator[SiblingFit]):
    """Shrink each case using only its siblings: its group, or its neighbours on a covariate.

    Fewer siblings are more relevant but give a noisier prior (Efron 2019, Table 8). A case with
    too few, or in a group not seen in ``fit``, uses the prior of all the cases.

    Parameters
    ----------
    covariate : str or int, default=-1
        The label or position of the column of X that defines siblings. Groups may be text.
    window : float, default=None
        Siblings lie within this distance on the covariate. None means that they share its value.
        Past 100 distinct values, a case uses the nearest of up to 100 evenly spaced windows.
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

    def _read_table(self, X: Any, reset: bool) -> Table:
        raw = read_raw_table(X)
        check_names(self, raw.labels, len(raw.columns), reset)
        if reset and hasattr(self, "groups_"):
            delattr(self, "groups_")
        if self.window is None if reset else hasattr(self, "groups_"):
            self._number_groups(raw, reset)
        return raw.as_floats()

    def _number_groups(self, raw: RawTable, reset: bool) -> None:
        (place,) = (
            find_columns(self.covariate, raw, "covariate")
            if reset
            else self._layout.covariate_columns
        )
        labels = np.asarray(raw.columns[place])
        try:
            if reset:
                self.groups_ = pd.factorize(labels, sort=True)[1]
            numbers = pd.Index(self.groups_, object).get_indexer(labels.astype(object))
        except TypeError as error:
            raise TypeError(
                f"A group label argument must be a string or a number: {error}"
            ) from None
        raw.columns[place] = np.where(pd.isna(labels), np.nan, numbers)

    def _fit_rows(self, rows: Rows, likelihood: Likelihood) -> SiblingFit:
        pooled = self._fit_summary(rows.summary(likelihood), likelihood)
        # Rows are sorted by their last field, which is the covariate.
        covariate, window = rows.covariates[:, 0], self.window or 0.0
        anchors, reach = np.unique(covariate), window
        if window and len(anchors) > _MAX_WINDOWS:
            n_windows = int(min(4 * np.ptp(anchors) / window + 2, _MAX_WINDOWS))
            anchors = np.linspace(anchors[0], anchors[-1], n_windows)
            reach = max(window, anchors[1] - anchors[0])
        starts = np.searchsorted(covariate, anchors - window, "left")
        stops = np.searchsorted(covariate, anchors + window, "right")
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
        return SiblingFit(pooled=pooled, anchors=anchors, models=tuple(models), reach=reach)
