"""The slope of a log density from the bins near each point (Efron 2011, Remark E)."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax

from skeb._base.sklearn_private import Interval
from skeb._numerics.arrays import Array
from skeb._numerics.log_density import LogDensity
from skeb._numerics.splines import b_splines
from skeb._numerics.summary import Summary
from skeb.densities._base import Density
from skeb.densities._fallback import axis_noise, fit_normal_curve, is_too_little
from skeb.densities._histogram import bin_edges, histogram, n_filled, normalized
from skeb.densities._model import DensityModel
from skeb.densities._preparation import without_strays
from skeb.families._base import Family, Likelihood

# A window widens until it holds this many cases, or the slope in the tails would be noise.
_LEAST_CASES = 25


@dataclass(frozen=True, kw_only=True)
class LocalLinearModel(DensityModel):
    """``slope_variances`` are those of the slope in the standardised variable, at ``nodes``."""

    nodes: Array
    slope_variances: Array

    def regret(self, values: Array, companion: Array | None) -> Array:
        """``errors`` tilts the density by a unit slope, which is scaled here to the local error."""
        density = self.density
        standard = (density.axis.forward(values) - density.center) / density.radius
        return super().regret(values, None) * np.interp(standard, self.nodes, self.slope_variances)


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

    def _fit_density(self, summary: Summary, likelihood: Likelihood) -> DensityModel:
        core = without_strays(summary, likelihood)
        edges = bin_edges("auto", summary, likelihood)
        if is_too_little(summary.total, n_filled(summary, edges, likelihood)):
            return fit_normal_curve(core, likelihood)
        binned = histogram(summary, edges, likelihood)
        center, radius, nodes = binned.standardized()
        distances = nodes - nodes[:, None]
        reach = self.width * axis_noise(core, likelihood) / radius
        inside = _windows(np.abs(distances), binned.counts, reach)
        counts = inside @ binned.counts
        # Half a case at each end of the window keeps the slope finite.
        ends = np.where(inside, distances, np.nan)
        mean = (
            (inside * distances) @ binned.counts + (np.nanmin(ends, 1) + np.nanmax(ends, 1)) / 2
        ) / (counts + 1)

        offsets = np.where(inside, binned.log_widths, -np.inf)
        low, high = np.full(len(nodes), -20.0), np.full(len(nodes), 20.0)
        for _ in range(45):
            middle = (low + high) / 2
            shares = softmax(offsets + np.sinh(middle)[:, None] * distances, axis=1)
            is_short = (shares * distances).sum(axis=1) < mean
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        variances = 1 / (counts * (shares * (distances - mean[:, None]) ** 2).sum(axis=1))

        n_pieces = int(
            np.clip(2 / reach, 1, max(len(nodes) // 4, min(len(nodes) - 3, 30), 1)) + 1e-6
        )
        basis = b_splines(np.linspace(-1, 1, n_pieces + 1), min(3, len(nodes) - 1))
        slopes = np.linalg.lstsq(basis(nodes), np.sinh(middle), rcond=None)[0]
        knots, integrals = basis.integrate(np.column_stack([slopes, np.ones(len(slopes))]))
        density = LogDensity(
            likelihood.axis, center, radius, knots, basis.degree + 1, integrals[:, 0].copy()
        )
        return LocalLinearModel(
            likelihood=likelihood,
            reference=Summary(likelihood.axis.inverse(binned.centers), binned.counts).select(
                binned.counts > 0
            ),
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
