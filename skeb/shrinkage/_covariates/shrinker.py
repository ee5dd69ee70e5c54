"""Shrink each case toward the prior that its covariates imply."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, ClassVar

from sklearn.base import RegressorMixin

from skeb._base import (
    Column,
    HasMethods,
    Interval,
    Marginal,
    Prior,
    Shrinker,
    describing,
    run_jobs,
    scoring,
)
from skeb._base.noise_checks.offset import find_offset
from skeb._core import Cases, ColumnSpec, Family, Layout, Model
from skeb._core.moderation import Moderation
from skeb._numerics.arrays import Array, as_columns
from skeb._numerics.limits import MAX_FOLDS, check_size
from skeb._varying import error_places
from skeb._warnings import warn
from skeb.priors import AveragedPrior
from skeb.shrinkage._covariates.cross_fitting import Trend, fit_trend
from skeb.shrinkage._covariates.features import MAX_INDICATORS, Features
from skeb.shrinkage._covariates.following import fit_following
from skeb.shrinkage._covariates.trend import TrendModel
from skeb.shrinkage._covariates.variance_trend import moderation_by_covariates


class CovariateShrinker(Shrinker):
    """Shrink each case toward the prior that its covariates imply.

    An effect is null, or else a location plus a scale times a draw from the marginal. The location,
    the scale and the share of nulls may each follow any covariate, along a line, a curve or a step,
    or by group. Each dependence is kept only as far as the evidence supports it, and the null never
    moves. For counts and other positive parameters this is on the log scale, and for chances on
    the logit scale. Intervals allow for the error in what was learned.

    Parameters
    ----------
    covariates : str, int or list of these, default=-1
        The labels or positions of the columns of X that hold the covariates: numbers, dates or
        groups. Categorical, text and boolean columns are groups, and may be thousands of small
        ones. A missing covariate or a new group gets the prior that the other covariates imply.
    regressor : scikit-learn regressor, default=None
        Models the location, for instance to let covariates interact. It is cross-fitted, so it
        cannot absorb the noise. It is given the standardised estimates in shuffled order, weighted
        by precision if it takes weights. A Pipeline or a search needs no request for them under
        metadata routing. None means a sum of terms, one covariate at a time.
    marginal : density estimator or prior, default=None
        The shape of the prior. None means :class:`AveragedPrior`, which follows the noise as well.
        A density is only moved by a trend, and needs the Normal family.
    family : family, default=None
        The noise, of any family. None keeps the marginal's own, by default ``Normal()``.
    n_folds : int, default=5
        The number of folds for a regressor, at most 1000.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    trend_weight_ : ndarray of shape (n_columns,)
        The multiple of the regressor's trend that is used, reported from 0 to 1. Without a
        regressor it is 1 if the location follows anything, and otherwise 0.
    marginal_ : estimator
        With normal noise, the fit to the non-null estimates once their locations and scales are
        undone. With other noise, or useless covariates, the fit that ignores the covariates. It
        takes X without them.

    See Also
    --------
    shrink : The same for a list of estimates, with ``covariates=``.
    skeb.plotting.PriorSummaryDisplay : Draws what was learned.
    skeb.plotting.CalibrationDisplay : Checks the fit.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import CovariateShrinker
    >>> rng = np.random.default_rng(0)
    >>> dose = rng.uniform(0, 6, 5000)
    >>> X = np.column_stack([rng.normal(dose), dose])
    >>> CovariateShrinker(covariates=1).fit(X).transform([[3, 2], [3, 4]]).round()
    array([[2.],
           [4.]])
    """

    _default_marginal = AveragedPrior
    _takes_any_covariate = True
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Shrinker._parameter_constraints,
        "covariates": [str, Integral, "array-like"],
        # A stack has no predict until it has chosen its final estimator.
        "regressor": [HasMethods(["fit", "predict"]), RegressorMixin, None],
        "n_folds": [Interval(Integral, 2, None, closed="left")],
    }

    score = scoring.score
    prior_summary = describing.prior_summary

    def __init__(
        self,
        covariates: ColumnSpec = -1,
        regressor: Any = None,
        marginal: Marginal | None = None,
        family: Family | None = None,
        *,
        n_folds: int = 5,
        n_jobs: int | None = None,
    ) -> None:
        self.covariates = covariates
        self.regressor = regressor
        self.marginal = marginal
        self.family = family
        self.n_folds = n_folds
        self.n_jobs = n_jobs

    def trend(self, X: Any) -> Array:
        """Return what each case's covariates predict of it, in the shape of ``transform(X)``.

        That is the regressor's prediction if there is one, and otherwise the prior's mean.
        """
        pairs = zip(self._read(X)[0], self._models, strict=True)
        return as_columns([model.predict_trend(cases) for cases, model in pairs])

    def _covariate_columns(self) -> ColumnSpec:
        return self.covariates

    def _check_settings(self, layout: Layout) -> None:
        check_size("n_folds", self.n_folds, MAX_FOLDS, "Five or ten are enough.")
        marginal = self._new_marginal()
        if not isinstance(marginal, Prior):
            layout.require_normal(self, "For other families the marginal must be a prior.")
        elif marginal._names_parameters() and not layout.family._has_errors:
            raise ValueError(
                f"With the {layout.family._name} family, the marginal is the shape that is left "
                "once each case's location and scale are undone, so a grid or an atom of parameter "
                "values has no meaning. Leave those settings at their defaults."
            )
        super()._check_settings(layout)

    def _few_cases_note(self) -> str:
        return "No trend is fitted, and the cases are shrunk together."

    def _fit_moderation(self, cases: Cases) -> Moderation:
        return moderation_by_covariates(cases, self._encoding.is_group)

    def _fit_columns(self, columns: Sequence[Column], n_jobs: int | None) -> None:
        self._report_offsets(columns)
        if not isinstance(self._new_marginal(), Prior):
            return self._move_densities(columns, n_jobs)
        self._keep(list(run_jobs(self._fit_column, columns, n_jobs)))
        self.marginal_ = self._started_marginal()
        self.marginal_._keep([model.marginal for model in self._models])

    def _report_offsets(self, columns: Sequence[Column]) -> None:
        names = getattr(self, "feature_names_in_", range(self.n_features_in_))
        found = (
            find_offset(summary, family, summary.covariates[:, which], names[place])
            for summary, family in columns
            for which, place in enumerate(self._layout.covariate_columns)
            if not self._encoding.is_group[which]
        )
        if message := next(filter(None, found), None):
            warn(message)

    def _fit_column(self, summary: Cases, family: Family) -> Model:
        prior: Any = self._new_marginal()
        regression = () if self.regressor is None else self._fit_trend(summary, family)
        # Moderated errors may rightly follow a covariate, so only the raw ones can tell.
        errors = [place for own in self._layout.moderations for place in own.error_places]
        kinds = (
            self._encoding.is_group,
            errors if family._estimates_errors else error_places(summary),
        )
        return fit_following(Column(summary, family), prior, *kinds, *regression)

    def _fit_trend(self, summary: Cases, family: Family) -> tuple[Features, Trend]:
        features = Features.of(summary, self._encoding.is_group)
        return features, fit_trend(features.of_cases(summary), family, self.regressor, self.n_folds)

    def _move_densities(self, columns: Sequence[Column], n_jobs: int | None) -> None:
        """The trend comes first, since a density is fitted to what it leaves."""
        if any(own is not None and len(own) > MAX_INDICATORS for own in self._encoding.labels):
            raise ValueError(
                f"A density cannot pool more than {MAX_INDICATORS} groups. Use a prior as the "
                "marginal, such as the default."
            )
        trends = list(run_jobs(self._fit_trend, columns, n_jobs))
        residuals = [
            Column(summary.at(summary.value - trend.offsets(features.of_cases(summary))), family)
            for (summary, family), (features, trend) in zip(columns, trends, strict=True)
        ]
        self.marginal_ = self._fit_marginal(residuals, n_jobs)
        fits = zip(self.marginal_._models, columns, trends, strict=True)
        self._keep([TrendModel.around(marginal, column, *own) for marginal, column, own in fits])

    def _describe(self, model: Any) -> dict[str, Any]:
        return {"trend_weight_": model.trend_weight}
