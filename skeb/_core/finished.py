"""Posteriors that are worked out already, as a model from which intervals can be read."""

from dataclasses import replace

import numpy as np

from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.mixture import Mixture
from skeb._core.model import Model
from skeb._numerics.arrays import Array
from skeb._storage import record


def take(posteriors: Conditional, rows: Array) -> Conditional:
    weights, means, sds = posteriors.weights[rows], posteriors.means[rows], posteriors.sds[rows]
    return replace(posteriors, weights=weights, means=means, sds=sds)


@record("finished_posteriors", kw_only=True)
class Finished(Model):
    """A case's covariate is its row among the posteriors. The priors were not kept."""

    posteriors: Conditional

    @property
    def width(self) -> int:
        return self.posteriors.means.shape[1]

    def posterior(self, cases: Cases) -> Conditional:
        return take(self.posteriors, cases.covariates[:, 0])

    def regret(self, cases: Cases) -> Array:
        """The error of the fit is in the posteriors."""
        return np.zeros(len(cases))

    def prior_at(self, cases: Cases) -> Mixture:
        raise NotImplementedError

    def log_density(self, cases: Cases) -> Array:
        raise NotImplementedError
