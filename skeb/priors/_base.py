"""What the priors share: setting apart cases that do not belong, and their fitted attributes."""

from abc import abstractmethod
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, ClassVar, TypeVar

import numpy as np

from skeb._base.marginal import Marginal
from skeb._base.sklearn_private import Interval
from skeb._numerics.compression import compress
from skeb._numerics.mixture import Mixture, blend
from skeb._numerics.summary import Summary, concatenate
from skeb._warnings import warn
from skeb.exceptions import DataWarning
from skeb.families._base import Likelihood
from skeb.families._grids import case_positions, stray_points
from skeb.families._noise_groups import precise_group
from skeb.posterior._prior_model import PriorModel, UncertainMixture, blend_uncertain

AnyPriorModel = TypeVar("AnyPriorModel", bound=PriorModel)

GRID_CONSTRAINTS: dict[str, list[Any]] = {
    "grid": [Interval(Integral, 2, None, closed="left"), "array-like", range, None],
    "atom": [Interval(Real, None, None, closed="neither"), None],
    "max_iter": [Interval(Integral, 1, None, closed="left")],
}

# A stray's own component is this many units of its noise wide, so that it shrinks by 1%.
_STRAY_WIDTH = 10.0
_MAX_STRAY_COMPONENTS = 30

# A prior of their own seldom raises some cases' log-likelihood by this much through chance alone.
_SPLIT_GAIN = 8.0


class Prior(Marginal[AnyPriorModel]):
    """An estimator of the prior, whose ``transform`` is the posterior mean."""

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = Marginal._parameter_constraints

    @abstractmethod
    def _fit_prior(self, summary: Summary, likelihood: Likelihood) -> AnyPriorModel: ...

    def _has_given_support(self) -> bool:
        return not isinstance(getattr(self, "grid", None), Integral | None)

    def _fit_model(self, summary: Summary, likelihood: Likelihood) -> AnyPriorModel:
        """Fit one prior, or two if the most precise cases would spoil it for the rest."""
        pooled = self._fit_with_strays(summary, likelihood)
        if (gap := precise_group(summary, likelihood)) is None:
            return pooled
        is_precise = likelihood.noise(summary.companion) < gap
        precise, rest = summary.select(is_precise), summary.select(~is_precise)
        model = self._fit_with_strays(rest, likelihood)
        cases = rest.values, rest.companion
        if rest.weights @ (model.log_density(*cases) - pooled.log_density(*cases)) < _SPLIT_GAIN:
            return pooled
        warn(
            f"The {precise.total:g} most precise cases are distributed differently from the other "
            f"{rest.total:g}, so each group gets a prior of its own. Check that they belong "
            "together. If their errors stand for 0 or for missing, use 0 or NaN.",
            DataWarning,
        )
        own = UncertainMixture.unbiased(self._fit_with_strays(precise, likelihood).mixture)
        # Each group keeps a trace of the other's prior, so that they share one set of components.
        shares = np.array([1 - 1e-30, 1e-30])
        return replace(
            model,
            prior=blend_uncertain([model.prior, own], shares),
            precise_below=gap,
            precise_weights=blend([model.mixture, own.mixture], shares[::-1])[0].weights,
            reference=reference_cases(summary, likelihood),
        )

    def _fit_with_strays(self, summary: Summary, likelihood: Likelihood) -> AnyPriorModel:
        """Fit the cases that belong together, and give the strays components of their own."""
        if self._has_given_support() or not (strays := stray_points(summary, likelihood)).any():
            return self._fit_prior(summary, likelihood)
        model = self._fit_prior(summary.select(~strays), likelihood)
        share = summary.weights[strays].sum() / summary.total
        own = UncertainMixture.unbiased(_stray_mixture(summary.select(strays), likelihood))
        prior = blend_uncertain([model.prior, own], np.array([1 - share, share]))
        reference = concatenate(
            [model.reference, reference_cases(summary.select(strays), likelihood)]
        )
        return replace(model, prior=prior, reference=reference)

    def _describe(self, model: AnyPriorModel) -> dict[str, Any]:
        order = support_order(model.mixture)
        return {
            "support_": model.mixture.centers[order],
            "spreads_": model.mixture.spreads[order],
            "weights_": model.mixture.weights[order],
        }


def support_order(mixture: Mixture) -> Any:
    return np.lexsort([mixture.spreads, mixture.centers])


def _stray_mixture(strays: Summary, likelihood: Likelihood) -> Mixture:
    """Give each stray a wide bump, or each run of neighbours one if there are many."""
    positions, noise = case_positions(strays, likelihood)
    runs = np.array_split(np.argsort(positions), min(len(strays), _MAX_STRAY_COMPONENTS))
    middles = np.array([positions[run].mean() for run in runs])
    widths = np.array(
        [max(np.ptp(positions[run]), _STRAY_WIDTH * noise[run].max()) for run in runs]
    )
    weights = np.array([strays.weights[run].sum() for run in runs])
    return Mixture(*likelihood.components_at(middles, widths), weights / weights.sum())


def reference_cases(summary: Summary, likelihood: Likelihood) -> Summary:
    """Return a few hundred cases that stand for all in averages."""
    return compress(summary, likelihood, 0.5, max_cells=300)
