"""A fitted prior, with the errors of its weights."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skeb._core.bayes import log_joint
from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.mixture import Mixture
from skeb._core.model import Model
from skeb._numerics.arrays import Array, map_blocks, normalize_logs
from skeb._numerics.quadrature import MESH_CELLS
from skeb._storage import record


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

    def _shares_and_log_density(self, cases: Cases) -> tuple[Array, Array]:
        return normalize_logs(log_joint(self.prior_at(cases), cases, self.family))

    def log_density(self, cases: Cases) -> Array:
        return map_blocks(lambda own: self._shares_and_log_density(own)[1], cases, width=self.width)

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
            shares = self._shares_and_log_density(cases)[0]
            return (((shares - self.prior.weights) @ self.prior.log_errors) ** 2).sum(axis=1)

        return map_blocks(of_block, cases, width=self.width)
