"""The regret curve of a search."""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from skeb._base.searches import fold_error, fold_scores
from skeb._core.model import innermost
from skeb._numerics.arrays import Array
from skeb.metrics import neg_eb_regret
from skeb.plotting._base import DARK, PALETTE, Display, FittedColumn

_STYLES = list(zip([*PALETTE, DARK], "os^DvPX", strict=True))


@dataclass(eq=False, repr=False)
class RegretDisplay(Display):
    """Held-out regret against one setting, with a line for each choice of the others.

    Error bars are standard errors of the difference from the best candidate.

    Parameters
    ----------
    settings : DataFrame
        A row for each candidate. The first column goes on the horizontal axis.
    regret, errors : ndarray
        Each candidate's regret and its standard error.
    ylabel : str
        What the regret is measured from.
    chosen : int or None
        The row of the candidate to circle. None means the one of least regret.

    See Also
    --------
    skeb.metrics.choose_by_regret : Makes the choice for a search.

    Examples
    --------
    >>> import skeb
    >>> from skeb.plotting import RegretDisplay
    >>> X, means = skeb.datasets.make_exponential(random_state=0)
    >>> display = RegretDisplay.from_estimator(skeb.LindseyDensity(df="cv").fit(X))
    """

    settings: pd.DataFrame
    regret: Array
    errors: Array
    ylabel: str = "Held-out regret above the best candidate's"
    chosen: int | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, column: int | str = 0, parameter: str | None = None, ax: Any = None
    ) -> "RegretDisplay":
        """Draw the candidates of a search.

        The other parameters are those of :meth:`ShrinkageDisplay.from_estimator`.

        Parameters
        ----------
        estimator : estimator
            A fitted search such as GridSearchCV, or a skeb estimator tuned by "cv".
        parameter : str, default=None
            The setting for the horizontal axis. None takes the one with the most values.
        """
        label, chosen = cls.ylabel, getattr(estimator, "best_index_", None)
        if hasattr(estimator, "n_splits_"):
            settings, regret, errors = _from_search(estimator)
            if estimator.scoring is neg_eb_regret:
                label = "Estimated regret"
        else:
            settings, regret, errors = _from_tuning(FittedColumn.find(estimator, None, column))
        if label == cls.ylabel:
            regret = regret - np.nanmin(regret)
        counts = settings.astype(str).nunique()
        name = counts.idxmax() if parameter is None else parameter.rpartition("__")[2]
        name = parameter if parameter in counts else name
        if name not in counts:
            raise ValueError(f"parameter must be one of {list(settings)}, not {parameter!r}.")
        others = [other for other in settings if other != name and counts[other] > 1]
        return cls(settings[[name, *others]], regret, errors, label, chosen).plot(ax)

    def _draw(self, ax: Any) -> None:
        name, *others = self.settings
        x = self.settings[name]
        x = x if pd.api.types.is_numeric_dtype(x) else x.astype(str)
        labels = np.array(
            [
                ", ".join(f"{other} = {self.settings[other].iloc[row]}" for other in others)
                for row in range(len(x))
            ]
        )
        for label, (color, marker) in zip(dict.fromkeys(labels), cycle(_STYLES)):
            rows = np.flatnonzero(labels == label)
            rows = rows[np.argsort(x.iloc[rows].to_numpy(), kind="stable")]
            ax.errorbar(
                x.iloc[rows],
                self.regret[rows],
                self.errors[rows],
                color=color,
                marker=marker,
                ms=4,
                elinewidth=0.8,
                label=label or None,
            )
        best = np.nanargmin(self.regret) if self.chosen is None else self.chosen
        ax.plot(
            [x.iloc[best]], [self.regret[best]], "o", ms=13, mfc="none", mec=DARK, label="Chosen"
        )
        if pd.api.types.is_numeric_dtype(x) and (x > 0).any() and x.max() >= 100 * x[x > 0].min():
            ax.set_xscale("log") if x.min() > 0 else ax.set_xscale(
                "symlog", linthresh=x[x > 0].min()
            )
        ax.set(xlabel=name, ylabel=self.ylabel)


def _from_search(search: Any) -> tuple[pd.DataFrame, Array, Array]:
    results = search.cv_results_
    # With several scores, refit names the one that chose, or is a function that was told it.
    refit = search.refit
    metric = refit if isinstance(refit, str) else getattr(refit, "keywords", {}).get("metric")
    by_fold = fold_scores(results, metric if search.multimetric_ else None)
    settings = pd.DataFrame(list(results["params"]))
    short = [name.rpartition("__")[2] for name in settings]
    settings.columns = short if len(set(short)) == len(short) else settings.columns
    means = by_fold.mean(axis=0)
    return settings, -means, fold_error(by_fold - by_fold[:, [np.nanargmax(means)]])


def _from_tuning(fitted: FittedColumn) -> tuple[pd.DataFrame, Array, Array]:
    choice = getattr(innermost(fitted.model), "choice", None)
    if choice is None or choice.curve is None:
        raise ValueError(
            "Nothing was tuned. Pass a fitted GridSearchCV, or set df or penalty to 'cv'."
        )
    table = pd.DataFrame(choice.curve)
    return (
        table[["df", "penalty"]].round(4),
        choice.curve["mean_risk"],
        choice.curve["excess_risk_se"],
    )
