"""The base of the models whose posteriors are worked out already."""

from dataclasses import dataclass

import numpy as np

from skeb._core.cases import Cases
from skeb._core.mixture import Mixture
from skeb._core.model import Model
from skeb._numerics.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Finished(Model):
    """A subclass writes ``posterior``, for cases whose covariate is their row. No prior is kept."""

    def regret(self, cases: Cases) -> Array:
        """The error of the fit is in the posteriors."""
        return np.zeros(len(cases))

    def prior_at(self, cases: Cases) -> Mixture:
        raise NotImplementedError

    def log_density(self, cases: Cases) -> Array:
        raise NotImplementedError
