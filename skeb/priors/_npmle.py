"""The nonparametric maximum-likelihood prior, and its smooth forms."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from skeb._base.running import warn_unconverged
from skeb._base.sklearn_private import Interval, StrOptions
from skeb._numerics.arrays import Array
from skeb._numerics.compression import compress
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.mixture import Mixture
from skeb._numerics.summary import Summary
from skeb.families._base import Family, Likelihood
from skeb.families._grids import Grid, make_grid, with_atom
from skeb.posterior._fitting import fit_free_weights
from skeb.posterior._prior_model import PriorModel
from skeb.priors._base import GRID_CONSTRAINTS, Prior, reference_cases

# The matrix of likelihoods is kept to about this many numbers.
_MAX_MATRIX = 2e7


@dataclass(frozen=True, kw_only=True)
class NPMLEModel(PriorModel):
    grid: Grid
    gap: float


class NPMLEPrior(Prior[NPMLEModel]):
    """The prior of greatest likelihood among all mixtures on a grid (Kiefer and Wolfowitz).

    It assumes nothing about the shape, and its posterior means are good. Without smoothing it
    has few atoms, so its intervals are too short: take intervals from the default prior.

    Parameters
    ----------
    family : family, default=None
        None means ``Normal()``.
    grid : array-like, int or None, default=None
        The parameter values, or how many to spread over the range of the estimates. None spaces
        up to 400 of them at a tenth of the noise, and widens into bumps any that lie too far
        apart.
    smoothing : float or "auto", default="auto"
        Each grid point carries a bump this many typical standard errors wide. "auto" is 0,
        unless there are at most 50 cases and no grid is given, when it is 0.5.
    atom : float or None, default=None
        A parameter value, usually 0, that stays an atom whatever the smoothing.
    tol : float, default=1e-7
        The optimality gap at which to stop.
    max_iter : int, default=200
        The most Newton steps to take.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    support_, spreads_, weights_ : ndarray of shape (n_columns, n_components)
        Each component's mean, standard deviation (zero for an atom) and weight.
    optimality_gap_ : ndarray of shape (n_columns,)
        No prior on the grid has a mean log-likelihood higher by more than this.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import NPMLEPrior
    >>> rng = np.random.default_rng(0)
    >>> X = rng.choice([0.0, 6.0], (2000, 1)) + rng.standard_normal((2000, 1))
    >>> prior = NPMLEPrior().fit(X)
    >>> prior.transform([[1.0], [5.0]]).round().ravel() + 0
    array([0., 6.])
    >>> prior.optimality_gap_ < 1e-6
    array([ True])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Prior._parameter_constraints,
        **GRID_CONSTRAINTS,
        "smoothing": [Interval(Real, 0, 1e6, closed="both"), StrOptions({"auto"})],
        "tol": [Interval(Real, 0, None, closed="left")],
    }

    def __init__(
        self,
        family: Family | None = None,
        grid: Any = None,
        smoothing: float | str = "auto",
        *,
        atom: float | None = None,
        tol: float = 1e-7,
        max_iter: int = 200,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.grid = grid
        self.smoothing = smoothing
        self.atom = atom
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs

    def _few_cases_note(self) -> str | None:
        if self.smoothing == "auto" and self.grid is None:
            return "The prior is smoothed, since a few atoms would claim too much."
        return super()._few_cases_note()

    def _fit_prior(self, summary: Summary, likelihood: Likelihood) -> NPMLEModel:
        smoothing = self.smoothing
        if isinstance(smoothing, str):
            smoothing = 0.5 if summary.total <= FEW_CASES and self.grid is None else 0.0
        grid = make_grid(
            self.grid, summary, likelihood, resolution=0.1, sizes=(50, 400), smoothing=smoothing
        )
        if self.atom is not None:
            grid = with_atom(grid, self.atom, likelihood)[0]
        cases = summary
        if len(summary) > 1000:
            width = 1 / 8 if summary.companion is None else 1 / 4
            cases = compress(summary, likelihood, width, int(_MAX_MATRIX / 4 / len(grid.centers)))
        fit = fit_free_weights(cases, likelihood, grid, self.tol, self.max_iter)
        if fit.gap > max(self.tol, 0 if fit.n_iter == self.max_iter else 1e-5):
            warn_unconverged(
                "NPMLEPrior",
                f"Its optimality gap is {fit.gap:.2g}. Raise max_iter, or use a coarser grid.",
            )
        return NPMLEModel(
            likelihood=likelihood,
            reference=reference_cases(cases, likelihood),
            prior=fit.prior,
            n_iter=max(fit.n_iter, 1),
            grid=grid,
            gap=fit.gap,
        )

    def _describe(self, model: NPMLEModel) -> dict[str, Any]:
        return {**_on_grid(model.mixture, model.grid), "optimality_gap_": model.gap}


def _on_grid(mixture: Mixture, grid: Grid) -> dict[str, Array]:
    """List every grid point, with or without weight, and any component that strays added."""
    pairs = np.r_[np.c_[mixture.centers, mixture.spreads], np.column_stack(grid) + 0.0]
    distinct, places = np.unique(pairs, axis=0, return_inverse=True)
    weights = np.bincount(places.ravel()[: len(mixture)], mixture.weights, len(distinct))
    return {"support_": distinct[:, 0], "spreads_": distinct[:, 1], "weights_": weights}
