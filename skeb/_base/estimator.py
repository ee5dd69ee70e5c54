"""The base of every estimator that treats each column of X as its own problem."""

from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skeb._base.noise_checks.diagnosis import Fault
from skeb._base.parameters import check_nested
from skeb._base.review import Column, review, summarize_columns
from skeb._base.running import all_or_nothing, run_jobs
from skeb._base.sklearn_private import check_feature_names_in
from skeb._core import Cases, ColumnSpec, Family, Layout, Model
from skeb._core.model import parameter_tolerance
from skeb._core.moderation import Moderation
from skeb._core.reading.containers import both_in_memory
from skeb._core.reading.covariates import Encoding, report_empty
from skeb._core.reading.labels import read_numbers
from skeb._core.reading.table import Table, check_names, read_table, read_weights
from skeb._numerics.arrays import Array, as_columns
from skeb._storage import Storable
from skeb.families import Normal
from skeb.posterior import Posterior

Self = TypeVar("Self", bound="ColumnEstimator")


class ColumnEstimator(Storable, TransformerMixin, BaseEstimator):
    """Reading, validation, feature names, missing values and the loop over columns.

    A subclass writes ``_fit_column``, which turns one column's summary into a ``Model``.
    """

    family: Family | None
    n_jobs: int | None
    feature_names_in_: Array
    _layout: Layout
    _fit_column: Callable[..., Model]

    # Whether covariates may be groups, times or missing. If so, a fit learns their ``_encoding``.
    _takes_any_covariate: ClassVar[bool] = False
    _encoding: Encoding

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "family": [Family, None],
        "n_jobs": [Integral, None],
    }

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
        return self._for_each(self._transform_column, self._read_and_fit(X, sample_weight))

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
        """Return the posterior distribution of each case's parameter.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases, with the columns seen in ``fit``.

        Returns
        -------
        Posterior
        """
        return self._posterior(X, lambda model: model)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of values."""
        check_is_fitted(self)
        return check_feature_names_in(self, input_features)[list(self._layout.value_columns)]

    def set_params(self: Self, **params: Any) -> Self:
        """Set parameters. Those of the default family, such as ``family__sd``, can be set too."""
        family = params.get("family", getattr(self, "family", 0))
        if family is None and any(name.startswith("family__") for name in params):
            # The default family may come from a marginal that this same call sets.
            plain = {name: value for name, value in params.items() if "__" not in name}
            params["family"] = clone(copy(self).set_params(**plain)._family())
        check_nested(self, params)
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.positive_only = not getattr(self._family(), "_takes_negatives", True)
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_layout")

    # ---- What a subclass may say about itself

    def _family(self) -> Family:
        return Normal() if self.family is None else self.family

    def _covariate_columns(self) -> ColumnSpec:
        return None

    def _check_settings(self, layout: Layout) -> None:
        """Refuse settings that cannot work with this family."""

    def _few_cases_note(self) -> str | None:
        """Say what this estimator does about few cases, or None if they are no concern."""
        return "The fit is rough: consider the default TweedieShrinker(), which keeps it simple."

    def _faults_to_report(self) -> set[Fault]:
        """Return the faults in the noise that the fit neither allows for nor reports by itself."""
        return set(Fault)

    def _fit_moderation(self, cases: Cases) -> Moderation:
        """Learn from a column's estimated errors, as they were read, how to pool them."""
        return Moderation.fit(cases)

    def _describe(self, model: Any) -> dict[str, Any]:
        """Return one column's share of the fitted attributes."""
        return {}

    def _transform_column(self, model: Any, cases: Cases) -> Array:
        means = model.evaluate(model.mean, cases, parameter_tolerance)
        low, high = model.family._bounds
        return means if low == -np.inf else np.clip(means, low, high, out=means)

    # ---- Fitting. Dask and an enclosing estimator make the same two calls as ``fit`` does.

    def _read_and_fit(self, X: Any, sample_weight: Any) -> list[Cases]:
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
        return columns

    def _start_fit(self: Self, layout: Layout, labels: Any) -> Self:
        """Learn the names and roles of the columns."""
        check_names(self, labels, layout.n_columns, reset=True)
        self._check_settings(layout)
        self._layout = layout
        return self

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

    # ---- Reading

    def _layout_of(self, table: Table) -> Layout:
        self._validate_params()
        return Layout.resolve(self._family(), table, self._covariate_columns())

    def _read(self, X: Any) -> tuple[list[Cases], pd.Index]:
        check_is_fitted(self)
        table = read_table(X)
        check_names(self, table.labels, len(table.columns), reset=False)
        return self._cases(X, table, reset=False), table.index

    def _cases(self, X: Any, table: Table, reset: bool) -> list[Cases]:
        places = self._layout.covariate_columns
        if reset:
            self.__dict__.pop("_encoding", None)
            if places and self._takes_any_covariate:
                self._encoding = Encoding.learn(X, table, places)
        # A fit stored by an earlier release has no encoding, and takes only numbers.
        if is_encoded := hasattr(self, "_encoding"):
            columns = self._encoding.encode(X, table, places)
            if reset:
                report_empty(table, places, columns)
        else:
            columns = [read_numbers(X, table, place) for place in places]
        for place, column in zip(places, columns, strict=True):
            table.columns[place] = column
        return self._layout.cases(table, needs_covariates=not is_encoded)

    # ---- Answering

    def _for_each(self, function: Callable[[Any, Cases], Array], columns: Sequence[Cases]) -> Array:
        pairs = zip(self._models, columns, strict=True)
        return as_columns([model.dispatch(function, model.locate(cases)) for model, cases in pairs])

    def _posterior(self, X: Any, view: Callable[[Any], Model]) -> Posterior:
        columns, index = self._read(X)
        pairs = zip(map(view, self._models), columns, strict=True)
        # The posterior is computed later, by when the caller may have changed X.
        located = [(model, deepcopy(model.locate(cases))) for model, cases in pairs]
        return Posterior(located, list(self.get_feature_names_out()), index)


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
