"""Write each of millions of components as a mixture of four from a lattice, which they share.

The lattice is even in the log of the width, and in the location at a fixed share of the width.
"""

import numpy as np
import pandas as pd
from scipy import special

from skeb._numerics.arrays import TINY, Array, representatives
from skeb._numerics.kernels import BetaKernel, Kernel, NormalKernel

# Widths to a doubling, and locations to the least width of a doubling. A test holds the error of
# a cdf to a thousandth.
_WIDTHS, _LOCATIONS = 16, 4

# A cell's key has this many bits for its location. A component that needs more is a point.
_BITS = 46


def on_lattice(kernel: Kernel, means: Array, sds: Array) -> tuple[Array, Array, Array, Array]:
    """Return four nodes for each component with their shares, and the nodes' means and sds."""
    is_point = sds <= 2.0 ** (6 - _BITS) * np.abs(means) + TINY
    point_nodes, points = pd.factorize(means[is_point])
    smooth = np.flatnonzero(~is_point)
    cells, across, up, locations, widths = _cells(
        *_coordinates(kernel, means[smooth], sds[smooth]), isinstance(kernel, NormalKernel)
    )
    firsts, places = np.empty(len(means), np.int32), np.zeros((2, len(means)))
    firsts[is_point], firsts[smooth] = len(locations) + 4 * point_nodes, 4 * cells
    places[0, smooth], places[1, smooth] = across, up
    (across, up), shares = places, np.empty((len(means), 4))
    shares[:, 3] = both = across * up
    shares[:, 0], shares[:, 1], shares[:, 2] = (1 - across) * (1 - up), across - both, up - both
    nodes, points = firsts[:, None] + np.arange(4, dtype=np.int32), np.repeat(points, 4)
    means, sds = _moments(kernel, locations, widths)
    return nodes, shares, np.r_[means, points], np.r_[sds, np.zeros(len(points))]


def _cells(locations: Array, widths: Array, is_normal: bool) -> tuple[Array, ...]:
    """Return each one's cell and its two places in that, and where the cells' corners are."""
    log_widths = np.log2(widths)
    octaves = np.floor(log_widths)
    # On a log scale, one side of a gamma stays steep however long the other grows.
    steps = np.exp2(octaves if is_normal else np.minimum(octaves, -2)) / _LOCATIONS
    across = np.clip(locations / steps, 1 - 2.0 ** (_BITS - 1), 2.0 ** (_BITS - 1) - 1)
    columns = np.floor(across)
    across -= columns
    # Sharing between two locations adds variance, which is taken from the width.
    up = _WIDTHS * (log_widths - across * (1 - across) * (steps / widths) ** 2 / np.log(4))
    levels = np.floor(up)
    up -= levels
    keys = ((levels + octaves).astype(np.int64) << _BITS) + columns.astype(np.int64)
    cells, distinct = pd.factorize(keys)
    own = representatives(cells, len(distinct))
    node_locations = (columns[own, None] + [0, 1, 0, 1]) * steps[own, None]
    node_widths = np.exp2((levels[own, None] + [0, 0, 1, 1]) / _WIDTHS)
    return cells, across, up, node_locations.ravel(), node_widths.ravel()


def _coordinates(kernel: Kernel, means: Array, sds: Array) -> tuple[Array, Array]:
    """Return a location and a width on a scale that has no bounds."""
    if isinstance(kernel, NormalKernel):
        return means, sds
    if isinstance(kernel, BetaKernel):
        a, b = kernel.shapes(means, sds)
        return np.log(a / b), np.sqrt(1 / a + 1 / b)
    means = np.maximum(means, TINY)
    return np.log(means), sds / means


def _moments(kernel: Kernel, locations: Array, widths: Array) -> tuple[Array, Array]:
    if isinstance(kernel, NormalKernel):
        return locations, widths
    if isinstance(kernel, BetaKernel):
        means = special.expit(locations)
        variances = means * special.expit(-locations)
        return means, variances * widths / np.sqrt(1 + variances * widths**2)
    return np.exp(locations), np.exp(locations) * widths
