"""Noise whose spread depends on the mean (Efron 2011, Remark G)."""

from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from skeb._base import Density, Interval
from skeb._core import Cases, Conditional, DensityModel, Layout
from skeb._numerics.arrays import Array, normal_quadrature
from skeb._numerics.root_finding import roots
from skeb._numerics.tails import t_score
from skeb._storage import record
from skeb.shrinkage._z_corrections import (
    CENTERS,
    WIDTH,
    CorrectedView,
    ZCorrection,
    from_components,
)


@record("variable_variance", kw_only=True)
class VariableVarianceView(CorrectedView):
    """The noise is ``sds`` at ``means``, and constant beyond them."""

    means: Array
    sds: Array

    def sd(self, means: Array) -> Array:
        return np.interp(means, self.means, self.sds)

    def stable_estimate(self, cases: Cases) -> Array:
        """Solve μ = z + sd(μ)² l'(z) for the variance, and return μ."""

        def excess(variance: Array, z: Array, slope: Array) -> Array:
            return variance - self.sd(z + variance * slope) ** 2

        # An sd that grows with the mean gives further solutions far away, so the least is taken.
        z, slope = cases.value, self.inner.derivative(cases, 1)
        trials = np.geomspace(self.sds.min() ** 2, self.sds.max() ** 2 * (1 + 1e-9), 32)
        first = (excess(trials, z[:, None], slope[:, None]) >= 0).argmax(axis=1)
        return z + slope * roots(excess, trials[np.maximum(first - 1, 0)], trials[first], z, slope)

    def posterior(self, cases: Cases) -> Conditional:
        center = self.stable_estimate(cases)[:, None]
        fixed = self.sd(center)
        spread = fixed * np.sqrt(np.maximum(1 + fixed**2 * self.derivatives(cases)[1][:, None], 0))
        means = center + spread * CENTERS
        # Theorem 7.1: the ratio of the true likelihood to that with the noise held fixed.
        ratio, distance = (
            fixed / self.sd(means),
            np.clip((means - cases.value[:, None]) / fixed, -1e50, 1e50),
        )
        return from_components(
            means, spread * WIDTH, np.log(ratio) - (ratio**2 - 1) * distance**2 / 2
        )


class VariableVarianceTweedie(ZCorrection):
    """Tweedie's formula for estimates whose standard deviation is a known function of their mean.

    The usual case is z-values made from t statistics, which are less noisy the larger their mean.
    A point estimate is found at which the formula and the noise agree, and the normal posterior
    around it is reweighted by Theorem 7.1 of the paper. ``transform`` is that posterior's mean.

    Parameters
    ----------
    sd : callable, default=None
        The standard deviation as a vectorised function of the mean.
    t_df : float, default=None
        Instead of ``sd``, the degrees of freedom of the t statistics from which X was made by
        :func:`skeb.fdr.t_to_z`. With neither, the standard deviation is 1.
    marginal : density estimator, default=None
        None means ``LindseyDensity()``.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    marginal_ : estimator
        The fitted density.

    See Also
    --------
    SkewedTweedie : For noise that is skewed.
    skeb.fdr.t_to_z : Makes z-values of t statistics.

    References
    ----------
    Efron (2011). Tweedie's formula and selection bias.

    Examples
    --------
    >>> from skeb import VariableVarianceTweedie
    >>> from skeb.datasets import make_exponential
    >>> Z, means = make_exponential(random_state=0)
    >>> VariableVarianceTweedie(t_df=20).fit(Z).noise_sd([0.0, 4.01]).round(2)
    array([1.  , 0.71])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **ZCorrection._parameter_constraints,
        "sd": [callable, None],
        "t_df": [Interval(Real, 1, None, closed="left"), None],
    }

    def __init__(
        self,
        sd: Callable[[Array], Array] | None = None,
        t_df: float | None = None,
        marginal: Density | None = None,
        *,
        n_jobs: int | None = None,
    ) -> None:
        self.sd = sd
        self.t_df = t_df
        self.marginal = marginal
        self.n_jobs = n_jobs

    def stable_estimate(self, X: Any) -> Array:
        """Return the mean μ that solves μ = z + sd(μ)² l'(z), which is equation 7.19."""
        return self._for_each(
            lambda model, cases: model.evaluate(model.stable_estimate, cases), self._read(X)[0]
        )

    def noise_sd(self, means: Any) -> Array:
        """Return the standard deviation of an estimate that has each of the given means."""
        means = np.asarray(means, float)
        if self.t_df is not None:
            z_means, sds = student_t_moments(np.sinh(np.linspace(0, 9, 181)), self.t_df)
            return np.interp(np.abs(means), z_means, sds)
        sds = np.broadcast_to(1.0 if self.sd is None else self.sd(means), means.shape)
        if not (valid := (sds >= 1e-100) & (sds <= 1e100)).all():
            raise ValueError(
                f"sd must be positive and finite near the data, but at {means[~valid][0]:g} it is "
                f"{sds[~valid][0]:g}. Give it a floor, as with numpy.maximum."
            )
        return sds.astype(float)

    def _check_settings(self, layout: Layout) -> None:
        if self.sd is not None and self.t_df is not None:
            raise ValueError("Give sd or t_df, not both.")
        super()._check_settings(layout)

    def _fit_column(self, summary: Cases, marginal: DensityModel) -> VariableVarianceView:
        center, radius = marginal.density.center, marginal.density.radius
        # Fine steps over the data, and ever wider ones for new cases far outside them.
        means = center + radius * np.sinh(np.linspace(-5, 5, 4001))
        return VariableVarianceView.of(marginal, means=means, sds=self.noise_sd(means))


def student_t_moments(noncentralities: Array, df: float) -> tuple[Array, Array]:
    """Return the mean and sd of the z-value of a noncentral t statistic (equation 7.18)."""
    nodes, weights = normal_quadrature(20)
    denominators = np.sqrt(stats.chi2.ppf(special.ndtr(nodes), df) / df)
    z = t_score((noncentralities[:, None, None] + nodes[:, None]) / denominators, np.array(df))
    z, weights = z.reshape(len(z), -1), np.outer(weights, weights).ravel()
    means = z @ weights
    return means, np.sqrt((z - means[:, None]) ** 2 @ weights)
