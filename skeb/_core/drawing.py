"""Exact draws from posteriors: a component by its weight, and then a value from that.

A posterior has a term for each of the prior's components, which is dear for one draw. So where many
cases share a prior, each is split into a part, which is rounded so that many have it, and the rest.
A draw from the part's posterior is then accepted by the likelihood of the rest.
"""

from dataclasses import replace

import numpy as np

from skeb._core.bayes import update
from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.direct import apply_to_present, distinct
from skeb._core.family import Family
from skeb._core.model import Model
from skeb._core.prior_model import PriorModel
from skeb._numerics.arrays import Array, blocks, group_labels, representatives, rows_per_block
from skeb._numerics.threads import quiet

# Fewer cases share too few parts.
_LEAST_CASES = 1000

# The part has 70% to 90% of a case's information, and lies on a lattice this fine in its own noise.
_BANDS_PER_OCTAVE, _MOST_SHARE, _STEP = 3, 0.9, 0.3

# Most draws are accepted at once. Those that are refused this often come from the whole posterior.
_MAX_TRIES = 6

# This many draws are made together, which bounds the memory.
_BATCH = 2**18

# Further from zero than this, in units of the noise, a split would lose its digits.
_REACH = 1e8


def draw(model: Model, cases: Cases, n_draws: int, rng: np.random.Generator) -> Array:
    """Return a row of draws for each case, or of NaN if it is missing."""

    def of_present(cases: Cases) -> Array:
        draws = np.full((len(cases), n_draws), np.nan)
        for rows in blocks(len(cases), max(_BATCH // max(n_draws, 1), 1)):
            own, batch = cases[rows], draws[rows].reshape(-1)
            owners = np.arange(len(own)).repeat(n_draws)
            if isinstance(model, PriorModel) and _shares_prior(model, own):
                _draw_by_parts(model, own, owners, batch, rng)
            left = np.flatnonzero(np.isnan(batch))
            batch[left] = _draw_directly(model, own, owners[left], rng)
        return draws

    return apply_to_present(of_present, cases.at(model.family._measured(cases)))


def _shares_prior(model: PriorModel, cases: Cases) -> bool:
    """Say if there are many cases, whose posteriors are one prior times a likelihood to split."""
    if len(cases) < _LEAST_CASES or not model.family._splits(cases):
        return False
    methods = "posterior", "position_errors"
    is_plain = all(getattr(type(model), name) is getattr(PriorModel, name) for name in methods)
    return is_plain and model.prior_at(cases[:1]) is model.prior


def _draw_directly(model: Model, cases: Cases, owners: Array, rng: np.random.Generator) -> Array:
    """Draw once for each of some row numbers, working out each distinct posterior once."""
    members, labels = distinct(cases, model.family)
    cases, owners = cases[members], owners if isinstance(labels, slice) else labels[owners]
    used = np.flatnonzero(counts := np.bincount(owners, minlength=len(cases)))
    order, draws, start = np.argsort(owners, kind="stable"), np.empty(len(owners)), 0
    for rows in blocks(len(used), rows_per_block(model.width)):
        sampler = _Sampler(model.posterior(cases[used[rows]]))
        numbers = np.arange(rows.stop - rows.start).repeat(counts[used[rows]])
        draws[order[start : start + len(numbers)]] = sampler.draw(numbers, rng)[0]
        start += len(numbers)
    return draws


class _Sampler:
    def __init__(self, conditional: Conditional) -> None:
        self._conditional = conditional
        totals = conditional.weights.cumsum(axis=1)
        self._totals = (totals / totals[:, -1:]).ravel()

    def draw(self, rows: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return a value for each of some row numbers, and the component that it came from."""
        own, levels = self._conditional, rng.random(len(rows))
        # A bisection of all the rows at once.
        left = own.weights.shape[1]
        places = rows * left
        while half := left // 2:
            places += half * (self._totals.take(places + (half - 1)) <= levels)
            left -= half
        values, sds = own.means.take(places), own.sds.take(places)
        smooth = np.flatnonzero(sds > 1e-16 * np.abs(values))
        values[smooth] = own.kernel.sample(rng, values[smooth], sds[smooth])
        return values.clip(*own.bounds), places - rows * own.weights.shape[1]


@quiet
def _draw_by_parts(
    model: PriorModel, cases: Cases, owners: Array, out: Array, rng: np.random.Generator
) -> None:
    """Fill in the draws that are accepted."""
    family, prior = model.family, model.prior
    doubt = None if cases.se is None else model.scale_doubt
    if cases.noise_column is None:
        cases = replace(cases, se=np.full(len(cases), family._noise()))
    part, rest = family._split(cases, _rounded_part(cases, family))
    labels, n_parts = group_labels(part.value, part.noise_column)
    # A part of one's own would cost more than the whole posterior.
    is_usable = (np.bincount(labels)[labels] > 1) & cases.is_informative
    is_usable &= np.abs(family._position(cases)) < _REACH * family._noise(cases)
    if not len(left := np.flatnonzero(is_usable[owners])):
        return
    is_used = np.bincount(labels, is_usable, n_parts) > 0
    parts = part[representatives(labels, n_parts)[is_used]]
    sampler, labels = _Sampler(update(prior, parts, family)), (is_used.cumsum() - 1)[labels]
    peaks = family.log_likelihood(rest, family._estimate(rest))
    for _ in range(_MAX_TRIES):
        rows = owners[left]
        values, components = sampler.draw(labels[rows], rng)
        falls = peaks[rows] - family.log_likelihood(rest[rows], values)
        is_accepted = falls < rng.standard_exponential(len(rows))
        if doubt is not None:
            # This is what ``widened`` does to the component.
            errors = doubt.position_errors(prior, cases.se[rows], components[:, None])[:, 0]
            values += rng.normal(
                0, errors / (1 + (prior.spreads[components] / cases.se[rows]) ** 2)
            )
        out[left[is_accepted]] = values[is_accepted]
        left = left[~is_accepted]


def _rounded_part(cases: Cases, family: Family) -> Cases:
    power = 1 if cases.se is None else -2  # of the noise column, which gives the information
    bands = np.floor(
        _BANDS_PER_OCTAVE * (power * np.log2(cases.noise_column) + np.log2(_MOST_SHARE))
    )
    part = cases.like(cases.value, None, np.exp2(bands / (_BANDS_PER_OCTAVE * power)))
    steps = _STEP * family._noise(part)
    return part.at(family._destabilize(np.rint(family._position(cases) / steps) * steps, part))
