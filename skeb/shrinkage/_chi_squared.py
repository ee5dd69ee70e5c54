"""Effect sizes for chi-squared statistics (Du and Hu 2021)."""

from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from skeb._base import Interval, Marginal
from skeb._core import Cases, Family, Model, View
from skeb._core.intervals import check_level
from skeb._core.nulls import NonNullView, central_null_share
from skeb._numerics.arrays import Array
from skeb._storage import record
from skeb.families import ChiSquared
from skeb.posterior import Posterior
from skeb.shrinkage._tweedie import TweedieShrinker


@record("null_share", kw_only=True)
class NullShareView(View):
    """A model that also knows the share of null cases."""

    null_share: float

    def nonnull(self) -> NonNullView:
        return NonNullView.of(self.inner, null_share=self.null_share)


class ChiSquaredTweedie(TweedieShrinker):
    """Estimate the noncentrality of each chi-squared statistic, free of the winner's curse.

    With a density as the marginal, the posterior mean and variance come from four derivatives of
    its log (Du and Hu, Theorems 1 and 2). Those derivatives are noisy, and a prior does better, so
    a prior is the default. No estimate or interval goes below zero.

    Parameters
    ----------
    null_df : float, default=1
        The degrees of freedom of every statistic.
    marginal : density estimator or prior, default=None
        None means :class:`AveragedPrior`. The paper uses :class:`ScoreMatchingDerivative`.
    monotone : bool, default=False
        Whether to force a density's rule to be nondecreasing.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    marginal_ : estimator
        The fitted marginal.
    bayes_risk_, regret_ : ndarray of shape (n_columns,)
        As for :class:`TweedieShrinker`.

    See Also
    --------
    InteractionScreen : Searches sets of features by chi-squared statistics.
    LocalFdr : Says which statistics are null.

    References
    ----------
    Du and Hu (2021). An empirical Bayes method for chi-squared data.

    Examples
    --------
    >>> from skeb import ChiSquaredTweedie
    >>> from skeb.datasets import make_chi_squared
    >>> X, noncentralities = make_chi_squared(random_state=0)
    >>> shrinker = ChiSquaredTweedie(null_df=7).fit(X)
    >>> shrinker.transform([[10.0], [40.0]]).round().ravel()
    array([ 1., 29.])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **{k: v for k, v in TweedieShrinker._parameter_constraints.items() if k != "family"},
        "null_df": [Interval(Real, 0, None, closed="neither")],
    }

    def __init__(
        self,
        null_df: float = 1,
        marginal: Marginal | None = None,
        *,
        monotone: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.null_df = null_df
        self.marginal = marginal
        self.monotone = monotone
        self.n_jobs = n_jobs

    def nonnull_posterior(self, X: Any) -> Posterior:
        """Return each noncentrality's posterior given that it is not zero (equation 3.12).

        Use it for the cases that a test has selected.
        """
        return self._posterior(X, NullShareView.nonnull)

    def posterior_significance(self, X: Any, alpha: float = 0.1, nonnull: bool = False) -> Array:
        """Mark the cases whose effect per degree of freedom stands out from noise (Definition 1).

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Statistics.
        alpha : float, default=0.1
            The effect must exceed all but this share of chi-squared values on one degree.
        nonnull : bool, default=False
            Whether to use ``nonnull_posterior``.

        Returns
        -------
        ndarray of bool, of shape (n_cases, n_features)
        """
        check_level(alpha, "alpha")
        return self._chosen_posterior(X, nonnull).mean() >= self.null_df * ndtri(alpha / 2) ** 2

    def posterior_dominance(
        self, X: Any, other: Any, level: float = 0.9, kind: str = "point", nonnull: bool = False
    ) -> Array:
        """Mark the cases whose effect lies above the interval of another (Definitions 2 and 3).

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Statistics.
        other : array-like of shape (n_cases, n_features) or (1, n_features)
            The statistics to compare with, row by row or one for all.
        level : float, default=0.9
            The level of the normal-theory intervals.
        kind : {"point", "interval"}, default="point"
            Whether the posterior mean, or the whole interval, must lie above the other interval.
        nonnull : bool, default=False
            Whether to use ``nonnull_posterior``.

        Returns
        -------
        ndarray of bool, of shape (n_cases, n_features)
        """
        if kind not in ("point", "interval"):
            raise ValueError(f"kind must be 'point' or 'interval', not {kind!r}.")
        own = self._chosen_posterior(X, nonnull)
        bar = self._chosen_posterior(other, nonnull).interval(level, "normal")[1]
        height = own.mean() if kind == "point" else own.interval(level, "normal")[0]
        if len(bar) not in (1, len(height)):
            raise ValueError(f"other has {len(bar)} rows. Give it one, or {len(height)} like X.")
        return np.asarray(height >= bar)

    def _chosen_posterior(self, X: Any, nonnull: bool) -> Posterior:
        return self.nonnull_posterior(X) if nonnull else self.posterior(X)

    def _family(self) -> Family:
        return ChiSquared(self.null_df)

    def _fit_column(self, summary: Cases, marginal: Model) -> Model:
        null_share = min(central_null_share(summary, marginal.family), 1.0)
        return NullShareView.of(super()._fit_column(summary, marginal), null_share=null_share)
