"""The base of every estimator that reads X as columns of cases."""

from copy import copy
from numbers import Integral
from typing import Any, ClassVar, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skeb._base.noise_checks.diagnosis import Fault
from skeb._base.parameters import check_nested
from skeb._base.sklearn_private import check_feature_names_in
from skeb._core import Cases, ColumnSpec, Family, Layout
from skeb._core.reading.covariates import Encoding, report_empty
from skeb._core.reading.labels import read_numbers
from skeb._core.reading.table import Table, check_names, read_table
from skeb._numerics.arrays import Array
from skeb._storage import Storable
from skeb.families import Normal

Self = TypeVar("Self", bound="TableEstimator")


class TableEstimator(Storable, TransformerMixin, BaseEstimator):
    """Settings, feature names, and the reading and checking of X."""

    family: Family | None
    n_jobs: int | None
    feature_names_in_: Array
    _layout: Layout

    # Whether covariates may be groups, times or missing. If so, a fit learns their ``_encoding``.
    _takes_any_covariate: ClassVar[bool] = False
    _encoding: Encoding

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "family": [Family, None],
        "n_jobs": [Integral, None],
    }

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

    # ---- Reading

    def _start_fit(self: Self, layout: Layout, labels: Any) -> Self:
        """Learn the names and roles of the columns."""
        check_names(self, labels, layout.n_columns, reset=True)
        self._check_settings(layout)
        self._layout = layout
        return self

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
