"""One column's fit of the two-groups model, with its local and tail false discovery rates."""

from dataclasses import replace

import numpy as np

from skeb._core import Cases, Conditional, DensityModel, Family, View
from skeb._core.nulls import NonNullView, null_ratio
from skeb._core.quantities import probability_tolerance
from skeb._numerics.arrays import Array
from skeb._numerics.multiple_testing import benjamini_hochberg
from skeb._storage import record
from skeb.fdr._null import Null


@record("two_groups", kw_only=True)
class TwoGroupsModel(View):
    """``inner`` models the cases once they are standardised to have the theoretical null.

    ``statistics`` are the standardised training cases. Effects are distances from the null's
    centre, in the data's units, or noncentralities. ``side`` is the tail of the non-null cases.
    """

    null: Null
    statistics: Cases
    side: str = "both"

    @property
    def default_side(self) -> str:
        """The tail that p-values measure. A noncentrality can only make a statistic larger."""
        return "right" if self.side == "both" and not self.family._is_location else self.side

    @property
    def pooled(self) -> "TwoGroupsModel":
        """The model of all cases together, whatever their covariates."""
        return self

    def locate(self, cases: Cases) -> Cases:
        return cases if cases.covariates is None else replace(cases, covariates=None)

    def _standard(self, cases: Cases) -> Cases:
        return standardize(cases, self.family, self.null)

    @property
    def _effect_scale(self) -> float:
        return self.null.scale if self.family._is_location else 1.0

    def nonnull(self) -> "TwoGroupsModel":
        return replace(self, inner=NonNullView.of(self.inner, null_share=self.null.share))

    def posterior(self, cases: Cases) -> Conditional:
        standard, scale = self.inner.posterior(self._standard(cases)), self._effect_scale
        if scale == 1:
            return standard
        return replace(standard, means=scale * standard.means, sds=scale * standard.sds)

    def regret(self, cases: Cases) -> Array:
        return self._effect_scale**2 * self.inner.regret(self._standard(cases))

    def log_density(self, cases: Cases) -> Array:
        return self.inner.log_density(self._standard(cases)) - np.log(self.null.scale)

    def null_ratio(self, cases: Cases) -> Array:
        return null_ratio(self.inner, self.null.share, self._standard(cases))

    def is_on_wrong_side(self, cases: Cases) -> Array:
        if self.side == "both":
            return np.zeros(len(cases), bool)
        return self._is_wrong(self.standard_statistics(cases))

    def _is_wrong(self, statistics: Array) -> Array:
        median = self.family._null_distribution().median()
        return statistics < median if self.side == "right" else statistics > median

    def local_fdr(self, cases: Cases) -> Array:
        # The jump at the null's median is added afterwards, since it cannot be interpolated.
        fdr = self.evaluate(self.null_ratio, cases, probability_tolerance, "null ratio")
        if self.side != "both":
            fdr[self.is_on_wrong_side(cases)] = 1.0
        return np.clip(fdr, 0, 1, out=fdr)

    def exact_local_fdr(self, cases: Cases) -> Array:
        """Return the local fdr of cases that are not missing, without a table."""
        return np.where(self.is_on_wrong_side(cases), 1.0, np.minimum(self.null_ratio(cases), 1))

    def expected_nonnull_fdr(self) -> float:
        cases = self.inner.reference
        fdr = np.minimum(null_ratio(self.inner, self.null.share, cases), 1)
        if self.side != "both":
            fdr[self._is_wrong(cases.value / self.family._noise(cases))] = 1.0
        return mean_nonnull_fdr(cases, fdr)

    def standard_statistics(self, cases: Cases) -> Array:
        values, noise = self._standard(cases).value, self.family._noise(cases)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((values == 0) & (noise == 0), 0.0, values / noise)

    def p_values(self, cases: Cases, side: str) -> Array:
        return self.tail(self.standard_statistics(cases), side)

    def tail(self, statistics: Array, side: str) -> Array:
        law = self.family._null_distribution()
        if side == "both":
            return np.minimum(2 * np.minimum(law.cdf(statistics), law.sf(statistics)), 1)
        return law.cdf(statistics) if side == "left" else law.sf(statistics)

    def tail_rates(self, cases: Cases, side: str, monotone: bool, with_pi0: bool) -> Array:
        training = self.statistics.at(self.tail(self.statistics.value, side))
        ratio = tail_ratio(self.p_values(cases, side), training, monotone)
        return np.minimum(ratio * (self.null.share if with_pi0 else 1.0), 1)


def mean_nonnull_fdr(cases: Cases, fdr: Array) -> float:
    nonnull = cases.mean(1 - fdr)
    return min(cases.mean(fdr * (1 - fdr)) / nonnull, 1.0) if nonnull > 1e-12 else 1.0


def tail_ratio(p: Array, training: Cases, monotone: bool) -> Array:
    """Return p over the share of training p-values as small (Efron 2011, 6.7 with π0 = 1).

    ``monotone`` takes the least such ratio over all regions that contain the case.
    """
    distinct, places = np.unique(training.value, return_inverse=True)
    weights = np.bincount(places, training.weight)
    through: Array = np.cumsum(weights)
    if training.is_binned:
        # A cell's centroid has about half of that cell beyond it.
        through = through - np.maximum(weights - 1, 0) / 2
        beyond = np.interp(p, distinct, through, left=0)
    else:
        beyond = np.r_[0, through][np.searchsorted(distinct, p, "right")]
    ratio = p * training.total / np.maximum(beyond, min(1.0, through[0]))
    if monotone:
        least = benjamini_hochberg(distinct, through, training.total)
        ratio = np.minimum(ratio, np.r_[least, 1.0][np.searchsorted(distinct, p)])
    return ratio


def standardize(cases: Cases, family: Family, null: Null) -> Cases:
    """Undo the null's shift, which is in units of the noise, and its scale."""
    if null.shift == 0:
        return cases.at(cases.value / null.scale)
    noise = family._noise(cases)
    return cases.at(
        (cases.value - null.shift * np.where(np.isfinite(noise), noise, 0)) / null.scale
    )


def standardized_density(model: DensityModel, null: Null) -> DensityModel:
    """Re-express a density that was fitted to the raw values."""
    shift = null.shift * model.family._noise()
    reference = model.reference.at((model.reference.value - shift) / null.scale)
    return replace(
        model, density=model.density.standardized(shift, null.scale), reference=reference
    )
