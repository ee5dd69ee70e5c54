"""Whether a fit predicts the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skeb._base.searches import final_step
from skeb._core.reading.table import read_weights
from skeb.fdr import LocalFdr
from skeb.multivariate import MultivariateShrinker
from skeb.plotting._base import BLUE, DARK, GREY, ORANGE, PALETTE, Display, FittedColumn
from skeb.plotting._misfit import ALL, LEAST_CASES, THIRDS, compare, strays
from skeb.plotting._replication import replication_residuals
from skeb.plotting._residuals import quantile_residuals, usable_sample
from skeb.preprocessing import ShrinkageEncoder

_COLORS = dict(zip((ALL, *THIRDS), (DARK, BLUE, PALETTE[2], ORANGE), strict=True))


@dataclass(eq=False, repr=False)
class CalibrationDisplay(Display):
    """Whether a fit predicts the data, for all cases and for each third of them by noise.

    Each case is placed among the values that the fit predicts for it. A line then shows how far
    the cases lie above that prediction, from the lowest cases on the left to the highest on the
    right. If the fit is right, the line stays in its grey band. Dots mark where it does not.

    Parameters
    ----------
    curves : DataFrame
        The columns predicted, excess, lower and upper, indexed by the part of the cases.
    table : DataFrame
        A row for each part: its ``cases``, their ``shift`` and ``spread`` in predicted standard
        deviations, which should be near 0 and 1, and a ``reading`` of its line.

    See Also
    --------
    MarginalDisplay : The fitted density over the histogram of the estimates.
    PriorSummaryDisplay : How the prior changes with the noise or a covariate.
    LocalFdrDisplay : The check for a ``LocalFdr`` or a screen.

    Notes
    -----
    What each reading means, and what to do:

    "fits"
        The line stays within chance, or within a tenth of a standard deviation.
    "narrower than predicted", a falling line
        The cases agree more than their noise allows, so the errors are too large. Check that they
        are not standard deviations of raw rows, or in other units, and that the estimates were not
        shrunk already. If only the noisiest third falls, those cases may hold next to no data, as
        genes with very few reads do. Leave them out by their size, which is a safe filter.
    "wider than predicted", a rising line
        In a replication, the errors are too small, as when rows come in clusters, or else the
        effects have changed. Either way the intervals are too short. Measure clusters, not rows.
    One third wider, and another narrower
        One prior is serving effects of different sizes, so the first is shrunk too much and the
        second too little. Use the default prior, which follows the noise, or add a covariate.
    "higher than predicted" or "lower than predicted", a line to one side
        In the thirds, the typical effect depends on the noise. Give the counts themselves, or the
        sample size as a covariate. If it is the line of all cases, these differ from those that
        were fitted: fit again.
    "another shape", a bent line
        The prior is too stiff for skewed or long-tailed effects: use the default. If it is the
        default, suspect the noise: a filtered list needs ``z_cutoff``, errors from a few rows need
        ``se_df``, and coarsely rounded or tied values make steps.

    A misfit in one third spoils mainly the results of that third. Its ``shift`` and ``spread`` say
    how much: within about 0.1 of 0 and 1, little is lost.

    A fit that passes :meth:`from_estimator` can still be wrong. Errors that are too small look just
    like larger effects, and only :meth:`from_replication` can show them. Correlated cases cross
    the band more often than the one time in twenty that independent ones do.

    References
    ----------
    Dunn and Smyth (1996). Randomized quantile residuals.

    Examples
    --------
    >>> import numpy as np
    >>> import skeb
    >>> from skeb.plotting import CalibrationDisplay
    >>> rng = np.random.default_rng(0)
    >>> se = rng.uniform(0.5, 2, 3000)
    >>> X = np.c_[rng.normal(rng.normal(0, 2 * se), se), se]  # noisier cases have larger effects
    >>> family = skeb.families.Normal(sd_column=1)
    >>> one_prior = skeb.AveragedPrior(family, by_noise=False).fit(X)
    >>> CalibrationDisplay.from_estimator(one_prior, X).table.round(1)
                        cases  shift  spread                  reading
    All cases            3000    0.0     1.0                     fits
    Most precise third   1000    0.0     0.7  narrower than predicted
    Middle third         1000    0.0     1.0                     fits
    Noisiest third       1000    0.0     1.3     wider than predicted
    >>> default = skeb.TweedieShrinker(family=family).fit(X)
    >>> CalibrationDisplay.from_estimator(default, X).table.reading.tolist()
    ['fits', 'fits', 'fits', 'fits']
    """

    curves: pd.DataFrame
    table: pd.DataFrame

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        column: int | str = 0,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> "CalibrationDisplay":
        """Check that cases are spread as the fitted prior and their noise predict.

        Parameters
        ----------
        estimator : estimator
            A fitted shrinker, prior or density, or a Pipeline or search that ends in one.
        X : array-like of shape (n_cases, n_features)
            The cases that were fitted, or new ones. To check a group, pass only its rows, but never
            rows that were picked for their values. Cases that are missing, exact or without
            information are left out. Of more than 20,000, that many are taken evenly.
        column : int or str, default=0
            Which column of values to check.
        sample_weight : array-like of shape (n_cases,), default=None
            How many times each row occurs.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        """
        _refuse_other_fits(estimator)
        fitted = FittedColumn.find(estimator, X, column)
        cases, index = fitted.cases()
        cases = usable_sample(cases, read_weights(sample_weight, X, index))
        _require_enough(len(cases))
        model = fitted.estimator._models[fitted.place]
        noise = model.family._noise(cases) * np.ones(len(cases))
        return cls(*compare(quantile_residuals(model, cases), noise)).plot(ax)

    @classmethod
    def from_replication(
        cls,
        table: pd.DataFrame,
        values: Any,
        se: Any = None,
        *,
        trials: Any = None,
        exposure: Any = None,
        ax: Any = None,
    ) -> "CalibrationDisplay":
        """Check that a table of results predicts a second measurement of the same cases.

        That may be a rerun, another year, or the half of the rows that the table did not use. Give
        one of ``se``, ``trials`` and ``exposure``, which also sets the thirds.

        Only the posterior's mean and sd are used: as a normal curve, or for counts as a beta or a
        gamma. So "another shape" with a shift near 0 and a spread near 1 is no alarm here.

        Parameters
        ----------
        table : DataFrame
            With the columns posterior_mean and posterior_sd, as from :func:`skeb.shrink`,
            :func:`skeb.shrink_counts` or :func:`skeb.shrink_groups`. Its rows may have been picked
            for their results, as winners are.
        values : list, array or Series of shape (n_cases,)
            The second raw estimate, or count, of each row of the table, with NaN where there is
            none. It must share no data with the first.
        se : float, list, array or Series, default=None
            The standard errors of those estimates. For means of a few rows, use a pooled variance.
        trials, exposure : float, list, array or Series, default=None
            What those counts are out of, or occurred in, as for :func:`skeb.shrink_counts`.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        """
        noise = {"se": se, "trials": trials, "exposure": exposure}
        residuals, sizes = replication_residuals(table, values, noise)
        _require_enough(len(residuals))
        return cls(*compare(residuals, sizes)).plot(ax)

    def _draw(self, ax: Any) -> None:
        for name in dict.fromkeys([self.table.cases.idxmin(), ALL]):
            band = self.curves.loc[name]
            label = "Band for all cases" if name == ALL else "Band for a third"
            shade = {"color": GREY, "alpha": 0.55 if name == ALL else 0.25, "lw": 0}
            ax.fill_between(band.predicted, band.lower, band.upper, label=label, **shade)
        for name, reading in self.table.reading.items():
            curve = self.curves.loc[name]
            style = {"color": _COLORS[name], "lw": 2.5 if name == ALL else 1.3, "ms": 4}
            marked = {"marker": "o", "markevery": strays(curve).tolist()}
            ax.plot(curve.predicted, curve.excess, label=f"{name}: {reading}", **style, **marked)
        ax.set(
            xlabel="Cases from lowest to highest (predicted standard deviations)",
            ylabel="Observed minus predicted",
        )
        handles = ax.get_legend_handles_labels()[0]
        handles.sort(key=lambda handle: handle not in ax.lines)
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
        ax.legend(handles=handles, frameon=False, ncols=2, fontsize="small", **place)


def _refuse_other_fits(estimator: Any) -> None:
    if isinstance(estimator, pd.DataFrame):
        raise ValueError(
            "A table of results holds no fit to check. Fit the estimator beneath the function, "
            "such as TweedieShrinker(family=Normal(sd_column='se')), or if the cases were measured "
            "again, use CalibrationDisplay.from_replication."
        )
    if isinstance(estimator, ShrinkageEncoder):
        raise ValueError(
            "A ShrinkageEncoder keeps no prior. Give half of the rows to skeb.shrink_groups, and "
            "check its table on the other half with CalibrationDisplay.from_replication."
        )
    estimator = final_step(estimator, None, "posterior")[0]
    if isinstance(estimator, LocalFdr):
        raise ValueError("A LocalFdr stands or falls by its null. Use LocalFdrDisplay to see that.")
    if isinstance(estimator, MultivariateShrinker):
        raise ValueError(
            "A MultivariateShrinker has no prior for a column alone. Check the columns with "
            "TweedieShrinker and the same family, or one column of its posterior(X).to_frame() "
            "with CalibrationDisplay.from_replication."
        )


def _require_enough(n_cases: int) -> None:
    if n_cases < LEAST_CASES:
        raise ValueError(
            f"Only {n_cases} case(s) have a value and a finite, positive noise, and the check "
            f"needs {LEAST_CASES}. Pass more, and if there are weights, give them as frequencies."
        )
