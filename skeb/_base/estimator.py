"""The base of every estimator that treats each column of X as its own problem."""

from abc import ABC
from collections.abc import Callable, Sequence
from copy import copy
from numbers import Integral
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skeb._base.layout import Cases, Layout, Tally
from skeb._base.parameters import NestingEstimator
from skeb._base.running import all_or_nothing, run_jobs
from skeb._base.sklearn_private import check_feature_names_in
from skeb._base.table import Table, check_names, read_raw_table, read_weights
from skeb._numerics.arrays import Array
from skeb._numerics.containers import both_in_memory
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.summary import Summary
from skeb._warnings import warn
from skeb.exceptions import DataWarning, FallbackWarning
from skeb.families import Normal
from skeb.families._base import Family, Likelihood
from skeb.families._noise_groups import measured_cases
from skeb.posterior._posterior import as_columns

NOTHING_TO_SCORE = "X has no case to score: each is missing or carries no information."

Fit = TypeVar("Fit")
Self = TypeVar("Self", bound="ColumnEstimator[Any]")


class ColumnEstimator(TransformerMixin, NestingEstimator, ABC, Generic[Fit]):
    """Validation, missing values, feature names and the loop over columns.

    A subclass writes ``_fit_column``, which reads one summary, and ``_transform_column``. One that
    needs more than a summary writes ``_fit_cases`` and ``_transform_cases`` instead.
    """

    family: Family | None
    n_jobs: int | None

    feature_names_in_: Array

    _needs_rows: ClassVar[bool] = False

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "family": [Family, None],
        "n_jobs": [Integral, None],
    }

    def _fit_column(self, summary: Summary, likelihood: Likelihood) -> Fit:
        raise NotImplementedError

    def _transform_column(self, model: Fit, values: Array, companion: Array | None) -> Array:
        raise NotImplementedError

    def _describe(self, model: Fit) -> dict[str, Any]:
        """Return one column's share of the fitted attributes."""
        return {}

    def _family(self) -> Family:
        return Normal() if self.family is None else self.family

    def _check_settings(self, layout: Layout) -> None:
        """Refuse settings that cannot work with this family."""

    def _few_cases_note(self) -> str | None:
        """Say what this estimator does about few cases, or None if they are no concern."""
        return "The fit is rough: consider the default TweedieShrinker(), which keeps it simple."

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
        self._fit(X, sample_weight)
        return self

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """Fit to X and transform it, reading X once. The parameters are those of ``fit``."""
        return self._transform_cases(self._fit(X, sample_weight))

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
        return self._transform_cases(self._read(X)[0])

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
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.positive_only = not getattr(self._family(), "_takes_negatives", True)
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_models")

    def _fit(self, X: Any, sample_weight: Any) -> list[Cases]:
        X, sample_weight = both_in_memory(X, sample_weight)
        with all_or_nothing(self):
            table = self._start_fit(X)
            weights = read_weights(sample_weight, X, table.index)
            columns = self._cases(table)
            self._fit_cases(columns, weights)
        return columns

    def _fit_cases(self, columns: Sequence[Cases], weights: Array | None) -> None:
        self._fit_tallies([self._layout.tally(cases, weights) for cases in columns])

    def _transform_cases(self, columns: Sequence[Cases]) -> Array:
        return self._for_each(self._transform_column, columns)

    def _resolve_layout(self, table: Table) -> Layout:
        return Layout.resolve(self._family(), table)

    def _cases(self, table: Table) -> list[Cases]:
        return self._layout.cases(table)

    def _read_table(self, X: Any, reset: bool) -> Table:
        raw = read_raw_table(X)
        check_names(self, raw.labels, len(raw.columns), reset)
        return raw.as_floats()

    def _start_fit(self, X: Any) -> Table:
        """Check the settings and learn the names and roles of the columns."""
        self._validate_params()
        table = self._read_table(X, reset=True)
        self._layout = self._resolve_layout(table)
        self._check_settings(self._layout)
        return table

    def _fit_tallies(self, tallies: Sequence[Tally]) -> None:
        """Finish a fit from each column's summary, however those were gathered."""
        jobs = [measured_cases(tally.summary, self._layout.likelihood) for tally in tallies]
        self._review([t._replace(summary=job[0]) for t, job in zip(tallies, jobs, strict=True)])
        self._publish(list(run_jobs(self._fit_column, jobs, self.n_jobs)))

    def _publish(self, models: list[Fit]) -> None:
        descriptions = [self._describe(model) for model in models]
        for name in descriptions[0]:
            setattr(self, name, _by_column([description[name] for description in descriptions]))
        self.n_iter_ = max(getattr(model, "n_iter", 1) for model in models)
        self._models = models

    def _adopt(self: Self, outer: "ColumnEstimator[Any]", models: list[Any]) -> Self:
        """Become fitted, from models that an enclosing estimator made with these settings."""
        self._layout, kept = outer._layout.without_covariates()
        self.n_features_in_ = len(kept)
        if hasattr(outer, "feature_names_in_"):
            self.feature_names_in_ = outer.feature_names_in_[kept]
        self._publish(models)
        return self

    def _review(self, tallies: Sequence[Tally]) -> None:
        for place, tally in zip(self._layout.value_columns, tallies, strict=True):
            if not len(tally.summary):
                label = (
                    self.feature_names_in_[place] if hasattr(self, "feature_names_in_") else place
                )
                raise ValueError(
                    f"Column {label!r} has no case to learn from: each is missing, has no weight, "
                    "or has noise that is zero or infinite. Drop the column, or check its values."
                )
        if n_exact := sum(tally.n_exact for tally in tallies):
            warn(
                f"{n_exact:g} case(s) have a standard error of 0. They are taken as known "
                "exactly: returned unchanged and left out of the fit. If 0 means unknown, use NaN.",
                DataWarning,
            )
        fewest = min(tally.summary.total for tally in tallies)
        if fewest <= FEW_CASES and (note := self._few_cases_note()):
            warn(f"Only {fewest:g} case(s) to learn from. {note}", FallbackWarning)

    def _read(self, X: Any) -> tuple[list[Cases], pd.Index]:
        check_is_fitted(self)
        table = self._read_table(X, reset=False)
        return self._cases(table), table.index

    def _for_each(
        self, function: Callable[[Fit, Array, Array | None], Array], columns: Sequence[Cases]
    ) -> Array:
        pairs = zip(self._models, columns, strict=True)
        return as_columns([function(model, case.values, case.companion) for model, case in pairs])

    def _held_out(self, X: Any, sample_weight: Any) -> list[tuple[Fit, Summary]]:
        """Pair each column's model with the summary of its cases in X, if it has any."""
        X, sample_weight = both_in_memory(X, sample_weight)
        columns, index = self._read(X)
        weights = read_weights(sample_weight, X, index)
        summaries = [self._layout.tally(cases, weights).summary for cases in columns]
        pairs = [pair for pair in zip(self._models, summaries, strict=True) if len(pair[1])]
        if not pairs:
            raise ValueError(NOTHING_TO_SCORE)
        return pairs


def _by_column(parts: list[Any]) -> Any:
    """Stack the columns' shares of an attribute, or list them if their shapes differ."""
    is_numeric = all(isinstance(part, np.ndarray | np.number | float | int) for part in parts)
    return np.array(parts) if is_numeric and len({np.shape(part) for part in parts}) == 1 else parts
