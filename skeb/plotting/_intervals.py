"""Intervals for the leading cases."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skeb.plotting._base import BLUE, ORANGE, Display, FittedColumn


@dataclass(eq=False, repr=False)
class IntervalDisplay(Display):
    """The cases with the largest posterior means, each with its raw estimate and its interval.

    Parameters
    ----------
    table : DataFrame
        The columns estimate, posterior_mean, lower and upper, one row a case from the top down.
    level : float
        The level of the intervals.

    See Also
    --------
    ShrinkageDisplay : The rule for all the cases.

    Examples
    --------
    >>> import skeb
    >>> from skeb.plotting import IntervalDisplay
    >>> X, means = skeb.datasets.make_exponential(random_state=0)
    >>> display = IntervalDisplay.from_estimator(skeb.TweedieShrinker().fit(X), X, top=10)
    """

    table: pd.DataFrame
    level: float = 0.95

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        column: int | str = 0,
        level: float = 0.95,
        top: int = 15,
        ax: Any = None,
    ) -> "IntervalDisplay":
        """Draw the cases of X with the largest posterior means in absolute value.

        The other parameters are those of :meth:`ShrinkageDisplay.from_estimator`.

        Parameters
        ----------
        level : float, default=0.95
            The level of the equal-tailed intervals.
        top : int, default=15
            How many cases to draw. They are labelled by the index of X.
        """
        fitted = FittedColumn.find(estimator, X, column)
        table = fitted.estimator.posterior(fitted.X).to_frame(level)
        if isinstance(table.columns, pd.MultiIndex):
            table = table[table.columns.unique(0)[fitted.place]]
        table = table.dropna(subset="posterior_mean")
        largest = table.iloc[
            np.argsort(-table.posterior_mean.abs().to_numpy(), kind="stable")[:top]
        ]
        return cls(largest.sort_values("posterior_mean", ascending=False), level).plot(ax)

    def _draw(self, ax: Any) -> None:
        table, rows = self.table, -np.arange(len(self.table))
        ax.plot(table.estimate, rows, "x", color=ORANGE, label="Raw estimate", zorder=3)
        ax.plot(table.posterior_mean, rows, "o", color=BLUE, label="Posterior mean")
        ax.hlines(
            rows, table.lower, table.upper, color=BLUE, label=f"{100 * self.level:g}% interval"
        )
        ax.set_yticks(rows, [str(label) for label in table.index])
        ax.set(xlabel="Effect", ylabel=table.index.name or "Case")
        ax.legend(
            frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1
        )
