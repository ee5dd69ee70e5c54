"""One column's fit of the two-groups model, with its local and tail false discovery rates."""

from dataclasses import replace

import numpy as np

from skeb._core import Cases, Conditional, DensityModel, Family, View
from skeb._core.nulls import NonNullView, null_ratio
from skeb._numerics.arrays import Array
from skeb._numerics.multiple_testing import benjamini_hochberg
from skeb._storage import record
from skeb.fdr._null import Null


@record("two_groups", kw_only=True)
class TwoGroupsModel(View):
    """``inner`` models the cases once they are standardised to have the theoretical null.

    ``statistics`` are the standardised training cases. Effects are distances from the null's
    centre, in the data's units, or noncentralities.
    """

    null: Null
    statistics: Cases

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

    def expected_nonnull_fdr(self) -> float:
        cases = self.inner.reference
        fdr = np.minimum(null_ratio(self.inner, self.null.share, cases), 1)
        nonnull = cases.mean(1 - fdr)
        return min(cases.mean(fdr * (1 - fdr)) / nonnull, 1.0) if nonnull > 1e-12 else 1.0

    def p_values(self, cases: Cases, side: str) -> Array:
        values, noise = self._standard(cases).value, self.family._noise(cases)
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._tail(np.where(values == 0, 0.0, values / noise), side)

    def tail_ratio(self, p: Array, side: str, monotone: bool) -> Array:
        """Return p over the share of training cases as extreme (Efron 2011, 6.7 with π0 = 1).

        ``monotone`` takes the least such ratio over all regions that contain the case.
        """
        own = self._tail(self.statistics.value, side)
        training, places = np.unique(own, return_inverse=True)
        weights = np.bincount(places, self.statistics.weight)
        through: Array = np.cumsum(weights)
        total = self.statistics.total
        if self.statistics.is_binned:
            # A cell's centroid has about half of that cell beyond it.
            through = through - np.maximum(weights - 1, 0) / 2
            beyond = np.interp(p, training, through, left=0)
        else:
            beyond = np.r_[0, through][np.searchsorted(training, p, "right")]
        ratio = p * total / np.maximum(beyond, min(1.0, through[0]))
        if monotone:
            least = benjamini_hochberg(training, through, total)
            ratio = np.minimum(ratio, np.r_[least, 1.0][np.searchsorted(training, p)])
        return ratio

    def _tail(self, statistics: Array, side: str) -> Array:
        law = self.family._null_distribution()
        if side == "two-sided":
            return np.minimum(2 * np.minimum(law.cdf(statistics), law.sf(statistics)), 1)
        return law.cdf(statistics) if side == "left" else law.sf(statistics)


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
