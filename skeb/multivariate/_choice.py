"""Choose between joint fits and each column's own: by evidence, and then by estimated error."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skeb._base import run_jobs
from skeb._core import Cases, Conditional, Model
from skeb._numerics.arrays import TINY, Array
from skeb._storage import record
from skeb.multivariate._grouping import Group, find_groups
from skeb.multivariate._joint import JointFit
from skeb.multivariate._noise_check import vary_too_little
from skeb.multivariate._rows import weighted_sample
from skeb.multivariate._search import PARAMETER_PRICE

# The fits are compared on about this many entries.
_COMPARED_ENTRIES = 250_000

# About as many as a column's own prior spends.
_PARAMETERS_ALONE = 3

# The evidence is overruled where the estimated error differs by this many standard errors.
_OVERRULING_Z = 2.5


@record("column_block")
class Block:
    """Related columns. ``trust`` is the joint fit's share in each, beside its own fit."""

    columns: Array
    fit: JointFit
    trust: Array


class Choice(NamedTuple):
    """The blocks worth a joint fit, the covariance of all effects, and the suspect columns."""

    blocks: list[Block]
    covariance: Array
    share_more_noise: Array


@dataclass(frozen=True)
class _Sample:
    """Some rows, with what each column's own fit makes of them. A missing entry is NaN."""

    value: Array
    se: Array
    weight: Array
    inflation: float
    means: Array
    variances: Array
    log_densities: Array

    def of(self, columns: Array) -> tuple[Array, Array, Array]:
        return self.value[columns], self.se[columns], self.weight


def choose_blocks(
    table: tuple[Array, Array, Array],
    alone: Sequence[Model],
    correlation: Array,
    n_jobs: int | None,
) -> Choice:
    value, se, weight = table
    sample = _sample(value, se, weight, alone)
    share_noise = bool(np.any(correlation - np.eye(len(value))))
    groups = find_groups(sample.value, sample.se, sample.weight, sample.inflation, share_noise)
    sets = [group.columns for group in _joint_groups(groups)]
    jobs = [(value[own], se[own], weight, correlation[np.ix_(own, own)]) for own in sets]
    fits = dict(zip(map(tuple, sets), _run(JointFit.first, jobs, n_jobs), strict=True))
    chosen = _best(groups, fits, sample)[0]
    again = [(fits[tuple(own)], value[own], se[own], weight) for own in chosen]
    refined = zip(chosen, _run(JointFit.refined, again, n_jobs), strict=True)
    blocks = [Block(own, fit, _trust(fit, own, sample)) for own, fit in refined]
    blocks = [block for block in blocks if block.trust.any()]
    covariance = np.diag([_prior_variance(model) for model in alone])
    share_more_noise = np.zeros(len(value), bool)
    for own, fit in ((block.columns, block.fit) for block in blocks):
        covariance[np.ix_(own, own)] = fit.covariance(*sample.of(own))
        share_more_noise[own] = vary_too_little(fit, *sample.of(own), sample.inflation)
    return Choice(blocks, covariance, share_more_noise)


def _run(function: Callable[..., JointFit], jobs: list[Any], n_jobs: int | None) -> list[JointFit]:
    return list(run_jobs(function, jobs, n_jobs)) if jobs else []


def _sample(value: Array, se: Array, weight: Array, alone: Sequence[Model]) -> _Sample:
    kept, weight, inflation = weighted_sample(value / se, weight, _COMPARED_ENTRIES // len(value))
    value, se = value[:, kept], se[:, kept]
    answers = []
    for model, values, errors in zip(alone, value, se, strict=True):
        cases = Cases(values, se=errors if model.reference.noise_differs else None)
        moments = model.evaluate(model.in_blocks(_moments), cases)
        answers.append([*moments.T, model.evaluate(model.log_density, cases)])
    return _Sample(value, se, weight, inflation, *np.swapaxes(answers, 0, 1))


def _moments(posterior: Conditional) -> Array:
    return np.c_[posterior.mean(), posterior.std() ** 2]


def _prior_variance(model: Any) -> float:
    """Average over the training cases, since the prior may follow their noise."""
    cases = model.reference
    means, variances = model.in_blocks(_moments)(cases).T
    return cases.mean((means - cases.mean(means)) ** 2 + variances)


def _joint_groups(groups: list[Group]) -> Iterator[Group]:
    for group in groups:
        if group.parts:
            yield group
            yield from _joint_groups(group.parts)


def _best(
    groups: list[Group], fits: dict[Any, JointFit], sample: _Sample
) -> tuple[list[Array], float]:
    """Return the best sets among some groups, and their evidence over the columns' own fits.

    A set with no rival inside it is kept whatever its evidence, since a blend may yet pay.
    """
    chosen, total = [], 0.0
    for columns, parts in filter(lambda group: group.parts, groups):
        inside, gain_inside = _best(parts, fits, sample)
        gain = _gain(fits[tuple(columns)], columns, sample)
        chosen += [columns] if gain > gain_inside or not inside else inside
        total += max(gain, gain_inside)
    return chosen, total


def _gain(fit: JointFit, columns: Array, sample: _Sample) -> float:
    value, se, weight = sample.of(columns)
    value = np.where(fit.units.are_misread(value, se), np.nan, value)
    alone = np.where(np.isnan(value), 0, sample.log_densities[columns]).sum(axis=0) @ weight
    price = PARAMETER_PRICE * _PARAMETERS_ALONE * len(columns)
    return fit.evidence(value, se, weight) - (float(alone) - price)


def _trust(fit: JointFit, columns: Array, sample: _Sample) -> Array:
    """Start from what the evidence favours, and move as far as Stein's estimate of risk insists.

    With the share t for the joint fit, an entry's risk rises by 2 t slope + t² curvature.
    """
    value, se, weight = sample.of(columns)
    means, variances = fit.moments(value, se)
    counts = ~(np.isnan(value) | fit.units.are_misread(value, se))
    # Noisy entries would drown the others.
    unit = np.hypot(se, fit.units.unit[:, None])
    change, pull = (means - sample.means[columns]) / unit, (sample.means[columns] - value) / unit
    slopes = np.where(counts, pull * change + (variances - sample.variances[columns]) / unit**2, 0)
    curvatures = np.where(counts, change**2, 0)
    # Each parameter flatters the fit to its own rows by about the variance of one entry.
    flattery = (fit.prior.n_parameters / len(columns) - _PARAMETERS_ALONE) / 2

    def moved(trust: Array, slopes: Array, curvatures: Array, flattery: float) -> Array:
        each = slopes + trust[..., None] * curvatures
        slope, curvature = each @ weight + flattery, curvatures @ weight + TINY
        noise = _OVERRULING_Z**2 * sample.inflation * (each**2 @ weight + 1)
        return np.clip(trust - slope / curvature * (1 - noise / np.maximum(slope**2, noise)), 0, 1)

    trust = np.array(float(_gain(fit, columns, sample) > 0))
    trust = moved(trust, slopes.sum(axis=0), curvatures.sum(axis=0), len(columns) * flattery)
    trust = moved(np.full(len(columns), trust), slopes, curvatures, flattery)
    # A slight share of either fit would change little, and double the work.
    return np.where(np.abs(trust - 0.5) > 0.45, np.round(trust), trust)
