"""The fitted prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skeb._core import Conditional, PriorModel
from skeb._core.model import innermost
from skeb._core.quantiles import quantile
from skeb._numerics.arrays import Array
from skeb.plotting._base import BLUE, ORANGE, Display, FittedColumn


@dataclass(eq=False, repr=False)
class PriorDisplay(Display):
    """The fitted prior, with one standard error each way.

    A prior on a grid is drawn as weights, and a smooth one as a density. An atom that would dwarf
    the rest is marked by a line, with its weight in the legend.

    Parameters
    ----------
    grid, heights, errors : ndarray
        Effects, the weight or density there, and its standard error.
    is_density : bool
        Whether ``heights`` is a density.
    atoms : sequence of (value, weight, standard error)
        The atoms to mark.

    See Also
    --------
    PriorSummaryDisplay : For a prior that differs from case to case.

    Examples
    --------
    >>> import skeb
    >>> from skeb.plotting import PriorDisplay
    >>> X, means = skeb.datasets.make_exponential(random_state=0)
    >>> display = PriorDisplay.from_estimator(skeb.GModelPrior().fit(X))
    """

    grid: Array
    heights: Array
    errors: Array
    is_density: bool = True
    atoms: Any = ()

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, column: int | str = 0, ax: Any = None
    ) -> "PriorDisplay":
        """Draw a fitted prior.

        The other parameters are those of :meth:`ShrinkageDisplay.from_estimator`.

        Parameters
        ----------
        estimator : estimator
            A fitted prior, or something whose marginal or last step is one.
        """
        model = innermost(FittedColumn.find(estimator, None, column).model)
        if not isinstance(model, PriorModel):
            raise ValueError(
                "A density estimator has no prior. Use MarginalDisplay, or fit a prior."
            )
        mixture, errors = model.prior, model.prior.weight_errors()
        centers, spreads, weights = mixture.centers, mixture.spreads, mixture.weights
        sizes, is_atom = np.linalg.norm(errors, axis=1), spreads == 0
        if weights[~is_atom].sum() < 0.01 * weights[is_atom].sum() and is_atom.sum() > 1:
            is_marked = is_atom & (weights > 10 * np.sort(weights)[-2])
            shown = is_atom & ~is_marked
            curve = centers[shown], weights[shown], sizes[shown], False
        else:
            is_marked, is_smooth = is_atom & (weights >= 0.005), ~is_atom
            kernel, moments = model.family._kernel, (centers[is_smooth], spreads[is_smooth])
            overall = Conditional.of_prior(mixture, model.family)
            low, high = (quantile(overall, level)[0] for level in (0.001, 0.999))
            margin = 0.1 * (high - low) or np.median(spreads)
            edges = np.clip(np.linspace(low - margin, high + margin, 301), *model.family._bounds)
            edges = np.unique(edges)
            by_component = (
                np.diff(kernel.cdf(edges[:, None], *moments), axis=0) / np.diff(edges)[:, None]
            )
            size = np.linalg.norm(by_component @ errors[is_smooth], axis=1)
            curve = (edges[1:] + edges[:-1]) / 2, by_component @ weights[is_smooth], size, True
        return cls(*curve, np.c_[centers, weights, sizes][is_marked]).plot(ax)

    def _draw(self, ax: Any) -> None:
        lower, upper = np.maximum(self.heights - self.errors, 0), self.heights + self.errors
        if self.is_density:
            ax.plot(self.grid, self.heights, color=BLUE, lw=2, label="Prior")
            if self.errors.any():
                ax.fill_between(
                    self.grid,
                    lower,
                    upper,
                    color=BLUE,
                    alpha=0.18,
                    lw=0,
                    label="± 1 standard error",
                )
        else:
            ax.plot(self.grid, self.heights, "o", color=BLUE, ms=4, label="Prior")
            ax.vlines(self.grid, lower, upper, color=BLUE, alpha=0.5, label="± 1 standard error")
        for value, weight, error in self.atoms:
            ax.axvline(
                value, color=ORANGE, lw=2, label=f"Atom at {value:.3g}: {weight:.3f} ± {error:.3f}"
            )
        ax.set(
            xlabel="True effect", ylabel="Density" if self.is_density else "Weight", ylim=(0, None)
        )
