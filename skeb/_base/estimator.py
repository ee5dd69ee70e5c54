"""The base of every estimator that treats each column of X as its own problem."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import clone

from skeb._base.reader import TableEstimator
from skeb._base.review import Column, review, summarize_columns
from skeb._base.running import all_or_nothing, run_jobs
from skeb._core import Cases, Family, Model
from skeb._core.moderation import Moderation
from skeb._core.reading.containers import both_in_memory
from skeb._core.reading.table import read_table, read_weights
from skeb._numerics.arrays import Array, as_columns
from skeb.families import Normal
from skeb.posterior import Posterior

Self = TypeVar("Self", bound="ColumnEstimator")


class ColumnEstimator(TableEstimator):
    """Missing values, summaries and the loop over columns.

    A subclass writes ``_fit_column``, which turns one column's summary into a ``Model``.
    """

    _fit_column: Callable[..., Model]

    def fit(self: Self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn from all the cases in each column of X.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            One case a row. Each column is its own problem, apart from the standard errors,
            exposures or trials that the family names. NaN is ignored.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_cases,), default=None
            How many times each row occurs.

        Returns
        -------
        self
        """
        self._read_and_fit(X, sample_weight)
        return self

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """Fit to X and transform it, reading X once. The parameters are those of ``fit``."""
        return self._for_each(self._transform_column, self._read_and_fit(X, sample_weight)[0])

    def transform(self, X: Any) -> Array:
        """Return this estimator's result for each case.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases, with the columns seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_cases, n_columns)
            One column for each column of values. A missing case gives NaN.
        """
        return self._for_each(self._transform_column, self._read(X)[0])

    def posterior(self, X: Any) -> Posterior:
        """Return the posterior distribution of each case's effect.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases, with the columns seen in ``fit``.

        Returns
        -------
        Posterior
        """
        return self._posterior(X, lambda model: model)

    # ---- What a subclass may say about itself

    def _fit_moderation(self, cases: Cases) -> Moderation:
        """Learn from a column's estimated errors, as they were read, how to pool them."""
        return Moderation.fit(cases)

    def _describe(self, model: Any) -> dict[str, Any]:
        """Return one column's share of the fitted attributes."""
        return {}

    def _transform_column(self, model: Any, cases: Cases) -> Array:
        means = model.shrunk(cases)
        low, high = model.family._bounds
        return means if low == -np.inf else np.clip(means, low, high, out=means)

    # ---- Fitting. Dask and an enclosing estimator make the same two calls as ``fit`` does.

    def _read_and_fit(self, X: Any, sample_weight: Any) -> tuple[list[Cases], pd.Index]:
        X, sample_weight = both_in_memory(X, sample_weight)
        with all_or_nothing(self):
            table = read_table(X)
            self._start_fit(self._layout_of(table), table.labels)
            columns = self._cases(X, table, reset=True)
            weight = read_weights(sample_weight, X, table.index)
            if self._layout.family._estimates_errors:
                moderations = (self._fit_moderation(replace(own, weight=weight)) for own in columns)
                self._layout = replace(self._layout, moderations=tuple(moderations))
                columns = self._layout.moderated(columns)
            summaries, n_exact = summarize_columns(columns, weight, self._layout.family)
            self._fit_columns(review(self, summaries, n_exact), self.n_jobs)
        return columns, table.index

    def _fit_columns(self, columns: Sequence[Column], n_jobs: int | None) -> None:
        """Fit each column's summary, however it was gathered."""
        fits = zip(run_jobs(self._fit_column, columns, n_jobs), columns, strict=True)
        self._keep([model.tabulated(column.summary) for model, column in fits])

    def _keep(self, models: list[Model]) -> None:
        descriptions = [self._describe(model) for model in models]
        for name in descriptions[0]:
            setattr(self, name, _by_column([description[name] for description in descriptions]))
        self.n_iter_ = max(model.n_iter for model in models)
        self._models: list[Any] = models

    # ---- Answering

    def _for_each(self, function: Callable[[Any, Cases], Array], columns: Sequence[Cases]) -> Array:
        pairs = zip(self._models, columns, strict=True)
        return as_columns([model.dispatch(function, model.locate(cases)) for model, cases in pairs])

    def _posterior(self, X: Any, view: Callable[[Any], Model]) -> Posterior:
        return self._posterior_of(*self._read(X), map(view, self._models))

    def _fit_posterior(self, X: Any) -> Posterior:
        """Do as ``fit(X).posterior(X)``, reading X once."""
        columns, index = self._read_and_fit(X, None)
        return self._posterior_of(columns, index, self._models)

    def _posterior_of(
        self, columns: Sequence[Cases], index: pd.Index, models: Iterable[Model]
    ) -> Posterior:
        pairs = zip(models, columns, strict=True)
        # The posterior is computed later, by when the caller may have changed X.
        located = [(model, _copied(model.locate(cases))) for model, cases in pairs]
        return Posterior(located, list(self.get_feature_names_out()), index)


def _copied(cases: Cases) -> Cases:
    arrays: dict[str, Any] = {name: np.array(own) for name, own in cases.arrays().items()}
    return replace(cases, **arrays)


def _by_column(parts: list[Any]) -> Any:
    """Stack the columns' shares of an attribute, or list them if their shapes differ."""
    is_numeric = all(isinstance(part, np.ndarray | np.number | float | int) for part in parts)
    return np.array(parts) if is_numeric and len({np.shape(part) for part in parts}) == 1 else parts


def inherited_family(own: Family | None, inner: Any) -> Family:
    """Return an outer estimator's family if it has one, or else that of the one inside it."""
    if own is not None:
        return own
    return inner._family() if isinstance(inner, ColumnEstimator) else Normal()


def with_family(inner: Self, family: Family) -> Self:
    """Return a copy of an inner estimator that has the outer one's family and valid settings."""
    inner = clone(inner).set_params(family=clone(family))
    inner._validate_params()
    return inner
