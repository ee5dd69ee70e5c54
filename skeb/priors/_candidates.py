"""The default prior's candidates, all fitted on one grid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skeb._numerics import shapes
from skeb._numerics.curves import Curve, Frame, find_spikes, fit_curve
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.mixture import Mixture
from skeb._numerics.mixture_weights import fit_weights
from skeb._numerics.shapes import Shape
from skeb._numerics.summary import Summary
from skeb.families._base import Likelihood
from skeb.families._grids import Grid, typical_noise, with_atom
from skeb.posterior._fitting import fit_free_weights, likelihood_matrix
from skeb.posterior._prior_model import PriorModel, UncertainMixture
from skeb.priors._candidate_grid import bumps, candidate_positions, make_frame

# Free weights have no marginal likelihood, so they are scored by leave-one-out likelihood less
# this handicap, which puts them on the curves' scale. doc/methods/default.rst says how it was set.
_HANDICAP = 6.0

# Most curves contain simpler ones, and by sheer number would outvote them even where they are
# right. These log odds make up for that, and were set as the handicap was.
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

# A curve whose log-likelihood is this far below the best score would earn no weight.
_HOPELESS = 10.0

# The width of the free weights' components, in units of the noise.
_SMOOTHINGS = {"free weights": 0.0, "narrow free weights": 0.3, "smooth free weights": 0.55}

# Past this many spikes, free weights do as well and are faster.
_MAX_SPIKES = 12


class Candidate(NamedTuple):
    """A candidate that does not suit the data has no prior, and a score of minus infinity."""

    name: str
    prior: UncertainMixture | None = None
    score: float = -np.inf
    is_free: bool = False
    is_one_sided: bool = False


def predictive_score(model: PriorModel, cases: Summary) -> float:
    """Return the approximate leave-one-out log-likelihood, less the effective parameters.

    Leaving a case out multiplies its density by about one minus its leverage. The further charge
    is there because leave-one-out alone keeps weight on needless parameters at any sample size.
    """
    leverage = np.minimum(model.leverage(cases.values, cases.companion), 1)
    left_out = np.log(np.maximum(1 - leverage, 1 / (1 + cases.total)))
    log_density = model.log_density(cases.values, cases.companion)
    return float(cases.weights @ (log_density + left_out - leverage))


def fit_candidates(
    summary: Summary, cases: Summary, likelihood: Likelihood, noise: float
) -> Iterator[Candidate]:
    """Yield the same names for any data of one family. ``cases`` is the summary, compressed."""
    positions = candidate_positions(summary, cases, likelihood, noise)
    grid = bumps(positions, likelihood)
    null = likelihood.null_value
    with_null = Grid(
        np.r_[grid.centers, grid.centers[0] if null is None else null], np.r_[grid.spreads, 0]
    )
    matrix, log_scales = likelihood_matrix(cases, likelihood, with_null)
    pilot = fit_weights(matrix[:, :-1], cases.weights, 1e-3, 30).weights
    frame, conjugate = make_frame(cases, likelihood, positions, matrix, pilot, noise)
    log_scale = float(cases.weights @ log_scales)
    has_few = cases.total <= FEW_CASES

    best = -np.inf
    for name, smoothing in _SMOOTHINGS.items():
        if has_few:
            yield Candidate(name)
            continue
        components = bumps(positions, likelihood, smoothing * noise) if smoothing else grid
        if null is not None:
            components = with_atom(components, null, likelihood)[0]
        tol = max(0.01 / cases.total, 1e-8)
        prior = fit_free_weights(cases, likelihood, components, tol, 50).prior
        model = PriorModel(likelihood=likelihood, reference=cases, prior=prior)
        score = predictive_score(model, cases) - _HANDICAP
        best = max(best, score)
        yield Candidate(name, prior, score, is_free=True)

    spikes = _separate_spikes(frame, likelihood, typical_noise(cases, likelihood) / noise)
    for name, curve in {**_curves(likelihood, conjugate, frame), "separate spikes": spikes}.items():
        if curve is None or (has_few and curve.n_bumps > 2):
            yield Candidate(name)
            continue
        offset = log_scale + _head_start(name, curve)
        fit = fit_curve(curve, frame, best - offset - _HOPELESS)
        if fit is None:
            yield Candidate(name)
            continue
        score = fit.log_evidence + offset
        best = max(best, score)
        prior = UncertainMixture.unbiased(Mixture(*with_null, fit.weights), fit.log_errors)
        yield Candidate(name, prior, score, is_one_sided=curve.shape.is_one_sided)


def _head_start(name: str, curve: Curve) -> float:
    if not curve.separate:
        return _HEAD_STARTS.get(name, 0.0)
    # Each spike is known to lie apart from the others, which its own prior does not express.
    return min(2.0 * (curve.n_bumps + curve.atom) - 3, 7.0)


def _curves(likelihood: Likelihood, conjugate: Shape, frame: Frame) -> dict[str, Curve]:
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
    if likelihood.null_value is not None:
        listed |= {
            "atom and normal": Curve(shapes.NORMAL, atom=True),
            "atom and skewed": Curve(shapes.SKEWED, atom=True),
            "atom and skewed with tails": Curve(shapes.SKEWED_TAILED, atom=True),
            "atom and a spike": Curve(shapes.NORMAL, atom=True, narrow=True),
            "atom and 2 spikes": Curve(shapes.NORMAL, 2, atom=True, common_scale=True, narrow=True),
            "atom and 2 normals": Curve(shapes.NORMAL, 2, atom=True),
        }
    if likelihood.is_location:
        exponential, gamma, lognormal = (
            shape if frame.null <= 0 else shapes.mirrored(shape)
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
        if likelihood.null_value is not None:
            listed["atom and conjugate"] = Curve(conjugate, atom=True)
    return listed


def _separate_spikes(frame: Frame, likelihood: Likelihood, median_noise: float) -> Curve | None:
    """Return a spike for each cluster of the pilot, if it has three or more and they lie apart.

    ``median_noise`` is in units of the frame's noise, which is that of the more precise cases.
    """
    centers = find_spikes(frame, range(2, _MAX_SPIKES + 1))
    # Spikes closer than twice the noise make one hump in the data, which smooth curves explain.
    if (
        centers is None
        or len(centers) < 3
        or np.diff(centers).min() < 2 * median_noise * frame.noise
    ):
        return None
    is_at_null = np.abs(centers - frame.null).min() < 0.5 * frame.noise
    atom = bool(is_at_null and likelihood.null_value is not None)
    n_bumps = len(centers) - atom
    return Curve(shapes.NORMAL, n_bumps, atom, common_scale=True, narrow=True, separate=True)
