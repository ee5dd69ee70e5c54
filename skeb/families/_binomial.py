"""Successes out of a known number of trials."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from skeb._core import COMMON, Cases, ColumnSpec, Family, Violation
from skeb._core.family import JEFFREYS_PRIOR, count_violations
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.kernels import BetaKernel
from skeb._numerics.log_gamma import log_rising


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

    See Also
    --------
    skeb.shrink_counts : Uses this family, with ``trials``.
    Poisson : For counts with no upper limit.

    Examples
    --------
    >>> from skeb.families import Binomial
    >>> Binomial(trials_column="visitors")
    Binomial(trials_column='visitors')
    """

    _kernel = BetaKernel()
    _bounds = (0.0, 1.0)
    _noise_field, _noise_name = "trials", "number of trials"
    _is_discrete = True
    _has_tweedie = _scores_squared_error = _takes_negatives = False
    _what_to_check = "the numbers of trials are right, and that the trials are independent"

    def __init__(self, trials: int | None = None, trials_column: ColumnSpec = None) -> None:
        self.trials = trials
        self.trials_column = trials_column

    def _checked(self) -> "Binomial":
        if (self.trials is None) == (self.trials_column is None):
            raise ValueError(
                "Binomial needs exactly one of trials (the same for every case) and "
                "trials_column (a column of X)."
            )
        if self.trials is not None and not self._positive("trials").is_integer():
            raise ValueError(f"trials of Binomial must be a whole number, not {self.trials!r}.")
        return super()._checked()

    def _noise_columns(self) -> ColumnSpec:
        return self.trials_column

    def _trials(self, cases: Cases = COMMON) -> Any:
        return float(self.trials or 1) if cases.trials is None else cases.trials

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        yield from count_violations(cases.value, "counts of successes")
        if cases.trials is not None:
            with np.errstate(invalid="ignore"):
                yield from list(count_violations(cases.trials, "trials", in_noise_column=True))
        yield Violation(
            cases.value > self._trials(cases),
            "There cannot be more successes than trials",
            "Check the number of trials, and that the two columns are not swapped",
        )

    def _link(self, parameters: Array) -> Array:
        return 2 * np.arcsin(np.sqrt(np.minimum(parameters, 1)))

    def _inverse_link(self, positions: Array) -> Array:
        return np.sin(positions / 2) ** 2

    def _noise(self, cases: Cases = COMMON) -> Any:
        return 1 / np.sqrt(self._trials(cases))

    def _estimate(self, cases: Cases) -> Array:
        return cases.value / self._trials(cases)

    def _expected_value(self, parameters: Array) -> Array:
        return parameters * self._trials()

    def _destabilize(self, positions: Array, cases: Cases = COMMON) -> Array:
        return self._inverse_link(positions) * self._trials(cases)

    def _outcomes(self, low: float, high: float) -> tuple[float, float]:
        return max(low, 0.0), min(high, self._trials())

    def _diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        return JEFFREYS_PRIOR

    def _log_ways(self, cases: Cases) -> tuple[Array, Array]:
        trials = self._trials(cases)
        failures = np.maximum(trials - cases.value, 0)
        return failures, -special.betaln(cases.value + 1, failures + 1) - np.log1p(trials)

    def log_likelihood(self, cases: Cases, parameters: Array) -> Array:
        failures, ways = self._log_ways(cases)
        log_success = np.log(np.maximum(parameters, TINY))
        log_failure = np.where(parameters < 1, np.log1p(-np.minimum(parameters, 1 - 1e-16)), -690)
        return ways + cases.value * log_success + failures * log_failure

    def _log_predictive(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        a, b = BetaKernel.shapes(centers, spreads)
        failures, ways = self._log_ways(cases)
        logs = log_rising(a, cases.value) + log_rising(b, failures)
        logs -= log_rising(a + b, cases.value + failures)
        logs += ways
        return logs

    def _update(self, cases: Cases, centers: Array, spreads: Array) -> tuple[Array, Array]:
        a, b = BetaKernel.shapes(centers, spreads)
        a, b = a + cases.value, b + np.maximum(self._trials(cases) - cases.value, 0)
        size = a + b
        means = a / size
        return means, np.sqrt(means * b / (size * (size + 1)))

    def _sample(
        self, centers: Array, spreads: Array, cases: Cases, rng: np.random.Generator
    ) -> Array:
        smooth = spreads > 0
        chances = centers.copy()
        chances[smooth] = rng.beta(*BetaKernel.shapes(centers[smooth], spreads[smooth]))
        trials = self._trials(cases)
        # A binned summary holds average numbers of trials.
        whole = np.maximum(np.rint(trials), 1)
        return rng.binomial(whole.astype(np.int64), chances) * (trials / whole)

    def _splits(self, cases: Cases) -> bool:
        return cases.noise_differs

    def _split(self, cases: Cases, part: Cases) -> tuple[Cases, Cases]:
        least = part.trials - (cases.trials - cases.value)
        part = part.at(np.minimum(np.maximum(part.value, least), cases.value))
        return part, Cases(cases.value - part.value, trials=cases.trials - part.trials)

    def _natural_parameter(self, parameters: Array) -> Array:
        return special.logit(np.clip(parameters, TINY, 1 - 1e-16))
