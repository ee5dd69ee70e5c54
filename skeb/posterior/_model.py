"""What a fit leaves behind for one column."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skeb._numerics.arrays import Array, group_labels, map_blocks, representatives, take
from skeb._numerics.lookup import CaseFunction, Lookup, Tolerance
from skeb._numerics.summary import Summary
from skeb.families._base import Likelihood
from skeb.posterior._conditional import Conditional

# Interpolation is trusted where its estimated error is below this many standard errors.
LOOKUP_ERROR = 5e-4


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A rule that gives each case a posterior. Cases here are never missing.

    ``reference`` is a small set of weighted cases that stands for the marginal distribution.
    ``lookup`` says where to tabulate, and is set only for fits to many cases.
    """

    likelihood: Likelihood
    reference: Summary
    lookup: Lookup | None = None
    n_iter: int = 1

    @property
    def width(self) -> int:
        """How many numbers a case needs at once, which sets the size of a block."""
        return 1

    @abstractmethod
    def condition(self, values: Array, companion: Array | None) -> Conditional:
        """Return the posteriors of one block of cases."""

    @abstractmethod
    def log_density(self, values: Array, companion: Array | None) -> Array:
        """Return the log marginal density."""

    @abstractmethod
    def regret(self, values: Array, companion: Array | None) -> Array:
        """Return the delta-method mean squared error of the fitted posterior mean."""

    @abstractmethod
    def condition_natural(self, values: Array, companion: Array | None) -> Conditional:
        """Return the normal approximation to the posterior of the natural parameter."""

    def exactly(self, statistic: Callable[[Conditional], Array]) -> CaseFunction:
        """Turn a statistic of a block's posteriors into a function of any number of cases."""

        def of_block(values: Array, companion: Array | None) -> Array:
            return statistic(self.condition(values, companion))

        return lambda values, companion: map_blocks(of_block, values, companion, width=self.width)

    def mean(self, values: Array, companion: Array | None) -> Array:
        return self.exactly(Conditional.mean)(values, companion)

    def risk(self, cases: Summary) -> float:
        """Return the held-out risk on some cases."""
        return cases.mean(self.likelihood.risk(self, cases.values, cases.companion))

    def bayes_risk(self) -> float:
        cases = self.reference
        return cases.mean(self.exactly(Conditional.std)(cases.values, cases.companion) ** 2)

    def mean_regret(self) -> float:
        return self.reference.mean(self.regret(self.reference.values, self.reference.companion))

    def evaluate(
        self,
        function: CaseFunction,
        values: Array,
        companion: Array | None,
        tolerance: Tolerance | None = None,
    ) -> Array:
        """Apply a function of cases as cheaply as it allows. Missing cases give NaN.

        With a tolerance, the function is taken to be smooth and may be interpolated.
        """

        def skipping_missing(values: Array, companion: Array | None) -> Array:
            return apply_to_present(function, values, companion)

        values = self.likelihood.measured(values)
        if self.likelihood.is_discrete:
            labels, n_distinct = group_labels(values, companion)
            members = representatives(labels, n_distinct)
            return skipping_missing(values[members], take(companion, members))[labels]
        if self.lookup is None or tolerance is None:
            return skipping_missing(values, companion)
        return self.lookup.evaluate(skipping_missing, tolerance, self.likelihood, values, companion)

    def parameter_tolerance(self, values: Array, companion: Array | None, table: Array) -> Array:
        return LOOKUP_ERROR * self.likelihood.standard_error(values, companion)


def probability_tolerance(values: Array, companion: Array | None, table: Array) -> Array:
    """Small probabilities are used for ranking, so they keep their leading digits."""
    return np.minimum(1e-4, 0.02 * table)


def log_tolerance(values: Array, companion: Array | None, table: Array) -> Array:
    return np.full(len(values), 1e-5)


def apply_to_present(function: Callable[..., Array], *inputs: Array | None) -> Array:
    """Apply a row-wise function to the rows that have no NaN, and give NaN for the others."""
    missing = np.logical_or.reduce([np.isnan(array) for array in inputs if array is not None])
    if not missing.any():
        return function(*inputs)
    present = function(*(take(array, ~missing) for array in inputs))
    result = np.full((len(missing), *present.shape[1:]), np.nan)
    result[~missing] = present
    return result
