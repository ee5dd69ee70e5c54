"""The local false discovery rate, with the null."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skeb._core import Cases
from skeb._core.nulls import null_statistics
from skeb._numerics.arrays import Array
from skeb.fdr import LocalFdr
from skeb.plotting._base import (
    BLUE,
    DARK,
    GREY,
    ORANGE,
    Display,
    FittedColumn,
    density_histogram,
    value_grid,
)

_MOST_POINTS = 5000


@dataclass(eq=False, repr=False)
class LocalFdrDisplay(Display):
    """The local fdr over the histogram and the part of it that the null explains.

    Where noise differs, the axis is the z-value and the curve is for the median noise. After
    ``plot``, ``fdr_ax_`` holds the right-hand axes. With covariates, the curves are for all cases
    together, and dots show the local fdr of single cases.

    Parameters
    ----------
    edges, heights : ndarray
        The histogram, as a density.
    grid, null_density, local_fdr : ndarray
        Statistics, π0 times the null density there, and the local fdr.
    threshold : float
        Where to draw the cut.
    points : ndarray of shape (n_points, 2), default=None
        The statistics of some cases, and their local fdr given their covariates.

    See Also
    --------
    skeb.LocalFdr : The fit that this draws.

    Examples
    --------
    >>> import skeb
    >>> from skeb.plotting import LocalFdrDisplay
    >>> X, means = skeb.datasets.make_spike_uniform(5000, random_state=0)
    >>> display = LocalFdrDisplay.from_estimator(skeb.LocalFdr().fit(X), X)
    """

    edges: Array
    heights: Array
    grid: Array
    null_density: Array
    local_fdr: Array
    threshold: float = 0.2
    points: Array | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        column: int | str = 0,
        threshold: float = 0.2,
        ax: Any = None,
    ) -> "LocalFdrDisplay":
        """Draw a fitted :class:`~skeb.LocalFdr` over the range of X.

        The other parameters are those of :meth:`ShrinkageDisplay.from_estimator`.

        Parameters
        ----------
        estimator : estimator
            A fitted LocalFdr, or a Pipeline that ends in one.
        threshold : float, default=0.2
            Where to draw the cut.
        """
        fitted = FittedColumn.find(estimator, X, column)
        if not isinstance(fitted.estimator, LocalFdr):
            raise ValueError(
                f"LocalFdrDisplay needs a LocalFdr, not {type(fitted.estimator).__name__}."
            )
        model, summary = fitted.estimator._models[fitted.place].pooled, fitted.summary()
        unit, noise = fitted.family._noise(), None
        if summary.noise_differs:
            noise = np.full(400, summary.quantile(0.5, of=summary.noise_column))
            summary = null_statistics(summary, fitted.family)
        grid, null = value_grid(summary, fitted.family), model.null
        density = fitted.family._null_distribution().pdf((grid / unit - null.shift) / null.scale)
        fdr = model.exact_local_fdr(Cases(grid if noise is None else grid * noise, se=noise))
        curves = null.share * density / (null.scale * unit), fdr
        points = _points(fitted, grid) if fitted.estimator._layout.covariate_columns else None
        histogram = density_histogram(summary, summary.total)
        return cls(*histogram, grid, *curves, threshold, points).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.stairs(self.heights, self.edges, fill=True, color=GREY, label="Data")
        ax.plot(self.grid, self.null_density, color=BLUE, lw=2, ls="--", label="Null part")
        ax.set(xlabel="Statistic", ylabel="Density", ylim=(0, 1.35 * self.heights.max()))
        self.fdr_ax_ = right = ax.twinx()
        right.plot(self.grid, self.local_fdr, color=ORANGE, lw=2, label="Local fdr")
        if self.points is not None:
            right.plot(*self.points.T, ".", color=DARK, ms=2, alpha=0.4, zorder=1, label="Cases")
        right.axhline(
            self.threshold, color=ORANGE, lw=1, ls=":", label=f"Cut at {self.threshold:g}"
        )
        right.set(ylim=(0, 1.2), yticks=np.linspace(0, 1, 6))
        right.set_ylabel("Local false discovery rate", color=ORANGE)
        right.spines["top"].set_visible(False)
        handles = ax.get_legend_handles_labels()[0] + right.get_legend_handles_labels()[0]
        ax.legend(
            handles=handles,
            frameon=False,
            loc="upper center",
            ncols=4 if self.points is None else 3,
            columnspacing=1,
            handlelength=1.5,
        )


def _points(fitted: FittedColumn, grid: Array) -> Array:
    """Return the statistic and the local fdr of cases within the axis, evenly thinned."""
    cases = fitted.cases()[0]
    fdr = np.asarray(fitted.estimator.transform(fitted.X))[:, fitted.place]
    statistics = cases.value
    if cases.noise_differs:
        statistics = statistics / np.where(cases.is_informative, cases.noise_column, np.nan)
    points = np.c_[statistics, fdr][(statistics >= grid[0]) & (statistics <= grid[-1])]
    return points[np.lexsort(points.T[::-1])][:: 1 + len(points) // _MOST_POINTS]
