"""What a fit leaves behind for one column."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from skeb._core.bayes import update, widened
from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.description import describe_mixture
from skeb._core.direct import apply_to_present, distinct, work_out
from skeb._core.family import Family, Moments
from skeb._core.lookup import Lookup
from skeb._core.mixture import Mixture
from skeb._core.quantities import MEAN
from skeb._core.remembering import memory_of
from skeb._core.tabulation import Quantity, ScaleMaker, Tables, Tabulation, Tolerance
from skeb._numerics.arrays import Array, map_blocks
from skeb._storage import record

AnyModel = TypeVar("AnyModel", bound="Model")
AnyView = TypeVar("AnyView", bound="View")


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A rule that gives each case a prior, and so a posterior.

    ``reference`` is a small set of weighted cases that stands for the marginal distribution.
    ``lookup`` says where to tabulate, and is set only for fits to many cases. Cases from a user go
    through ``locate``, ``dispatch`` and ``answer``, in that order. Only those take a missing one.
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

    def answer(self, quantities: Sequence[Quantity], cases: Cases) -> list[Array]:
        """Return a matrix for each quantity, from one pass over the posteriors that they need.

        Missing cases give NaN.
        """
        return self._cheaply(quantities, self.posterior, cases)

    def evaluate(
        self,
        function: Callable[[Cases], Array],
        cases: Cases,
        tolerance: Tolerance | None = None,
        key: Hashable = None,
        scale: ScaleMaker | None = None,
    ) -> Array:
        """Do as ``answer`` does for a function of the cases themselves.

        With a tolerance it gives one smooth number a case, and the rest is as in a ``Quantity``.
        """
        if tolerance is not None:
            quantity = Quantity(function, tolerance, key, 1, scale, routine=key is not None)
            return self._cheaply([quantity], lambda own: own, cases)[0][:, 0]
        cases = cases.at(self.family._measured(cases))
        members, labels = distinct(cases, self.family)
        return apply_to_present(function, cases[members])[labels]

    def shrunk(self, cases: Cases) -> Array:
        """Return what ``mean`` does, for any cases from a user, and by table if there is one."""
        return self.answer([MEAN], cases)[0][:, 0]

    def _cheaply(
        self, quantities: Sequence[Quantity], prepare: Callable[[Cases], Any], cases: Cases
    ) -> list[Array]:
        cases = cases.at(self.family._measured(cases))
        exact = partial(work_out, quantities, prepare, self.family, self.width)
        lookup, is_smooth = self.lookup, any(own.tolerance for own in quantities)
        if lookup is None or cases.covariates is not None or not is_smooth:
            results = exact(cases, np.ones((len(quantities), len(cases)), bool))
            return [
                result[:, : own.n_results] for own, result in zip(quantities, results, strict=True)
            ]
        memory, prior = memory_of(self), getattr(innermost(self), "prior", None)
        tables = [
            memory.recall(own.key, partial(Tables, lookup, own, prior, self.family._kernel))
            for own in quantities
        ]
        return Tabulation(lookup, self.family, quantities, tables, exact, memory.lock).answer(cases)

    def tabulated(self: AnyModel, summary: Cases) -> AnyModel:
        """Return the model with a table over its training cases, if they were many."""
        return replace(self, lookup=Lookup.covering(summary, self.family, self.width))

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
