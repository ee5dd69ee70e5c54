"""Choose the blocks of columns that are fitted together."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from skeb._base import run_jobs
from skeb._core import Model
from skeb._numerics.arrays import Array
from skeb._storage import record
from skeb.multivariate._blending import Comparison
from skeb.multivariate._estimates import Estimates
from skeb.multivariate._fitting import first_fit, refined
from skeb.multivariate._grouping import Group, find_groups
from skeb.multivariate._joint import JointFit
from skeb.multivariate._noise_check import vary_too_little

# The fits are compared on about this many entries.
_COMPARED_ENTRIES = 250_000


@record("column_block")
class Block:
    """Related columns, and the joint fit's share beside their own fits.

    That is ``trust`` for the estimates of each column, and another for entries that are predicted.
    """

    columns: Array
    fit: JointFit
    trust: Array
    trust_to_predict: float


class Choice(NamedTuple):
    """The blocks worth a joint fit, the covariance of all effects, and the suspect columns."""

    blocks: list[Block]
    covariance: Array
    share_more_noise: Array


def choose_blocks(
    estimates: Estimates, alone: Sequence[Model], correlation: Array, n_jobs: int | None
) -> Choice:
    size = estimates.n_columns
    comparison = Comparison.of(estimates.sample(_COMPARED_ENTRIES // size), alone)
    groups = find_groups(comparison.sample, share_noise=bool(np.any(correlation - np.eye(size))))
    sets = [group.columns for group in _joint_groups(groups)]
    jobs = [(estimates.columns(places), correlation[np.ix_(places, places)]) for places in sets]
    fits = dict(zip(map(tuple, sets), run_jobs(first_fit, jobs, n_jobs), strict=True))
    chosen = _best(groups, fits, comparison)[0]
    again = [(fits[tuple(places)], estimates.columns(places)) for places in chosen]

    choice = Choice([], np.diag(comparison.prior_variances), np.zeros(size, bool))
    for places, fit in zip(chosen, run_jobs(refined, again, n_jobs), strict=True):
        within = comparison.columns(places)
        trust = within.trust(fit)
        trust_to_predict = within.trust_to_predict(fit, is_trusted=bool(trust.any()))
        if trust.any() or trust_to_predict:
            choice.blocks.append(Block(places, fit, trust, trust_to_predict))
            choice.covariance[np.ix_(places, places)] = fit.covariance(within.sample)
            choice.share_more_noise[places] = vary_too_little(fit, within.sample)
    return choice


def _joint_groups(groups: list[Group]) -> Iterator[Group]:
    for group in groups:
        if group.parts:
            yield group
            yield from _joint_groups(group.parts)


def _best(
    groups: list[Group], fits: dict[Any, JointFit], comparison: Comparison
) -> tuple[list[Array], float]:
    """Return the best sets among some groups, and their evidence over the columns' own fits.

    A set with no rival inside it is among them whatever its evidence, since a blend may yet pay.
    """
    chosen, total = [], 0.0
    for columns, parts in filter(lambda group: group.parts, groups):
        inside, gain_inside = _best(parts, fits, comparison)
        gain = comparison.columns(columns).gain(fits[tuple(columns)])
        chosen += [columns] if gain > gain_inside or not inside else inside
        total += max(gain, gain_inside)
    return chosen, total
