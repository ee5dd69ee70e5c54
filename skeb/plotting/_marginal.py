"""The fitted marginal density over the histogram."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skeb._core import Cases
from skeb._core.reading.table import read_weights
from skeb._numerics.arrays import Array
from skeb.plotting._base import BLUE, GREY, Display, FittedColumn, density_histogram, value_grid


@dataclass(eq=False, repr=False)
class MarginalDisplay(Display):
    """The fitted marginal density over the data's histogram, to check the fit.

    Where noise differs, the density is averaged over the cases. Far outliers are off the axis.

    Parameters
    ----------
    edges, heights : ndarray
        The histogram, as a density.
    grid, density : ndarray
        The fitted curve.

    See Also
    --------
    CalibrationDisplay : A closer check, also by noise and with covariates.

    Examples
    --------
    >>> import skeb
    >>> from skeb.plotting import MarginalDisplay
    >>> X, means = skeb.datasets.make_exponential(random_state=0)
    >>> display = MarginalDisplay.from_estimator(skeb.LindseyDensity().fit(X), X)
    """

    edges: Array
    heights: Array
    grid: Array
    density: Array

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        column: int | str = 0,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> "MarginalDisplay":
        """Draw a fitted marginal and the histogram of X.

        The other parameters are those of :meth:`ShrinkageDisplay.from_estimator`.

        Parameters
        ----------
        sample_weight : array-like of shape (n_cases,), default=None
            How many times each row occurs.
        """
        fitted = FittedColumn.find(estimator, X, column)
        summary = fitted.summary(read_weights(sample_weight, X, fitted.cases()[1]))
        grid, family = value_grid(summary, fitted.family), fitted.family
        if not summary.noise_differs:
            density = np.exp(fitted.model.log_density(Cases(grid)))
        else:
            density = np.zeros(len(grid))
            for size in summary.quantile((np.arange(50) + 0.5) / 50, of=summary.noise_column):
                along = summary.like(grid, None, np.full(len(grid), size))
                is_possible = family._estimate(along) <= family._bounds[1]
                density += is_possible * np.exp(fitted.model.log_density(along)) / 50
        return cls(*density_histogram(summary, summary.total), grid, density).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.stairs(self.heights, self.edges, fill=True, color=GREY, label="Data")
        marker = "o" if len(self.grid) < 60 else None
        ax.plot(
            self.grid, self.density, color=BLUE, lw=2, marker=marker, ms=4, label="Fitted marginal"
        )
        # A chi-squared density can be infinite at zero.
        top = 1.1 * min(max(self.heights.max(), self.density.max()), 1.5 * self.heights.max())
        ax.set(xlabel="Observed value", ylabel="Density", ylim=(0, top))
