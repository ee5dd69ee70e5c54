"""How the true effects in different columns go together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from skeb._base.optional import import_extra
from skeb._base.searches import final_step
from skeb._numerics.arrays import Array
from skeb.plotting._base import DARK, GREY, Display

# With more columns than this, the numbers would not fit in their cells.
_MOST_ANNOTATED = 10


@dataclass(eq=False, repr=False)
class CovarianceDisplay(Display):
    """A heat map of the learned covariance of the true effects.

    Columns that are shrunk together stand side by side, inside an outline. A column whose effects
    do not vary has no correlation, and is grey.

    Parameters
    ----------
    covariance : DataFrame
        A square matrix, whose columns label the map.
    blocks : list of arrays, default=None
        The positions of the columns in each block. None keeps the order and draws no outline.
    correlation : bool, default=True
        Whether to draw the matrix as correlations.

    Attributes
    ----------
    table_ : DataFrame
        The numbers drawn, in their order on the map.
    image_, colorbar_ : matplotlib artists
        The map and its colour bar.

    See Also
    --------
    skeb.MultivariateShrinker : The fit that this draws.

    Examples
    --------
    >>> import numpy as np
    >>> import skeb
    >>> from skeb.plotting import CovarianceDisplay
    >>> rng = np.random.default_rng(0)
    >>> effects = rng.multivariate_normal([0, 0], [[4, 3.2], [3.2, 4]], 1000)
    >>> shrinker = skeb.MultivariateShrinker().fit(rng.normal(effects))
    >>> CovarianceDisplay.from_estimator(shrinker).table_.round(1)
         x0   x1
    x0  1.0  0.8
    x1  0.8  1.0
    """

    covariance: pd.DataFrame
    blocks: Sequence[Array] | None = None
    correlation: bool = True

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, correlation: bool = True, ax: Any = None
    ) -> "CovarianceDisplay":
        """Draw the ``covariance_`` of a fit.

        Parameters
        ----------
        estimator : MultivariateShrinker
            Fitted, alone or at the end of a Pipeline or a search.
        correlation : bool, default=True
            Whether to draw correlations, which suit columns in different units. False draws
            covariances, in the units of X.
        ax : matplotlib axes, default=None
            Where to draw. None makes a figure large enough for the labels.
        """
        try:
            estimator = final_step(estimator, None)[0]
        except NotFittedError:
            raise
        except ValueError:
            pass  # Its advice would name estimators that cannot be drawn here either.
        if not hasattr(estimator, "blocks_"):
            raise ValueError(
                f"{type(estimator).__name__} has learned no covariance of true effects. Pass a "
                "fitted MultivariateShrinker, alone or at the end of a fitted Pipeline or search."
            )
        names = estimator.get_feature_names_out()
        covariance = pd.DataFrame(estimator.covariance_, names, names, copy=True)
        return cls(covariance, list(estimator.blocks_), correlation).plot(ax)

    def plot(self, ax: Any = None) -> "CovarianceDisplay":
        """Draw on the given matplotlib axes, or on a new figure, and return the display."""
        self.table_ = self._table()
        if ax is None:
            # In inches: a line of type for each column, and room for the longest name.
            longest = max(len(str(name)) for name in self.table_.columns)
            side = max(4.4, 0.16 * len(self.table_)) + 0.07 * longest
            pyplot = import_extra("matplotlib.pyplot", "plot")
            ax = pyplot.subplots(figsize=(side + 1.8, side), layout="compressed")[1]
        return super().plot(ax)

    def _table(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.covariance)
        values, d = frame.to_numpy(float), frame.shape[1]
        if not d or len(frame) != d:
            raise ValueError(f"covariance must be a square matrix, not of shape {frame.shape}.")
        order = np.arange(d) if self.blocks is None else np.concatenate(self.blocks)
        if sorted(order) != list(range(d)):
            raise ValueError(f"blocks must hold each position from 0 to {d - 1} exactly once.")
        if self.correlation:
            sd = np.sqrt(np.where(np.diag(values) > 0, np.diag(values), np.nan))
            values = values / sd / sd[:, None]
        return pd.DataFrame(values, frame.columns, frame.columns).iloc[order, order]

    def _draw(self, ax: Any) -> None:
        matplotlib = import_extra("matplotlib", "plot")
        values, d = self.table_.to_numpy(), len(self.table_)
        limit = 1 if self.correlation else np.abs(values[np.isfinite(values)]).max(initial=0) or 1
        colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad=GREY)
        self.image_ = ax.imshow(values, colours, vmin=-limit, vmax=limit, interpolation="nearest")
        label = f"{'Correlation' if self.correlation else 'Covariance'} of the true effects"
        self.colorbar_ = ax.figure.colorbar(self.image_, ax=ax, label=label)

        # Between two dollar signs, matplotlib would read a name as mathematics.
        names = [str(name).replace("$", r"\$") for name in self.table_.columns]
        points = 72 * ax.bbox.height / ax.figure.dpi
        size = min(matplotlib.rcParams["font.size"], 0.7 * points / d)
        is_crowded = d * max(map(len, names)) > 36  # the letters that fit across a small map
        ax.set_xticks(range(d), names, fontsize=size, rotation=90 * is_crowded)
        ax.set_yticks(range(d), names, fontsize=size)
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)

        start = -0.5
        for width in map(len, () if self.blocks is None else self.blocks):
            outline = matplotlib.patches.Rectangle((start, start), width, width, fill=False)
            ax.add_patch(outline).set(edgecolor=DARK, linewidth=1.5, clip_on=False)
            start += width
        if d <= _MOST_ANNOTATED:
            self._annotate(ax, values, limit)

    def _annotate(self, ax: Any, values: Array, limit: float) -> None:
        size = "medium" if len(values) <= 5 else "x-small"
        for row, column in np.argwhere(np.isfinite(values)):
            value = values[row, column]
            text = f"{round(value, 2) + 0:.2f}" if self.correlation else _short(value)
            colour = "white" if abs(value) > 0.6 * limit else DARK
            ax.text(column, row, text, color=colour, fontsize=size, ha="center", va="center")


def _short(value: float) -> str:
    """Write a number to two digits, or whole if that is shorter."""
    return f"{value:.0f}" if 10 <= abs(value) < 1e5 else f"{value:.2g}".replace("e-0", "e-")
