"""How many cases are null, how likely each is to be, and its posterior if it is not."""

from dataclasses import replace

import numpy as np

from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.family import Family, Moments
from skeb._core.model import Model, View
from skeb._core.prior_model import PriorModel
from skeb._core.rounding import coarse_step
from skeb._numerics.arrays import TINY, Array
from skeb._storage import record

# Dividing by the chance of being non-null magnifies a density's errors, so it is kept above this.
_LEAST_NONNULL = 0.02

# The central estimate of the null share errs high, but seldom by more than this.
_NULL_SHARE_SLACK = 0.25


def null_statistics(summary: Cases, family: Family) -> Cases:
    """Return the sorted statistics that follow ``null_distribution`` when the case is null."""
    statistics = summary.value / family._noise(summary)
    return replace(summary, value=statistics, se=None).sorted()


def central_null_share(statistics: Cases, family: Family) -> float:
    """Estimate the share of null cases from those with p-values above a half. It may exceed 1."""
    law = family._null_distribution()
    window = law.ppf([0.25, 0.75] if family._is_location else [0, 0.5])
    if step := coarse_step(statistics):
        # The window must hold whole heaps of rounded values.
        wall = statistics.value[0] + step / 2
        snapped = wall + step * np.rint((window - wall) / step)
        window = np.where(np.ptp(snapped) > 0, snapped, window)
        window[0] = window[0] if family._is_location else 0.0
    inside = (statistics.value >= window[0]) & (statistics.value <= window[1])
    # Storey's extra case keeps the estimate off zero, and false discovery rates cautious.
    return (
        (1 + statistics.weight[inside].sum())
        / statistics.total
        / max(np.ptp(law.cdf(window)), 1e-3)
    )


def null_ratio(model: Model, null_share: float, cases: Cases) -> Array:
    """Return π0 f0 / f, which is the local fdr wherever it is at most 1."""
    log_null = model.family.log_likelihood(cases.with_finite_noise(), np.zeros(1))
    log_ratio = np.where(cases.is_informative, log_null - model.log_density(cases), 0.0)
    ratio = null_share * np.exp(np.minimum(log_ratio, 100.0))
    return np.where(cases.is_exact, cases.value == 0, ratio)


@record("nonnull", kw_only=True)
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
    prior = model.prior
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
