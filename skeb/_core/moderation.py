"""Turn cases with estimated errors into cases with t noise, by what a fit learned of the errors."""

from dataclasses import replace
from typing import Any

import numpy as np

from skeb._core.cases import Cases
from skeb._core.variance_summary import summarize_variances
from skeb._core.variances import MAX_DF, VariancePrior, fit_variance_prior
from skeb._numerics.arrays import CACHE_ELEMENTS, Array, blocks, sums_by_label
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
        pooled = cls.of(summarize_variances(cases))
        if trend is None or pooled.prior.is_pooled:
            return pooled
        ratios = summarize_variances(cases, trend(cases))
        relative = fit_variance_prior(ratios.value, ratios.se_df, ratios.weight)
        return cls(pooled.prior, trend, relative)

    @classmethod
    def of(cls, variances: Cases) -> "Moderation":
        """Learn from a summary of the variances, however it was gathered."""
        if not len(variances):
            # Every error is exact, so the prior is never consulted.
            return cls(replace(fit_variance_prior(np.ones(1), 1.0), is_pooled=True))
        return cls(fit_variance_prior(variances.value, variances.se_df, variances.weight))

    def apply(self, cases: Cases) -> Cases:
        prior, expected = self.prior, np.ones(len(cases))
        if self.relative is not None and cases.covariates is not None:
            prior, expected = self.relative, self.trend(cases)
        se, students = np.empty(len(cases)), np.empty((len(cases), 3 * len(prior.weights)))
        for rows in blocks(len(cases), CACHE_ELEMENTS // 4):
            own = cases.se[rows], cases.se_df[rows], expected[rows]
            se[rows], students[rows] = _moderated(prior, *own)
        return replace(cases, se=se, se_df=None, students=students)


def _moderated(prior: VariancePrior, se: Array, df: Array, expected: Array) -> tuple[Array, Array]:
    """Return the moderated errors of a block of cases, and their packed t distributions."""
    ratios, has_df = se**2 / expected, df > 0
    # Without degrees of freedom an error is missing or infinite, and is to stay so.
    rows = prior.is_moderated(ratios, df) & has_df
    usable_df = np.where(has_df, np.minimum(df, MAX_DF), MAX_DF)
    weights, dfs, scales = prior.posterior(np.where(rows, ratios, 1.0), usable_df)
    logs = np.log(scales)
    middle = np.einsum("ij,ij->i", weights, logs)
    pooled = (np.exp(middle / 2) * np.sqrt(expected)).clip(MIN_MAGNITUDE, MAX_MAGNITUDE)
    students = Students(weights, 1 / dfs, (logs - middle[:, None]).clip(-100, 100)).packed()
    if not rows.all():
        n_laws = len(prior.weights)
        as_given = Students.single(usable_df[~rows]).packed() / [n_laws, 1, 1]
        students[~rows] = as_given.repeat(n_laws, axis=1)
        pooled[~rows] = np.where(np.isnan(df), np.nan, se)[~rows]
    return pooled, students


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
