"""Bayes' rule for a fitted prior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skeb._numerics.arrays import Array, map_blocks, normalize_logs
from skeb._numerics.mixture import Mixture, blend
from skeb.families._base import Moments
from skeb.posterior._conditional import Conditional
from skeb.posterior._model import Model


@dataclass(frozen=True)
class UncertainMixture:
    """A mixture with the sampling error of its log weights.

    Their bias is ``log_bias``, and their covariance is ``log_errors`` times its transpose.
    """

    mixture: Mixture
    log_errors: Array
    log_bias: Array

    @classmethod
    def unbiased(cls, mixture: Mixture, log_errors: Array | None = None) -> "UncertainMixture":
        errors = np.zeros((len(mixture), 0)) if log_errors is None else log_errors
        return cls(mixture, errors, np.zeros(len(mixture)))

    def weight_errors(self) -> Array:
        """Return R with R Rᵀ the covariance of the weights themselves."""
        weights = self.mixture.weights
        return weights[:, None] * (self.log_errors - weights @ self.log_errors)


def blend_uncertain(parts: list[UncertainMixture], shares: Array) -> UncertainMixture:
    """Mix priors, with each one's error entering in proportion to its share.

    Priors fitted to the same cases err together. The variances are therefore averaged, which
    bounds the variance of the average, where treating them as independent would understate it.
    """
    mixture, places = blend([part.mixture for part in parts], shares)
    errors = np.zeros((len(mixture), sum(part.log_errors.shape[1] for part in parts)))
    bias = np.zeros(len(mixture))
    row = column = 0
    for part, share in zip(parts, shares, strict=True):
        own = places[row : row + len(part.mixture)]
        kept = own >= 0
        ratios = part.mixture.weights[kept] / mixture.weights[own[kept]]
        centred = part.log_errors - part.mixture.weights @ part.log_errors
        width = centred.shape[1]
        scaled = np.sqrt(share) * ratios[:, None] * centred[kept]
        np.add.at(errors[:, column : column + width], own[kept], scaled)
        np.add.at(bias, own[kept], share * ratios * part.log_bias[kept])
        row, column = row + len(own), column + width
    return UncertainMixture(mixture, errors, bias)


@dataclass(frozen=True, kw_only=True)
class PriorModel(Model):
    """``prior`` has its atoms first and in order, as ``blend`` leaves them.

    Cases whose noise is below ``precise_below`` give its components ``precise_weights`` instead.
    ``atom_kept`` is the share of the atom at zero that was not spread into narrow bumps.
    """

    prior: UncertainMixture
    precise_below: float = 0.0
    precise_weights: Array | None = None
    atom_kept: float = 1.0

    @property
    def mixture(self) -> Mixture:
        return self.prior.mixture

    @property
    def width(self) -> int:
        return len(self.mixture)

    def _log_joint(self, values: Array, companion: Array | None) -> Array:
        mixture = self.mixture
        if companion is None:
            logs = self.likelihood.log_marginal(values, None, mixture.centers, mixture.spreads)
        else:
            informative = self.likelihood.is_informative(companion)
            usable = np.where(informative, companion, 1.0)
            logs = self.likelihood.log_marginal(values, usable, mixture.centers, mixture.spreads)
            logs[~informative] = 0.0
            if self.precise_weights is not None:
                precise = informative & (self.likelihood.noise(usable) < self.precise_below)
                logs[precise] += np.log(self.precise_weights) - np.log(mixture.weights)
        logs += np.log(mixture.weights)
        return logs

    def condition(self, values: Array, companion: Array | None) -> Conditional:
        likelihood, mixture = self.likelihood, self.mixture
        nearer = values
        if likelihood.is_location:
            # Any further out, rounding would hide which component is nearest.
            reach = 1e9 * (likelihood.noise(companion) + mixture.spreads.max())
            nearer = np.clip(values, mixture.centers.min() - reach, mixture.centers.max() + reach)
        weights = normalize_logs(self._log_joint(nearer, companion))[0]
        n_atoms = mixture.n_atoms
        means = np.tile(mixture.centers, (len(values), 1))
        sds = np.tile(mixture.spreads, (len(values), 1))
        rows: slice | Array = slice(None)
        if (
            companion is not None
            and not (informative := likelihood.is_informative(companion)).all()
        ):
            rows, exact = informative, likelihood.is_exact(companion)
            means[exact], sds[exact] = values[exact, None], 0.0
            weights[exact] = np.arange(len(mixture)) == 0
        if n_atoms < len(mixture):
            means[rows, n_atoms:], sds[rows, n_atoms:] = likelihood.update(
                values[rows, None],
                None if companion is None else companion[rows, None],
                mixture.centers[n_atoms:],
                mixture.spreads[n_atoms:],
            )
        return Conditional(weights, means, sds, n_atoms, likelihood.kernel, likelihood.bounds)

    def condition_on_nothing(self) -> Conditional:
        """Return the prior itself, as one row."""
        mixture, likelihood = self.mixture, self.likelihood
        rows = mixture.weights[None], mixture.centers[None], mixture.spreads[None]
        return Conditional(*rows, mixture.n_atoms, likelihood.kernel, likelihood.bounds)

    def condition_natural(self, values: Array, companion: Array | None) -> Conditional:
        conditional, natural = self.condition(values, companion), self.likelihood.natural_parameter

        def power(order: int, parameters: Array) -> Array:
            return natural(parameters) ** order

        moments = [conditional.expect(partial(power, order)) for order in (1, 2, 3)]
        return Conditional.normal(Moments.from_raw(*moments), (-np.inf, np.inf))

    def log_density(self, values: Array, companion: Array | None) -> Array:
        def of_block(values: Array, companion: Array | None) -> Array:
            return normalize_logs(self._log_joint(values, companion))[1]

        return map_blocks(of_block, values, companion, width=self.width)

    def accuracy(
        self, conditional: Conditional, function: Callable[[Array], Array] | None = None
    ) -> Array:
        """Return a posterior expectation, its bias and its standard error (Efron 2019, 129)."""
        within = conditional.means if function is None else conditional.expectations(function)
        expectation = conditional.average(within)
        influence = conditional.weights * (within - expectation[:, None])
        error = np.linalg.norm(influence @ self.prior.log_errors, axis=1)
        return np.column_stack([expectation, influence @ self.prior.log_bias, error])

    def regret(self, values: Array, companion: Array | None) -> Array:
        return (self.exactly(self.accuracy)(values, companion)[:, 1:] ** 2).sum(axis=1)

    def leverage(self, values: Array, companion: Array | None) -> Array:
        """Return the variance of the fitted log marginal density at each case.

        It is also about how much that case raised its own fitted log density.
        """

        def of_block(values: Array, companion: Array | None) -> Array:
            shares = normalize_logs(self._log_joint(values, companion))[0]
            return (((shares - self.mixture.weights) @ self.prior.log_errors) ** 2).sum(axis=1)

        return map_blocks(of_block, values, companion, width=self.width)
