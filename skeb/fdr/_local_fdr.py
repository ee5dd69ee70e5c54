"""Local and tail false discovery rates."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from skeb._base import Column, Density, Interval, Marginal, Shrinker, StrOptions, run_jobs
from skeb._base.noise_checks.diagnosis import Fault, find_contradiction
from skeb._base.noise_checks.evidence import telling_cases
from skeb._core import Cases, DensityModel, Family, Layout, Model, PriorModel, reference_cases
from skeb._core.model import apply_to_present, probability_tolerance
from skeb._core.nulls import central_null_share, null_statistics
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES
from skeb._warnings import warn
from skeb.densities import LindseyDensity
from skeb.exceptions import FallbackWarning
from skeb.fdr._null import (
    Null,
    NullFitError,
    central_cases,
    central_matching_null,
    maximum_likelihood_null,
    robust_null,
    untied,
)
from skeb.fdr._two_groups import TwoGroupsModel, standardize, standardized_density
from skeb.posterior import Posterior
from skeb.priors import AveragedPrior

# The fit of the null deals with heaps and with a centre that is too narrow.
_BEYOND_ANY_NULL = {Fault.P_VALUES, Fault.EDGE, Fault.RANGE}
_SIDES = ("left", "right", "two-sided")


class LocalFdr(Shrinker):
    """Give each test statistic the probability that its case is null.

    ``transform`` returns the local false discovery rate π0 f0(x) / f(x), capped at 1. A common
    cut is 0.2. ``posterior`` describes each effect: a distance from the null's centre, or a
    noncentrality.

    Parameters
    ----------
    null : {"theoretical", "mle", "central_matching"}, default="theoretical"
        The null density f0. The last two fit its centre and spread to the centre of the data, by
        maximum likelihood or by matching the fitted log density. They need most cases to be
        null, and mend the effects of correlation and hidden covariates. A chi-squared null is
        only stretched.
    marginal : density estimator or prior, default=None
        The estimate of f. None means :class:`AveragedPrior`. For R's locfdr, use
        ``LindseyDensity(df=7, bins=119)``. ``GModelPrior(atom=0)``, or ``ScaleMixturePrior`` with
        an ``atom_bonus``, supplies π0 too, and the local fdr is then the atom's posterior
        probability. Under an empirical null, a prior is fitted to the standardised statistics.
    family : Normal or ChiSquared, default=None
        None keeps the marginal's own family, by default ``Normal()``.
    pi0 : float, default=None
        The share of null cases. None estimates it from the centre of the data, which errs high.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    pi0_ : ndarray of shape (n_columns,)
        The share of null cases.
    null_mean_, null_sd_ : ndarray of shape (n_columns,)
        The null's mean and standard deviation; those of the z-values if errors are unequal.
    expected_nonnull_fdr_ : ndarray of shape (n_columns,)
        The average local fdr of the non-null cases. Below about 0.2 most of them can be found, and
        above 0.4 the study lacks power.
    marginal_ : estimator
        The fitted marginal.

    See Also
    --------
    false_discovery_rates : The same rates for p-values.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import LocalFdr
    >>> rng = np.random.default_rng(0)
    >>> Z = rng.normal(np.r_[np.zeros(9500), np.full(500, 4.0)])[:, None]
    >>> fdr = LocalFdr().fit(Z)
    >>> fdr.transform([[0.0], [5.0]]).round(1).ravel()
    array([1., 0.])
    """

    _default_marginal = AveragedPrior
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Shrinker._parameter_constraints,
        "null": [StrOptions({"theoretical", "mle", "central_matching"})],
        "pi0": [Interval(Real, 0, 1, closed="right"), None],
    }

    def __init__(
        self,
        null: str = "theoretical",
        marginal: Marginal | None = None,
        family: Family | None = None,
        *,
        pi0: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.null = null
        self.marginal = marginal
        self.family = family
        self.pi0 = pi0
        self.n_jobs = n_jobs

    def tail_fdr(self, X: Any, side: str | None = None) -> Array:
        """Return the estimated share of null cases among those at least as extreme as each case.

        This is π0 times the p-value, over the share of training cases that extreme (Efron 2011,
        equation 6.7).

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases, with the columns seen in ``fit``.
        side : {"left", "right", "two-sided"}, default=None
            Which cases are extreme. None means two-sided for z-values and right for chi-squared.

        Returns
        -------
        ndarray of shape (n_cases, n_columns)
        """
        return self._tail_rates(X, side, monotone=False, with_pi0=True)

    def qvalues(self, X: Any, side: str | None = None) -> Array:
        """Return the least tail Fdr at which each case is selected. See ``tail_fdr``."""
        return self._tail_rates(X, side, monotone=True, with_pi0=True)

    def benjamini_hochberg(self, X: Any, side: str | None = None) -> Array:
        """Return Benjamini and Hochberg's adjusted p-values, which are q-values with π0 = 1."""
        return self._tail_rates(X, side, monotone=True, with_pi0=False)

    def pvalues(self, X: Any, side: str | None = None) -> Array:
        """Return p-values under the fitted null. See ``tail_fdr`` for ``side``."""

        def p_values(model: TwoGroupsModel, cases: Cases) -> Array:
            return apply_to_present(partial(model.p_values, side=self._side(side)), cases)

        return self._for_each(p_values, self._read(X)[0])

    def nonnull_posterior(self, X: Any) -> Posterior:
        """Return each effect's posterior given that it is not null (Efron 2011, Remark H).

        From a density this is reliable only where the local fdr is well below 1.
        """
        return self._posterior(X, TwoGroupsModel.nonnull)

    def _side(self, side: str | None) -> str:
        if side is None:
            return "two-sided" if self._layout.family._is_location else "right"
        if side not in _SIDES:
            raise ValueError(f"side must be one of {_SIDES}, not {side!r}.")
        return side

    def _tail_rates(self, X: Any, side: str | None, monotone: bool, with_pi0: bool) -> Array:
        rates = self.pvalues(X, side)
        for model, column in zip(self._models, rates.T, strict=True):
            share = model.null.share if with_pi0 else 1.0
            column[:] = np.minimum(share * model.tail_ratio(column, self._side(side), monotone), 1)
        return rates

    def _check_settings(self, layout: Layout) -> None:
        layout.family._null_distribution()
        super()._check_settings(layout)

    def _faults_to_report(self) -> set[Fault]:
        return _BEYOND_ANY_NULL

    def _few_cases_note(self) -> str:
        return "The theoretical null and a simple marginal are used: prefer benjamini_hochberg(X)."

    def _transform_column(self, model: TwoGroupsModel, cases: Cases) -> Array:
        ratio = model.evaluate(model.null_ratio, cases, probability_tolerance)
        return np.clip(ratio, 0, 1, out=ratio)

    def _fit_columns(self, columns: Sequence[Column], n_jobs: int | None) -> None:
        """A density can show the null, so it comes first. A prior needs the null to be known."""
        if isinstance(self._new_marginal(), Density):
            marginal = self._fit_marginal(columns, n_jobs)
            jobs = [(*own, model) for own, model in zip(columns, marginal._models, strict=True)]
            nulls = list(run_jobs(self._fit_null, jobs, n_jobs))
        else:
            nulls = list(run_jobs(self._fit_null, columns, n_jobs))
            marginal = self._fit_marginal(list(map(_standardized, columns, nulls)), n_jobs)
        self.marginal_ = marginal
        self._keep(list(map(self._two_groups, columns, nulls, marginal._models)))

    def _two_groups(self, column: Column, null: Null, marginal: Model) -> Model:
        share = null.share
        if isinstance(marginal, DensityModel):
            marginal = standardized_density(marginal, null)
        elif isinstance(marginal, PriorModel) and self.marginal_._estimates_null_share():
            share = marginal.prior.mass_at(0.0)
        return TwoGroupsModel.of(
            marginal,
            reference=reference_cases(*column),
            null=null._replace(share=min(share, 1.0) if self.pi0 is None else self.pi0),
            statistics=null_statistics(*_standardized(column, null)),
            lookup=None,
        ).tabulated(column.summary)

    def _fit_null(self, summary: Cases, family: Family, density: Model | None = None) -> Null:
        statistics = null_statistics(telling_cases(summary, family), family)
        theoretical = Null(0.0, 1.0, central_null_share(statistics, family))
        if statistics.total <= FEW_CASES:
            return theoretical
        statistics = untied(statistics, family)
        if self.null == "theoretical":
            if misfit := _centre_misfit(statistics, family):
                # The empirical null that this advises is no remedy for the graver faults.
                found = find_contradiction(summary, family)
                if found is None or found.fault not in _BEYOND_ANY_NULL:
                    warn(misfit)
            return theoretical
        try:
            if self.null == "mle":
                return maximum_likelihood_null(statistics, family)
            noise, log_share = family._noise(), 0.0
            if density is None:
                # A prior's marginal is never narrower than the theoretical null, as this may be.
                centre, df = central_cases(statistics, family)
                log_share = np.log(centre.total / statistics.total)
                density = LindseyDensity(df)._fit_column(centre.at(centre.value * noise), family)
            return central_matching_null(
                statistics,
                family,
                lambda z: density.log_density(Cases(z * noise)) + np.log(noise) + log_share,
            )
        except NullFitError as reason:
            warn(
                f"The empirical null (null={self.null!r}) cannot be fitted, because {reason}. The "
                "theoretical null is used instead. Pass null='theoretical' to accept that, or "
                "analyse separately the groups that make up the data.",
                FallbackWarning,
            )
            return theoretical

    def _describe(self, model: TwoGroupsModel) -> dict[str, Any]:
        law, noise = model.family._null_distribution(), model.family._noise()
        return {
            "pi0_": model.null.share,
            "null_mean_": noise * (model.null.shift + model.null.scale * law.mean()),
            "null_sd_": noise * model.null.scale * law.std(),
            "expected_nonnull_fdr_": model.expected_nonnull_fdr(),
        }


def _standardized(column: Column, null: Null) -> Column:
    summary = standardize(*column, null)
    summary = replace(summary, cell_width=summary.cell_width / null.scale)
    return Column(summary.sorted(), column.family)


def _centre_misfit(statistics: Cases, family: Family) -> str | None:
    """Describe a misfit beyond chance and more than a modest share of signal would cause."""
    chance, null_share = 5 / np.sqrt(statistics.total), central_null_share(statistics, family)

    def misfits(null: Null) -> bool:
        log_scale = np.log(max(null.scale, 1e-100)) / (1 if family._is_location else 2)
        is_stretched = not -max(0.1, 1.5 * chance) < log_scale < max(0.22, 1.5 * chance)
        return is_stretched or abs(null.shift) > max(0.25, chance)

    null = robust_null(statistics, family)
    if misfits(null):
        with suppress(NullFitError):
            null = maximum_likelihood_null(statistics, family)
    if misfits(null) or null_share > 1 + max(chance, 0.05):
        capped = " The null is too wide for the data, so pi0 is capped." if null_share > 1 else ""
        return (
            "The centre of the data contradicts the theoretical null: it is shifted by "
            f"{null.shift:.2f} and {null.scale:.2f} times as wide.{capped} Unless a large share of "
            "the cases is truly non-null, or the list was filtered, use the empirical null, "
            "null='mle'."
        )
    return None
