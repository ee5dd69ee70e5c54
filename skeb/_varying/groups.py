"""Effects of many small groups, by expectation propagation.

Each case sends its group a normal message. Its own prior is made from the messages of the others,
so a case in a group of two is not counted twice, and the doubt about its group stays in its prior.
"""

from dataclasses import dataclass, replace

import numpy as np

from skeb._core.terms import best_variance
from skeb._numerics.arrays import Array
from skeb._storage import record

# Messages are sent all at once, and would overshoot if each replaced the last in full.
_DAMPING = 0.7


@record("group_effect")
class GroupEffect:
    """A message is a precision, and that precision times a mean.

    ``totals`` has the sum of the messages for each group, and a last row of zeros for any other.
    ``messages`` has that of one copy of each training row.
    """

    predictor: int
    covariate: int
    variance: float
    totals: Array
    messages: Array

    def codes(self, covariates: Array) -> Array:
        values, n_groups = covariates[:, self.covariate], len(self.totals) - 1
        return np.where(values < n_groups, values, n_groups).astype(np.intp)

    def given_others(self, covariates: Array, own: Array) -> tuple[Array, Array]:
        """Return the mean and variance of each case's group's effect, without its own message."""
        codes = self.codes(covariates)
        others = (self.totals[codes] - own) * (codes < len(self.totals) - 1)[:, None]
        variances = 1 / (1 / self.variance + np.maximum(others[:, 0], 0))
        return others[:, 1] * variances, variances


@dataclass(frozen=True, eq=False)
class GroupFit:
    """A group effect, and what it says of each training case."""

    effect: GroupEffect
    means: Array
    variances: Array
    log_bayes_factor: float = 0.0

    @classmethod
    def empty(cls, predictor: int, covariate: int, covariates: Array) -> "GroupFit":
        totals = np.zeros((int(np.nanmax(covariates[:, covariate])) + 2, 2))
        zeros = np.zeros(len(covariates))
        effect = GroupEffect(predictor, covariate, 0.0, totals, np.c_[zeros, zeros])
        return cls(effect, zeros, zeros)

    @property
    def pair(self) -> tuple[int, int]:
        return self.effect.predictor, self.effect.covariate

    def updated(
        self, covariates: Array, weights: Array, precisions: Array, pulls: Array
    ) -> "GroupFit":
        """Take new messages. ``pulls`` are their precisions times their offsets from ``means``."""
        effect, copies = self.effect, np.minimum(weights, 1)[:, None]
        messages = copies * np.c_[precisions, precisions * self.means + pulls]
        if effect.variance:
            messages = _DAMPING * messages + (1 - _DAMPING) * effect.messages
        codes, repeats = effect.codes(covariates), weights / copies[:, 0]
        totals = np.column_stack(
            [np.bincount(codes, repeats * own, len(effect.totals)) for own in messages.T]
        )
        totals[-1] = 0.0
        variance, gain = best_variance(totals[:, 1], totals[:, 0])
        effect = replace(effect, variance=variance, totals=totals, messages=messages)
        return GroupFit(effect, *effect.given_others(covariates, messages), gain)
