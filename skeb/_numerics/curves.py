"""Priors of a few parameters, laid on a grid, and their fit by Fisher scoring.

A curve is a mixture of components of one shape, with or without an atom. Its parameters have weak
normal priors of their own, which keep a fit finite and give it a marginal likelihood.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import lgamma, log
from typing import Any, NamedTuple

import numpy as np

from skeb._numerics.arrays import Array, inverse_root
from skeb._numerics.shapes import Shape


@dataclass(frozen=True)
class CurveGrid:
    """What all the curves of one column share. Lengths are in units of the data's own spread.

    ``likelihood`` has a column for each cell between ``edges``, and a last one for the atom.
    ``pilot`` is a rough nonparametric fit on the cells, from which curves start. ``means`` holds
    each column's parameter where the link is curved, and is None where it is not. ``kept`` holds
    each case's chances of passing a filter, if there was one.
    """

    likelihood: Array
    counts: Array
    edges: Array
    positions: Array
    spacing: Array
    pilot: Array
    null: float
    noise: float
    means: Array | None = None
    kept: Array | None = None

    def densities(self, weights: Array) -> Array:
        """Return a column for each row of weights."""
        densities = self.likelihood @ weights.T
        return densities if self.kept is None else densities / (self.kept @ weights.T)


class CurveFit(NamedTuple):
    weights: Array
    log_errors: Array
    log_evidence: float


@dataclass(frozen=True)
class Curve:
    """``centred`` fixes every component at the null, and ``common_scale`` makes them equally wide.

    ``narrow`` holds that width well below the noise, so that the components are nearly atoms.
    ``separate`` says that they were counted in the pilot, so they are distinct and all in use.
    """

    shape: Shape
    n_components: int = 1
    atom: bool = False
    centred: bool = False
    common_scale: bool = False
    narrow: bool = False
    separate: bool = False

    def weights(self, parameters: Array, grid: CurveGrid) -> Array:
        """Return the weights of the cells and the atom, a row for each row of parameters.

        They are log odds against the first component, then locations, log scales and shapes.
        """
        n_odds = self.n_components - 1 + self.atom
        scales_from = n_odds + (0 if self.centred else self.n_components)
        shapes_from = parameters.shape[1] - self.shape.n_parameters
        by_component = parameters[:, :, None]
        odds = np.ones((len(parameters), n_odds + 1))
        odds[:, 1:] = np.exp(parameters[:, :n_odds])
        odds /= odds.sum(axis=1, keepdims=True)
        locations = grid.null if self.centred else by_component[:, n_odds:scales_from]
        # A component much narrower than its cell could move within it unnoticed.
        least = 0.4 * np.interp(locations, grid.positions, grid.spacing)
        scales = np.hypot(np.exp(by_component[:, scales_from:shapes_from]), least)
        shapes = by_component[:, shapes_from:, None].swapaxes(0, 1)
        cdfs = self.shape.cdf(grid.edges, locations, scales, *shapes)
        cells = np.maximum(cdfs[..., 1:] - cdfs[..., :-1], 1e-30)
        component_shares = odds[:, : self.n_components] / cells.sum(axis=2)
        weights = np.empty((len(parameters), len(grid.edges)))
        weights[:, :-1] = np.einsum("pb,pbc->pc", component_shares, cells)
        weights[:, -1] = odds[:, -1] if self.atom else 0.0
        return weights

    def start(self, grid: CurveGrid) -> tuple[Array, Array, Array]:
        """Return starting parameters, and the means and sds of their priors.

        Those are in units of the data's spread, and wide enough for any shape that the data could
        show. They set the price of each parameter in a curve's evidence.
        """
        mass = grid.pilot.copy()
        if self.atom:
            mass[np.abs(grid.positions - grid.null) < 0.8 * grid.noise] = 0
        atom_share = np.clip(1 - mass.sum(), 0.05, 0.99)
        mass = (mass + 1e-7) / (mass + 1e-7).sum()
        if self.centred or self.n_components == 1:
            center = grid.null if self.centred else mass @ grid.positions
            steps = 3.0 ** (np.arange(self.n_components) - (self.n_components - 1) / 2)
            shares, locations = (
                np.full(self.n_components, 1 / self.n_components),
                np.array([center]),
            )
            scales = np.sqrt(mass @ (grid.positions - center) ** 2) * steps
        else:
            shares, locations, scales = _clusters(mass, grid, self.n_components)
        scales = np.hypot(scales, 0.3 * grid.noise)
        is_lone = self.n_components == 1
        groups: list[tuple[Any, float, float]] = [
            (np.log(shares[1:] / shares[0]), 0.0, 2.0),
            ([np.log(atom_share / (1 - atom_share) / shares[0])] * self.atom, 0.0, 2.5),
            ([] if self.centred else locations, 0.0, 2.0 if is_lone and not self.atom else 4.0),
            (
                [shares @ np.log(scales)] if self.common_scale else np.log(scales),
                (0.0 if is_lone else -0.7) + 0.5 * self.atom,
                1.2,
            ),
            ([0.01] * self.shape.n_parameters, 0.0, 0.6),
        ]
        if self.separate:
            groups[0], groups[2] = (groups[0][0], 0.0, 1.0), (locations, 0.0, 2.0)
        if self.narrow:
            groups[3] = ([np.log(0.15 * grid.noise)], np.log(0.15 * grid.noise), 0.5)
        start, means, sds = np.array([(x, mean, sd) for xs, mean, sd in groups for x in xs]).T
        return start, means, sds


def fit_curve(
    curve: Curve, grid: CurveGrid, hopeless: float, max_iter: int = 60
) -> CurveFit | None:
    """Find the posterior mode by damped Fisher scoring, and apply Laplace's approximation.

    The fit is given up once it shows no sign of reaching a log-likelihood of ``hopeless``.
    """
    point, prior_means, prior_sds = curve.start(grid)
    counts, identity = grid.counts, np.eye(len(point))
    nudges, stiffness = np.vstack([0 * point, 1e-6 * identity]), identity / prior_sds**2

    def log_posterior(points: Array, densities: Array) -> Array:
        return counts @ np.log(densities) - (((points - prior_means) / prior_sds) ** 2).sum(-1) / 2

    def assess(point: Array) -> tuple[float, Array, Array]:
        weights = curve.weights(point + nudges, grid)
        densities = grid.densities(weights)
        scores = (densities[:, 1:] / densities[:, :1] - 1) * 1e6
        return float(log_posterior(point, densities[:, 0])), weights, scores

    value, weights, scores = assess(point)
    damping = 0.01
    for n_iter in range(max_iter):
        information = (scores.T * counts) @ scores + stiffness
        gradient = counts @ scores - stiffness @ (point - prior_means)
        step = np.linalg.solve(information + (damping + 1e-12 * information) * identity, gradient)
        promised = gradient @ step
        if n_iter > 2 and value + 20 * promised < hopeless:
            return None
        if promised < 2e-3:
            break
        step /= max(1.0, np.abs(step).max())
        trial = assess(point + step)
        curvature = step @ information @ step
        achieved = (trial[0] - value) / (gradient @ step - curvature / 2)
        if trial[0] > value:
            point, (value, weights, scores) = point + step, trial
        if achieved > 0.5:
            damping /= 3
        elif achieved < 0.25:
            damping = max(4 * damping, curvature / (step @ step))

    # The posterior's sigma points stand in for an integral over the parameters. Those at which
    # Laplace's approximation fails are weighted down.
    information = (scores.T * counts) @ scores + stiffness
    root = inverse_root(information)
    moves = np.sqrt(len(point)) * root.T
    points = np.vstack([point, point + moves, point - moves])
    variants = curve.weights(points, grid)
    heights = log_posterior(points, grid.densities(variants)) - value
    shares = np.exp(np.minimum(heights + len(point) / 2, 0))
    shares[0] = 1e-6
    if grid.kept is not None:
        # These are shares of the kept cases, each of which stands for more that were left out.
        shares *= counts @ (1 / (grid.kept @ variants.T))
    averaged = shares @ variants / shares.sum()
    if grid.means is not None:
        averaged = _tilted(averaged, grid.means, weights[0] @ grid.means)
    slopes = (weights[1:] - weights[0]).T * 1e6 / np.maximum(averaged, 1e-100)[:, None]
    occam = np.linalg.slogdet(information * prior_sds * prior_sds[:, None])[1] / 2
    # Each order of the components is a mode of its own, and Laplace's approximation sees only one.
    log_orders = lgamma(curve.n_components + 1) if curve.separate else 0.0
    return CurveFit(averaged, slopes @ root, value - occam + log_orders)


def _tilted(weights: Array, means: Array, target: float) -> Array:
    """Tilt weights exponentially until their mean falls to ``target``.

    Averaging over a curve's uncertainty is meant to widen it. Through a convex link it would also
    raise its mean, and with it every estimate.
    """
    offsets = np.minimum(means / target - 1, 1e100)
    for _ in range(20):
        excess, square = weights @ offsets, weights @ offsets**2
        if excess <= 1e-6 * np.sqrt(square):
            break
        weights = weights * np.exp(-np.clip(excess / square * offsets, -1.0, 10.0))
        weights /= weights.sum()
    return weights


def find_spikes(grid: CurveGrid, counts: range) -> Array | None:
    """Return the centres of the fewest pilot clusters that could be spikes, if any number do."""
    # Sampling error alone gives the pilot's clusters a variance of up to about this.
    by_chance = 5 * grid.noise**2 / np.sqrt(grid.counts.sum())
    for n_clusters in counts:
        shares, centers, sds = _clusters(grid.pilot, grid, n_clusters)
        if shares @ sds**2 <= by_chance:
            return centers
    return None


def _clusters(mass: Array, grid: CurveGrid, n_clusters: int) -> Array:
    """Join neighbouring pilot atoms, cheapest in likelihood first; return shares, means and sds."""
    Cluster = tuple[float, float, float]
    used = mass > 2e-7
    used[mass.argmax()] = True
    clusters = [
        (w, u, 0.0) for w, u in zip(mass[used].tolist(), grid.positions[used].tolist(), strict=True)
    ]
    while len(clusters) < n_clusters:
        share, mean, _ = heaviest = max(clusters)
        place = clusters.index(heaviest)
        halves = [(share / 2, mean + side * 0.2 * grid.noise, 0.0) for side in (-1, 1)]
        clusters[place : place + 1] = halves

    def joined(a: Cluster, b: Cluster) -> Cluster:
        share = a[0] + b[0]
        p, q = a[0] / share, b[0] / share
        return share, p * a[1] + q * b[1], p * a[2] + q * b[2] + p * q * (a[1] - b[1]) ** 2

    def entropy(cluster: Cluster) -> float:
        return cluster[0] * log(cluster[2] + grid.noise**2 + 1e-30)

    def cost(a: Cluster, b: Cluster) -> float:
        return entropy(joined(a, b)) - entropy(a) - entropy(b)

    costs = [cost(*pair) for pair in pairwise(clusters)]
    while len(clusters) > n_clusters:
        place = costs.index(min(costs))
        clusters[place : place + 2] = [joined(*clusters[place : place + 2])]
        first = max(place - 1, 0)
        costs[first : place + 2] = [cost(*pair) for pair in pairwise(clusters[first : place + 2])]
    shares, means, variances = np.array(clusters).T
    return np.array([shares, means, np.sqrt(variances)])
