"""Appraise and average the candidates for a prior on one grid."""

from dataclasses import dataclass, replace

import numpy as np

from skeb._base.tuning import NUDGE, Appraisal, losses_and_optimism
from skeb._core import Cases, Conditional, Family, Mixture, PriorModel
from skeb._core.grids import typical_noise
from skeb._core.selection import among_kept
from skeb._numerics.arrays import Array, map_blocks, outer_root
from skeb._numerics.exponential_weights import softmax


@dataclass(frozen=True)
class _Nudged:
    """A rule that answers in rows: for a model, then for it nudged along each of its errors."""

    model: PriorModel

    def mean(self, cases: Cases) -> Array:
        def rows(posterior: Conditional) -> Array:
            means = posterior.mean()[:, None]
            return self._beside(means, posterior.weights * (posterior.means - means))

        return self.model.in_blocks(rows)(cases).T

    def log_density(self, cases: Cases) -> Array:
        def changes(cases: Cases) -> Array:
            posterior = model.posterior(cases)
            before = among_kept(model.prior, cases, model.family)[0]
            surplus = posterior.by_component(posterior.weights) - before
            return self._beside(np.zeros((len(surplus), 1)), surplus)

        model = self.model
        return model.log_density(cases) + map_blocks(changes, cases, width=model.width).T

    def _beside(self, at_fit: Array, gradient: Array) -> Array:
        return np.hstack([at_fit, at_fit + NUDGE * (gradient @ self.model.prior.log_errors)])


def appraise(family: Family, cases: Cases, prior: Mixture, pulls: Array) -> Appraisal:
    """The prior's ``log_errors`` are a root of the inverse Hessian."""
    rule = _Nudged(PriorModel(family=family, reference=cases, prior=prior.tidied()))
    if family._scores_squared_error:
        answers = rule.mean(cases)
    else:
        # A small error in a log density costs half its square in log-likelihood.
        answers = rule.log_density(cases) / np.sqrt(2)
    # With the penalty read as a prior, this is the posterior variance, so it covers the bias too.
    variances = (((answers[1:] - answers[0]) / NUDGE) ** 2).sum(axis=0)
    importance = _importance(cases, family)
    losses, optimism = losses_and_optimism(rule, family, cases, pulls)
    return Appraisal(importance * (losses + optimism), cases.mean(importance * variances))


def _importance(cases: Cases, family: Family) -> Array | float:
    """Weigh losses by precision, since those of the noisiest cases would drown the rest.

    The weights level off for the most precise quarter, so that a few of those cannot rule either.
    """
    if not cases.noise_differs or not family._scores_squared_error:
        return 1.0
    noise = family._noise(cases) / typical_noise(cases, family, 0.25)
    precision = np.hypot(1, noise) ** -2.0
    return precision / cases.mean(precision)


def average(priors: list[Mixture], shares: Array) -> Mixture:
    """Average the log weights of priors on one grid.

    A mixture would have the tails of its worst part. Fits to the same cases err together, so
    their covariances are averaged too.
    """
    weights = softmax(shares @ np.log([prior.weights for prior in priors]))
    errors = np.vstack([prior.log_errors.T for prior in priors])
    repeated_shares = np.repeat(shares, [prior.log_errors.shape[1] for prior in priors])
    bias = shares @ np.array([prior.log_bias for prior in priors])
    root = outer_root(errors - (errors @ weights)[:, None], repeated_shares)
    return replace(priors[0], weights=weights, log_errors=root, log_bias=bias)
