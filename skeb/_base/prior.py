"""The base of the priors, and the fit that those with free weights share."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from skeb._base import describing, scoring
from skeb._base.estimator import ColumnEstimator
from skeb._base.running import warn_unconverged
from skeb._base.sklearn_private import Interval
from skeb._core import Cases, Family, PriorModel, reference_cases
from skeb._core.free_weights import FreeWeightsModel, fit_free_weights, working_cases
from skeb._core.grids import Grid
from skeb._core.mixture import support_order

GRID_CONSTRAINTS: dict[str, list[Any]] = {
    "grid": [Interval(Integral, 2, None, closed="left"), "array-like", range, None],
    "atom": [Interval(Real, None, None, closed="neither"), None],
    "max_iter": [Interval(Integral, 1, None, closed="left")],
}


class Prior(ColumnEstimator):
    """An estimator of the prior, whose ``transform`` is the posterior mean.

    Its ``_fit_column`` takes a column's summary and family, and returns a ``PriorModel``.
    """

    _fit_column: Callable[..., PriorModel]

    score = scoring.score
    score_samples = scoring.score_samples
    prior_summary = describing.prior_summary

    def _fit_shared(self, summary: Cases, family: Family) -> PriorModel:
        """Fit one prior for all the cases, even if it could follow their noise."""
        return self._fit_column(summary, family)

    def _follows_noise(self) -> bool:
        return False

    def _widens_spikes(self) -> bool:
        """Say whether the fit gives its spikes the widths that the data cannot exclude."""
        return False

    def _names_parameters(self) -> bool:
        """Say whether a setting holds parameter values, which mean nothing on a link scale."""
        return self._has_given_support() or bool(getattr(self, "atom", None))

    def _has_given_support(self) -> bool:
        """Say whether the user placed the components, in which case outliers get none added."""
        return not isinstance(getattr(self, "grid", None), Integral | None)

    def _estimates_null_share(self) -> bool:
        """Say whether the prior's weight at zero estimates the share of nulls.

        It must stay near 1 on pure noise. Free weights do not, nor does a slab that can shrink to
        nothing: the data cannot tell the atom from its nearest neighbours.
        """
        return False

    def _describe(self, model: Any) -> dict[str, Any]:
        mixture = model.prior.select(support_order(model.prior))
        return {
            "support_": mixture.centers,
            "spreads_": mixture.spreads,
            "weights_": mixture.weights,
        }


def fit_on_grid(
    summary: Cases, family: Family, grid: Grid, tol: float, max_iter: int, bonus: float = 0
) -> FreeWeightsModel:
    """Return the likeliest mixture of a grid's components, and warn if it was not reached."""
    cases = working_cases(summary, family, grid)
    model = fit_free_weights(cases, family, grid, tol, max_iter, bonus)
    # A search that stalls a little above the tolerance has reached rounding error.
    if model.gap > max(tol, 0 if model.n_iter == max_iter else 1e-5):
        warn_unconverged(
            "The fit of the prior's weights",
            f"Its optimality gap is {model.gap:.2g}. Raise max_iter, or use fewer components.",
        )
    return replace(model, reference=reference_cases(cases, family), n_iter=max(model.n_iter, 1))
