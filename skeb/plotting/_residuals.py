"""Quantile residuals (Dunn and Smyth 1996), which are standard normal if a fit is right.

A case's residual is the normal quantile of its rank among what the fit predicts for such a case.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from skeb._core import Cases, Family, Mixture, Model
from skeb._core.sampling import even_sample
from skeb._core.selection import among_kept
from skeb._numerics.arrays import Array, map_blocks, normalize_logs

# With more, sampling error is below the least misfit that is reported.
_MAX_CASES = 20_000

# A rank among any number of draws is exactly uniform. These resolve the outer percent.
_N_DRAWS = 199

_N_CELLS = 500


def usable_sample(cases: Cases, weights: Array | None) -> Cases:
    """Return equally weighted cases that have a value and some noise, whatever their order."""
    weights = np.ones(len(cases)) if weights is None else weights
    is_usable = ~np.isnan(cases.value) & cases.is_informative & (weights > 0)
    if not is_usable.any():
        return cases[is_usable]
    cases = replace(cases, weight=weights)[is_usable].sorted()
    return even_sample(cases, min(round(cases.total), _MAX_CASES))


def quantile_residuals(model: Model, cases: Cases) -> Array:
    """Return each case's residual. The seed is fixed, so a fit always gets the same picture."""
    levels = model.dispatch(partial(_levels, np.random.default_rng(0)), model.locate(cases))
    return ndtri(np.clip(levels, 1e-9, 1 - 1e-9))


def residuals_under(means: Array, sds: Array, cases: Cases, family: Family) -> Array:
    """Do the same where each effect has one component of the family's shape, as its prior."""
    rng = np.random.default_rng(0)

    def of_block(cases: Cases, means: Array, sds: Array) -> Array:
        return _ranked(rng, family, cases, means.repeat(_N_DRAWS), sds.repeat(_N_DRAWS))

    return ndtri(map_blocks(of_block, cases, means, sds, width=_N_DRAWS))


def _levels(rng: np.random.Generator, model: Model, cases: Cases) -> Array:
    cases = cases.at(model.family._measured(cases))
    if isinstance(model.prior_at(cases[:1]), Mixture):
        return map_blocks(partial(_among_draws, rng, model), cases, width=_N_DRAWS + model.width)
    return map_blocks(
        partial(_under_density, rng, model, _cells(model, cases)), cases, width=_N_CELLS
    )


def _among_draws(rng: np.random.Generator, model: Model, cases: Cases) -> Array:
    prior = model.prior_at(cases)
    assert isinstance(prior, Mixture)
    weights = among_kept(prior, cases, model.family)[0] * np.ones((len(cases), 1))
    counts = rng.multinomial(_N_DRAWS, weights / weights.sum(axis=1, keepdims=True))
    centers, spreads = (
        np.broadcast_to(own, counts.shape).ravel().repeat(counts.ravel())
        for own in (prior.centers, prior.spreads)
    )
    return _ranked(rng, model.family, cases, centers, spreads)


def _ranked(
    rng: np.random.Generator, family: Family, cases: Cases, centers: Array, spreads: Array
) -> Array:
    """Rank each case among draws from its run of components. Ties are broken at random."""
    copies = replace(cases, weight=None, covariates=None)[np.arange(len(cases)).repeat(_N_DRAWS)]
    draws = family._sample(centers, spreads, copies, rng).reshape(-1, _N_DRAWS)
    below, tied = (draws < cases.value[:, None]).sum(1), (draws == cases.value[:, None]).sum(1)
    return (below + (tied + 1) * rng.random(len(cases))) / (_N_DRAWS + 1)


def _cells(model: Model, cases: Cases) -> Array:
    """Return the edges of cells that reach past the fitted and the given cases."""
    family = model.family
    fitted, given = family._stabilize(model.reference), family._stabilize(cases)
    inside, margin = np.quantile(given, np.linspace(0, 1, _N_CELLS // 2)), 2 * family._noise()
    evenly = np.linspace(fitted.min() - margin, fitted.max() + margin, _N_CELLS // 2)
    lowest = -np.inf if family._is_location else family._stabilize(Cases(np.full(1, 1e-100)))
    edges = family._destabilize(np.maximum(np.r_[inside, evenly], lowest))
    if family._is_discrete:
        least, most = family._outcomes(-np.inf, np.inf)
        edges = np.clip(
            np.r_[np.rint(edges) - 0.5, edges.max() // 1 + 0.5], least - 0.5, most + 0.5
        )
    return np.unique(edges)


def _under_density(rng: np.random.Generator, model: Model, edges: Array, cases: Cases) -> Array:
    """A density has no prior to draw from, so it is added up over the cells."""
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    if cases.covariates is None:
        logs = model.log_density(Cases(middles))
    else:
        copies = cases[np.arange(len(cases)).repeat(len(middles))]
        logs = model.log_density(copies.at(np.tile(middles, len(cases))))
    masses = normalize_logs(logs.reshape(-1, len(middles)) + np.log(widths))[0]
    values = cases.value + model.family._is_discrete * rng.uniform(-0.5, 0.5, len(cases))
    return (masses * np.clip((values[:, None] - edges[:-1]) / widths, 0, 1)).sum(axis=1)
