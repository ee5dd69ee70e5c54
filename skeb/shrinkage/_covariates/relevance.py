"""The relevance correction to Tweedie's formula (Efron 2011, Theorem 5.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from skeb._base.layout import Cases, Layout
from skeb._base.marginal import Marginal, MarginalWrapper
from skeb._base.sklearn_private import Interval, StrOptions
from skeb._numerics.arrays import TINY, Array, weighted_quantile
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.poisson_regression import fit_poisson
from skeb._numerics.splines import Basis, natural_splines
from skeb.families._base import Family, Likelihood, Moments
from skeb.families._grids import adaptive_positions
from skeb.posterior._column import Column, ModelColumn
from skeb.posterior._conditional import Conditional
from skeb.posterior._local_columns import AdjustedColumn
from skeb.shrinkage._covariates.base import (
    COLUMN_CONSTRAINT,
    OTHER_FAMILIES,
    CovariateEstimator,
    LocalFit,
    Rows,
    nearest,
)
from skeb.shrinkage._covariates.local_priors import LocalPriors

Relevance = Callable[[float, Array], Array]

_N_BINS, _N_CELLS, _N_FOLDS = 60, 1000, 5
_WIDTHS = 2.0 ** np.arange(1, -5, -1)  # in standard deviations of the covariate
_DFS = (1, 2, 4)

# The local priors have the default prior's grid: its step in standard errors, and its most points.
_GRID_STEP, _MAX_GRID = 0.2, 300

# No correction is made unless held-out risk falls by this many of its standard errors.
_LEAST_EVIDENCE = 2.0


@dataclass(frozen=True)
class Correction:
    """The log of E[relevance to an anchor | z], as a spline in (z - center) / radius by anchor."""

    anchors: Array
    coefficients: Array
    basis: Basis
    center: float
    radius: float

    def derivatives(self, values: Array, covariate: Array, unit: float) -> Array:
        """Return two derivatives in z over ``unit``. Past the bins, the first stays constant."""
        u = np.clip((np.nan_to_num(values) - self.center) / self.radius, -1, 1)
        local = np.column_stack(
            [np.interp(covariate, self.anchors, own) for own in self.coefficients.T]
        )
        return np.column_stack(
            [
                (self.basis(u, order) * local).sum(axis=1) * (unit / self.radius) ** order
                for order in (1, 2)
            ]
        )


@dataclass(frozen=True, kw_only=True)
class RelevanceFit(LocalFit):
    correction: Correction | None
    width: float
    curve: dict[str, Array] | None
    # A fit stored in pickle format 1 has neither of these.
    local_priors: LocalPriors | None = None
    sample: tuple[Array, Array] | None = None

    def locate(self, cases: Cases) -> Array:
        assert cases.covariates is not None
        return cases.covariates[:, 0].copy()

    def column(self, values: Array, companion: Array | None, places: Array) -> Column:
        if self.correction is None:
            return ModelColumn(self.pooled, values, None)
        sample = None if self.sample is None else self._corrected_column(*self.sample)
        return replace(self._corrected_column(values, places), sample=sample)

    def _corrected_column(self, values: Array, places: Array) -> AdjustedColumn:
        assert self.correction is not None
        base = ModelColumn(self.pooled, values, None)
        sd = self.pooled.likelihood.noise(None)
        amounts = self.correction.derivatives(values, places, sd) * np.array([sd, sd**2])
        if self.local_priors is None:
            return AdjustedColumn(base, values, _corrected_by_curvature, amounts)
        return AdjustedColumn(base, values, self._corrected, np.c_[amounts[:, 0], values, places])

    def _corrected(self, conditional: Conditional, amounts: Array) -> Conditional:
        """Take the mean from Theorem 5.2, and the spread from the prior of the relevant cases.

        The theorem's variance is the sum of two curvatures that are fitted apart. Where the
        covariate matters they nearly cancel, and what is left is mostly their error.
        """
        assert self.local_priors is not None
        shift, values, covariate = amounts.T
        mean = conditional.mean() + shift
        sd = self.local_priors.root_mean_squared_error(
            mean, values, covariate, self.pooled.likelihood
        )
        return Conditional.normal(Moments(mean, sd, 0 * mean), conditional.bounds)


class RelevanceShrinker(CovariateEstimator[RelevanceFit]):
    """Correct the pooled Tweedie estimate for how relevant the other cases are to each one.

    The relevance of every case to a target is regressed on the estimates, and the slope of the log
    of that regression is added to Tweedie's correction. This lets the prior's spread and shape
    move with the covariate, with less noise than fitting each neighbourhood afresh.

    The corrected posterior is a normal approximation. Its variance is the estimate's mean squared
    error under a smooth prior fitted to the relevant cases, so a rough correction widens it.

    Parameters
    ----------
    covariate : str or int, default=-1
        The label or position of the numeric column of X that holds the covariate.
    relevance : callable, default=None
        ``relevance(target, covariates)`` gives each covariate value's relevance, from 0 to 1, to
        one target value. None means a normal kernel.
    width : float or "cv", default="cv"
        The kernel's standard deviation, in the covariate's units. "cv" chooses by held-out risk,
        and makes no correction unless one clearly helps.
    marginal : density estimator or prior, default=None
        The model of all the cases together. None means :class:`AveragedPrior`.
    family : Normal, default=None
        The noise, which must be the same for all cases.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    width_ : ndarray of shape (n_columns,)
        The width used: infinite for no correction, and NaN for a given ``relevance``.
    cv_results_ : list of dict or None
        For each column, the width, df and risk_change of each candidate. The df is that of the
        regression, which is always chosen by held-out risk.
    marginal_ : estimator
        The marginal of all the cases together. It takes X without the covariate.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import RelevanceShrinker
    >>> rng = np.random.default_rng(0)
    >>> depth = rng.uniform(0, 1, 5000)
    >>> X = np.column_stack([rng.normal(0, np.hypot(1, 3 * depth)), depth])
    >>> shallow, deep = RelevanceShrinker(covariate=1).fit(X).transform([[2, 0.1], [2, 0.9]])
    >>> print(shallow < 1, deep > 1.5)
    [ True] [ True]
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **MarginalWrapper._parameter_constraints,
        "covariate": COLUMN_CONSTRAINT,
        "relevance": [callable, None],
        "width": [Interval(Real, 0, None, closed="neither"), StrOptions({"cv"})],
    }

    def __init__(
        self,
        covariate: str | int = -1,
        relevance: Relevance | None = None,
        width: float | str = "cv",
        marginal: Marginal[Any] | None = None,
        family: Family | None = None,
        *,
        n_jobs: int | None = None,
    ) -> None:
        self.covariate = covariate
        self.relevance = relevance
        self.width = width
        self.marginal = marginal
        self.family = family
        self.n_jobs = n_jobs

    def _covariate_columns(self) -> Any:
        return self.covariate

    def _check_settings(self, layout: Layout) -> None:
        layout.require_normal(self, OTHER_FAMILIES)
        if layout.companion_columns:
            raise ValueError(
                "The relevance correction is to one marginal density, which cannot work when the "
                "standard errors differ. Use CovariateShrinker or SiblingShrinker."
            )
        super()._check_settings(layout)

    def _few_cases_note(self) -> str:
        return "No correction is made, and the cases are shrunk together."

    def _fit_rows(self, rows: Rows, likelihood: Likelihood) -> RelevanceFit:
        summary = rows.summary(likelihood)
        pooled, sd = self._fit_summary(summary, likelihood), likelihood.noise(None)
        low, high = summary.quantile([0.002, 0.998])
        rows, _, folds = rows.dealt(_N_FOLDS)
        covariate = rows.covariates[:, 0]
        if (
            rows.total <= FEW_CASES
            or np.ptp(folds) == 0
            or high - low < 1e-3 * sd
            or np.ptp(covariate) == 0
        ):
            return RelevanceFit(pooled=pooled, correction=None, width=np.inf, curve=None)

        table = _Table(rows, folds, low, high)
        is_tuned = self.relevance is None and self.width == "cv"
        if is_tuned:
            widths = _WIDTHS * np.ptp(weighted_quantile(covariate, rows.weights, [0.16, 0.84])) / 2
            widths = widths if widths[0] else _WIDTHS * np.ptp(covariate) / 2
        else:
            widths = np.array([np.nan if self.relevance else self.width], float)
        candidates = [(width, df) for width in widths for df in _DFS]
        functions = [self.relevance or partial(_normal_kernel, width) for width, _ in candidates]

        slopes = (
            ModelColumn(pooled, rows.values, None).compute(Conditional.mean, "parameter")
            - rows.values
        ) / sd
        outcomes = [
            table.risk_change(function, df, slopes, sd)
            for function, (_, df) in zip(functions, candidates, strict=True)
        ]
        changes, errors = np.transpose(outcomes)
        best = int(changes.argmin())
        curve = dict(
            zip(("width", "df"), np.transpose(candidates), strict=True), risk_change=sd**2 * changes
        )
        if is_tuned and changes[best] > -_LEAST_EVIDENCE * errors[best]:
            return RelevanceFit(pooled=pooled, correction=None, width=np.inf, curve=curve)
        width, df = candidates[best]
        correction = table.correction(functions[best], df, np.ones(len(covariate), bool), 101)
        grid = adaptive_positions(summary, likelihood, _GRID_STEP * sd, 2, _MAX_GRID)
        counts = table.relevant_counts(functions[best], correction.anchors, grid)
        sample = rows.sample()
        return RelevanceFit(
            pooled=pooled,
            correction=correction,
            width=float(width),
            curve=curve,
            local_priors=LocalPriors.fit(correction.anchors, grid, counts, likelihood),
            sample=(sample.values, sample.covariates[:, 0]),
        )

    def _describe(self, model: RelevanceFit) -> dict[str, Any]:
        return {"width_": model.width, "cv_results_": model.curve}


class _Table:
    """The cases, by narrow cell of the covariate and bin of the estimate."""

    def __init__(self, rows: Rows, folds: Array, low: float, high: float) -> None:
        self.rows, self.folds, self.covariate = rows, folds, rows.covariates[:, 0]
        self.center, self.radius = (low + high) / 2, (high - low) / 2
        self.nodes = np.linspace(-1, 1, _N_BINS)
        u = np.clip((rows.values - self.center) / self.radius, -1, 1)
        self.levels = self.representative(_N_CELLS)
        self.cells = nearest(self.levels, self.covariate)
        self.labels = self.cells * _N_BINS + np.rint((u + 1) / 2 * (_N_BINS - 1)).astype(int)
        self.breaks = np.unique(
            np.r_[-1, weighted_quantile(u, rows.weights, np.linspace(0, 1, 9)[1:-1]), 1]
        )

    def representative(self, count: int) -> Array:
        """Return the covariate's distinct values, or that many of its quantiles."""
        distinct = np.unique(self.covariate)
        return (
            distinct if len(distinct) <= count else np.quantile(distinct, np.linspace(0, 1, count))
        )

    def correction(self, relevance: Relevance, df: int, used: Array, n_anchors: int) -> Correction:
        size = len(self.levels) * _N_BINS
        counts = np.bincount(self.labels[used], self.rows.weights[used], size).reshape(-1, _N_BINS)
        filled = counts.any(axis=0)
        basis, anchors = natural_splines(self.breaks, df, True), self.representative(n_anchors)
        design, offset = basis(self.nodes[filled]), np.log(counts.sum(axis=0)[filled])
        # A little resistance to slope keeps the fit finite where few cases are relevant.
        penalty = 0.05 * basis.roughness(1) + 1e-8 * np.eye(design.shape[1])
        relevant = (
            np.array([_checked(relevance, anchor, self.levels) for anchor in anchors])
            @ counts[:, filled]
        )
        coefficients = [fit_poisson(design, own + 1e-9, offset, penalty).point for own in relevant]
        return Correction(anchors, np.array(coefficients), basis, self.center, self.radius)

    def relevant_counts(self, relevance: Relevance, anchors: Array, grid: Array) -> Array:
        """Count the estimates on a grid by relevance, so that rows add up to effective numbers."""
        labels = self.cells * len(grid) + nearest(grid, self.rows.values)
        size = len(self.levels) * len(grid)
        counts = np.bincount(labels, self.rows.weights, size).reshape(-1, len(grid))
        shares = np.array([_checked(relevance, anchor, self.levels) for anchor in anchors])
        shares /= shares.max(axis=1, keepdims=True) + TINY
        sizes = counts.sum(axis=1, keepdims=True)
        return shares @ counts * (shares @ sizes) / (shares**2 @ sizes + TINY)

    def risk_change(
        self, relevance: Relevance, df: int, slopes: Array, sd: float
    ) -> tuple[float, float]:
        """Return the held-out change in risk over sd², and its standard error."""
        losses = np.empty(len(slopes))
        for fold in np.unique(self.folds):
            own = self.folds == fold
            correction = self.correction(relevance, df, ~own, 15)
            first, second = correction.derivatives(self.rows.values[own], self.covariate[own], sd).T
            losses[own] = first**2 + 2 * first * slopes[own] + 2 * second
        weights = self.rows.weights
        mean = np.average(losses, weights=weights)
        return float(mean), float(np.sqrt(weights @ (losses - mean) ** 2) / weights.sum())


def _normal_kernel(width: float, target: float, covariates: Array) -> Array:
    return np.exp(-0.5 * (np.minimum(np.abs(covariates - target), 30 * width) / width) ** 2)


def _checked(relevance: Relevance, target: float, covariates: Array) -> Array:
    result = np.asarray(relevance(target, covariates), float)
    if result.shape != covariates.shape or not ((result >= 0) & (result <= 1)).all():
        raise ValueError(
            "relevance(target, covariates) must return a number from 0 to 1 for each of the "
            f"covariates, and for the target {target:g} it did not."
        )
    return result


def _corrected_by_curvature(conditional: Conditional, amounts: Array) -> Conditional:
    mean, variance = conditional.mean() + amounts[:, 0], conditional.std() ** 2
    # A noisy curvature must not take away all the uncertainty.
    variance = np.maximum(variance + amounts[:, 1], 0.1 * variance)
    return Conditional.normal(Moments.from_cumulants(mean, variance, 0 * mean), conditional.bounds)
