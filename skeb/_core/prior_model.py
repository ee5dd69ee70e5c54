"""A fitted prior, with the errors of its weights."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skeb._core.bayes import log_joint
from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.mixture import Mixture
from skeb._core.model import Model
from skeb._core.selection import among_kept
from skeb._numerics.arrays import Array, map_blocks, normalize_logs, weighted_quantile
from skeb._numerics.quadrature import MESH_CELLS
from skeb._storage import record


@record("scale_doubt")
class ScaleDoubt:
    """The chance that the prior's scale rises as a power of the noise, over a range of that."""

    chance: float
    power: float
    power_se: float
    log_noise_range: tuple[float, float]

    def position_errors(self, prior: Mixture, noise: Array, chosen: Any = slice(None)) -> Array:
        """A stretch moves each component by its distance from the middle, less if data pin it.

        ``chosen`` may be a column with one component for each case.
        """
        noise = np.clip(noise, 1e-150, 1e150)[:, None]
        reach = np.clip(np.log(noise), *self.log_noise_range) - self.log_noise_range[0]
        log_growth = np.minimum(2 * self.power * reach + 2 * (self.power_se * reach) ** 2, 5.0)
        # The ends of an interval are set by the wider of two priors, even at even odds.
        growth = min(2 * self.chance, 1) * np.expm1(log_growth)
        middle = weighted_quantile(prior.centers, prior.weights, 0.5)
        sizes = (np.hypot(prior.centers - middle, prior.spreads) * (prior.spreads > 0))[chosen]
        return sizes * np.sqrt(growth) / (1 + (1 + growth) * np.minimum(sizes / noise, 1e50) ** 2)


@record("prior", kw_only=True)
class PriorModel(Model):
    """``prior`` has its atoms first and in order, as ``blend`` leaves them.

    Cases whose noise is below ``precise_below`` give its components ``precise_weights`` instead.
    ``atom_kept`` is the share of the atom at zero that was not spread into narrow components.
    """

    prior: Mixture
    precise_below: float = 0.0
    precise_weights: Array | None = None
    atom_kept: float = 1.0
    scale_doubt: ScaleDoubt | None = None

    @property
    def width(self) -> int:
        return len(self.prior) if self.family._is_conjugate else MESH_CELLS

    def prior_at(self, cases: Cases) -> Mixture:
        if self.precise_weights is None or not cases.noise_differs:
            return self.prior
        is_precise = self.family._noise(cases.with_finite_noise()) < self.precise_below
        is_precise &= cases.is_informative
        weights = np.where(is_precise[:, None], self.precise_weights, self.prior.weights)
        return replace(self.prior, weights=weights)

    def position_errors(self, cases: Cases) -> list[Array]:
        if self.scale_doubt is None or cases.se is None:
            return []
        return [self.scale_doubt.position_errors(self.prior, cases.se)]

    def log_density(self, cases: Cases) -> Array:
        def of_block(cases: Cases) -> Array:
            prior = self.prior_at(cases)
            logs = normalize_logs(log_joint(prior, cases, self.family))[1]
            return logs - among_kept(prior, cases, self.family)[1]

        return map_blocks(of_block, cases, width=self.width)

    def accuracy(
        self, conditional: Conditional, function: Callable[[Array], Array] | None = None
    ) -> Array:
        """Return a posterior expectation, its bias and its standard error (Efron 2019, 129)."""
        within = conditional.means if function is None else conditional.expectations(function)
        expectation = conditional.average(within)
        influence = conditional.by_component(conditional.weights * (within - expectation[:, None]))
        error = np.linalg.norm(influence @ self.prior.log_errors, axis=1)
        return np.column_stack([expectation, influence @ self.prior.log_bias, error])

    def regret(self, cases: Cases) -> Array:
        return (self.in_blocks(self.accuracy)(cases)[:, 1:] ** 2).sum(axis=1)

    def leverage(self, cases: Cases) -> Array:
        """Return the variance of the fitted log marginal density at each case.

        It is also about how much that case raised its own fitted log density.
        """

        def of_block(cases: Cases) -> Array:
            shares = normalize_logs(log_joint(self.prior_at(cases), cases, self.family))[0]
            shares -= among_kept(self.prior, cases, self.family)[0]
            return ((shares @ self.prior.log_errors) ** 2).sum(axis=1)

        return map_blocks(of_block, cases, width=self.width)
