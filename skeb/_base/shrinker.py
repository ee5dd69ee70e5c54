"""The base of the estimators that are built on a marginal."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeAlias

from skeb._base.density import Density
from skeb._base.estimator import ColumnEstimator, inherited_family, with_family
from skeb._base.noise_checks.diagnosis import Fault
from skeb._base.prior import Prior
from skeb._base.review import Column
from skeb._base.running import run_jobs
from skeb._core import Family, Layout, pooled

Marginal: TypeAlias = Prior | Density


class Shrinker(ColumnEstimator):
    """An estimator that holds a ``marginal``, hands it its family, and fits it first.

    So a subclass's ``_fit_column`` takes a column's summary and the marginal's model of it.
    """

    marginal: Marginal | None
    marginal_: Any
    _default_marginal: ClassVar[Callable[[], Marginal]]

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **ColumnEstimator._parameter_constraints,
        "marginal": [Prior, Density, None],
    }

    def _family(self) -> Family:
        return inherited_family(self.family, self.marginal)

    def _new_marginal(self) -> Marginal:
        marginal = type(self)._default_marginal() if self.marginal is None else self.marginal
        return with_family(marginal, self._family())

    def _check_settings(self, layout: Layout) -> None:
        self._new_marginal()._check_settings(layout)

    def _faults_to_report(self) -> set[Fault]:
        return self._new_marginal()._faults_to_report()

    def _few_cases_note(self) -> str | None:
        return self._new_marginal()._few_cases_note()

    def _fit_columns(self, columns: Sequence[Column], n_jobs: int | None) -> None:
        marginal = self._fit_marginal(columns, n_jobs)
        jobs = [(own.summary, model) for own, model in zip(columns, marginal._models, strict=True)]
        # Without covariates, too little is left to do to be worth sending to workers.
        n_jobs = n_jobs if self._layout.covariate_columns else None
        self._keep(list(run_jobs(self._fit_column, jobs, n_jobs)))
        self.marginal_ = marginal

    def _fit_marginal(self, columns: Sequence[Column], n_jobs: int | None) -> Marginal:
        """Return the marginal, fitted as if to X without its covariates."""
        marginal = self._started_marginal()
        marginal._fit_columns([Column(pooled(*own), own.family) for own in columns], n_jobs)
        return marginal

    def _started_marginal(self) -> Marginal:
        layout, kept = self._layout.without_covariates()
        labels = self.feature_names_in_[kept] if hasattr(self, "feature_names_in_") else None
        return self._new_marginal()._start_fit(layout, labels)
