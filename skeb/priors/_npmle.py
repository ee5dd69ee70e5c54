"""The nonparametric maximum-likelihood prior, and its smooth forms."""

from numbers import Real
from typing import Any, ClassVar

from skeb._base import GRID_CONSTRAINTS, Interval, Prior, StrOptions, fit_on_grid
from skeb._core import Cases, Family, Layout
from skeb._core.free_weights import FreeWeightsModel
from skeb._core.grids import make_grid, with_atom
from skeb._numerics.limits import FEW_CASES
from skeb.priors._odd_cases import setting_odd_cases_apart
from skeb.priors._penalized_em import fit_penalized_em


class NPMLEPrior(Prior):
    """The prior of greatest likelihood among all mixtures on a grid (Kiefer and Wolfowitz).

    It assumes nothing about the shape, and its posterior means are good. Without smoothing it
    has few atoms, so its intervals are too short: take intervals from the default prior.

    Parameters
    ----------
    family : family, default=None
        None means ``Normal()``.
    grid : array-like, int or None, default=None
        The parameter values, or how many to spread over the range of the estimates. None spaces
        up to 400 of them at a tenth of the noise, and widens into components any that lie too far
        apart.
    smoothing : float or "auto", default="auto"
        Each grid point carries a component this many typical standard errors wide. "auto" is 0,
        unless there are at most 50 cases and no grid or roughness is given, when it is 0.5.
    roughness : float or None, default=None
        If given, use Jiang's (2019) smooth prior: of the first 100 EM steps from a flat start,
        the one that minimises minus the log-likelihood plus this times the density's integrated
        squared second derivative, in units of the noise. He uses 20.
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
        No prior on the grid has a mean log-likelihood higher by more than this. Above 1000 cases
        it is that of the compressed cases, which differs by about 1e-5 at most.

    See Also
    --------
    AveragedPrior : Smoother, so that its intervals cover.

    References
    ----------
    Kiefer and Wolfowitz (1956). Consistency of the maximum likelihood estimator in the presence of
    infinitely many incidental parameters.

    Jiang (2019). Comment: empirical Bayes interval estimation.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import NPMLEPrior
    >>> rng = np.random.default_rng(0)
    >>> X = rng.choice([0.0, 6.0], (2000, 1)) + rng.standard_normal((2000, 1))
    >>> prior = NPMLEPrior().fit(X)
    >>> prior.transform([[1.0], [5.0]]).round().ravel() + 0
    array([0., 6.])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Prior._parameter_constraints,
        **GRID_CONSTRAINTS,
        "smoothing": [Interval(Real, 0, 1e6, closed="both"), StrOptions({"auto"})],
        "roughness": [Interval(Real, 0, 1e100, closed="both"), None],
        "tol": [Interval(Real, 0, None, closed="left")],
    }

    def __init__(
        self,
        family: Family | None = None,
        grid: Any = None,
        smoothing: float | str = "auto",
        *,
        roughness: float | None = None,
        atom: float | None = None,
        tol: float = 1e-7,
        max_iter: int = 200,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.grid = grid
        self.smoothing = smoothing
        self.roughness = roughness
        self.atom = atom
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs

    def _check_settings(self, layout: Layout) -> None:
        if self.roughness is not None and layout.family._left_out is not None:
            raise ValueError(
                "roughness stops the fit early, before it has learned how many cases a z_cutoff "
                "left out. Use smoothing instead."
            )

    def _smooths_few_cases(self) -> bool:
        return self.smoothing == "auto" and self.grid is None and self.roughness is None

    def _few_cases_note(self) -> str | None:
        if self._smooths_few_cases():
            return "The prior is smoothed, since a few atoms would claim too much."
        return super()._few_cases_note()

    @setting_odd_cases_apart
    def _fit_column(self, summary: Cases, family: Family) -> FreeWeightsModel:
        smoothing = self.smoothing
        if isinstance(smoothing, str):
            smoothing = 0.5 if summary.total <= FEW_CASES and self._smooths_few_cases() else 0.0
        grid = make_grid(
            self.grid, summary, family, resolution=0.1, sizes=(50, 400), smoothing=smoothing
        )
        atom = None
        if self.atom is not None:
            grid, atom = with_atom(grid, self.atom, family)
        if self.roughness is not None:
            return fit_penalized_em(summary, family, grid, atom, self.roughness)
        return fit_on_grid(summary, family, grid, self.tol, self.max_iter)

    def _describe(self, model: FreeWeightsModel) -> dict[str, Any]:
        return model.describe()
