"""The slope of a log density from the bins near each point (Efron 2011, Remark E)."""

from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax

from skeb._base import Density, Interval
from skeb._core import Cases, DensityModel, Family
from skeb._numerics.arrays import Array
from skeb._numerics.log_density import LogDensity
from skeb._numerics.root_finding import roots
from skeb._numerics.splines import b_splines
from skeb._storage import record
from skeb.densities._histogram import histogram, normalized
from skeb.densities._preparation import axis_noise, prepare

# A window widens until it holds this many cases, or the slope in the tails would be noise.
_LEAST_CASES = 25


@record("local_linear_density", kw_only=True)
class LocalLinearModel(DensityModel):
    """``slope_variances`` are those of the slope in the standardised variable, at ``nodes``."""

    nodes: Array
    slope_variances: Array

    def regret(self, cases: Cases) -> Array:
        """``errors`` tilts the density by a unit slope, which is scaled here to the local error."""
        density = self.density
        standard = (density.axis.forward(cases.value) - density.center) / density.radius
        return super().regret(cases) * np.interp(standard, self.nodes, self.slope_variances)


class LocalLinearDensity(Density):
    """Estimate Tweedie's correction at each point by a log-linear fit to the nearby bins.

    It assumes less than :class:`LindseyDensity`, and one part of the range cannot disturb
    another. The local slopes are joined by a smooth curve, which supplies the higher derivatives.
    The regret at a point is one over the window's count times its variance (equation 7.7).

    Parameters
    ----------
    width : float, default=1.0
        The window reaches this many standard errors each way, or further where cases are few.
        A narrower one has less bias and more noise.
    family : family, default=None
        The noise. None means ``Normal()``.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    regret_ : ndarray of shape (n_columns,)
        The average of the local regrets, which ignore bias.

    See Also
    --------
    LindseyDensity : Fits one curve to the whole range.

    References
    ----------
    Efron (2011). Tweedie's formula and selection bias.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import LocalLinearDensity
    >>> X = np.random.default_rng(0).normal(0, 2, (50_000, 1))
    >>> LocalLinearDensity().fit(X).transform([[2.0]]).round(1)  # exactly, -x / 4
    array([[-0.5]])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Density._parameter_constraints,
        "width": [Interval(Real, 0, None, closed="neither")],
    }

    def __init__(
        self, width: float = 1.0, *, family: Family | None = None, n_jobs: int | None = None
    ) -> None:
        self.width = width
        self.family = family
        self.n_jobs = n_jobs

    def _fit_column(self, summary: Cases, family: Family) -> DensityModel:
        summary, core, edges, fallback = prepare(summary, family, "auto")
        if fallback:
            return fallback
        binned = histogram(summary, edges, family)
        center, radius, nodes = binned.standardized()
        distances = nodes - nodes[:, None]
        reach = self.width * axis_noise(core, family) / radius
        inside = _windows(np.abs(distances), binned.counts, reach)
        counts = inside @ binned.counts
        # Half a case at each end of the window keeps the slope finite.
        ends = np.where(inside, distances, np.nan)
        mean = (
            (inside * distances) @ binned.counts + (np.nanmin(ends, 1) + np.nanmax(ends, 1)) / 2
        ) / (counts + 1)

        offsets = np.where(inside, binned.log_widths, -np.inf)

        def tilted(slopes: Array, rows: Array) -> Array:
            return softmax(offsets[rows] + slopes[:, None] * distances[rows], axis=1)

        def excess(arcsinh_slopes: Array, rows: Array) -> Array:
            shares = tilted(np.sinh(arcsinh_slopes), rows)
            return (shares * distances[rows]).sum(axis=1) - mean[rows]

        # The likeliest slope gives a window the mean that its cases have.
        rows = np.arange(len(nodes))
        local_slopes = np.sinh(roots(excess, -20.0, 20.0, rows))
        shares = tilted(local_slopes, rows)
        variances = 1 / (counts * (shares * (distances - mean[:, None]) ** 2).sum(axis=1))

        n_pieces = int(
            np.clip(2 / reach, 1, max(len(nodes) // 4, min(len(nodes) - 3, 30), 1)) + 1e-6
        )
        basis = b_splines(np.linspace(-1, 1, n_pieces + 1), min(3, len(nodes) - 1))
        slopes = np.linalg.lstsq(basis(nodes), local_slopes, rcond=None)[0]
        knots, integrals = basis.integrate(np.column_stack([slopes, np.ones(len(slopes))]))
        density = LogDensity(
            family._axis, center, radius, knots, basis.degree + 1, integrals[:, 0].copy()
        )
        return LocalLinearModel(
            family=family,
            reference=Cases(family._axis.inverse(binned.centers), binned.counts)[binned.counts > 0],
            density=normalized(density, binned, binned.counts.sum() / summary.total),
            errors=integrals[:, 1:],
            n_cases=summary.total,
            nodes=nodes,
            slope_variances=variances,
        )


def _windows(distances: Array, counts: Array, reach: float) -> Array:
    """Mark each bin's window: those within reach, its neighbours, and enough cases."""
    order = np.argsort(distances, axis=1)
    n_needed = (np.cumsum(counts[order], axis=1) < min(_LEAST_CASES, counts.sum())).sum(axis=1)
    rows = np.arange(len(counts))
    needed = distances[rows, order[rows, np.clip(n_needed, 1, len(counts) - 1)]]
    return distances <= np.maximum(needed, reach)[:, None] * (1 + 1e-6)
