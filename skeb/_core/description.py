"""A case's prior in three numbers: the location and scale of its effects, and its null share."""

import numpy as np

from skeb._core.cases import Cases
from skeb._core.family import Family
from skeb._core.links import link_of
from skeb._core.mixture import Mixture
from skeb._numerics.arrays import TINY, Array

NAMES = ("location", "scale", "null_share")

# The far tails that hold this much of one case are no finding. The default prior's trace of
# diffuse tails is less, and the component of a lone outlier is far more.
_TRACE_CASES = 0.05

# A fit leaves a few of the nulls just beside zero, where their logs would swamp all the others.
# Weight within the noise of zero is taken for such strays, up to this fraction of the null share.
_STRAYS = 0.1


def describe_mixture(prior: Mixture, family: Family, atom_kept: float, reference: Cases) -> Array:
    """Return ``NAMES`` as columns, with a row for each row of a prior, or one if it has none.

    ``atom_kept`` is the share of the null that is still an atom, and ``reference`` stands for the
    cases from which the prior was learned.
    """
    arrays = prior.centers, prior.spreads, prior.weights
    centers, spreads, weights = np.broadcast_arrays(*map(np.atleast_2d, arrays))
    null = np.nan if family._null_value is None else family._null_value
    is_atom = spreads == 0
    atom = (weights * (is_atom & (centers == null))).sum(axis=1, keepdims=True)
    null_share = np.minimum(atom / max(atom_kept, TINY), 1)
    # An atom on a bound is infinitely far along the link.
    weights = weights * ~(is_atom & np.isin(centers, [null, *family._bounds]))
    # The rest of the null was spread into the components nearest to it.
    sizes = np.hypot(centers - null, spreads)
    weights = _without_first(null_share - atom, weights, sizes)
    if not family._is_location and null_share.any():
        noise = reference.mean(family._noise(reference) * np.ones(len(reference)))
        is_near = sizes < family._inverse_link(family._link(np.array(null)) + noise)
        strays = np.minimum((weights * is_near).sum(axis=1, keepdims=True), _STRAYS * null_share)
        weights = _without_first(strays, weights, sizes)

    means, variances = link_of(family).moments(centers, spreads)
    middle = _average(means, weights)
    # Where nearly all is null, the trace may be the larger part of what is left.
    trace = np.minimum(
        _TRACE_CASES / (1 + reference.total), 0.999 * weights.sum(axis=1, keepdims=True)
    )
    weights = _without_first(trace, weights, -((means - middle) ** 2 + variances))
    location = _average(means, weights)
    scale = np.sqrt(_average((means - location) ** 2 + variances, weights))
    if not family._is_location:
        is_empty = ~weights.any(axis=1)
        location[is_empty] = scale[is_empty] = np.nan
    return np.hstack([location, scale, null_share])


def _average(per_component: Array, weights: Array) -> Array:
    totals = np.maximum(weights.sum(axis=1, keepdims=True), TINY)
    return (weights / totals * np.where(weights > 0, per_component, 0)).sum(axis=1, keepdims=True)


def _without_first(amounts: Array, weights: Array, keys: Array) -> Array:
    """Take an amount of weight from each row, beginning with the components of least key."""
    order = np.argsort(keys, axis=1, kind="stable")
    ordered = np.take_along_axis(weights, order, axis=1)
    owed = amounts - (np.cumsum(ordered, axis=1) - ordered)
    result = np.empty(weights.shape)
    np.put_along_axis(result, order, ordered - np.clip(owed, 0, ordered), axis=1)
    return result
