"""The posterior of a case that is not null."""

from dataclasses import dataclass, replace

import numpy as np

from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.family import Moments
from skeb._core.model import View
from skeb._core.null_share import null_ratio
from skeb._core.prior_model import PriorModel
from skeb._numerics.arrays import TINY, Array
from skeb._storage import stored

# Dividing by the chance of being non-null magnifies a density's errors, so it is kept above this.
_LEAST_NONNULL = 0.02

# The central estimate of the null share errs high, but seldom by more than this.
_NULL_SHARE_SLACK = 0.25


@stored("nonnull")
@dataclass(frozen=True, kw_only=True)
class NonNullView(View):
    """The posterior given that the parameter is not zero (Efron 2011, Remark H)."""

    null_share: float

    def posterior(self, cases: Cases) -> Conditional:
        overall = self.inner.posterior(cases)
        if isinstance(self.inner, PriorModel):
            weights = overall.weights * _nonnull_shares(self.inner, self.null_share)
            totals = weights.sum(axis=1, keepdims=True)
            weights = np.where(totals > 0, weights / np.maximum(totals, TINY), overall.weights)
            return replace(overall, weights=weights)
        nonnull = np.maximum(1 - null_ratio(self.inner, self.null_share, cases), _LEAST_NONNULL)
        mean = overall.mean() / nonnull
        variance = overall.std() ** 2 / nonnull - (1 - nonnull) * mean**2
        return Conditional.normal(Moments.from_cumulants(mean, variance, 0 * mean), overall.bounds)


def _nonnull_shares(model: PriorModel, null_share: float) -> Array:
    """Return the share of each component that is not null.

    A prior whose atom cannot hold the nulls has put them near zero, so that weight goes too.
    """
    prior = model.mixture
    sizes = np.hypot(prior.centers, prior.spreads)
    atom = prior.mass_at(0.0) / max(model.atom_kept, TINY)
    if null_share - atom < _NULL_SHARE_SLACK:
        if model.atom_kept == 1:
            return (sizes > 0) * 1.0
        null_share = atom
    order, shares = np.argsort(sizes), np.empty(len(prior))
    excess = np.cumsum(prior.weights[order]) - min(null_share, 1 - _LEAST_NONNULL)
    shares[order] = np.clip(excess, 0, prior.weights[order]) / prior.weights[order]
    return shares * (sizes > 0)
