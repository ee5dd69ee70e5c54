"""How the prior changes with a covariate or with the noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skeb._base.describing import describe_priors
from skeb._base.optional import import_extra
from skeb._core import Cases
from skeb._core.description import NAMES
from skeb._core.links import link_of
from skeb._core.reading.covariates import GROUPS, NUMBERS, Encoding
from skeb._core.reading.layout import find_columns
from skeb._core.reading.table import read_table
from skeb._core.reading.times import from_seconds
from skeb._numerics.arrays import Array
from skeb.plotting._base import BLUE, ORANGE, Display, FittedColumn

# More labels would not fit along an axis.
_MAX_GROUPS = 30

_N_POINTS = 200

# Positive numbers get a log axis if half of them would crowd into this share of a plain one.
_CROWDED = 0.2


@dataclass(eq=False, repr=False)
class PriorSummaryDisplay(Display):
    """The location, scale and null share of the prior, against a covariate or the noise.

    The numbers are those of ``prior_summary``. The null share has an axis of its own on the right,
    ``null_ax_``, which is None if no case has a null share to speak of.

    Parameters
    ----------
    table : DataFrame
        The columns location, scale and null_share. Its index runs along the horizontal axis, and
        is categorical for groups.
    link : {"identity", "log", "logit"}
        The scale of the location.
    note : str
        Added to the name of the index.
    is_log : bool
        Whether the horizontal axis is logarithmic.

    See Also
    --------
    PriorDisplay : The whole shape of one prior.

    Examples
    --------
    >>> import numpy as np
    >>> import skeb
    >>> from skeb.plotting import PriorSummaryDisplay
    >>> rng = np.random.default_rng(0)
    >>> se = rng.uniform(0.5, 2, 1000)
    >>> X = np.column_stack([rng.normal(0, 2 * se), se])
    >>> shrinker = skeb.TweedieShrinker(family=skeb.families.Normal(sd_column=1)).fit(X)
    >>> display = PriorSummaryDisplay.from_estimator(shrinker, X)
    """

    table: pd.DataFrame
    link: str = "identity"
    note: str = ""
    is_log: bool = False

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        by: int | str | None = None,
        column: int | str = 0,
        ax: Any = None,
    ) -> "PriorSummaryDisplay":
        """Draw the prior of a typical case as one thing about it changes.

        The noise and the other covariates stay at their medians in X, and other groups are taken as
        missing. The other parameters are those of :meth:`ShrinkageDisplay.from_estimator`.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator that has ``prior_summary``, or a Pipeline or search that ends in one.
        by : int or str, default=None
            The label or position of a covariate, or of the standard errors, trials or exposures.
            None means the first covariate, or without any, the noise. Of many groups, the 30 with
            the most cases are drawn.
        """
        fitted = FittedColumn.find(estimator, X, column)
        if not hasattr(fitted.estimator, "prior_summary"):
            raise ValueError(
                f"{type(fitted.estimator).__name__} has no prior_summary to draw. Fit a "
                "CovariateShrinker, a TweedieShrinker or a prior."
            )
        cases, places = fitted.cases()[0], fitted.estimator._layout.covariate_columns
        numeric = Encoding((NUMBERS,) * len(places), (None,) * len(places))
        encoding = getattr(fitted.estimator, "_encoding", numeric)
        place, name = _find(fitted, by)
        typical = _typical_case(cases, encoding)
        if place in places:
            which = places.index(place)
            values = _present(cases.covariates[:, which], name)
            points, index, note, is_log = _along(
                values, encoding.kinds[which], encoding.labels[which]
            )
            along = typical[np.zeros(len(points), int)]
            along.covariates[:, which] = points
        else:
            values = _present(_usable_noise(cases), name)
            points, index, note, is_log = _along(values, NUMBERS, None)
            along = typical[np.zeros(len(points), int)]
            along.noise_column[:] = points
        numbers = describe_priors(fitted.estimator._models[fitted.place], along)
        table = pd.DataFrame(numbers, index.rename(name), list(NAMES))
        return cls(table, link_of(fitted.family).name, note, is_log).plot(ax)

    def _draw(self, ax: Any) -> None:
        index, name = self.table.index, f"{self.table.index.name or ''}{self.note}"
        location, scale, null_share = (self.table[own].to_numpy() for own in NAMES)
        band = location - scale, location + scale
        if is_groups := isinstance(index, pd.CategoricalIndex):
            x = np.arange(len(index))
            ax.plot(x, location, "o", color=BLUE, ms=5, label="Location")
            ax.vlines(x, *band, color=BLUE, alpha=0.3, lw=5, label="± 1 scale")
            labels = [str(label) for label in index]
            is_crowded = len(labels) * max(map(len, labels)) > 50
            ax.set_xticks(x, labels, rotation=90 * is_crowded)
            ax.set_xlim(-0.6, len(x) - 0.4)
        else:
            x, unit = _in_own_unit(index)
            name += unit
            ax.plot(x, location, color=BLUE, lw=2, label="Location")
            ax.fill_between(x, *band, color=BLUE, alpha=0.18, lw=0, label="± 1 scale")
            if isinstance(index, pd.DatetimeIndex):
                dates = import_extra("matplotlib.dates", "plot")
                ax.xaxis.set_major_formatter(
                    dates.ConciseDateFormatter(ax.xaxis.get_major_locator())
                )
            elif self.is_log:
                ax.set_xscale("log")
                # The labels of minor ticks collide unless the axis spans less than a decade.
                ax.tick_params(axis="x", which="minor", labelbottom=index[-1] < 10 * index[0])
        effect = "True effect" if self.link == "identity" else f"{self.link.title()} of true effect"
        handles, self.null_ax_ = ax.get_legend_handles_labels()[0], None
        if null_share.max() >= 0.005:
            self.null_ax_, effect = ax.twinx(), f"{effect}, if not null"
            style = "D" if is_groups else "--"
            handles += self.null_ax_.plot(
                x, null_share, style, color=ORANGE, ms=4, label="Null share"
            )
            self.null_ax_.set(ylabel="Null share", ylim=(-0.02, 1.02))
            self.null_ax_.spines["top"].set_visible(False)
        ax.set(xlabel=name, ylabel=effect)
        # Inside the axes, a legend could not keep clear of the curves on both.
        ax.legend(handles=handles, frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))


def _find(fitted: FittedColumn, by: int | str | None) -> tuple[int, str]:
    """Return the position in X of the column to draw against, and its name."""
    layout, table = fitted.estimator._layout, read_table(fitted.X)
    noise = layout.noise_columns[fitted.place : fitted.place + 1]
    if not (choices := layout.covariate_columns + noise):
        raise ValueError(
            "Every case has the same prior, since X has no covariate and no column of noise. "
            "Use PriorDisplay."
        )
    places = choices[:1] if by is None else find_columns(by, table, "horizontal axis")
    if len(places) != 1 or places[0] not in choices:
        names = [own if table.labels is None else table.labels[own] for own in choices]
        raise ValueError(f"by must be one covariate or the noise, from {names}, not {by!r}.")
    (place,) = places
    if table.labels is not None:
        return place, str(table.labels[place])
    return place, fitted.family._noise_name.capitalize() if place in noise else f"Column {place}"


def _usable_noise(cases: Cases) -> Array:
    return np.where(cases.is_informative, cases.noise_column, np.nan)


def _present(values: Array, name: str) -> Array:
    if np.isnan(values).all():
        raise ValueError(
            f"X has no usable value of {name} to draw. Pass the cases that were fitted."
        )
    return values[~np.isnan(values)]


def _median(values: Array) -> Array:
    """Return the lower median, which a real case has, as an array of one."""
    present = values[~np.isnan(values)]
    return np.quantile(present, [0.5], method="lower") if len(present) else np.full(1, np.nan)


def _typical_case(cases: Cases, encoding: Encoding) -> Cases:
    noise = _median(_present(_usable_noise(cases), "the noise")) if cases.noise_differs else None
    typical = cases.like(np.full(1, np.nan), None, noise)
    if cases.covariates is None:
        return typical
    medians = np.column_stack([_median(own) for own in cases.covariates.T])
    return replace(typical, covariates=np.where(encoding.is_group, np.nan, medians))


def _along(values: Array, kind: str, labels: Any) -> tuple[Array, pd.Index, str, bool]:
    """Return where to draw, for a model and for a reader, and then ``note`` and ``is_log``."""
    if kind == GROUPS:
        codes, counts = np.unique(values.astype(int), return_counts=True)
        shown = np.sort(codes[np.argsort(-counts, kind="stable")[:_MAX_GROUPS]])
        note = f" (the {len(shown)} largest of {len(codes):,})" if len(shown) < len(codes) else ""
        return shown, pd.CategoricalIndex(labels[shown]), note, False
    points, is_log = np.unique(values), False
    if len(points) > _MAX_GROUPS:
        # A few far cases would squeeze the rest into a corner.
        ends = np.quantile(values, [0.005, 0.995], method="nearest")
        ends = ends if ends[0] < ends[1] else points[[0, -1]]
        is_crowded = np.median(values) - ends[0] < _CROWDED * np.ptp(ends)
        is_log = bool(kind == NUMBERS and is_crowded and ends[0] > 0)
        spaced: Any = np.geomspace if is_log else np.linspace
        points = spaced(*ends, _N_POINTS)
    return points, pd.Index(points if kind == NUMBERS else from_seconds(points, kind)), "", is_log


def _in_own_unit(index: pd.Index) -> tuple[Array, str]:
    """Turn durations, which matplotlib cannot draw, into numbers of a unit that suits them."""
    if not isinstance(index, pd.TimedeltaIndex):
        return index.to_numpy(), ""
    units = ("days", "hours", "minutes")
    unit = next((own for own in units if abs(index).max() > pd.Timedelta(3, own)), "seconds")
    return (index / pd.Timedelta(1, unit)).to_numpy(), f" ({unit})"
