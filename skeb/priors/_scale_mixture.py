"""A prior with one mode: an atom, and components of every width around it."""

from numbers import Real
from typing import Any, ClassVar

import numpy as np

from skeb._base import GRID_CONSTRAINTS, Interval, Prior, StrOptions, fit_on_grid
from skeb._core import Cases, Family
from skeb._core.free_weights import FreeWeightsModel
from skeb._core.grids import (
    Grid,
    case_positions,
    check_parameters,
    credible_positions,
    typical_noise,
)
from skeb.priors._odd_cases import setting_odd_cases_apart

# Steps of √2 then span a factor of 1e15, which is all that a double resolves.
_MAX_WIDTHS = 100


class ScaleMixturePrior(Prior):
    """A mixture of an atom and normal curves of all widths that share its centre.

    This is the prior of adaptive shrinkage. It suits effects that are mostly near zero and as
    likely up as down. For other families the curves lie on the scale that makes the noise even.

    Parameters
    ----------
    family : family, default=None
        None means ``Normal()``.
    center : float, "median" or None, default=None
        The mode. None means zero, or the median estimate where zero is not a possible parameter.
    atom_bonus : float, default=0.0
        Imaginary cases known to be at the centre. The data cannot tell an atom from a narrow
        curve, and about 10 settles that for the atom, which makes false discovery rates cautious.
    max_iter : int, default=200
        The most Newton steps to take.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    support_, spreads_, weights_ : ndarray of shape (n_columns, n_components)
        Each component's mean, standard deviation (zero for the atom) and weight.
    optimality_gap_ : ndarray of shape (n_columns,)
        As for :class:`NPMLEPrior`.

    See Also
    --------
    AveragedPrior : If the effects may lean to one side, or be tiny and not zero.

    References
    ----------
    Stephens (2017). False discovery rates: a new deal.

    Examples
    --------
    >>> from skeb import ScaleMixturePrior
    >>> from skeb.datasets import make_spike_uniform
    >>> X, means = make_spike_uniform(5000, random_state=0)
    >>> ScaleMixturePrior().fit(X).transform([[0.0], [1.0]]).round(1)
    array([[0. ],
           [0.1]])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Prior._parameter_constraints,
        "center": [*GRID_CONSTRAINTS["atom"], StrOptions({"median"})],
        "atom_bonus": [Interval(Real, 0, 1e15, closed="both")],
        "max_iter": GRID_CONSTRAINTS["max_iter"],
    }

    def __init__(
        self,
        family: Family | None = None,
        center: float | str | None = None,
        *,
        atom_bonus: float = 0.0,
        max_iter: int = 200,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.center = center
        self.atom_bonus = atom_bonus
        self.max_iter = max_iter
        self.n_jobs = n_jobs

    def _estimates_null_share(self) -> bool:
        return not self.center and self.atom_bonus >= 1

    @setting_odd_cases_apart
    def _fit_column(self, summary: Cases, family: Family) -> FreeWeightsModel:
        center = family._null_value if self.center is None else self.center
        if center is None or center == "median":
            position = summary.quantile([0.5], of=case_positions(summary, family)[0])
        else:
            position = family._link(check_parameters([center], "center", family))
        narrowest = 0.1 * typical_noise(summary, family, 0.0)
        reach = np.abs(credible_positions(summary, family) - position).max()
        widest = max(2 * reach, 20 * narrowest)
        # Steps of √2 approximate any scale mixture to well within sampling error.
        n_widths = min(int(2 * (np.log2(widest) - np.log2(narrowest)) + 1e-6) + 2, _MAX_WIDTHS)
        widths = np.r_[0, np.geomspace(narrowest, widest, n_widths)]
        grid = Grid(*family._components(position, widths))
        return fit_on_grid(summary, family, grid, 1e-7, self.max_iter, self.atom_bonus)

    def _describe(self, model: FreeWeightsModel) -> dict[str, Any]:
        return model.describe()
