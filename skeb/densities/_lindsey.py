"""Lindsey's method: a density from Poisson regression on a histogram."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from skeb._base import Density, Interval, StrOptions, warn_unconverged
from skeb._base.tuning import TUNING_CONSTRAINTS, Appraisal, Trial, tune
from skeb._core import Cases, DensityModel, Family
from skeb._numerics.arrays import Array, inverse_root
from skeb._numerics.limits import MAX_BINS_TIMES_DEGREE, check_size
from skeb._numerics.log_density import LogDensity
from skeb._numerics.poisson_regression import fit_poisson
from skeb._numerics.splines import b_splines, natural_splines
from skeb._storage import record
from skeb._warnings import warn
from skeb.densities._histogram import EDGE_SLACK, Histogram, histogram, n_filled, normalized
from skeb.densities._preparation import prepare
from skeb.densities._tuning import N_CELLS, appraise, average, condensed
from skeb.exceptions import FallbackWarning

# What "cv" tries, from the stiffest.
_DFS = range(2, 13)
_PENALTIES = (100.0, 10.0, 1.0, 0.1, 0.01, 0.0)

# A fitted count this small means that the coefficients are running off to infinity.
_LOG_VANISHING_COUNT = -30.0


@record("lindsey_density", kw_only=True)
class LindseyModel(DensityModel):
    histogram: Histogram


class LindseyDensity(Density):
    """Estimate a log density by Poisson regression on bin counts.

    ``transform`` returns the derivative of the log density, which is Tweedie's correction for
    unit normal noise. Past the outer bins that derivative fades: at a distance of d half-ranges it
    is its value at the edge over 1 + d. A few cases beyond a wide gap are left to that rule, so
    that they do not stretch the bins.

    The log frequencies of small counts bend faster than a few splines can follow, which biases
    Robbins' formula. Prefer a prior for counts.

    Parameters
    ----------
    df : int or "cv", default=5
        The number of basis functions beside the constant. "cv" tries 2 to 12, and averages their
        log densities with most weight on those of least estimated regret.
    basis : {"spline", "polynomial"}, default="spline"
        Natural cubic splines with evenly spaced knots, or a polynomial of degree ``df``.
    bins : "auto", int or array-like, default="auto"
        The number of bins, or their edges. "auto" gives counts and rounded values a bin each, and
        other data 120 bins.
    penalty : float or "cv", default=0.0
        The weight of the log density's integrated squared third derivative, with the data in
        units of their standard deviation. "cv" tries 0 to 100, as for ``df``.
    family : family, default=None
        The noise that ``score``, ``posterior`` and "cv" assume. None means ``Normal()``.
        Chi-squared and gamma densities are fitted on a root and a log scale.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    bin_edges_ : ndarray of shape (n_columns, n_bins + 1)
        The edges of the bins.
    counts_, fitted_counts_ : ndarray of shape (n_columns, n_bins)
        The histogram and its fit.
    deviance_ : ndarray of shape (n_columns,)
        The Poisson deviance of the fit.
    regret_ : ndarray of shape (n_columns,)
        The delta-method regret (Efron 2019, equation 47). It ignores bias, so do not choose
        ``df`` by it alone.
    df_, penalty_ : ndarray of shape (n_columns,)
        The settings used. With "cv" they are those of the best candidate, and the other attributes
        describe the average.
    cv_results_ : list of dict or None
        For each column, the df, penalty, mean_risk and excess_risk_se of each candidate. See
        :doc:`/tuning`.

    See Also
    --------
    TweedieShrinker : Turns the density into posterior means.
    skeb.plotting.MarginalDisplay : Draws it over the data.

    References
    ----------
    Efron (2011). Tweedie's formula and selection bias.

    Examples
    --------
    >>> from skeb import LindseyDensity
    >>> from skeb.datasets import load_butterflies
    >>> counts, n_species = load_butterflies()
    >>> LindseyDensity(df=5).fit(counts, sample_weight=n_species).deviance_.round(2)
    array([12.17])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Density._parameter_constraints,
        **TUNING_CONSTRAINTS,
        "basis": [StrOptions({"spline", "polynomial"})],
        "bins": [StrOptions({"auto"}), Interval(Integral, 3, None, closed="left"), "array-like"],
    }

    def __init__(
        self,
        df: int | str = 5,
        basis: str = "spline",
        bins: Any = "auto",
        penalty: float | str = 0.0,
        *,
        family: Family | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.df = df
        self.basis = basis
        self.bins = bins
        self.penalty = penalty
        self.family = family
        self.n_jobs = n_jobs

    def _fit_column(self, summary: Cases, family: Family) -> DensityModel:
        summary, core, edges, fallback = prepare(summary, family, self.bins)
        if not isinstance(self.bins, str | Integral):
            _warn_if_outside(summary, edges)
        if self.basis == "polynomial" and self.penalty == "cv" and not isinstance(self.df, str):
            check_size(
                "The number of bins times the polynomial's df",
                (len(edges) - 1) * int(self.df),
                MAX_BINS_TIMES_DEGREE,
                "Use fewer bins, a lower df, a fixed penalty or basis='spline'.",
            )
        if fallback:
            return fallback

        binned = histogram(summary, edges, family)
        cases = summary
        if "cv" in (self.df, self.penalty) and len(summary) > 2 * N_CELLS:
            cases = condensed(summary, core, family)
        fit = partial(_fit_histogram, binned, cases, family, self.basis)
        model, choice = tune(fit, _average, cases, self.df, self.penalty, _DFS, _PENALTIES)
        df = min(choice.df, n_filled(summary, edges, family) - 1)
        if df < choice.df:
            warn(
                f"The data fill only {df + 1} bins, so df is lowered from {choice.df} to {df}.",
                FallbackWarning,
            )
        return replace(model, choice=replace(choice, df=df))

    def _describe(self, model: DensityModel) -> dict[str, Any]:
        edges = counts = fitted = np.empty(0)
        if isinstance(model, LindseyModel):
            edges, counts = model.histogram.edges, model.histogram.counts
            fitted = model.reference.weight
        seen = counts > 0
        deviance = counts[seen] @ np.log(counts[seen] / fitted[seen]) + (fitted - counts).sum()
        return {
            **super()._describe(model),
            "bin_edges_": edges,
            "counts_": counts,
            "fitted_counts_": fitted,
            "deviance_": 2 * deviance,
        }


def _fit_histogram(
    binned: Histogram, cases: Cases, family: Family, kind: str, df: int, penalty: float
) -> Trial[LindseyModel]:
    center, radius, points = binned.standardized()
    centers, counts, n_cases = binned.centers, binned.counts, cases.total
    df = min(df, max(int(np.count_nonzero(counts)) - 1, 1))
    basis = (
        natural_splines(points, df, True) if kind == "spline" else b_splines(points[[0, -1]], df)
    )
    design, offset = basis(points), binned.log_widths + np.log(n_cases)
    sd = np.sqrt(np.cov(points, aweights=counts, ddof=0))
    roughness = basis.roughness(3) * sd**5 if basis.degree > 2 else basis.roughness(2) * 0

    # Where empty bins let the coefficients diverge, the counts are topped up by ever more of one
    # case in all, spread evenly, until they cannot.
    for extra in (0.0, 0.01, 1.0):
        padded = counts + extra / len(counts)
        fit = fit_poisson(design, padded, offset, penalty * roughness)
        log_fitted = offset + design @ fit.point
        if fit.converged and log_fitted.min() > _LOG_VANISHING_COUNT:
            break
    if not fit.converged:
        warn_unconverged("Lindsey's Poisson regression", "Lower df or raise penalty.")

    fitted = np.exp(np.clip(log_fitted, -600, 600))
    information = (design.T * fitted) @ design
    inverse = inverse_root(information + penalty * roughness)
    eigenvalues, vectors = np.linalg.eigh(inverse.T @ information @ inverse)
    errors = basis.combinations @ inverse @ (vectors * np.sqrt(np.clip(eigenvalues, 0, 1)))
    coefficients = basis.combinations @ fit.point
    model = LindseyModel(
        family=family,
        reference=Cases(family._axis.inverse(centers), fitted),
        density=LogDensity(family._axis, center, radius, basis.knots, basis.degree, coefficients),
        errors=errors,
        n_cases=n_cases,
        n_iter=fit.n_iter,
        histogram=binned,
    )

    def appraisal() -> Appraisal:
        at = np.clip((family._axis.forward(cases.value) - center) / radius, -1, 1)
        pulls = (basis(at) @ inverse).T * ~_is_outside(cases, binned.edges)
        return appraise(model, cases, basis.combinations @ inverse, pulls)

    return model, appraisal


def _average(models: list[LindseyModel], shares: Array) -> LindseyModel:
    model = average(models, shares)
    binned = model.histogram
    density = normalized(model.density, binned, binned.counts.sum() / model.n_cases)
    log_fitted = density.spline(binned.centers) + binned.log_widths + np.log(model.n_cases)
    reference = replace(model.reference, weight=np.exp(np.clip(log_fitted, -600, 600)))
    return replace(model, density=density, reference=reference)


def _is_outside(summary: Cases, edges: Array) -> Array:
    slack = EDGE_SLACK * (edges[-1] - edges[0])
    return (summary.value < edges[0] - slack) | (summary.value > edges[-1] + slack)


def _warn_if_outside(summary: Cases, edges: Array) -> None:
    if (outside := _is_outside(summary, edges)).any():
        warn(
            f"{summary.weight[outside].sum():g} case(s) lie outside the given bins and are left "
            "out of the fit. Widen the bins, or use bins='auto'."
        )
