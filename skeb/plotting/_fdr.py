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
    GREY,
    ORANGE,
    Display,
    FittedColumn,
    density_histogram,
    value_grid,
)


@dataclass(eq=False, repr=False)
class LocalFdrDisplay(Display):
    """The local fdr over the histogram and the part of it that the null explains.

    Where noise differs, the axis is the z-value and the curve is for the median noise. After
    ``plot``, ``fdr_ax_`` holds the right-hand axes.

    Parameters
    ----------
    edges, heights : ndarray
        The histogram, as a density.
    grid, null_density, local_fdr : ndarray
        Statistics, π0 times the null density there, and the local fdr.
    threshold : float
        Where to draw the cut.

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
        model, summary = fitted.model, fitted.summary()
        if not isinstance(fitted.estimator, LocalFdr):
            raise ValueError(
                f"LocalFdrDisplay needs a LocalFdr, not {type(fitted.estimator).__name__}."
            )
        unit, noise = fitted.family._noise(), None
        if summary.noise_differs:
            noise = np.full(400, summary.quantile(0.5, of=summary.noise_column))
            summary = null_statistics(summary, fitted.family)
        grid, null = value_grid(summary, fitted.family), model.null
        density = fitted.family._null_distribution().pdf((grid / unit - null.shift) / null.scale)
        fdr = np.minimum(
            model.null_ratio(Cases(grid if noise is None else grid * noise, se=noise)), 1
        )
        curves = null.share * density / (null.scale * unit), fdr
        return cls(*density_histogram(summary, summary.total), grid, *curves, threshold).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.stairs(self.heights, self.edges, fill=True, color=GREY, label="Data")
        ax.plot(self.grid, self.null_density, color=BLUE, lw=2, ls="--", label="Null part")
        ax.set(xlabel="Statistic", ylabel="Density", ylim=(0, 1.35 * self.heights.max()))
        self.fdr_ax_ = right = ax.twinx()
        right.plot(self.grid, self.local_fdr, color=ORANGE, lw=2, label="Local fdr")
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
            ncols=4,
            columnspacing=1,
            handlelength=1.5,
        )
