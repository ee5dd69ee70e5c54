"""Interpolate the posteriors of many cases between those at the nodes of a model's table."""

import numpy as np
from scipy import ndimage

from skeb._core import Cases, Model
from skeb._core.lookup import Lookup, Nodes
from skeb._numerics.arrays import Array
from skeb._numerics.cubic_table import CUBIC, powers_of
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
        # Stored fits without depths have a first level that is fine enough.
        return [lookup.at_level(level) for level in range(1 + (lookup.depths is not None))]
    low, high = lookup.across.at(np.array([0, lookup.across.count - 1]))
    across = Nodes.covering(low, high, model.family._noise() / _PER_NOISE, lookup.across.count)
    return [Lookup(own) for own in (across, across.refined(4))]


def interpolate(
    model: Model, lookup: Lookup, cases: Cases, gathered: Gathered
) -> tuple[Array, Array, Array]:
    """Mark the cases that a table can serve, and return their nodes in ``gathered``, and shares."""
    family = model.family
    shape = lookup.shape
    nodes = lookup.node_cases(family, cases, np.arange(np.prod(shape)))
    cells, places = lookup.locate(family, cases)
    # A node costs as much as a case, so one or two cases are quicker on their own.
    is_crowded = np.bincount(cells, minlength=len(nodes)).reshape(shape) > 2
    needed = np.flatnonzero(ndimage.maximum_filter(is_crowded, 6))
    table = np.full((len(nodes), 4), np.nan)
    table[needed] = gathered.add(model, nodes[needed])
    numbers, *summaries = table.T.reshape(4, *shape)

    is_served = _is_smooth(*summaries).ravel()[cells]
    offsets = np.arange(-1, 3)
    cubics = [powers_of([place[is_served]]) @ CUBIC for place in places]
    if len(shape) == 2:
        offsets = (shape[1] * offsets[:, None] + offsets).ravel()
        cubics = [np.einsum("ij,ik->ijk", *cubics).reshape(-1, 16)]
    numbers = np.nan_to_num(numbers).astype(np.int32)
    stencils = numbers.take(np.arange(len(nodes))[:, None] + offsets, mode="clip")
    return is_served, stencils.take(cells[is_served], axis=0), cubics[0]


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
