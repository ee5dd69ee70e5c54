"""The two-groups model in which covariates set each case's chance of being null."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from skeb._core import Cases, Conditional, Model, View
from skeb._core.nulls import central_null_share
from skeb._core.sampling import even_sample
from skeb._numerics.arrays import TINY, Array
from skeb._storage import record
from skeb.fdr._covariates.cells import Covariate
from skeb.fdr._covariates.cross_fitting import CrossFit, cross_fit
from skeb.fdr._covariates.log_odds import LogOdds, fit_log_odds
from skeb.fdr._covariates.weights import MOST_LOG_ODDS, learn_weights
from skeb.fdr._null import Null
from skeb.fdr._two_groups import TwoGroupsModel, mean_nonnull_fdr, tail_ratio

# With fewer non-null cases than this in all, there is nothing to share out.
_FEWEST_NONNULL = 1.0


@record("two_groups_by_covariates", kw_only=True)
class CovariateTwoGroups(View):
    """``inner`` splits the density of all cases into a null part and the rest.

    Covariates change only the sizes of those parts. ``log_odds`` gives the log odds of the rest,
    which are ``overall`` for all cases together, and ``weights`` those of the p-values. Either is
    None if no covariate helps. Located cases have these two numbers in place of their covariates.

    ``statistics`` are the standardised training cases, with their p-values' weights as covariates.
    """

    inner: TwoGroupsModel
    overall: float
    log_odds: CrossFit | None
    weights: CrossFit | None
    statistics: Cases
    weighted_null_share: float = 1.0
    nonnull_fdr: float = 1.0

    @property
    def null(self) -> Null:
        return self.inner.null

    @property
    def default_side(self) -> str:
        return self.inner.default_side

    @property
    def pooled(self) -> TwoGroupsModel:
        return self.inner

    def locate(self, cases: Cases) -> Cases:
        located = np.tile([self.overall, 1.0], (len(cases), 1))
        if self.log_odds is not None:
            located[:, 0] = self.log_odds.at(cases, self.overall)
            located[:, 0] = np.clip(located[:, 0], -50, max(MOST_LOG_ODDS, self.overall))
        if self.weights is not None:
            located[:, 1] = self.weights.at(cases, 1.0)
        return replace(cases, covariates=located)

    def _odds_ratios(self, cases: Cases) -> Array:
        return np.exp(cases.covariates[:, 0] - self.overall)

    def local_fdr(self, cases: Cases) -> Array:
        fdr = self.inner.local_fdr(self.inner.locate(cases))
        return fdr / (fdr + (1 - fdr) * self._odds_ratios(cases))

    def log_density(self, cases: Cases) -> Array:
        plain = self.inner.locate(cases)
        fdr = self.inner.exact_local_fdr(plain)
        null_gain = special.log_expit(-cases.covariates[:, 0]) - special.log_expit(-self.overall)
        gain = null_gain + np.log(fdr + (1 - fdr) * self._odds_ratios(cases))
        return self.inner.log_density(plain) + np.where(cases.is_informative, gain, 0.0)

    def posterior(self, cases: Cases) -> Conditional:
        """Add to the posterior without covariates whichever of its two parts they favour."""
        plain = self.inner.locate(cases)
        posterior = self.inner.posterior(plain)
        if self.log_odds is None:
            return posterior
        fdr = self.inner.exact_local_fdr(plain)
        # On the wrong side, a null is any effect of that sign, and all of the posterior is null.
        ratios = np.where(self.inner.is_on_wrong_side(plain), 1.0, self._odds_ratios(cases))
        nonnull = self.inner.nonnull().posterior(plain)
        posterior = _mixed(posterior, nonnull, np.maximum(ratios - 1, 0) * (1 - fdr))
        return _with_zero(posterior, np.maximum(1 / ratios - 1, 0) * fdr)

    def regret(self, cases: Cases) -> Array:
        return self.inner.regret(self.inner.locate(cases))

    def nonnull(self) -> TwoGroupsModel:
        return self.inner.nonnull()

    def expected_nonnull_fdr(self) -> float:
        return self.nonnull_fdr

    def p_values(self, cases: Cases, side: str) -> Array:
        return self.inner.p_values(cases, side)

    def tail_rates(self, cases: Cases, side: str, monotone: bool, with_pi0: bool) -> Array:
        if self.weights is None:
            return self.inner.tail_rates(cases, side, monotone, with_pi0)
        training, weights = self.statistics, self.statistics.covariates[:, 0]
        # The rule of Benjamini and Hochberg needs weights whose mean is exactly 1.
        mean = training.mean(weights)
        own = Cases(self.inner.tail(training.value, side) / weights * mean, training.weight)
        ratio = tail_ratio(
            self.p_values(cases, side) / cases.covariates[:, 1] * mean, own, monotone
        )
        return np.minimum(ratio * (self.weighted_null_share if with_pi0 else 1.0), 1)


def with_covariates(
    inner: TwoGroupsModel, summary: Cases, is_group: Sequence[bool], pi0: float | None
) -> Model:
    """Return ``inner`` itself unless the evidence supports some covariate."""
    plain = inner.locate(summary)
    fdr, log_odds = inner.local_fdr(plain), None
    overall = float(special.logit(np.clip(summary.mean(1 - fdr), 1e-12, 1 - 1e-12)))
    if summary.weight @ (1 - fdr) >= _FEWEST_NONNULL:
        log_ratios = np.log(1 - fdr + TINY) - np.log(fdr + TINY) - overall
        log_odds = cross_fit(summary, is_group, partial(_fit_log_odds, log_ratios))
    weights = learn_weights(inner.p_values(plain, inner.default_side), summary, is_group)
    if log_odds is None and weights is None:
        return inner
    model = CovariateTwoGroups.of(
        inner, overall=overall, log_odds=log_odds, weights=weights, statistics=plain[:0]
    )
    located = model.locate(summary)
    statistics = Cases(
        inner.standard_statistics(plain), summary.weight, covariates=located.covariates[:, 1:]
    )
    return replace(
        model,
        reference=even_sample(located),
        statistics=statistics,
        weighted_null_share=1.0 if pi0 == 1 else _weighted_null_share(inner, statistics),
        nonnull_fdr=mean_nonnull_fdr(located, model.local_fdr(located)),
    )


def _fit_log_odds(log_ratios: Array, counts: Array, covariates: list[Covariate]) -> LogOdds | None:
    rows = counts > 0
    fit = fit_log_odds(log_ratios[rows], counts[rows], [own.of_rows(rows) for own in covariates])
    return fit if fit.varies else None


def _weighted_null_share(inner: TwoGroupsModel, statistics: Cases) -> float:
    """Return the share of the weight that null cases hold, by Storey's count with the weights."""
    order = np.argsort(statistics.value, kind="stable")
    plain, weights = Cases(statistics.value, statistics.weight)[order], statistics.covariates[order]
    # In these units, Storey's extra case has the largest weight.
    weighted = plain.reweighted(plain.weight * weights[:, 0] / weights.max())
    before, after = (central_null_share(own, inner.family) for own in (plain, weighted))
    return min(inner.null.share * after / min(before, 1.0), 1.0)


def _mixed(first: Conditional, second: Conditional, odds: Array) -> Conditional:
    """Mix in, at some odds, the same components with other weights, or one smooth component."""
    ours, theirs = (1 / (1 + odds))[:, None], (odds / (1 + odds))[:, None]
    if first.skews is None and second.skews is None:
        return replace(first, weights=ours * first.weights + theirs * second.weights)
    return replace(
        first,
        weights=np.c_[ours * first.weights, theirs * second.weights],
        means=np.c_[first.means, second.means],
        sds=np.c_[first.sds, second.sds],
        skews=None if first.skews is None else np.c_[first.skews, second.skews],
    )


def _with_zero(posterior: Conditional, odds: Array) -> Conditional:
    """Mix in an atom at zero, at some odds, and keep the atoms in order."""
    zeros, n_atoms = np.zeros(len(posterior)), posterior.n_atoms + 1
    arrays = {
        "weights": np.c_[odds, posterior.weights] / (1 + odds[:, None]),
        "means": np.c_[zeros, posterior.means],
        "sds": np.c_[zeros, posterior.sds],
    }
    order = np.argsort(arrays["means"][:, :n_atoms], axis=1, kind="stable")
    for array in arrays.values():
        array[:, :n_atoms] = np.take_along_axis(array, order, axis=1)
    skews = None if posterior.skews is None else np.c_[zeros, posterior.skews]
    weights, means, sds = arrays.values()
    return replace(posterior, weights=weights, means=means, sds=sds, skews=skews, n_atoms=n_atoms)
