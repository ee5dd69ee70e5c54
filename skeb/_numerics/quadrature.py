"""Bayes' rule by quadrature, for any likelihood under a mixture of smooth components.

Each case integrates over cells of its own. They are those of a mesh that follows the prior, cut
again around the case's estimate, so that whichever of the two is the narrower is resolved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from skeb._numerics.arrays import TINY, Array, normalize_logs

# Cuts around an estimate, in units of the noise. They hold all but 1e-4 of a Cauchy curve, and
# include 0 and ±2, where Laplace noise has its corner and uniform noise its ends.
_OUTWARD = np.r_[np.arange(1, 32) / 8, np.geomspace(4, 1e4, 30)]
CUTS = np.r_[-_OUTWARD[::-1], 0, _OUTWARD]

# Every case pays for every cell, so a mesh with this many is refined no further.
MESH_CELLS = 400

# The two nodes of Gauss' rule, as fractions of a cell.
_NODES = 0.5 + np.array([-1, 1]) / np.sqrt(12)


class Cells(NamedTuple):
    """Each case's posterior, with a column for each of its cells."""

    shares: Array
    means: Array
    sds: Array
    log_density: Array
    places: Array  # the cell of the mesh in which each lies
    origins: Array  # each component's share of the prior, with a row for each cell of the mesh

    def by_component(self, terms: Array) -> Array:
        """Divide each cell's term among the components that give the cell its weight."""
        n_cases, n_places = len(terms), len(self.origins)
        labels = self.places + n_places * np.arange(n_cases)[:, None]
        sums = np.bincount(labels.ravel(), terms.ravel(), n_cases * n_places)
        return sums.reshape(n_cases, n_places) @ self.origins


def make_mesh(positions: Array, widths: Array) -> Array:
    """Return edges that reach 40 widths from each position, where a normal tail has underflowed."""
    for step in 0.5 ** np.arange(5):
        t = np.arange(-12, 12 + step, step)[:, None] / 4
        # Rounding to powers of two lets neighbours share their edges.
        spacing = 2.0 ** np.floor(np.log2(widths * step * np.cosh(t)))
        mesh = np.unique(np.rint((positions + 4 * widths * np.sinh(t)) / spacing) * spacing)
        if len(mesh) > MESH_CELLS:
            break
    return mesh


def integrate(
    log_likelihood: Callable[[Array], Array],
    inverse_link: Callable[[Array], Array],
    cuts: Array,
    mesh: Array,
    masses: Array,
) -> Cells:
    """``cuts`` has a row for each case, and ``masses`` each component's weight in each cell."""
    totals, sizes = masses.sum(axis=1) + TINY, np.diff(mesh)
    # Within a cell the prior's log density is taken as a line, scaled to keep the cell's weight.
    heights = np.log(totals) - np.log(sizes)
    slopes = np.diff(heights) / (sizes[1:] + sizes[:-1])
    slopes = np.clip(np.r_[0, slopes] + np.r_[slopes, 0], -500 / sizes, 500 / sizes)
    heights -= np.log(2 * special.exprel(slopes * sizes))

    edges = np.c_[np.tile(mesh, (len(cuts), 1)), np.clip(cuts, mesh[0], mesh[-1])]
    edges.sort(kind="stable")
    starts, widths = edges[:, :-1], np.diff(edges)
    places = np.searchsorted(mesh[1:-1], starts, "right")
    with np.errstate(divide="ignore"):
        at_starts = heights[places] + slopes[places] * (starts - mesh[places]) + np.log(widths)
    rises = slopes[places] * widths
    nodes = [inverse_link(starts + fraction * widths) for fraction in _NODES]
    logs = [at_starts + _NODES[side] * rises + log_likelihood(nodes[side]) for side in (0, 1)]
    shares, log_density = normalize_logs(np.hstack(logs))
    left, right = np.hsplit(shares, 2)
    shares, gaps = left + right, nodes[1] - nodes[0]
    tilts = right / shares
    means, sds = nodes[0] + tilts * gaps, np.sqrt(tilts * (1 - tilts)) * np.abs(gaps)
    return Cells(shares, means, sds, log_density, places, masses / totals[:, None])
