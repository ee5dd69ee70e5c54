"""What the displays share: the axes, the colours, and finding one column of a fit."""

from abc import ABC, abstractmethod
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from skeb._base.optional import import_extra
from skeb._base.searches import final_step
from skeb._core import Cases, Family, summarize
from skeb._core.grids import outlying_cases
from skeb._core.rounding import coarse_step
from skeb._numerics.arrays import Array
from skeb._storage import Storable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"
BLUE, ORANGE = PALETTE[:2]
DARK, GREY = "#333333", "#BBBBBB"

AnyDisplay = TypeVar("AnyDisplay", bound="Display")


class Display(Storable, ABC):
    """Numbers ready to draw. After ``plot``, ``ax_`` and ``figure_`` hold the result."""

    @abstractmethod
    def _draw(self, ax: Any) -> None: ...

    def plot(self: AnyDisplay, ax: Any = None) -> AnyDisplay:
        """Draw on the given matplotlib axes, or on a new figure, and return the display."""
        if ax is None:
            pyplot = import_extra("matplotlib.pyplot", "plot")
            ax = pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")[1]
        self._draw(ax)
        ax.spines[["top", "right"]].set_visible(False)
        if ax.get_legend() is None and ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False)
        self.ax_, self.figure_ = ax, ax.figure
        return self


class FittedColumn(NamedTuple):
    """One column of a fitted estimator, and X as it reaches that estimator."""

    estimator: Any
    X: Any
    place: int

    @classmethod
    def find(cls, estimator: Any, X: Any, column: int | str) -> "FittedColumn":
        estimator, X = final_step(estimator, X, "posterior")
        names = list(estimator.get_feature_names_out())
        if column in names:
            return cls(estimator, X, names.index(column))
        if isinstance(column, Integral) and -len(names) <= int(column) < len(names):
            return cls(estimator, X, int(column) % len(names))
        raise ValueError(f"column must be one of {names} or its position, not {column!r}.")

    @property
    def family(self) -> Family:
        return self.estimator._layout.family

    @property
    def model(self) -> Any:
        if self.estimator._layout.covariate_columns:
            raise ValueError(
                f"{type(self.estimator).__name__} has no one prior or marginal for all cases. "
                "Use ShrinkageDisplay or IntervalDisplay."
            )
        return self.estimator._models[self.place]

    def cases(self) -> tuple[Cases, pd.Index]:
        columns, index = self.estimator._read(self.X)
        return columns[self.place], index

    def summary(self, weights: Array | None = None) -> Cases:
        """Return the cases without the outliers, which would squeeze the rest into a corner."""
        summary = summarize(replace(self.cases()[0], weight=weights, covariates=None), self.family)
        if not len(summary):
            raise ValueError("X has no case to draw: each is missing or carries no information.")
        return summary[~outlying_cases(summary, self.family)]


def value_grid(summary: Cases, family: Family) -> Array:
    """Return values across the data at which to draw a curve."""
    grid = np.linspace(summary.value[0], summary.value[-1], 400)
    return np.unique(np.rint(grid)) if family._is_discrete else grid


def density_histogram(summary: Cases, n_cases: float) -> tuple[Array, Array]:
    """Return bin edges and heights, with a bin for each value if they are coarsely rounded."""
    low, high = summary.value[[0, -1]]
    if (step := coarse_step(summary)) and high - low < 100 * step:
        edges = np.arange(low - step / 2, high + step, step)
    else:
        edges = np.histogram_bin_edges([low, high], int(np.clip(n_cases**0.5, 10, 90)))
    return edges, np.histogram(summary.value, edges, weights=summary.weight)[0] / n_cases / np.diff(
        edges
    )
