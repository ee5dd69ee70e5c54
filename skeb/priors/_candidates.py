"""The default prior's candidates, all fitted on one grid."""

from typing import NamedTuple

import numpy as np

from skeb._core import Cases, Family, Mixture
from skeb._core.free_weights import fit_likelihoods, rough_weights
from skeb._core.grids import Grid, typical_noise
from skeb._core.selection import kept_matrix
from skeb._numerics import shapes
from skeb._numerics.arrays import Array, nearest
from skeb._numerics.curve_fits import fit_curves
from skeb._numerics.curves import Curve, CurveGrid, find_spikes
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.shapes import Shape
from skeb.priors._candidate_grid import (
    candidate_positions,
    make_curve_grid,
    overlapping_grid,
    thinned,
)

# Free weights have no marginal likelihood, so they are scored by leave-one-out likelihood less
# this penalty, which puts them on the curves' scale. doc/methods/default.rst says how it was set.
_FREE_WEIGHTS_PENALTY = 6.0

# Most curves contain simpler ones, and by sheer number would outvote them even where they are
# right. These log odds make up for that, and were set as the penalty was.
_HEAD_STARTS = {
    "normal": 2.5,
    "centred normal": 3.0,
    "conjugate": 2.0,
    "atom and a spike": 3.0,
    "atom and centred normal": 1.5,
    "atom and centred Laplace": 2.0,
    "atom and centred uniform": 3.0,
    "one-sided exponential": 2.0,
    "one-sided skewed gamma": 1.0,
    "one-sided skewed lognormal": 1.0,
}

# The width of the free weights' components, in units of the noise.
_SMOOTHINGS = {"free weights": 0.0, "narrow free weights": 0.3, "smooth free weights": 0.55}

# Components that wide overlap well at this spacing, which is twice the grid's own.
_SMOOTH_STEP = 0.42

# Past this many spikes, free weights do as well and are faster.
_MAX_SPIKES = 12


class Candidate(NamedTuple):
    """A candidate that does not suit the data has no prior, and a score of minus infinity."""

    name: str
    prior: Mixture | None = None
    score: float = -np.inf
    is_free: bool = False
    is_one_sided: bool = False


def predictive_score(log_density: Array, leverage: Array, cases: Cases) -> float:
    """Return the approximate leave-one-out log-likelihood, less the effective parameters.

    Leaving a case out multiplies its density by about one minus its leverage. The further charge
    is there because leave-one-out alone keeps weight on needless parameters at any sample size.
    """
    leverage = np.minimum(leverage, 1)
    left_out = np.log(np.maximum(1 - leverage, 1 / (1 + cases.total)))
    return float(cases.weight @ (log_density + left_out - leverage))


def fit_candidates(summary: Cases, cases: Cases, family: Family, noise: float) -> list[Candidate]:
    """List the same names for any data of one family. ``cases`` is the summary, compressed."""
    positions, guess, likelihoods = candidate_positions(summary, cases, family, noise)
    grid = overlapping_grid(positions, family)
    null = family._null_value
    with_null = _with_last_atom(grid, grid.centers[0] if null is None else null)
    likelihoods = likelihoods.on(with_null)
    pilot = rough_weights(likelihoods.without_last(), 1e-3, guess)
    kept = kept_matrix(cases, family, with_null)
    curve_grid, conjugate = make_curve_grid(
        cases, family, positions, likelihoods.matrix, pilot, noise, kept
    )
    log_scale = float(cases.weight @ likelihoods.log_scales)
    has_few = cases.total <= FEW_CASES

    def free_weights(name: str) -> Candidate:
        own, start = likelihoods.without_last() if null is None else likelihoods, pilot
        if width := _SMOOTHINGS[name] * noise:
            fewer = thinned(positions, _SMOOTH_STEP * noise)
            components = overlapping_grid(fewer, family, width)
            own = own.on(components if null is None else _with_last_atom(components, null))
            start = np.bincount(nearest(fewer, positions), pilot, len(fewer))
        start = start if null is None else np.append(start, 0)
        fit = fit_likelihoods(own, max(0.01 / cases.total, 1e-8), 50, start=start)
        score = predictive_score(fit.log_density, fit.leverage, cases) - _FREE_WEIGHTS_PENALTY
        return Candidate(name, fit.model.prior, score, is_free=True)

    listed = _curves(family, conjugate, curve_grid)
    spikes = _separate_spikes(curve_grid, family, typical_noise(cases, family) / noise)
    curves = {
        name: curve
        for name, curve in {**listed, "separate spikes": spikes}.items()
        if curve is not None and not (has_few and curve.n_components > 2)
    }
    fitted = {} if has_few else {name: free_weights(name) for name in _SMOOTHINGS}
    offsets = [log_scale + _head_start(name, curve) for name, curve in curves.items()]
    rival = max((c.score for c in fitted.values()), default=-np.inf)
    fits = fit_curves(list(curves.values()), offsets, curve_grid, rival)
    for (name, curve), fit in zip(curves.items(), fits, strict=True):
        if fit is not None:
            prior = Mixture(*with_null, fit.weights, fit.log_errors)
            fitted[name] = Candidate(name, prior, fit.score, is_one_sided=curve.shape.is_one_sided)
    names = [*_SMOOTHINGS, *listed, "separate spikes"]
    return [fitted.get(name, Candidate(name)) for name in names]


def _with_last_atom(grid: Grid, atom: float) -> Grid:
    return Grid(np.append(grid.centers, atom), np.append(grid.spreads, 0.0))


def _head_start(name: str, curve: Curve) -> float:
    if not curve.separate:
        return _HEAD_STARTS.get(name, 0.0)
    # Each spike is known to lie apart from the others, which its own prior does not express.
    return min(2.0 * (curve.n_components + curve.atom) - 3, 7.0)


def _curves(family: Family, conjugate: Shape, curve_grid: CurveGrid) -> dict[str, Curve]:
    """List shapes on the family's link scale, on which every family's noise is about normal."""
    listed = {
        "normal": Curve(shapes.NORMAL),
        "skewed": Curve(shapes.SKEWED),
        "heavy or light tails": Curve(shapes.TAILED),
        "skewed with tails": Curve(shapes.SKEWED_TAILED),
        "2 normals": Curve(shapes.NORMAL, 2),
        "2 equal normals": Curve(shapes.NORMAL, 2, common_scale=True),
        "3 normals": Curve(shapes.NORMAL, 3),
        "5 equal normals": Curve(shapes.NORMAL, 5, common_scale=True),
    }
    if family._null_value is not None:
        listed |= {
            "atom and normal": Curve(shapes.NORMAL, atom=True),
            "atom and skewed": Curve(shapes.SKEWED, atom=True),
            "atom and skewed with tails": Curve(shapes.SKEWED_TAILED, atom=True),
            "atom and a spike": Curve(shapes.NORMAL, atom=True, narrow=True),
            "atom and 2 spikes": Curve(shapes.NORMAL, 2, atom=True, common_scale=True, narrow=True),
            "atom and 2 normals": Curve(shapes.NORMAL, 2, atom=True),
        }
    if family._is_location:
        exponential, gamma, lognormal = (
            shape if curve_grid.null <= 0 else shapes.mirrored(shape)
            for shape in (shapes.EXPONENTIAL, shapes.GAMMA, shapes.LOGNORMAL)
        )
        listed |= {
            "centred normal": Curve(shapes.NORMAL, centred=True),
            "centred t": Curve(shapes.STUDENT, centred=True),
            "2 centred normals": Curve(shapes.NORMAL, 2, centred=True),
            "atom and centred normal": Curve(shapes.NORMAL, atom=True, centred=True),
            "atom and centred Laplace": Curve(shapes.LAPLACE, atom=True, centred=True),
            "atom and centred uniform": Curve(shapes.FLAT, atom=True, centred=True),
            "atom and centred tails": Curve(shapes.TAILED, atom=True, centred=True),
            "one-sided exponential": Curve(exponential, centred=True),
            "one-sided skewed gamma": Curve(gamma, centred=True),
            "one-sided skewed lognormal": Curve(lognormal, centred=True),
            "atom and one-sided exponential": Curve(exponential, atom=True, centred=True),
        }
    else:
        listed["conjugate"] = Curve(conjugate)
        if family._null_value is not None:
            listed["atom and conjugate"] = Curve(conjugate, atom=True)
    return listed


def _separate_spikes(curve_grid: CurveGrid, family: Family, median_noise: float) -> Curve | None:
    """Return a spike for each cluster of the pilot, if it has three or more and they lie apart.

    ``median_noise`` is in units of the grid's noise, which is that of the more precise cases.
    """
    centers = find_spikes(curve_grid, range(2, _MAX_SPIKES + 1))
    # Spikes closer than twice the noise make one hump in the data, which smooth curves explain.
    if (
        centers is None
        or len(centers) < 3
        or np.diff(centers).min() < 2 * median_noise * curve_grid.noise
    ):
        return None
    is_at_null = np.abs(centers - curve_grid.null).min() < 0.5 * curve_grid.noise
    atom = bool(is_at_null and family._null_value is not None)
    n_components = len(centers) - atom
    return Curve(shapes.NORMAL, n_components, atom, common_scale=True, narrow=True, separate=True)
