"""The shrinkage curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skeb._core import Cases
from skeb.plotting._base import BLUE, DARK, ORANGE, Display, FittedColumn, value_grid
from skeb.posterior import Posterior

# More would hide one another, and swell a vector image.
_MAX_POINTS = 3000


@dataclass(eq=False, repr=False)
class ShrinkageDisplay(Display):
    """The posterior mean against the raw estimate, with its band of intervals.

    Where noise differs, the curve is for the median noise and the cases are drawn as points. With
    covariates there are only points.

    Parameters
    ----------
    curve : DataFrame or None
        The columns estimate, posterior_mean, lower and upper, along a grid.
    points : DataFrame or None
        The columns estimate and posterior_mean, for some cases.
    level : float
        The level of the band.
    note : str
        Added to the curve's label.

    See Also
    --------
    IntervalDisplay : The leading cases, by name.

    Examples
    --------
    >>> import skeb
    >>> from skeb.plotting import ShrinkageDisplay
    >>> X, means = skeb.datasets.make_exponential(random_state=0)
    >>> display = ShrinkageDisplay.from_estimator(skeb.TweedieShrinker().fit(X), X)
    """

    curve: pd.DataFrame | None
    points: pd.DataFrame | None = None
    level: float = 0.95
    note: str = ""

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, column: int | str = 0, level: float = 0.95, ax: Any = None
    ) -> "ShrinkageDisplay":
        """Draw a shrinker's rule over the range of X.

        Parameters
        ----------
        estimator : estimator
            A fitted skeb estimator, or a Pipeline or search that ends in one.
        X : array-like of shape (n_cases, n_features)
            The cases.
        column : int or str, default=0
            Which column of values to draw.
        level : float, default=0.95
            The level of the equal-tailed intervals.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        """
        fitted = FittedColumn.find(estimator, X, column)
        cases, family = fitted.cases()[0], fitted.family
        curve, points, note = None, None, ""
        if cases.noise_differs or cases.covariates is not None:
            with np.errstate(invalid="ignore"):
                estimates = family._estimate(cases)
            means = fitted.estimator.posterior(fitted.X).mean()[:, fitted.place]
            points = pd.DataFrame({"estimate": estimates, "posterior_mean": means})
            points = points.sample(min(len(points), _MAX_POINTS), random_state=0)
        if cases.covariates is None:
            summary = fitted.summary()
            along = Cases(value_grid(summary, family))
            if summary.noise_differs:
                typical = summary.quantile(0.5, of=summary.noise_column)
                positions = family._stabilize(summary)
                grid = np.linspace(positions.min(), positions.max(), 400)
                along = summary.like(grid, None, np.full(len(grid), typical))
                along = along.at(family._destabilize(grid, along))
                note = f" at {family._noise_name} {typical:.3g}"
            posterior = Posterior([(fitted.model, along)], [""], pd.RangeIndex(len(along)))
            curve = posterior.to_frame(level)
        return cls(curve, points, level, note).plot(ax)

    def _draw(self, ax: Any) -> None:
        if self.points is not None:
            ax.plot(
                self.points.estimate,
                self.points.posterior_mean,
                ".",
                color=ORANGE,
                ms=3,
                alpha=0.5,
                label="Posterior mean of each case",
            )
        if self.curve is not None:
            x = self.curve.estimate
            ax.plot(
                x, self.curve.posterior_mean, color=BLUE, lw=2, label=f"Posterior mean{self.note}"
            )
            label = f"{100 * self.level:g}% interval"
            ax.fill_between(
                x, self.curve.lower, self.curve.upper, color=BLUE, alpha=0.18, lw=0, label=label
            )
        ends, height = ax.dataLim.intervalx.copy(), ax.get_ylim()
        ax.plot(ends, ends, color=DARK, lw=1, ls="--", label="No shrinkage")
        ax.set(xlabel="Raw estimate", ylabel="Posterior mean", ylim=height)
