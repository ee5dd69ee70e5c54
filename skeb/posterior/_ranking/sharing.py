"""Interpolate the posteriors of many cases between those at the nodes of a model's table."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from skeb._core import Cases, Model
from skeb._core.lookup import _CUBIC, Lookup, Nodes
from skeb._numerics.arrays import Array
from skeb.posterior._ranking.gathering import Gathered

# Fewer cases are quick enough one by one.
_LEAST_CASES = 5000

# With equal errors, a table has more nodes than a cubic needs. This many to a unit of noise do.
_PER_NOISE = 6

# A cubic through normal curves this many sds apart has its cdf right to 5e-4, and relative to its
# size, its tail at three sds to 2%.
_MOST_MOVE = 0.35

# Fourth differences above this mark a kink or a jump, where a cubic errs by a quarter of them.
_FOURTH, _MOST_BEND = [1, -4, 6, -4, 1], 0.004


def tables_for(model: Model, cases: Cases) -> list[Lookup]:
    """List the tables that are worth trying, from the coarsest."""
    lookup = model.lookup
    if lookup is None or cases.covariates is not None or len(cases) < _LEAST_CASES:
        return []
    if lookup.log_noise is not None:
        return [lookup]
    low, high = lookup.across.points()[[0, -1]]
    across = Nodes.covering(low, high, model.family._noise() / _PER_NOISE, lookup.across.count)
    return [replace(lookup, across=own) for own in (across, across.refined(4))]


def interpolate(
    model: Model, lookup: Lookup, cases: Cases, gathered: Gathered
) -> tuple[Array, Array, Array]:
    """Mark the cases that a table can serve, and return their nodes in ``gathered``, and shares."""
    family = model.family
    shape, nodes = lookup._shape, lookup._node_cases(family, cases)
    with np.errstate(all="ignore"):
        cells, places = lookup._locate(family, cases)
    # A case that is off the table lands on its border, which serves none.
    cells = np.clip(np.where(np.isfinite(sum(places)), cells, 0), 0, len(nodes) - 1)
    if lookup.students is not None:
        cells[~lookup.students.holds(cases)] = 0
    # A node costs as much as a case, so one or two cases are quicker on their own.
    is_crowded = np.bincount(cells, minlength=len(nodes)).reshape(shape) > 2
    needed = np.flatnonzero(ndimage.maximum_filter(is_crowded, 6))
    table = np.full((len(nodes), 4), np.nan)
    table[needed] = gathered.add(model, nodes[needed])
    numbers, *summaries = table.T.reshape(4, *shape)

    is_served = _is_smooth(*summaries).ravel()[cells]
    offsets = np.arange(-1, 3)
    cubics = [_cubic_shares(place[is_served]) for place in places]
    if len(shape) == 2:
        offsets = (shape[1] * offsets[:, None] + offsets).ravel()
        cubics = [np.einsum("ij,ik->ijk", *cubics).reshape(-1, 16)]
    numbers = np.nan_to_num(numbers).astype(np.int32)
    stencils = numbers.take(np.arange(len(nodes))[:, None] + offsets, mode="clip")
    return is_served, stencils.take(cells[is_served], axis=0), cubics[0]


def _cubic_shares(places: Array) -> Array:
    powers = np.ones((4, len(places)))
    for order in range(1, 4):
        np.multiply(powers[order - 1], places, out=powers[order])
    return powers.T @ _CUBIC


def _is_smooth(means: Array, sds: Array, on_points: Array) -> Array:
    """Mark the cells around which the posterior changes little and evenly."""
    excess = np.zeros(means.shape)
    with np.errstate(all="ignore"):
        for axis in range(means.ndim):
            excess = np.maximum(excess, np.abs(np.gradient(means, axis=axis)) / sds / _MOST_MOVE)
            for own, unit in ((means, sds), (sds, sds), (on_points, 1)):
                bends = ndimage.correlate1d(own, _FOURTH, axis, mode="constant", cval=np.nan)
                excess = np.maximum(excess, np.abs(bends) / unit / _MOST_BEND)
    has_nodes = ndimage.minimum_filter(np.isfinite(means), 4, mode="constant", origin=-1)
    return has_nodes & ndimage.minimum_filter(excess <= 1, 2, mode="constant", origin=-1)
