"""The histogram that Lindsey's method smooths."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import logsumexp

from skeb._core import Cases, Family
from skeb._core.rounding import rounding_step
from skeb._numerics.arrays import Array
from skeb._numerics.limits import MAX_BINS, MIN_MAGNITUDE, check_size
from skeb._numerics.log_density import LogDensity
from skeb._storage import record

# As in Efron's locfdr.
AUTO_BINS = 120

# The share of the range by which rounding may put a case outside the edges.
EDGE_SLACK = 1e-7

# Data on a lattice of up to this many points get a bin for each.
MAX_LATTICE_BINS = 500


@record("histogram")
class Histogram:
    """``centers`` are on the family's axis, and ``edges`` in the units of the data."""

    edges: Array
    centers: Array
    counts: Array
    log_widths: Array  # on the axis, weighted by its boundary factor

    def standardized(self) -> tuple[float, float, Array]:
        """Return the middle and half-range of the centers, and the centers mapped to [-1, 1]."""
        first, last = self.centers[[0, -1]]
        points = 2 * (self.centers - first) / (last - first) - 1
        return (first + last) / 2, (last - first) / 2, points


def bin_edges(bins: Any, core: Cases, family: Family) -> Array:
    """Resolve a ``bins`` parameter to edges, which for equal values enclose nothing."""
    if not isinstance(bins, str | Integral):
        return _checked_edges(bins, family)
    values = core.value
    low, high = values[0], values[-1]
    n_bins, axis = AUTO_BINS, family._axis
    first, last = axis.forward(np.array([low, high]))
    if last - first <= 1e-11 * max(abs(last), abs(first), 1 - axis.power) + MIN_MAGNITUDE:
        return values[:1]
    if isinstance(bins, Integral):
        check_size("bins", int(bins), MAX_BINS, "About a hundred are enough.")
        n_bins = int(bins)
    elif step := (1.0 if family._is_discrete else rounding_step(values)):
        # Bins that held unequal numbers of lattice points would show false ripples.
        n_points = round((high - low) / step) + 1
        stride = 1 if n_points <= MAX_LATTICE_BINS else n_points // AUTO_BINS
        edges = low + step * (stride * np.arange(-(-n_points // stride) + 1.0) - 0.5)
        if family._axis.is_linear:
            return edges
        if stride == 1 and step > 1e-9 * (high + axis.shift):
            return np.maximum(edges, low / 2)
    edges = axis.inverse(np.linspace(first, last, n_bins + 1))
    edges[[0, -1]] = low, high
    return np.unique(edges)


def histogram(summary: Cases, edges: Array, family: Family) -> Histogram:
    axis = family._axis
    ends = axis.forward(edges)
    centers, widths = (ends[:-1] + ends[1:]) / 2, np.diff(ends)
    log_widths = np.log(widths)
    if power := axis.boundary_power:
        # The factor x^power is integrated exactly, since it may be infinite at zero.
        middles, ratios = (edges[:-1] + edges[1:]) / 2, edges[:-1] / edges[1:]
        log_mean = power * np.log(edges[1:]) + np.log(
            (1 - ratios ** (power + 1)) / ((power + 1) * (1 - ratios))
        )
        log_widths += log_mean - power * np.log(middles + axis.shift)
    return Histogram(edges, centers, _counts(summary, edges, family), log_widths)


def n_filled(summary: Cases, edges: Array, family: Family) -> int:
    if len(edges) < 2:
        return 1
    return int(np.count_nonzero(_counts(summary, edges, family)))


def normalized(density: LogDensity, bins: Histogram, share: float) -> LogDensity:
    """Give a density, over the range of some narrow bins, the share of cases that lie there."""
    shift = np.log(share) - logsumexp(density.spline(bins.centers) + bins.log_widths)
    return replace(density, coefficients=density.coefficients + shift)


def _counts(summary: Cases, edges: Array, family: Family) -> Array:
    if not summary.is_binned:
        # Edges worked out from the extremes can miss them by a rounding error.
        nearest = np.clip(summary.value, edges[0], edges[-1])
        inside = np.abs(summary.value - nearest) <= EDGE_SLACK * (edges[-1] - edges[0])
        return np.histogram(nearest, edges, weights=summary.weight * inside)[0]
    # A cell that straddles an edge is shared between its bins, or their counts would zigzag.
    positions = family._stabilize(summary)
    gaps = np.diff(positions, prepend=-np.inf, append=np.inf)
    width = np.maximum(
        summary.cell_width * family._noise(), np.abs(positions) * 2.0**-summary.cell_bits
    )
    walls = [
        positions - np.minimum(gaps[:-1], width) / 2,
        positions + np.minimum(gaps[1:], width) / 2,
    ]
    through = np.cumsum(summary.weight)
    at = family._stabilize(Cases(np.maximum(edges, family._bounds[0])))
    cumulative = np.interp(
        at,
        np.column_stack(walls).ravel(),
        np.column_stack([through - summary.weight, through]).ravel(),
    )
    cumulative[0] = summary.weight[summary.value < edges[0]].sum()
    cumulative[-1] = summary.weight[summary.value <= edges[-1]].sum()
    return np.maximum(np.diff(cumulative), 0)


def _checked_edges(bins: Any, family: Family) -> Array:
    check_size("The number of bins", np.size(bins) - 1, MAX_BINS, "About a hundred are enough.")
    edges = np.array(bins, float)
    is_sorted = edges.ndim == 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all()
    if not is_sorted or len(edges) < 3:
        raise ValueError("bins must be 'auto', a number, or three or more increasing finite edges.")
    axis = family._axis
    if not axis.is_linear and (edges[0] < 0 or edges[0] + axis.shift == 0):
        raise ValueError(
            f"bins starts at {edges[0]:g}, below any {family._name} value. Raise the first edge."
        )
    return edges
