"""Noise that is skewed (Efron 2011, equation 2.13 and Remark B)."""

from numbers import Real
from typing import Any, ClassVar

import numpy as np

from skeb._base import Density, Interval
from skeb._core import Cases, Conditional, DensityModel
from skeb._core.reading.table import Table
from skeb._storage import record
from skeb.shrinkage._z_corrections import (
    CENTERS,
    WIDTH,
    CorrectedView,
    ZCorrection,
    from_components,
)


@record("skewed_noise", kw_only=True)
class SkewedView(CorrectedView):
    skewness: float

    def posterior(self, cases: Cases) -> Conditional:
        half, (slope, curvature) = self.skewness / 2, self.derivatives(cases)
        room = 1 + half * cases.value
        # The paper prints 1 + γ²/4 here, but minus the second derivative of l0 has 1 - γ²/4.
        sd = np.sqrt(np.maximum((1 - half**2) / room**2 + curvature, 0))[:, None]
        naturals = ((cases.value + half) / room + slope)[:, None] + sd * CENTERS
        # The map to the mean has a pole, which a normal approximation would reach.
        gaps = np.maximum(1 - half * naturals, 0.2 * (1 - half**2) / np.maximum(room, 1)[:, None])
        return from_components(naturals / gaps, sd * WIDTH / gaps**2)


class SkewedTweedie(ZCorrection):
    """Tweedie's formula for z-values whose noise is skewed like a standardised gamma.

    The natural parameter gets a normal posterior, which is mapped to the mean. This is meant for
    mild skewness. ``transform`` is the mean of the result.

    Parameters
    ----------
    skewness : float, default=0.0
        The skewness of the noise, between -2 and 2. No z-value can lie beyond -2 / skewness.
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
    VariableVarianceTweedie : For noise whose size depends on the effect.

    References
    ----------
    Efron (2011). Tweedie's formula and selection bias.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import SkewedTweedie
    >>> Z = np.linspace(-9, 9, 5000)[:, None]  # a flat density
    >>> np.ravel(SkewedTweedie(0.2).fit(Z).posterior([[0.0]]).interval(0.95)).round(1)
    array([-1.6,  2.6])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **ZCorrection._parameter_constraints,
        "skewness": [Interval(Real, -2, 2, closed="neither")],
    }

    def __init__(
        self, skewness: float = 0.0, marginal: Density | None = None, *, n_jobs: int | None = None
    ) -> None:
        self.skewness = skewness
        self.marginal = marginal
        self.n_jobs = n_jobs

    def _cases(self, X: Any, table: Table, reset: bool) -> list[Cases]:
        columns = super()._cases(X, table, reset)
        for place, cases in enumerate(columns):
            if (impossible := 1 + self.skewness * cases.value / 2 <= 1e-9).any():
                problem = f"With skewness {self.skewness:g}, z cannot reach {-2 / self.skewness:g}"
                table.as_floats().refuse(place, impossible, problem, "Use a skewness nearer zero")
        return columns

    def _fit_column(self, summary: Cases, marginal: DensityModel) -> SkewedView:
        return SkewedView.of(marginal, skewness=float(self.skewness), lookup=None)
