"""Turn cases with estimated errors into cases with t noise, by what a fit learned of the errors."""

from dataclasses import replace
from typing import Any

import numpy as np

from skeb._core.cases import Cases
from skeb._core.variances import MAX_DF, VariancePrior, fit_variance_prior
from skeb._numerics.arrays import Array, sums_by_label
from skeb._numerics.limits import MAX_MAGNITUDE, MIN_MAGNITUDE
from skeb._numerics.student import Students
from skeb._storage import record

# An error this large in 1 / df moves a posterior mean by under 0.0005 errors, out to z = 3.
_TOLERANCE = 2e-5


@record("moderation")
class Moderation:
    """``trend(cases)`` is the variance that covariates predict, and ``relative`` the prior of the
    variances over it. ``prior`` serves cases that come without covariates.
    """

    prior: VariancePrior
    trend: Any = None
    relative: VariancePrior | None = None
    error_places: tuple[int, ...] = ()  # the covariates that only repeat the raw error

    @classmethod
    def fit(cls, cases: Cases, trend: Any = None) -> "Moderation":
        variances = np.where(np.isnan(cases.value), np.nan, cases.se**2)
        if not (variances[cases.se_df < np.inf] < np.inf).any():
            # Every error is exact, so the prior is never consulted.
            return cls(replace(fit_variance_prior(np.ones(1), 1.0), is_pooled=True))
        prior = fit_variance_prior(variances, cases.se_df, cases.weight)
        if trend is None or prior.is_pooled:
            return cls(prior)
        ratios = variances / trend(cases)
        return cls(prior, trend, fit_variance_prior(ratios, cases.se_df, cases.weight))

    def apply(self, cases: Cases) -> Cases:
        prior, expected = self.prior, 1.0
        if self.relative is not None and cases.covariates is not None:
            prior, expected = self.relative, self.trend(cases)
        ratios = cases.se**2 / expected
        # Without degrees of freedom an error is missing or infinite, and is to stay so.
        rows = prior.is_moderated(ratios, cases.se_df) & (cases.se_df > 0)
        df = np.where(cases.se_df > 0, np.minimum(cases.se_df, MAX_DF), MAX_DF)
        weights, dfs, scales = prior.posterior(np.where(rows, ratios, 1.0), df)
        logs = np.log(scales)
        middle = (weights * logs).sum(axis=1)
        se = np.clip(np.exp(middle / 2) * np.sqrt(expected), MIN_MAGNITUDE, MAX_MAGNITUDE)
        moderated = Students(weights, 1 / dfs, np.clip(logs - middle[:, None], -100, 100)).packed()
        as_given = Students.single(df).packed().repeat(dfs.shape[1], axis=1)
        as_given[:, : dfs.shape[1]] /= dfs.shape[1]
        return replace(
            cases,
            se=np.where(rows, se, np.where(np.isnan(cases.se_df), np.nan, cases.se)),
            se_df=None,
            students=np.where(rows[:, None], moderated, as_given),
        )


@record("students_curve")
class StudentsCurve:
    """If all errors had the same degrees of freedom, a case's noise follows from its error."""

    log_errors: Array
    students: Array

    @classmethod
    def through(cls, summary: Cases) -> "StudentsCurve":
        logs = np.log(summary.se)
        bands = np.unique(np.floor(128 * logs), return_inverse=True)[1]
        totals = np.bincount(bands, summary.weight)
        means = (
            sums_by_label(bands, np.c_[logs, summary.students], summary.weight) / totals[:, None]
        )
        return cls(means[:, 0], means[:, 1:])

    def at(self, se: Array) -> Array:
        with np.errstate(divide="ignore"):
            logs = np.log(se)
        return np.column_stack([np.interp(logs, self.log_errors, own) for own in self.students.T])

    def holds(self, cases: Cases) -> Array:
        if cases.students is None:
            return np.zeros(len(cases), bool)
        errors = Students.unpacked(np.abs(self.at(cases.se) - cases.students))
        worst = errors.inverse_dfs + (errors.weights + errors.log_variances) / 10
        return worst.max(axis=1) < _TOLERANCE
