"""The relevance correction to Tweedie's formula (Efron 2011, Theorem 5.2)."""

from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from skeb._base import Interval, Marginal, Shrinker, StrOptions, scoring
from skeb._core import Cases, ColumnSpec, Conditional, Family, Layout, Model, Moments, View, pooled
from skeb._core.grids import adaptive_positions
from skeb._core.sampling import even_sample, into_folds
from skeb._numerics.arrays import Array, weighted_quantile
from skeb._numerics.limits import FEW_CASES
from skeb._storage import record
from skeb.priors import AveragedPrior
from skeb.shrinkage._covariates.local_priors import LocalPriors
from skeb.shrinkage._covariates.relevance_regression import Correction, Relevance, RelevanceTable

# What is tried by held-out risk, in five folds as is usual.
_N_FOLDS = 5
_WIDTHS = 2.0 ** np.arange(1, -5, -1)  # in standard deviations of the covariate
_DFS = (1, 2, 4)

# The local priors have the default prior's grid: its step in standard errors, and its most points.
_GRID_STEP, _MAX_GRID = 0.2, 300

# No correction is made unless held-out risk falls by this many of its standard errors.
_LEAST_EVIDENCE = 2.0


@record("relevance_model", kw_only=True)
class RelevanceModel(View):
    """The correction is to Tweedie's moments, so like a density it has no prior."""

    correction: Correction | None = None
    width_used: float = np.inf
    curve: dict[str, Array] | None = None
    local_priors: Any = None

    def locate(self, cases: Cases) -> Cases:
        return cases if self.correction else replace(cases, covariates=None)

    def posterior(self, cases: Cases) -> Conditional:
        """Take the mean from Theorem 5.2, and the spread from the prior of the relevant cases.

        The theorem's variance is the sum of two curvatures that are fitted apart. Where the
        covariate matters they nearly cancel, and what is left is mostly their error.
        """
        together, noise = self.inner.posterior(cases), self.family._noise()
        if self.correction is None or cases.covariates is None:
            return together
        mean = together.mean() + noise * self.correction.derivatives(cases, noise)[:, 0]
        sd = self.local_priors.root_mean_squared_error(mean, cases, self.family)
        return Conditional.normal(Moments(mean, sd, 0 * mean), together.bounds)


class RelevanceShrinker(Shrinker):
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

    See Also
    --------
    CovariateShrinker : The usual choice, for any covariates and noise.

    References
    ----------
    Efron (2011). Tweedie's formula and selection bias.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import RelevanceShrinker
    >>> rng = np.random.default_rng(0)
    >>> depth = rng.uniform(0, 1, 5000)
    >>> X = np.column_stack([rng.normal(0, np.hypot(1, 3 * depth)), depth])
    >>> RelevanceShrinker(covariate=1).fit(X).transform([[2, 0.1], [2, 0.9]]).round(1)
    array([[0.4],
           [1.7]])
    """

    _default_marginal = AveragedPrior
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Shrinker._parameter_constraints,
        "covariate": [str, Integral],
        "relevance": [callable, None],
        "width": [Interval(Real, 0, None, closed="neither"), StrOptions({"cv"})],
    }

    score = scoring.score

    def __init__(
        self,
        covariate: str | int = -1,
        relevance: Relevance | None = None,
        width: float | str = "cv",
        marginal: Marginal | None = None,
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

    def _covariate_columns(self) -> ColumnSpec:
        return self.covariate

    def _check_settings(self, layout: Layout) -> None:
        layout.require_normal(self, "SiblingShrinker works with every family.")
        if layout.noise_columns:
            raise ValueError(
                "The relevance correction is to one marginal density, which cannot work when the "
                "standard errors differ. Use CovariateShrinker or SiblingShrinker."
            )
        super()._check_settings(layout)

    def _few_cases_note(self) -> str:
        return "No correction is made, and the cases are shrunk together."

    def _fit_column(self, cases: Cases, marginal: Model) -> RelevanceModel:
        family = marginal.family
        summary, sd = pooled(cases, family), family._noise()
        low, high = summary.quantile([0.002, 0.998])
        rows, _, folds = into_folds(cases, _N_FOLDS)
        covariate = rows.covariates[:, 0]
        if (
            rows.total <= FEW_CASES
            or np.ptp(folds) == 0
            or high - low < 1e-3 * sd
            or np.ptp(covariate) == 0
        ):
            return RelevanceModel.of(marginal)

        table = RelevanceTable(rows, folds, low, high)
        is_tuned = self.relevance is None and self.width == "cv"
        if is_tuned:
            widths = _WIDTHS * np.ptp(weighted_quantile(covariate, rows.weight, [0.16, 0.84])) / 2
            widths = widths if widths[0] else _WIDTHS * np.ptp(covariate) / 2
        else:
            widths = np.array([np.nan if self.relevance else self.width], float)
        candidates = [(width, df) for width in widths for df in _DFS]
        functions = [self.relevance or partial(_normal_kernel, width) for width, _ in candidates]

        means = marginal.shrunk(Cases(rows.value))
        slopes = (means - rows.value) / sd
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
            return RelevanceModel.of(marginal, curve=curve)
        width, df = candidates[best]
        correction = table.correction(functions[best], df, np.ones(len(covariate), bool), 101)
        grid = adaptive_positions(summary, family, _GRID_STEP * sd, 2, _MAX_GRID)
        counts = table.relevant_counts(functions[best], correction.anchors, grid)
        return RelevanceModel.of(
            marginal,
            reference=even_sample(rows),
            correction=correction,
            width_used=float(width),
            curve=curve,
            local_priors=LocalPriors.fit(correction.anchors, grid, counts, family),
        )

    def _describe(self, model: RelevanceModel) -> dict[str, Any]:
        return {"width_": model.width_used, "cv_results_": model.curve}


def _normal_kernel(width: float, target: float, covariates: Array) -> Array:
    return np.exp(-0.5 * (np.minimum(np.abs(covariates - target), 30 * width) / width) ** 2)
