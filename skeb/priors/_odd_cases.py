"""Set apart the cases that would spoil a prior for the rest: outliers, and a precise group."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps

import numpy as np

from skeb._base import Prior
from skeb._core import Cases, Family, Mixture, PriorModel, reference_cases
from skeb._core.cases import concatenate
from skeb._core.grids import case_positions, outlying_cases
from skeb._core.mixture import blend
from skeb._core.noise_groups import precise_group
from skeb._core.selection import blend_seen
from skeb._warnings import warn

Fit = Callable[[Cases, Family], PriorModel]

# An outlier's own component is this many units of its noise wide, so that it shrinks by 1%.
_OUTLIER_WIDTH = 10.0

# Every later step takes time in proportion to the components.
_MAX_OUTLIER_COMPONENTS = 30

# A prior of their own seldom raises some cases' log-likelihood by this much through chance alone.
_SPLIT_GAIN = 8.0


def setting_odd_cases_apart(fit_column: Callable[..., PriorModel]) -> Callable[..., PriorModel]:
    """Let a prior's ``_fit_column`` see only cases that belong together."""

    @wraps(fit_column)
    def guarded(prior: Prior, summary: Cases, family: Family) -> PriorModel:
        fit: Fit = partial(fit_column, prior)
        if not prior._has_given_support():
            fit = partial(_fit_with_outliers, fit)
        return _fit_by_noise(fit, summary, family)

    return guarded


def _fit_by_noise(fit: Fit, summary: Cases, family: Family) -> PriorModel:
    """Fit one prior, or two if the most precise cases would spoil it for the rest."""
    together = fit(summary, family)
    if (gap := precise_group(summary, family)) is None:
        return together
    is_precise = family._noise(summary) < gap
    precise, rest = summary[is_precise], summary[~is_precise]
    model = fit(rest, family)
    if rest.weight @ (model.log_density(rest) - together.log_density(rest)) < _SPLIT_GAIN:
        return together
    warn(
        f"The {precise.total:g} most precise cases are distributed differently from the other "
        f"{rest.total:g}, so each group gets a prior of its own. Check that they belong "
        "together. If their errors stand for 0 or for missing, use 0 or NaN."
    )
    own = replace(fit(precise, family).prior, log_errors=None, log_bias=None)
    # Each group keeps a trace of the other's prior, so that they share one set of components.
    shares = np.array([1 - 1e-30, 1e-30])
    return replace(
        model,
        prior=blend([model.prior, own], shares),
        precise_below=gap,
        precise_weights=blend([model.prior, own], shares[::-1]).weights,
        reference=reference_cases(summary, family),
    )


def _fit_with_outliers(fit: Fit, summary: Cases, family: Family) -> PriorModel:
    """Fit the cases that belong together, and give the outliers components of their own."""
    if not (outliers := outlying_cases(summary, family)).any():
        return fit(summary, family)
    model = fit(summary[~outliers], family)
    share = summary.weight[outliers].sum() / summary.total
    own = _outlier_mixture(summary[outliers], family)
    prior = blend_seen([model.prior, own], np.array([1 - share, share]), model.reference, family)
    reference = concatenate([model.reference, reference_cases(summary[outliers], family)])
    return replace(model, prior=prior, reference=reference)


def _outlier_mixture(outliers: Cases, family: Family) -> Mixture:
    """Give each outlier a wide component, or each run of neighbours one if there are many."""
    positions, noise = case_positions(outliers, family)
    runs = np.array_split(np.argsort(positions), min(len(outliers), _MAX_OUTLIER_COMPONENTS))
    middles = np.array([positions[run].mean() for run in runs])
    widths = np.array(
        [max(np.ptp(positions[run]), _OUTLIER_WIDTH * noise[run].max()) for run in runs]
    )
    weights = np.array([outliers.weight[run].sum() for run in runs])
    return Mixture(*family._components_at(middles, widths), weights / weights.sum())
