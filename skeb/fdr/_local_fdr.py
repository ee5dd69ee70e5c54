"""Local and tail false discovery rates."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from skeb._base import Column, Density, Interval, Marginal, Shrinker, StrOptions, run_jobs
from skeb._base.noise_checks.diagnosis import Fault, find_contradiction
from skeb._base.noise_checks.evidence import telling_cases
from skeb._base.scoring import held_out
from skeb._core import (
    Cases,
    ColumnSpec,
    DensityModel,
    Family,
    Layout,
    Model,
    PriorModel,
    pooled,
    reference_cases,
)
from skeb._core.nulls import central_null_share, null_statistics
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES
from skeb._warnings import warn
from skeb.densities import LindseyDensity
from skeb.exceptions import FallbackWarning
from skeb.fdr._covariates.leaks import warn_of_leaks
from skeb.fdr._covariates.model import with_covariates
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
_SIDES = {"both": "both", "left": "left", "right": "right", "two-sided": "both"}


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
        null, and take any broad signal for noise. A chi-squared null is only stretched. If you
        hold the samples behind correlated statistics, use :class:`SelectLocalFdr` with
        ``null="permutation"``.
    marginal : density estimator or prior, default=None
        The estimate of f. None means :class:`AveragedPrior`. For R's locfdr, use
        ``LindseyDensity(df=7, bins=119)``. ``GModelPrior(atom=0)``, or ``ScaleMixturePrior`` with
        an ``atom_bonus``, supplies π0 too, and the local fdr is then the atom's posterior
        probability. Under an empirical null, a prior is fitted to the standardised statistics.
    family : Normal or ChiSquared, default=None
        None keeps the marginal's own family, by default ``Normal()``.
    pi0 : float, default=None
        The share of null cases. None estimates it from the centre of the data, which errs high.
    covariates : str, int or list of them, default=None
        The columns of X that may say where the real effects lie, but say nothing of a null case's
        statistic. Categorical, string and boolean columns are groups, and any may be missing. They
        set each case's chance of being null, in ``transform`` and ``posterior``, and weight its
        p-value in the tail rates. Both are cross-fitted. The null and the sizes of real effects
        stay the same for all cases. Covariates that the evidence does not support change nothing.
    side : {"both", "left", "right"}, default="both"
        The tail that holds the non-null cases. Beyond the null's median on the other side, the
        local fdr is 1. This is also the default side of p-values and tail rates. ``posterior``
        still allows effects of either sign. "two-sided" means "both".
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    pi0_ : ndarray of shape (n_columns,)
        The share of null cases, among all cases together.
    null_mean_, null_sd_ : ndarray of shape (n_columns,)
        The null's mean and standard deviation; those of the z-values if errors are unequal.
    expected_nonnull_fdr_ : ndarray of shape (n_columns,)
        The average local fdr of the non-null cases. Below about 0.2 most of them can be found, and
        above 0.4 the study lacks power.
    marginal_ : estimator
        The fitted marginal, which takes X without its covariates.

    See Also
    --------
    false_discovery_rates : The same rates for p-values.
    skeb.plotting.LocalFdrDisplay : Shows whether the null fits.

    References
    ----------
    Efron (2011). Tweedie's formula and selection bias.

    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import LocalFdr
    >>> rng = np.random.default_rng(0)
    >>> Z = rng.normal(np.r_[np.zeros(9500), np.full(500, 4.0)])[:, None]
    >>> fdr = LocalFdr().fit(Z)
    >>> fdr.transform([[0.0], [5.0]]).round(1).ravel()
    array([1., 0.])

    The same z-value means more where real effects are common:

    >>> X = np.c_[Z, np.arange(10_000) >= 9000]
    >>> LocalFdr(covariates=1).fit(X).transform([[2.5, 0], [2.5, 1]]).round(1).ravel()
    array([1. , 0.1])
    """

    # Fits stored before these parameters existed lack them.
    covariates: ColumnSpec = None
    side: str = "both"

    _default_marginal = AveragedPrior
    _takes_any_covariate = True
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Shrinker._parameter_constraints,
        "null": [StrOptions({"theoretical", "mle", "central_matching"})],
        "pi0": [Interval(Real, 0, 1, closed="right"), None],
        "covariates": [str, Integral, "array-like", None],
        "side": [StrOptions(set(_SIDES))],
    }

    def __init__(
        self,
        null: str = "theoretical",
        marginal: Marginal | None = None,
        family: Family | None = None,
        *,
        pi0: float | None = None,
        covariates: ColumnSpec = None,
        side: str = "both",
        n_jobs: int | None = None,
    ) -> None:
        self.null = null
        self.marginal = marginal
        self.family = family
        self.pi0 = pi0
        self.covariates = covariates
        self.side = side
        self.n_jobs = n_jobs

    def tail_fdr(self, X: Any, side: str | None = None) -> Array:
        """Return the estimated share of null cases among those at least as extreme as each case.

        This is π0 times the p-value, over the share of training cases that extreme (Efron 2011,
        equation 6.7). With covariates, each p-value is first divided by its weight, and π0 is the
        share of the weight that null cases hold.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases, with the columns seen in ``fit``.
        side : {"both", "left", "right"}, default=None
            Which cases are extreme. None means the estimator's ``side``, where "both" is the right
            tail for chi-squared statistics. "two-sided" means "both".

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
        """Return p-values under the fitted null, without weights. See ``tail_fdr`` for ``side``."""
        return self._for_each(
            lambda model, cases: model.p_values(cases, _side(model, side)), self._read(X)[0]
        )

    def nonnull_posterior(self, X: Any) -> Posterior:
        """Return each effect's posterior given that it is not null (Efron 2011, Remark H).

        From a density this is reliable only where the local fdr is well below 1.
        """
        return self._posterior(X, lambda model: model.nonnull())

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood of held-out cases, averaged over columns.

        It ranks marginals and covariates. It cannot judge ``pi0``, and hardly ``null``, since
        they split the same density in different ways. The parameters are those of ``fit``, with
        cases that it did not see.
        """
        pairs = held_out(self, X, sample_weight)
        return float(np.mean([own.mean(fit.log_density(fit.locate(own))) for fit, own in pairs]))

    def _tail_rates(self, X: Any, side: str | None, monotone: bool, with_pi0: bool) -> Array:
        def rates(model: TwoGroupsModel, cases: Cases) -> Array:
            return model.tail_rates(cases, _side(model, side), monotone, with_pi0)

        return self._for_each(rates, self._read(X)[0])

    def _covariate_columns(self) -> ColumnSpec:
        return self.covariates

    def _check_settings(self, layout: Layout) -> None:
        layout.family._null_distribution()
        if self.side == "left" and not layout.family._is_location:
            raise ValueError(
                "side='left' can find nothing, because a real effect only makes a "
                f"{layout.family._name} statistic larger. Use side='right' or 'both'."
            )
        super()._check_settings(layout)

    def _faults_to_report(self) -> set[Fault]:
        return _BEYOND_ANY_NULL

    def _few_cases_note(self) -> str:
        return "The theoretical null and a simple marginal are used: prefer benjamini_hochberg(X)."

    def _transform_column(self, model: TwoGroupsModel, cases: Cases) -> Array:
        return model.local_fdr(cases)

    def _fit_columns(self, columns: Sequence[Column], n_jobs: int | None) -> None:
        models = self._fit_pooled([Column(pooled(*own), own.family) for own in columns], n_jobs)
        if places := self._layout.covariate_columns:
            labels = getattr(self, "feature_names_in_", range(self._layout.n_columns))
            for model, (summary, _) in zip(models, columns, strict=True):
                p = model.p_values(summary, model.default_side)
                warn_of_leaks(p, summary, self._encoding.is_group, [labels[own] for own in places])
            settings = self._encoding.is_group, self.pi0
            jobs = [(fit, own.summary, *settings) for fit, own in zip(models, columns, strict=True)]
            models = list(run_jobs(with_covariates, jobs, n_jobs))
        self._keep(models)

    def _fit_pooled(self, columns: Sequence[Column], n_jobs: int | None) -> list[Any]:
        """A density can show the null, so it comes first. A prior needs the null to be known."""
        if isinstance(self._new_marginal(), Density):
            marginal = self._fit_marginal(columns, n_jobs)
            jobs = [(*own, model) for own, model in zip(columns, marginal._models, strict=True)]
            nulls = list(run_jobs(self._fit_null, jobs, n_jobs))
        else:
            nulls = list(run_jobs(self._fit_null, columns, n_jobs))
            marginal = self._fit_marginal(list(map(_standardized, columns, nulls)), n_jobs)
        self.marginal_ = marginal
        return list(map(self._two_groups, columns, nulls, marginal._models))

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
            side=_SIDES[self.side],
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


def _side(model: TwoGroupsModel, side: str | None) -> str:
    if side is None:
        return model.default_side
    if not isinstance(side, str) or side not in _SIDES:
        raise ValueError(f"side must be one of {tuple(_SIDES)}, not {side!r}.")
    return _SIDES[side]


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
            "null='mle'. If the statistics are of correlated features and you hold the samples, "
            "use SelectLocalFdr(null='permutation') instead."
        )
    return None
