"""The default prior's candidates, all fitted on one grid."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from skeb._numerics import curves
from skeb._numerics.arrays import Array
from skeb._numerics.curves import Curve, Frame, Shape, fit_curve
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.mixture import Mixture
from skeb._numerics.mixture_weights import fit_weights
from skeb._numerics.summary import Summary
from skeb.families._base import Likelihood
from skeb.families._grids import (
    WIDTH_PER_SPACING,
    Grid,
    adaptive_positions,
    case_positions,
    local_spacing,
    typical_noise,
    with_atom,
)
from skeb.posterior._fitting import fit_free_weights, likelihood_matrix
from skeb.posterior._prior_model import PriorModel, UncertainMixture

# Free weights have no marginal likelihood, so they are scored by leave-one-out likelihood less
# this handicap, which puts them on the curves' scale. doc/methods/default.rst says how it was set.
_HANDICAP = 6.0

# Most curves contain the normal, and by sheer number they would outvote it even where it is right.
_HEAD_START = 1.0

# A curve whose log-likelihood is this far below the best score would earn no weight.
_HOPELESS = 10.0


class Candidate(NamedTuple):
    """A candidate that does not suit the data has no prior, and a score of minus infinity."""

    name: str
    prior: UncertainMixture | None = None
    score: float = -np.inf


def predictive_score(model: PriorModel, cases: Summary) -> float:
    """Return the approximate leave-one-out log-likelihood, less the effective parameters.

    Leaving a case out multiplies its density by about one minus its leverage. The further charge
    is there because leave-one-out alone keeps weight on needless parameters at any sample size.
    """
    leverage = np.minimum(model.leverage(cases.values, cases.companion), 1)
    left_out = np.log(np.maximum(1 - leverage, 1 / (1 + cases.total)))
    log_density = model.log_density(cases.values, cases.companion)
    return float(cases.weights @ (log_density + left_out - leverage))


def fit_candidates(summary: Summary, cases: Summary, likelihood: Likelihood) -> Iterator[Candidate]:
    """Yield the same names for any data of one family. ``cases`` is the summary, compressed."""
    noise = typical_noise(summary, likelihood, 0.15)
    # Very many cases know their tails well enough for a stretched grid to matter.
    max_points = 120 if summary.total <= 20_000 else 300
    positions = adaptive_positions(summary, likelihood, 0.2 * noise, 2, max_points)
    positions = _completed(positions, cases, likelihood, noise)
    grid = _bumps(positions, likelihood)
    null = likelihood.null_value
    with_null = Grid(
        np.r_[grid.centers, grid.centers[0] if null is None else null], np.r_[grid.spreads, 0]
    )
    matrix, log_scales = likelihood_matrix(cases, likelihood, with_null)
    pilot = fit_weights(matrix[:, :-1], cases.weights, 1e-3, 30).weights
    frame, conjugate = _frame(cases, likelihood, positions, matrix, pilot, noise)
    log_scale = float(cases.weights @ log_scales)
    has_few = cases.total <= FEW_CASES

    best = -np.inf
    smooth = _bumps(positions, likelihood, 0.6 * noise)
    for name, components in {"free weights": grid, "smooth free weights": smooth}.items():
        if has_few:
            yield Candidate(name)
            continue
        if null is not None:
            components = with_atom(components, null, likelihood)[0]
        tol = max(0.01 / cases.total, 1e-8)
        prior = fit_free_weights(cases, likelihood, components, tol, 50).prior
        model = PriorModel(likelihood=likelihood, reference=cases, prior=prior)
        score = predictive_score(model, cases) - _HANDICAP
        best = max(best, score)
        yield Candidate(name, prior, score)

    for name, curve in _curves(likelihood, conjugate).items():
        is_too_rich = has_few and curve.n_bumps > 2
        fit = None if is_too_rich else fit_curve(curve, frame, best - log_scale - _HOPELESS)
        if fit is None:
            yield Candidate(name)
            continue
        head_start = _HEAD_START * (replace(curve, centred=False) == Curve(curves.NORMAL))
        score = fit.log_evidence + log_scale + head_start
        best = max(best, score)
        yield Candidate(
            name, UncertainMixture.unbiased(Mixture(*with_null, fit.weights), fit.log_errors), score
        )


def _curves(likelihood: Likelihood, conjugate: Shape) -> dict[str, Curve]:
    """List shapes on the family's link scale, on which every family's noise is about normal."""
    listed = {
        "normal": Curve(curves.NORMAL),
        "skewed": Curve(curves.SKEWED),
        "heavy or light tails": Curve(curves.TAILED),
        "skewed with tails": Curve(curves.SKEWED_TAILED),
        "2 normals": Curve(curves.NORMAL, 2),
        "2 equal normals": Curve(curves.NORMAL, 2, common_scale=True),
        "3 normals": Curve(curves.NORMAL, 3),
        "5 equal normals": Curve(curves.NORMAL, 5, common_scale=True),
    }
    if likelihood.null_value is not None:
        listed |= {
            "atom and normal": Curve(curves.NORMAL, atom=True),
            "atom and skewed": Curve(curves.SKEWED, atom=True),
            "atom and skewed with tails": Curve(curves.SKEWED_TAILED, atom=True),
            "atom and a spike": Curve(curves.NORMAL, atom=True, narrow=True),
            "atom and 2 spikes": Curve(curves.NORMAL, 2, atom=True, common_scale=True, narrow=True),
            "atom and 2 normals": Curve(curves.NORMAL, 2, atom=True),
        }
    if likelihood.is_location:
        listed |= {
            "centred normal": Curve(curves.NORMAL, centred=True),
            "2 centred normals": Curve(curves.NORMAL, 2, centred=True),
            "atom and centred Laplace": Curve(curves.LAPLACE, atom=True, centred=True),
            "atom and centred uniform": Curve(curves.FLAT, atom=True, centred=True),
            "atom and centred tails": Curve(curves.TAILED, atom=True, centred=True),
        }
    else:
        listed["conjugate"] = Curve(conjugate)
        if likelihood.null_value is not None:
            listed["atom and conjugate"] = Curve(conjugate, atom=True)
    return listed


def _position_bounds(likelihood: Likelihood) -> Array:
    with np.errstate(divide="ignore"):
        return likelihood.link(np.array(likelihood.bounds))


def _bumps(positions: Array, likelihood: Likelihood, least_width: float = 0.0) -> Grid:
    widths = np.maximum(WIDTH_PER_SPACING * local_spacing(positions), least_width)
    return Grid(*likelihood.components(positions, widths))


def _completed(positions: Array, cases: Summary, likelihood: Likelihood, noise: float) -> Array:
    """Add points a little beyond the data, and finer ones where the prior seems concentrated."""
    spacing = np.maximum(
        local_spacing(positions)[[0, -1]], max(0.2 * noise, 1e-13 * np.abs(positions).max())
    )
    if not likelihood.is_location:
        # A curved link would turn long steps into huge parameters, which would drag on every mean.
        spacing = np.minimum(spacing, 0.3 * noise)
    beyond = np.cumsum(1.3 ** np.arange(6 if cases.total > FEW_CASES else 9))
    positions = np.r_[
        positions[0] - spacing[0] * beyond[::-1], positions, positions[-1] + spacing[1] * beyond
    ]
    low, high = _position_bounds(likelihood)
    positions = np.unique(np.clip(positions, low, high))

    # Very many cases, or a few precise ones, can resolve a spike far narrower than the grid.
    matrix = likelihood_matrix(cases, likelihood, _bumps(positions, likelihood))[0]
    pilot = fit_weights(matrix, cases.weights, max(0.1 / cases.total, 1e-6), 30).weights
    peak = int(pilot.argmax())
    near = slice(max(peak - 1, 0), peak + 2)
    center, step = np.average(positions[near], weights=pilot[near]), local_spacing(positions)[peak]
    all_noise, share = case_positions(cases, likelihood)[1], pilot[near].sum()

    def surplus(log_width: float) -> float:
        signal = 1 / (1 + np.minimum(all_noise / np.exp(log_width), 1e50) ** 2)
        return share * float(cases.weights @ signal**2) - 1

    least, most = np.log(1e-4 * step), np.log(0.5 * step)
    if share < 0.1 or surplus(most) <= 0 or step < 1e-8 * abs(center):
        return positions
    finest = np.exp(least if surplus(least) >= 0 else brentq(surplus, least, most))
    rungs = 3 * step / 1.5 ** np.arange(1, int(np.log(3 * step / finest) / np.log(1.5)) + 3)
    inner = np.clip(center + np.r_[-rungs, 0, rungs], low, high)
    return np.unique(np.r_[positions[np.abs(positions - center) > 2.5 * step], inner])


def _frame(
    cases: Summary,
    likelihood: Likelihood,
    positions: Array,
    matrix: Array,
    pilot: Array,
    noise: float,
) -> tuple[Frame, Shape]:
    """Standardise by the pilot's mean and spread; also return the conjugate shape on that scale."""
    center = pilot @ positions
    spread = max(np.sqrt(pilot @ (positions - center) ** 2), 0.3 * noise, 1e-12 * abs(center))
    far = 1e6 * np.ptp(positions)
    edges = np.r_[positions[0] - far, (positions[1:] + positions[:-1]) / 2, positions[-1] + far]
    low, high = _position_bounds(likelihood)
    edges = np.clip(edges, low, high)
    null = (
        0.0
        if likelihood.null_value is None
        else float(likelihood.link(np.array(likelihood.null_value)))
    )

    def conjugate_cdf(_: Array, location: Array, scale: Array) -> Array:
        at = np.clip(center + spread * location, low + 1e-3 * spread, high - 1e-3 * spread)
        sds = likelihood.components(at, np.maximum(spread * scale, 1e-8 * np.abs(at)))[1]
        return likelihood.kernel.cdf(
            likelihood.inverse_link(edges), likelihood.inverse_link(at), sds
        )

    frame = Frame(
        likelihood=matrix,
        counts=cases.weights,
        edges=(edges - center) / spread,
        positions=(positions - center) / spread,
        spacing=local_spacing(positions) / spread,
        pilot=pilot,
        null=float(np.clip((null - center) / spread, -1e30, 1e30)),
        noise=float(noise / spread),
    )
    return frame, Shape(conjugate_cdf)
