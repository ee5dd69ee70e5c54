"""Priors of a few parameters, laid on a grid, and where their fits start.

A curve is a mixture of components of one shape, with or without an atom. Its parameters have weak
normal priors of their own, which keep a fit finite and give it a marginal likelihood.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.clusters import Clusters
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

    @cached_property
    def root_counts(self) -> Array:
        return np.sqrt(self.counts)

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters(self.pilot, self.positions, self.noise)

    @cached_property
    def clusters_off_null(self) -> Clusters:
        """The clusters of what an atom would leave of the pilot."""
        is_off = np.abs(self.positions - self.null) >= 0.8 * self.noise
        return Clusters(self.pilot * is_off, self.positions, self.noise)

    def densities(self, weights: Array) -> Array:
        """Return a row for each row of weights."""
        densities = weights @ self.likelihood.T
        return densities if self.kept is None else densities / (weights @ self.kept.T)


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
        clusters = grid.clusters_off_null if self.atom else grid.clusters
        atom_share = min(max(1 - clusters.total, 0.05), 0.99)
        mass = clusters.mass
        if self.centred or self.n_components == 1:
            center = grid.null if self.centred else mass @ grid.positions
            steps = 3.0 ** (np.arange(self.n_components) - (self.n_components - 1) / 2)
            shares, locations = (
                np.full(self.n_components, 1 / self.n_components),
                np.array([center]),
            )
            scales = np.sqrt(mass @ (grid.positions - center) ** 2) * steps
        else:
            shares, locations, scales = clusters.cut(self.n_components)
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


def find_spikes(grid: CurveGrid, counts: range) -> Array | None:
    """Return the centres of the fewest pilot clusters that could be spikes, if any number do."""
    # Sampling error alone gives the pilot's clusters a variance of up to about this.
    by_chance = 5 * grid.noise**2 / np.sqrt(grid.counts.sum())
    for n_clusters in counts:
        shares, centers, sds = grid.clusters.cut(n_clusters)
        if shares @ sds**2 <= by_chance:
            return centers
    return None
