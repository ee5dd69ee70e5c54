"""Successes out of a known number of trials."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skeb._numerics.arrays import TINY, Array
from skeb._numerics.kernels import BetaKernel
from skeb.families._base import ColumnSpec, Family, Likelihood, Rule, Violation, count_violations


class Binomial(Family):
    """A count of successes is binomial, with a known number of trials.

    No unbiased estimate of squared error exists here, so ``score`` is the held-out
    log-likelihood, and the marginal must be a prior.

    Parameters
    ----------
    trials : int or None, default=None
        The number of trials of every case.
    trials_column : str, int, list of these or None, default=None
        The label or position of the column of X that holds each case's trials. Give this or
        ``trials``. A case with no trials gets the prior.

    Examples
    --------
    >>> from skeb.families import Binomial
    >>> Binomial(trials_column="visitors")
    Binomial(trials_column='visitors')
    """

    def __init__(self, trials: int | None = None, trials_column: ColumnSpec = None) -> None:
        self.trials = trials
        self.trials_column = trials_column

    def _likelihood(self) -> "BinomialLikelihood":
        if (self.trials is None) == (self.trials_column is None):
            raise ValueError(
                "Binomial needs exactly one of trials (the same for every case) and "
                "trials_column (a column of X)."
            )
        if self.trials is None:
            return BinomialLikelihood()
        if not self._positive("trials").is_integer():
            raise ValueError(f"trials of Binomial must be a whole number, not {self.trials!r}.")
        return BinomialLikelihood(float(self.trials))

    def _companion_columns(self) -> ColumnSpec:
        return self.trials_column


@dataclass(frozen=True)
class BinomialLikelihood(Likelihood):
    common_trials: float = 1.0

    name = "Binomial"
    kernel = BetaKernel()
    companion_name = "number of trials"
    is_discrete = True
    has_tweedie = False
    scores_squared_error = False
    bounds = (0.0, 1.0)

    def trials(self, companion: Array | None) -> Any:
        return self.common_trials if companion is None else companion

    def violations(self, values: Array, companion: Array | None) -> Iterator[Violation]:
        yield from count_violations(values, "counts of successes")
        if companion is not None:
            with np.errstate(invalid="ignore"):
                yield from list(count_violations(companion, "trials", in_companion=True))
        yield Violation(
            values > self.trials(companion),
            "There cannot be more successes than trials",
            "Check the number of trials, and that the two columns are not swapped",
        )

    def link(self, parameters: Array) -> Array:
        return 2 * np.arcsin(np.sqrt(np.minimum(parameters, 1)))

    def inverse_link(self, positions: Array) -> Array:
        return np.sin(positions / 2) ** 2

    def noise(self, companion: Array | None) -> Any:
        return 1 / np.sqrt(self.trials(companion))

    def estimate(self, values: Array, companion: Array | None) -> Array:
        return values / self.trials(companion)

    def expected_value(self, parameters: Array) -> Array:
        return parameters * self.common_trials

    def destabilize(self, positions: Array, companion: Array | None) -> Array:
        return self.inverse_link(positions) * self.trials(companion)

    def outcomes(self, low: float, high: float) -> tuple[float, float]:
        return max(low, 0.0), min(high, self.common_trials)

    def diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        return np.array([0.5]), np.array([np.sqrt(1 / 8)]), np.ones(1)  # Jeffreys' prior

    def _log_ways(self, values: Array, companion: Array | None) -> tuple[Array, Array]:
        trials = self.trials(companion)
        failures = np.maximum(trials - values, 0)
        return failures, -special.betaln(values + 1, failures + 1) - np.log1p(trials)

    def log_likelihood(self, values: Array, companion: Array | None, parameters: Array) -> Array:
        failures, ways = self._log_ways(values, companion)
        log_success = np.log(np.maximum(parameters, TINY))
        log_failure = np.where(parameters < 1, np.log1p(-np.minimum(parameters, 1 - 1e-16)), -690)
        return ways + values * log_success + failures * log_failure

    def log_predictive(
        self, values: Array, companion: Array | None, centers: Array, spreads: Array
    ) -> Array:
        a, b = BetaKernel.shapes(centers, spreads)
        failures, ways = self._log_ways(values, companion)
        return ways + special.betaln(a + values, b + failures) - special.betaln(a, b)

    def update(
        self, values: Array, companion: Array | None, centers: Array, spreads: Array
    ) -> tuple[Array, Array]:
        a, b = BetaKernel.shapes(centers, spreads)
        a, b = a + values, b + np.maximum(self.trials(companion) - values, 0)
        return a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)

    def sample(
        self, centers: Array, spreads: Array, companion: Array | None, rng: np.random.Generator
    ) -> Array:
        smooth = spreads > 0
        chances = centers.copy()
        chances[smooth] = rng.beta(*BetaKernel.shapes(centers[smooth], spreads[smooth]))
        trials = self.trials(companion)
        # A binned summary holds average numbers of trials.
        whole = np.maximum(np.rint(trials), 1)
        return rng.binomial(whole.astype(np.int64), chances) * (trials / whole)

    def natural_parameter(self, parameters: Array) -> Array:
        return special.logit(np.clip(parameters, TINY, 1 - 1e-16))

    def risk(self, rule: Rule, values: Array, companion: Array | None) -> Array:
        return -rule.log_density(values, companion)
