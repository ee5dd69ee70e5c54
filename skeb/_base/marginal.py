"""The base of the estimators whose fit is a ``Model``, and of those that wrap one."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import clone

from skeb._base.estimator import ColumnEstimator, Fit
from skeb._base.layout import Layout, Tally
from skeb._base.noise_checks.diagnosis import Fault, find_contradiction, report
from skeb._numerics.arrays import Array
from skeb._numerics.lookup import Lookup
from skeb._numerics.summary import Summary
from skeb.families import Normal
from skeb.families._base import Family, Likelihood
from skeb.posterior import Posterior
from skeb.posterior._column import ModelColumn
from skeb.posterior._model import Model, log_tolerance

AnyModel = TypeVar("AnyModel", bound=Model)


class NoiseChecker(ColumnEstimator[Fit]):
    """An estimator that relies on the stated noise, and warns when the data contradict it."""

    def _faults_to_report(self) -> set[Fault]:
        """Return the faults that the fit neither allows for nor reports by itself."""
        return set(Fault)

    def _review(self, tallies: Sequence[Tally]) -> None:
        super()._review(tallies)
        names = getattr(self, "feature_names_in_", range(self.n_features_in_))
        found = [find_contradiction(tally.summary, self._layout.likelihood) for tally in tallies]
        labels = [names[place] for place in self._layout.value_columns]
        report(labels, found, self._faults_to_report())


class PosteriorMixin(NoiseChecker[AnyModel]):
    """An estimator whose fit gives every case a posterior."""

    def _transform_column(self, model: AnyModel, values: Array, companion: Array | None) -> Array:
        means = model.evaluate(model.mean, values, companion, model.parameter_tolerance)
        low, high = model.likelihood.bounds
        return means if low == -np.inf else np.clip(means, low, high, out=means)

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
        return self._posterior(X, None)

    def _posterior(self, X: Any, view: Any) -> Posterior:
        """Build the posterior, from ``view`` of each model if that is given."""
        columns, index = self._read(X)
        models = self._models if view is None else map(view, self._models)
        # The posterior is computed later, by when the caller may have changed X.
        copies = [
            ModelColumn(model, values.copy(), None if companion is None else companion.copy())
            for model, (values, companion, *_) in zip(models, columns, strict=True)
        ]
        return Posterior(copies, list(self.get_feature_names_out()), index)


class ModelEstimator(PosteriorMixin[AnyModel]):
    """An estimator of posterior means, which can be scored by their risk."""

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the estimated squared error on held-out cases, averaged over columns.

        That error is the Bayes risk plus the regret, so a search that maximises this score ranks
        candidates by regret. For the binomial family it is the mean log-likelihood instead.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases that were not used in ``fit``.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_cases,), default=None
            How many times each row occurs.

        Returns
        -------
        float
        """
        pairs = self._held_out(X, sample_weight)
        return -float(np.mean([model.risk(cases) for model, cases in pairs]))

    def score_samples(self, X: Any) -> Array:
        """Return the log marginal density of each case, in the shape of ``transform(X)``.

        A case whose noise is zero or infinite adds nothing to the likelihood, and gets 0.
        """

        def log_density(model: Model, values: Array, companion: Array | None) -> Array:
            return model.evaluate(model.log_density, values, companion, log_tolerance)

        return self._for_each(log_density, self._read(X)[0])


class Marginal(ModelEstimator[AnyModel]):
    """A density estimator or a prior: anything that can be another estimator's ``marginal``."""

    @abstractmethod
    def _fit_model(self, summary: Summary, likelihood: Likelihood) -> AnyModel: ...

    def _estimates_null_share(self) -> bool:
        """Say whether the prior's weight at zero estimates the share of nulls.

        Free weights do not: the data cannot tell the atom from its nearest neighbours.
        """
        return False

    def _faults_to_report(self) -> set[Fault]:
        # A density spreads its heaps out, and says so itself. It is fitted over the range that was
        # recorded, and Tweedie's and Robbins' formulas hold within that range.
        is_density = hasattr(self, "_fit_density")
        return set(Fault) - {Fault.HEAP, Fault.RANGE} if is_density else set(Fault)

    def _fit_column(self, summary: Summary, likelihood: Likelihood) -> AnyModel:
        model = self._fit_model(summary, likelihood)
        if summary.is_binned and not likelihood.is_discrete:
            return replace(model, lookup=Lookup.covering(summary, likelihood))
        return model


class MarginalWrapper(NoiseChecker[Fit]):
    """An estimator built on a ``marginal``, to which it hands its family."""

    marginal: Marginal[Any] | None

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **ColumnEstimator._parameter_constraints,
        "marginal": [Marginal, None],
    }

    @abstractmethod
    def _default_marginal(self) -> Marginal[Any]: ...

    @abstractmethod
    def _marginal_model(self, model: Fit) -> Model:
        """Return the part of a column's fit that the marginal made."""

    def _family(self) -> Family:
        return inherited_family(self.family, self.marginal)

    def _new_marginal(self) -> Marginal[Any]:
        marginal = self._default_marginal() if self.marginal is None else self.marginal
        return with_family(marginal, self._family())

    def _check_settings(self, layout: Layout) -> None:
        check_inner(self._new_marginal(), layout)

    def _faults_to_report(self) -> set[Fault]:
        return self._new_marginal()._faults_to_report()

    def _few_cases_note(self) -> str | None:
        return self._new_marginal()._few_cases_note()

    def _publish(self, models: list[Fit]) -> None:
        super()._publish(models)
        inner = [self._marginal_model(model) for model in models]
        self.marginal_ = self._new_marginal()._adopt(self, inner)


def inherited_family(own: Family | None, inner: Any) -> Family:
    """Return an outer estimator's family if it has one, or else that of the one inside it."""
    if own is not None:
        return own
    return inner._family() if isinstance(inner, ColumnEstimator) else Normal()


def with_family(estimator: Any, family: Family) -> Any:
    return clone(estimator).set_params(family=clone(family))


def check_inner(estimator: ColumnEstimator[Any], layout: Layout) -> None:
    """Check the settings of an estimator that is fitted through another."""
    estimator._validate_params()
    estimator._check_settings(layout)
