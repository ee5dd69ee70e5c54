"""Columns that are unrelated within rows may still have effects of the same sizes.

One prior fitted to them all is then more precise than each one's own. A column keeps its own share
of effects near the centre, which is what differs most often.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, special

from skeb._base import Column
from skeb._core import Cases, PriorModel, compress
from skeb._core.bayes import log_joint
from skeb._core.grids import typical_noise
from skeb._core.summary import merge
from skeb._numerics.arrays import Array, weighted_quantile
from skeb._storage import record
from skeb._varying import VaryingModel
from skeb.multivariate._pattern import HIDDEN_ERRORS
from skeb.priors import AveragedPrior

# Columns whose typical errors differ from the median by more than this factor have other units.
_ALIKE_ERRORS = 3.0

# In typical errors. Components within this of the centre stand for the nulls.
_NEAR = 0.7

# A column's own prior gains about 1.5 in log-likelihood by chance. The pooled one may lose this
# much on average, and this much in any column that takes it.
_MEAN_LOSS, _MOST_LOSS = 2.5, 8.0


@record("borrowed_prior", kw_only=True)
class _BorrowedPrior(PriorModel):
    """Intervals allow for effects of the size ``hidden``, which only this column may have."""

    hidden: float

    def position_errors(self, cases: Cases) -> list[Array]:
        return [np.full((len(cases), 1), self.hidden)]


def borrow_priors(fits: Mapping[int, tuple[Column, Any]]) -> dict[int, PriorModel]:
    """Return new models for the columns that a pooled prior predicts as well as their own do."""
    fits = {place: fit for place, fit in fits.items() if not isinstance(fit[1], VaryingModel)}
    noises = {place: typical_noise(*column, 0.35) for place, (column, _) in fits.items()}
    usual = np.median(list(noises.values()) or 1.0)
    places = [place for place in fits if 1 / _ALIKE_ERRORS < noises[place] / usual < _ALIKE_ERRORS]
    if len(places) < 2:
        return {}
    columns = [fits[place][0] for place in places]
    family = columns[0].family
    pooled = AveragedPrior()._fit_shared(merge([own.summary for own in columns], family), family)
    models, losses = {}, {}
    for place, (summary, _) in zip(places, columns, strict=True):
        cases, own = compress(summary, family, 0.25, 4000), fits[place][1]
        model = _tilted(pooled, cases, noises[place])
        losses[place] = cases.weight @ (own.log_density(cases) - model.log_density(cases))
        models[place] = replace(model, reference=own.reference).tabulated(summary)
    # Among columns that differ, the pooled prior is a blur that some of them only seem to fit.
    if np.mean(list(losses.values())) > _MEAN_LOSS:
        return {}
    return {place: model for place, model in models.items() if losses[place] < _MOST_LOSS}


def _tilted(pooled: PriorModel, cases: Cases, noise: float) -> _BorrowedPrior:
    """Fit the odds of the components near the centre, with one imaginary case as pooled."""
    prior = pooled.prior
    center = weighted_quantile(prior.centers, prior.weights, 0.5)
    is_near = np.hypot(prior.centers - center, prior.spreads) < _NEAR * noise
    given_case = special.softmax(log_joint(prior, cases, pooled.family), axis=1) @ is_near
    before = prior.weights @ is_near

    def loss(log_odds: float) -> float:
        excess = np.expm1(log_odds)
        gains = cases.weight @ np.log1p(excess * given_case) + before * log_odds
        return float((cases.total + 1) * np.log1p(excess * before) - gains)

    log_odds = optimize.minimize_scalar(loss, bounds=(-10, 10), options={"xatol": 1e-6}).x
    weights = prior.weights * np.exp(log_odds * is_near)
    return _BorrowedPrior(
        family=pooled.family,
        reference=cases,
        prior=replace(prior, weights=weights / weights.sum()),
        atom_kept=pooled.atom_kept,
        hidden=noise * np.sqrt(HIDDEN_ERRORS * np.sqrt(2 / (cases.total + 1))),
    )
