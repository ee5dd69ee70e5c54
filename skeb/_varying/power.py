"""A scale that rises as a power of the noise, where the evidence for that is slight.

Studies are sized to the effects that they expect, so this is the usual dependence. Few cases cannot
prove it, and to ignore it leaves the intervals of the noisy ones far too short.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skeb._core.prior_model import ScaleDoubt
from skeb._core.terms import smooth_terms
from skeb._numerics.arrays import TINY, Array
from skeb._varying.likelihood import SCALE
from skeb._varying.regression import Effect, Regression
from skeb._varying.search import LEAST_GAIN

# The power has even odds of being 0, and otherwise a half-normal prior with this sd.
_POWER_SD = 0.6

# With these log odds the power enters the prior. Short of them it only widens intervals, since a
# false one would add much to the regret of the noisy cases. Below the least it is ignored.
_SURE_ODDS, _LEAST_ODDS = 1.5, -1.0


class Power(NamedTuple):
    """A fit with the power as its last term, and the log odds that it is real."""

    fit: Regression
    log_odds: float

    @classmethod
    def added_to(cls, fit: Regression, covariates: Array) -> "Power":
        """The last of the ``covariates`` is the log of the noise."""
        term = next(smooth_terms(covariates.shape[1] - 1, covariates, fit.weights), None)
        if term is None:
            return cls(fit, -np.inf)
        sd = _POWER_SD * np.ptp(term.knots) / np.ptp(term.table)
        line = replace(Effect.of(SCALE, term, covariates), variance=sd**2)
        trial = replace(fit, effects=(*fit.effects, line)).maximized()
        # The coefficient's prior is symmetric, and only its upper half is meant.
        size = trial.parameters[-1] / np.linalg.norm(trial.errors[-1])
        log_odds = trial.log_evidence - fit.log_evidence + np.log(2) + special.log_ndtr(size)
        return cls(trial, log_odds if size > 0.5 else -np.inf)

    @property
    def is_sure(self) -> bool:
        n_real = float(self.fit.weights @ self.fit.scores.nonnull)
        return self.log_odds > _SURE_ODDS + LEAST_GAIN * n_real

    def doubt(self) -> ScaleDoubt | None:
        if self.log_odds < _LEAST_ODDS:
            return None
        fit, line = self.fit, self.fit.effects[-1]
        knots, slope = line.term.knots, np.ptp(line.term.table) / np.ptp(line.term.knots)
        # One prior for all has the scale of the cases that tell most about it.
        information = fit.weights * fit.scores.predictors[:, SCALE] ** 2 + TINY
        middle = np.average(line.design[:, 0], weights=information)
        return ScaleDoubt(
            chance=float(special.expit(self.log_odds)),
            power=float(slope * line.coefficients[0]),
            power_se=float(slope * np.linalg.norm(fit.errors[-1])),
            log_noise_range=(float(np.interp(middle, line.term.table[:, 0], knots)), knots[-1]),
        )
