"""What a fit leaves behind for one column."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from skeb._core.bayes import update, widened
from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.description import describe_mixture
from skeb._core.family import Family, Moments
from skeb._core.lookup import CaseFunction, Lookup, Tolerance
from skeb._core.mixture import Mixture
from skeb._numerics.arrays import Array, group_labels, map_blocks, representatives
from skeb._storage import record

# Interpolation is trusted where its estimated error is below this many standard errors, which is
# half of what binning is allowed.
LOOKUP_ERROR = 5e-4

AnyModel = TypeVar("AnyModel", bound="Model")
AnyView = TypeVar("AnyView", bound="View")


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A rule that gives each case a prior, and so a posterior.

    ``reference`` is a small set of weighted cases that stands for the marginal distribution.
    ``lookup`` says where to tabulate, and is set only for fits to many cases. Cases from a user go
    through ``locate``, ``dispatch`` and ``evaluate``, in that order. Only those take a missing one.
    """

    family: Family
    reference: Cases
    lookup: Lookup | None = None
    n_iter: int = 1

    # ---- What a model says

    @abstractmethod
    def prior_at(self, cases: Cases) -> Mixture | Moments:
        """Return the prior of a block of cases. A density has none, and gives Tweedie's moments."""

    def position_errors(self, cases: Cases) -> list[Array]:
        """List the standard errors in that prior's position for which intervals allow."""
        return []

    def posterior(self, cases: Cases) -> Conditional:
        posterior = update(self.prior_at(cases), cases, self.family)
        for errors in filter(np.any, self.position_errors(cases)):
            posterior = widened(posterior, errors, self.family._noise(cases))
        return posterior

    @abstractmethod
    def log_density(self, cases: Cases) -> Array:
        """Return the log marginal density."""

    @abstractmethod
    def regret(self, cases: Cases) -> Array:
        """Return the delta-method mean squared error of the fitted posterior mean."""

    def describe_prior(self, cases: Cases) -> Array:
        """Return the location, scale and null share of located cases, whose values may be NaN."""
        atom_kept = getattr(innermost(self), "atom_kept", 1.0)

        def of_block(cases: Cases) -> Array:
            if isinstance(prior := self.prior_at(cases), Moments):
                raise ValueError(
                    "A density estimator has no prior to summarise. Use a prior as the marginal, "
                    "such as the default AveragedPrior()."
                )
            rows = describe_mixture(prior, self.family, atom_kept, self.reference)
            return np.broadcast_to(rows, (len(cases), 3)).copy()

        return map_blocks(of_block, cases, width=self.width)

    def locate(self, cases: Cases) -> Cases:
        """Turn the covariates into what ``prior_at`` needs of them, once for all that follows."""
        return cases

    def dispatch(self, function: Callable[..., Array], cases: Cases, *arrays: Array) -> Array:
        """Call ``function(model, cases, *arrays)``. A fit made of several hands each its cases."""
        return function(self, cases, *arrays)

    # ---- Asking it about many cases

    @property
    def width(self) -> int:
        """How many numbers a case needs at once, which sets the size of a block."""
        return 1

    def in_blocks(self, statistic: Callable[..., Array]) -> Callable[..., Array]:
        """Turn a statistic of a block's posteriors into a function of any number of cases."""

        def of_block(cases: Cases, *arguments: Array) -> Array:
            return statistic(self.posterior(cases), *arguments)

        return partial(map_blocks, of_block, width=self.width)

    def evaluate(
        self, function: CaseFunction, cases: Cases, tolerance: Tolerance | None = None
    ) -> Array:
        """Apply a function of cases as cheaply as it allows. Missing cases give NaN.

        With a tolerance, the function is taken to be smooth and may be interpolated.
        """
        function = partial(apply_to_present, function)
        cases = cases.at(self.family._measured(cases))
        if cases.covariates is not None:
            return function(cases)
        if self.family._is_discrete:
            labels, n_distinct = group_labels(cases.value, cases.noise_column)
            return function(cases[representatives(labels, n_distinct)])[labels]
        if self.lookup is None or tolerance is None:
            return function(cases)
        return self.lookup.evaluate(function, tolerance, self.family, cases)

    def tabulated(self: AnyModel, summary: Cases) -> AnyModel:
        """Return the model with a table over its training cases, if they were many."""
        if not summary.is_binned or self.family._is_discrete:
            return self
        return replace(self, lookup=Lookup.covering(summary, self.family))

    def mean(self, cases: Cases) -> Array:
        return self.in_blocks(Conditional.mean)(cases)

    def risk(self, summary: Cases) -> float:
        """Return the held-out risk on some cases."""
        return summary.mean(self.dispatch(self.family._risk, self.locate(summary)))

    def bayes_risk(self) -> float:
        return self.reference.mean(self.in_blocks(Conditional.std)(self.reference) ** 2)

    def mean_regret(self) -> float:
        return self.reference.mean(self.regret(self.reference))


@dataclass(frozen=True, kw_only=True)
class View(Model):
    """A model that answers as ``inner`` does, until a subclass says otherwise.

    One whose paper corrects the posterior itself overrides that, and keeps ``inner``'s prior.
    """

    inner: Model

    @classmethod
    def of(cls: type[AnyView], inner: Model, **fields: Any) -> AnyView:
        shared = {name: getattr(inner, name) for name in Model.__dataclass_fields__}
        return cls(inner=inner, **{**shared, **fields})

    @property
    def width(self) -> int:
        return self.inner.width

    def prior_at(self, cases: Cases) -> Mixture | Moments:
        return self.inner.prior_at(cases)

    def position_errors(self, cases: Cases) -> list[Array]:
        return self.inner.position_errors(cases)

    def log_density(self, cases: Cases) -> Array:
        return self.inner.log_density(cases)

    def regret(self, cases: Cases) -> Array:
        return self.inner.regret(cases)


@record("choice")
class Choice:
    """The best settings, and the estimated risks of all that were tried."""

    df: int
    penalty: float
    curve: dict[str, Array] | None = None

    def describe(self) -> dict[str, Any]:
        return {"df_": self.df, "penalty_": self.penalty, "cv_results_": self.curve}


def innermost(model: Model) -> Model:
    return innermost(model.inner) if isinstance(model, View) else model


def parameter_tolerance(family: Family, cases: Cases, table: Array) -> Array:
    return LOOKUP_ERROR * family._standard_error(cases)


def probability_tolerance(family: Family, cases: Cases, table: Array) -> Array:
    """Small probabilities are used for ranking, so they keep their leading digits."""
    return np.minimum(1e-4, 0.02 * table)


def apply_to_present(function: Callable[..., Array], cases: Cases, *arguments: Array) -> Array:
    """Apply a row-wise function to the rows that have no NaN, and give NaN for the others."""
    arrays = [cases.value, cases.noise_column, *arguments]
    missing = np.logical_or.reduce([np.isnan(array) for array in arrays if array is not None])
    if not missing.any():
        return function(cases, *arguments)
    present = function(cases[~missing], *(array[~missing] for array in arguments))
    result = np.full((len(missing), *present.shape[1:]), np.nan)
    result[~missing] = present
    return result
