"""What the shrinkers with covariates share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from skeb._base.estimator import NOTHING_TO_SCORE
from skeb._base.layout import Cases, Layout, find_columns
from skeb._base.marginal import Marginal, MarginalWrapper
from skeb._base.running import run_jobs
from skeb._base.table import RawTable, Table, check_names, read_raw_table, read_weights
from skeb._numerics.arrays import Array, take
from skeb._numerics.binning import summarize
from skeb._numerics.summary import Summary, deal
from skeb._warnings import silenced
from skeb.exceptions import DataWarning
from skeb.families._base import Likelihood
from skeb.posterior import Posterior
from skeb.posterior._column import Column
from skeb.posterior._conditional import Conditional
from skeb.posterior._model import Model
from skeb.posterior._posterior import as_columns
from skeb.priors import AveragedPrior
from skeb.shrinkage._covariates.groups import read_numbers

COLUMN_CONSTRAINT = [str, Integral]
OTHER_FAMILIES = "SiblingShrinker works with every family."

# About as many as the reference cases of a prior, which price its compound intervals.
_SAMPLE_SIZE = 512


@dataclass(frozen=True)
class Rows:
    """The distinct informative cases of one column, sorted, so that row order cannot matter."""

    values: Array
    companion: Array | None
    covariates: Array
    weights: Array

    @classmethod
    def distinct(cls, cases: Cases, weights: Array | None, likelihood: Likelihood) -> "Rows":
        kept = cases.usable(weights, likelihood)
        rows = stack_fields(cases)[kept]
        order = np.lexsort(rows.T)
        rows = rows[order]
        firsts = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)][: len(rows)])
        counts = np.ones(len(rows)) if weights is None else weights[kept][order]
        rows, counts = rows[firsts], np.add.reduceat(counts, firsts) if len(rows) else counts
        has_companion = cases.companion is not None
        return cls(
            rows[:, 0], rows[:, 1] if has_companion else None, rows[:, 1 + has_companion :], counts
        )

    def summary(self, likelihood: Likelihood, rows: Any = slice(None), shift: Any = 0.0) -> Summary:
        values = (self.values - shift)[rows]
        return summarize(values, take(self.companion, rows), self.weights[rows], likelihood)

    @property
    def total(self) -> float:
        return float(self.weights.sum())

    def cases(self) -> Cases:
        return Cases(self.values, self.companion, False, self.covariates)

    def sample(self) -> "Rows":
        """Return equally weighted cases, evenly spread through these, that stand for them all."""
        levels = (np.arange(_SAMPLE_SIZE) + 0.5) / _SAMPLE_SIZE
        rows = np.searchsorted(np.cumsum(self.weights) / self.total, levels)
        companion = take(self.companion, rows)
        return Rows(self.values[rows], companion, self.covariates[rows], np.ones(len(rows)))

    def dealt(self, n_folds: int) -> tuple["Rows", Array, Array]:
        """Deal the cases into folds, splitting tied rows. Also return each part's row and fold."""
        shares = deal(self.weights, n_folds)
        rows, folds = np.nonzero(shares)
        parts = Rows(
            self.values[rows],
            take(self.companion, rows),
            self.covariates[rows],
            shares[rows, folds],
        )
        return parts, rows, folds


@dataclass(frozen=True, kw_only=True)
class LocalFit(ABC):
    """A fit that treats each case according to its covariates."""

    pooled: Model

    @abstractmethod
    def locate(self, cases: Cases) -> Array:
        """Return all that the posteriors need to know of the covariates, which may hold NaN."""

    @abstractmethod
    def column(self, values: Array, companion: Array | None, places: Array) -> Column:
        """Return the posteriors of cases at given places. A missing case has a value of NaN."""

    def log_density(self, values: Array, companion: Array | None, places: Array) -> Array:
        raise NotImplementedError


AnyLocalFit = TypeVar("AnyLocalFit", bound=LocalFit)


@dataclass(frozen=True)
class _RuleInPlace:
    """A local fit as a function of the values alone, which is what a risk estimate varies."""

    fit: LocalFit
    places: Array

    def mean(self, values: Array, companion: Array | None) -> Array:
        return self.fit.column(values, companion, self.places).compute(Conditional.mean)

    def log_density(self, values: Array, companion: Array | None) -> Array:
        return self.fit.log_density(values, companion, self.places)


class CovariateEstimator(MarginalWrapper[AnyLocalFit]):
    """A shrinker that consumes further columns of X. A case with a missing one is missing."""

    _needs_rows = True

    @abstractmethod
    def _covariate_columns(self) -> Any: ...

    @abstractmethod
    def _fit_rows(self, rows: Rows, likelihood: Likelihood) -> AnyLocalFit: ...

    def posterior(self, X: Any) -> Posterior:
        """Return the posterior distribution of each case's parameter, given its covariates."""
        columns, index = self._read(X)
        return Posterior(self._columns(columns), list(self.get_feature_names_out()), index)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the estimated squared error on held-out cases, like any shrinker's."""
        columns, index = self._read(X)
        weights, likelihood = read_weights(sample_weight, X, index), self._layout.likelihood
        risks = []
        for fit, cases in zip(self._models, columns, strict=True):
            if (kept := cases.usable(weights, likelihood)).any():
                rule = _RuleInPlace(fit, fit.locate(cases)[kept])
                losses = likelihood.risk(rule, cases.values[kept], take(cases.companion, kept))
                risks.append(np.average(losses, weights=take(weights, kept)))
        if not risks:
            raise ValueError(NOTHING_TO_SCORE)
        return -float(np.mean(risks))

    def _default_marginal(self) -> Marginal[Any]:
        return AveragedPrior()

    def _marginal_model(self, model: AnyLocalFit) -> Model:
        return model.pooled

    def _read_table(self, X: Any, reset: bool) -> Table:
        raw = read_raw_table(X)
        check_names(self, raw.labels, len(raw.columns), reset)
        if reset:
            with silenced(DataWarning):  # the layout finds the same columns, and warns then
                places = find_columns(self._covariate_columns(), raw, "covariate")
        else:
            places = self._layout.covariate_columns
        for place in places:
            raw.columns[place] = self._read_covariate(X, raw, place, reset)
        return raw.as_floats()

    def _read_covariate(self, X: Any, raw: RawTable, place: int, reset: bool) -> Array:
        return read_numbers(X, raw, place)

    def _resolve_layout(self, table: Table) -> Layout:
        return Layout.resolve(self._family(), table, self._covariate_columns())

    def _fit_cases(self, columns: Sequence[Cases], weights: Array | None) -> None:
        self._review([self._layout.tally(cases, weights) for cases in columns])
        likelihood = self._layout.likelihood
        jobs = [(Rows.distinct(cases, weights, likelihood), likelihood) for cases in columns]
        self._publish(list(run_jobs(self._fit_rows, jobs, self.n_jobs)))

    def _fit_summary(self, summary: Summary, likelihood: Likelihood) -> Model:
        return self._new_marginal()._fit_column(summary, likelihood)

    def _columns(self, columns: Sequence[Cases]) -> list[Column]:
        return [
            fit.column(
                cases.values.copy(),
                None if cases.companion is None else cases.companion.copy(),
                fit.locate(cases),
            )
            for fit, cases in zip(self._models, columns, strict=True)
        ]

    def _transform_cases(self, columns: Sequence[Cases]) -> Array:
        return as_columns(
            [column.compute(Conditional.mean, "parameter") for column in self._columns(columns)]
        )


def stack_fields(cases: Cases) -> Array:
    fields = (cases.values, cases.companion, cases.covariates)
    return np.column_stack([field for field in fields if field is not None]) + 0.0


def nearest(points: Array, to: Array) -> Array:
    """Return the position of the nearest of some sorted points."""
    return np.searchsorted((points[1:] + points[:-1]) / 2, to)
