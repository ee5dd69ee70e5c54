"""A normal prior: James-Stein estimates with Morris' intervals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize

from skeb._base import Prior
from skeb._core import Cases, Family, Layout, Mixture, PriorModel, compress, reference_cases
from skeb._core.selection import among_kept
from skeb._numerics.arrays import Array
from skeb._storage import record
from skeb.priors._odd_cases import setting_odd_cases_apart


@record("normal_prior", kw_only=True)
class MorrisModel(PriorModel):
    """The prior's mean and variance, with their standard errors."""

    center: float
    variance: float
    center_se: float
    variance_se: float

    @property
    def _is_own(self) -> Array:
        """Mark the normal component, as against those that outliers add."""
        mixture = self.prior
        return (mixture.centers == self.center) & (mixture.spreads == np.sqrt(self.variance))

    def _errors(self, cases: Cases) -> tuple[Array, Array, Array]:
        """Return the errors of the two parameters and of the case, each over the marginal's."""
        total = self.variance + self.family._noise(cases) ** 2
        sd = np.sqrt(total)
        return self.center_se / sd, self.variance_se / total, (cases.value - self.center) / sd

    def _position_error(self, cases: Cases) -> Array:
        """An error in the variance moves a posterior mean as one in the prior's mean would."""
        return np.hypot(self.center_se, self._errors(cases)[1] * (cases.value - self.center))

    def position_errors(self, cases: Cases) -> list[Array]:
        return [self._position_error(cases)[:, None] * self._is_own]

    def regret(self, cases: Cases) -> Array:
        share = self.in_blocks(lambda posterior: posterior.weights @ self._is_own)(cases)
        with np.errstate(divide="ignore"):
            pull = 1 / (1 + self.variance / np.square(self.family._noise(cases)))
        return (share * pull * self._position_error(cases)) ** 2

    def leverage(self, cases: Cases) -> Array:
        of_center, of_variance, z = self._errors(cases)
        z = np.clip(z, -1e50, 1e50)
        return (of_center * z) ** 2 + (of_variance * (z * z - 1) / 2) ** 2


@record("normal_prior_by_quadrature", kw_only=True)
class LikeliestModel(MorrisModel):
    """For noise that is not normal, where Morris' formulas do not hold."""

    def position_errors(self, cases: Cases) -> list[Array]:
        return []

    def regret(self, cases: Cases) -> Array:
        return self._sampling_variance(PriorModel.mean, cases)

    def leverage(self, cases: Cases) -> Array:
        return self._sampling_variance(PriorModel.log_density, cases)

    def _sampling_variance(self, function: Callable[..., Array], cases: Cases) -> Array:
        """Add up the squared changes as each parameter moves by its standard error."""
        mixture, is_own = self.prior, self._is_own
        moved = replace(mixture, centers=mixture.centers + is_own * self.center_se)
        wider = replace(mixture, spreads=np.sqrt(mixture.spreads**2 + is_own * self.variance_se))
        at_fit, *others = (
            function(replace(self, prior=own), cases) for own in (mixture, moved, wider)
        )
        return np.square(others - at_fit).sum(axis=0)


def _restricted_variance(x: Array, counts: Array, variances: Array) -> float:
    """Return the prior variance of greatest restricted likelihood, which may be zero."""

    def slope(log_variance: float) -> float:
        precisions = 1 / (np.exp(log_variance) + variances)
        residuals = x - np.average(x, weights=counts * precisions)
        total, squares = counts @ precisions, counts * precisions**2
        return (squares @ residuals**2 + squares.sum() / total) / total - 1

    low, high = np.log(1e-12 * variances.min()), np.log(np.ptp(x) ** 2 + variances.max()) + 30
    if counts.sum() > 1 and slope(low) > 0 > slope(high):
        return np.exp(brentq(slope, low, high, xtol=1e-14))
    return 0.0


def _likeliest(summary: Cases, family: Family, origin: float, unit: float) -> tuple[float, float]:
    """Return the mean and variance of greatest marginal likelihood, from ``origin`` in ``unit``."""
    cases = compress(summary, family, 0.5, 100)
    scale = unit + np.ptp(cases.quantile([0.25, 0.75], of=family._estimate(cases)))

    def loss(point: Array) -> float:
        center, sd = origin + scale * point[:1], np.hypot(scale * point[1:], 1e-3 * unit)
        log_kept = among_kept(Mixture(center, sd, np.ones(1)), cases, family)[1]
        return cases.mean(log_kept - family._log_marginal(cases, center, sd)[:, 0])

    # The mesh moves in steps, which would upset a search that relied on slopes.
    options = {"initial_simplex": [[0, 0.5], [0.3, 0.7], [0, 1]], "xatol": 1e-3}
    center, sd = minimize(loss, [0, 0.5], method="Nelder-Mead", options=options).x * scale / unit
    return center, sd**2


class NormalPrior(Prior):
    """A normal prior, which shrinks every estimate in a straight line toward the common mean.

    With equal errors the estimates are James and Stein's and the posterior is Morris' (1983),
    which allows for the error in the prior's mean and variance. With unequal errors the variance
    is the restricted maximum-likelihood one, and the same corrections are made. A few cases
    separated from the rest by more than the rest's whole range get components of their own.
    Inside an average or a bootstrap, the prior is used without the correction to its posterior.

    Parameters
    ----------
    family : family, default=None
        None means ``Normal()``. One of your own must have a parameter that ranges over all numbers.
        With that, estimated errors or a cutoff, the prior is fitted by marginal likelihood, and the
        posterior is not corrected.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    mean_, variance_ : ndarray of shape (n_columns,)
        The prior's mean and variance. The variance includes Morris' factor (N - 3) / (N - 1) on
        the shrinkage, so it is never zero.
    support_, spreads_, weights_ : ndarray of shape (n_columns, n_components)
        The same prior as a mixture.

    See Also
    --------
    AveragedPrior : If the effects may have another shape.

    References
    ----------
    Morris (1983). Parametric empirical Bayes inference: theory and applications.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import NormalPrior
    >>> X = np.random.default_rng(0).normal(10, 2, (50_000, 1))
    >>> prior = NormalPrior().fit(X)
    >>> print(prior.mean_.round(1), prior.variance_.round(1))
    [10.] [3.]
    """

    def __init__(self, family: Family | None = None, *, n_jobs: int | None = None) -> None:
        self.family = family
        self.n_jobs = n_jobs

    def _check_settings(self, layout: Layout) -> None:
        if not layout.family._is_location:
            layout.require_normal(self, "Use AveragedPrior, which tries its conjugate prior too.")

    def _few_cases_note(self) -> None:
        return None

    @setting_odd_cases_apart
    def _fit_column(self, summary: Cases, family: Family) -> MorrisModel:
        estimates, noise = family._estimate(summary), family._standard_error(summary)
        origin = float(summary.quantile(0.5, of=estimates))
        unit = max(float(summary.quantile(0.5, of=noise)), 1e-30 * np.ptp(estimates))
        x, counts = (estimates - origin) / unit, summary.weight
        variances = np.clip(noise / unit, 1e-35, 1e35) ** 2

        if family._is_normal:
            variance = _restricted_variance(x, counts, variances)
            center = np.average(x, weights=counts / (variance + variances))
        else:
            center, variance = _likeliest(summary, family, origin, unit)
        precisions: Any = 1 / (variance + variances)
        # Unequal errors make fewer cases count, and the corrections grow to match.
        n_effective = (counts @ precisions) ** 2 / (counts @ precisions**2)
        typical_total = (counts @ precisions) / (counts @ precisions**2)
        freedom = max(n_effective - 3, 0.5)
        inflation = 1 + 2 / freedom
        variance += (inflation - 1) * typical_total
        center, variance = float(origin + unit * center), float(unit**2 * variance)
        mixture = Mixture(np.array([center]), np.sqrt([variance]), np.ones(1))
        return (MorrisModel if family._is_normal else LikeliestModel)(
            family=family,
            reference=reference_cases(summary, family),
            prior=mixture.tidied(),
            center=center,
            variance=variance,
            center_se=unit * np.sqrt(inflation / (counts @ precisions)),
            variance_se=unit**2 * typical_total * inflation * np.sqrt(2 / freedom),
        )

    def _describe(self, model: MorrisModel) -> dict[str, Any]:
        return {**super()._describe(model), "mean_": model.center, "variance_": model.variance}
