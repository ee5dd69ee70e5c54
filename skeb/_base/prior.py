"""The base of the priors."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

from skeb._base import scoring
from skeb._base.estimator import ColumnEstimator
from skeb._base.sklearn_private import Interval
from skeb._core.mixture import support_order
from skeb._core.prior_model import PriorModel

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

    def _has_given_support(self) -> bool:
        """Say whether the user placed the components, in which case outliers get none added."""
        return not isinstance(getattr(self, "grid", None), Integral | None)

    def _estimates_null_share(self) -> bool:
        """Say whether the prior's weight at zero estimates the share of nulls.

        Free weights do not: the data cannot tell the atom from its nearest neighbours.
        """
        return False

    def _describe(self, model: Any) -> dict[str, Any]:
        mixture = model.mixture.select(support_order(model.mixture))
        return {
            "support_": mixture.centers,
            "spreads_": mixture.spreads,
            "weights_": mixture.weights,
        }
