"""The derivative of a log density, estimated directly by score matching."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from skeb._base import Density
from skeb._base.tuning import TUNING_CONSTRAINTS, Appraisal, Trial, tune
from skeb._core import Cases, DensityModel, Family, Layout
from skeb._core.rounding import rounding_step
from skeb._numerics.arrays import Array, outer_root
from skeb._numerics.limits import MAX_DF
from skeb._numerics.log_density import LogDensity
from skeb._numerics.splines import b_splines
from skeb.densities._histogram import AUTO_BINS, histogram, normalized
from skeb.densities._preparation import prepare
from skeb.densities._tuning import appraise, average, condensed

# Quintic, so that the slope's own third derivative is still smooth.
_DEGREE = 5
_DFS = (2, 4, 6, 8, 12, 16)
_PENALTIES = tuple(10.0 ** np.arange(4, -0.6, -0.5))


class ScoreMatchingDerivative(Density):
    """Estimate the derivatives of a log density without estimating the density first.

    The first derivative is a penalised B-spline that minimises Hyvärinen's loss (Du and Hu,
    section 4). The higher ones are its derivatives, so all four describe one density. On the
    half-line the loss is weighted to vanish at zero, which keeps it valid for any degrees of
    freedom. Past the data, the derivative fades as that of :class:`LindseyDensity` does.

    Parameters
    ----------
    df : int or "cv", default=12
        The number of B-splines. With 2 the fit is a normal density. "cv" tries 2 to 16.
    penalty : float or "cv", default="cv"
        The weight of the log density's integrated squared third derivative, with the data in
        units of their standard deviation. "cv" tries ten, and averages their fits with most weight
        on those of least estimated regret.
    family : family, default=None
        The noise that ``score``, ``posterior`` and "cv" assume. None means ``Normal()``, on the
        line. ``ChiSquared`` and ``Gamma`` put the fit on the half-line.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    regret_ : ndarray of shape (n_columns,)
        The delta-method regret, which ignores bias.
    df_, penalty_ : ndarray of shape (n_columns,)
        The settings used. With "cv" they are those of the best candidate, and the other attributes
        describe the average.
    cv_results_ : list of dict or None
        For each column, the df, penalty, mean_risk and excess_risk_se of each candidate. See
        :doc:`/tuning`.

    See Also
    --------
    LindseyDensity : Fits the density itself.

    References
    ----------
    Hyvärinen (2005). Estimation of non-normalized statistical models by score matching.

    Du and Hu (2021). An empirical Bayes method for chi-squared data.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import ScoreMatchingDerivative
    >>> X = np.random.default_rng(0).normal(0, 2, (20_000, 1))
    >>> ScoreMatchingDerivative().fit(X).transform([[2.0]]).round(1)  # exactly, -x / 4
    array([[-0.5]])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Density._parameter_constraints,
        **TUNING_CONSTRAINTS,
    }

    def __init__(
        self,
        df: int | str = 12,
        penalty: float | str = "cv",
        *,
        family: Family | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.df = df
        self.penalty = penalty
        self.family = family
        self.n_jobs = n_jobs

    def _check_settings(self, layout: Layout) -> None:
        super()._check_settings(layout)
        if layout.family._is_discrete:
            raise ValueError(
                "ScoreMatchingDerivative needs continuous data, and counts are not. Use "
                "LindseyDensity or a prior such as NPMLEPrior."
            )

    def _fit_column(self, summary: Cases, family: Family) -> DensityModel:
        summary, core, edges, fallback = prepare(summary, family, 8 * AUTO_BINS)
        if fallback:
            return fallback
        # More splines would chase the heaps of rounded values, which held-out cases share.
        step = rounding_step(core.value)
        most_df = max(round(np.ptp(core.value) / step) // 2, 2) if step else MAX_DF
        ends = family._axis.forward(core.value[[0, -1]])
        cases = condensed(core, core, family)

        def fit(df: int, penalty: float) -> Trial[DensityModel]:
            return _match_scores(cases, family, ends, min(df, most_df), penalty)

        # Caution would gain little regret here, and would flatten the slope near a boundary.
        model, choice = tune(
            fit, average, cases, self.df, self.penalty, _DFS, _PENALTIES, caution=0
        )
        density = normalized(
            model.density, histogram(core, edges, family), core.total / summary.total
        )
        return replace(model, choice=replace(choice, df=min(choice.df, most_df)), density=density)


def _match_scores(
    cases: Cases, family: Family, ends: Array, df: int, penalty: float
) -> Trial[DensityModel]:
    """Minimise the mean of w ψ² + 2 (w ψ)' + 2 w ψ b', where b is the log boundary factor.

    Everything is a function of u, the family's axis mapped to [-1, 1], and ψ is the slope of the
    spline part of the log density. The weight w is 1, or x / (x + shift) on the half-line.
    """
    axis, x = family._axis, cases.value
    center, radius = ends.mean(), np.ptp(ends) / 2
    u = np.clip((axis.forward(x) - center) / radius, -1, 1)
    degree = min(_DEGREE, df - 1)
    basis = b_splines(np.linspace(-1, 1, df - degree + 1), degree)
    weight, drift = np.ones(len(x)), np.zeros(len(x))
    if axis.shift:
        weight = x / (x + axis.shift)
        drift = (1 + axis.boundary_power) * axis.shift / (x + axis.shift) ** 2
        drift *= radius / axis.slope(x)
    design = basis(u)
    linear = weight[:, None] * (basis(u, 1) if degree else 0) + drift[:, None] * design
    # As 1 / sd² is the loss's unit, the penalty compares with a log-likelihood's.
    sd = np.sqrt(cases.mean((u - cases.mean(u)) ** 2))
    roughness = basis.roughness(2) * sd**3 if degree > 1 else 0
    gram = (design.T * (cases.weight * weight)) @ design
    inverse = np.linalg.pinv(gram + penalty * roughness, 1e-13, hermitian=True)
    slopes = -inverse @ (cases.weight @ linear)

    influence = (design * (weight * (design @ slopes))[:, None] + linear) @ inverse
    slope_errors = outer_root(influence, cases.weight)
    knots, integrals = basis.integrate(np.column_stack([slopes, slope_errors]))
    model = DensityModel(
        family=family,
        reference=cases,
        density=LogDensity(axis, center, radius, knots, degree + 1, integrals[:, 0].copy()),
        errors=integrals[:, 1:],
        n_cases=cases.total,
    )

    def appraisal() -> Appraisal:
        pulls = -np.linalg.lstsq(slope_errors, influence.T, rcond=1e-10)[0]
        return appraise(model, cases, model.errors, pulls)

    return model, appraisal
