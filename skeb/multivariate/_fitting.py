"""Fit a block in stages, each on as many rows as its share of the work allows."""

from dataclasses import replace

import numpy as np

from skeb._numerics.arrays import Array
from skeb.multivariate._climbing import climb
from skeb.multivariate._dropout import fit_dropout
from skeb.multivariate._estimates import Estimates
from skeb.multivariate._joint import JointFit
from skeb.multivariate._pattern import Pattern
from skeb.multivariate._prior import RowPrior
from skeb.multivariate._search import TOL, search, steps_within, work_of_a_pass
from skeb.multivariate._stretch import Stretch
from skeb.multivariate._units import Units

# The first search reads about this many entries, in at least and at most this many rows. A second
# reads several times more, if it can then pass over them this often.
_FIRST_ENTRIES, _FIRST_ROWS, _GROWTH, _PASSES_TO_SEARCH = 60_000, (2000, 5000), 6, 150

# The last fit reads as many rows as it can pass over this often.
_PASSES_TO_FINISH = 8

# The log-likelihood that a stretch must gain, which is that of a z-value near 3.
_STRETCH_PRICE = 4.0


def first_fit(estimates: Estimates, correlation: Array) -> JointFit:
    """Search from the null, in a sample if the rows are many."""
    units = Units.fit(estimates)
    noise, null = units.noise(correlation), RowPrior((Pattern.null(len(correlation)),), np.ones(1))
    stretch = Stretch.none(units.rows(estimates, noise))
    fit = JointFit(units, noise, stretch, null, float(estimates.weight.sum()))
    sample, budget = estimates.sample(_first_size(estimates)), _budget(estimates)
    if _rows_within(budget / _PASSES_TO_SEARCH / 4, fit, sample) < len(sample):
        return _searched_as_z_values(fit, sample)
    if any(stretch.others()):
        # A long search would spend its patterns on standing in for the stretch.
        fit = _searched(fit, sample, budget / 20)
    return _searched(fit, sample, budget)


def refined(fit: JointFit, estimates: Estimates) -> JointFit:
    """Carry a first fit over to all the rows."""
    size, budget = _first_size(estimates), _budget(estimates)
    sample = estimates.sample(size)
    affordable = _rows_within(budget / _PASSES_TO_SEARCH, fit, sample)
    if min(len(estimates), affordable) > size:
        size = min(_GROWTH * size, affordable)
        fit = _searched(fit, sample := estimates.sample(size), budget)
    size = max(size, _rows_within(budget / 2 / _PASSES_TO_FINISH, fit, sample))
    fit = _climbed(fit, estimates.sample(size), budget / 2)
    return replace(fit, dropout=fit_dropout(fit.prior, fit.rows(fit.legible(sample))[0]))


def _searched(fit: JointFit, sample: Estimates, budget: float) -> JointFit:
    """Search, and again for as long as another stretch then fits better."""
    shared = fit.units.shared_directions()
    for share in 1, 1 / 3, 1 / 3:
        fit = replace(fit, prior=search(fit.prior, fit.rows(sample)[0], shared, share * budget))
        if (better := _restretched(fit, sample)) is fit:
            break
        fit = better
    return fit


def _searched_as_z_values(fit: JointFit, sample: Estimates) -> JointFit:
    """Where each row's own noise is too dear to search with, choose the patterns as if all shared.

    That is so for many columns whose noise has a correlation of high rank.
    """
    rows, ones = fit.rows(sample)[0], np.ones((sample.n_columns, 1))
    z_values = replace(rows, value=rows.value / rows.se, se=ones, seen=ones > 0)
    budget = _budget(sample)
    fit = replace(fit, prior=search(fit.prior, z_values, fit.units.shared_directions(), budget))
    return _climbed(_restretched(fit, sample), sample, budget)


def _climbed(fit: JointFit, sample: Estimates, budget: float) -> JointFit:
    rows = fit.rows(sample)[0]
    n_steps = steps_within(budget, fit.prior, rows, 100)
    return replace(fit, prior=climb(fit.prior, rows, TOL * rows.inflation / 10, n_steps)[0])


def _restretched(fit: JointFit, sample: Estimates) -> JointFit:
    others = [replace(fit, stretch=stretch) for stretch in fit.stretch.others()]
    if not others:
        return fit
    affordable = _rows_within(_budget(sample) / 4 / len(others), fit, sample)
    sample = sample.sample(min(_first_size(sample), max(affordable, 100)))
    gains = np.array([other.log_likelihood(sample) for other in others]) - fit.log_likelihood(
        sample
    )
    return others[gains.argmax()] if gains.max() > _STRETCH_PRICE * sample.inflation else fit


def _rows_within(budget: float, fit: JointFit, sample: Estimates) -> int:
    """Return how many rows like these one pass can read for this much work."""
    return int(len(sample) * budget / work_of_a_pass(fit.prior, fit.rows(sample)[0]))


def _first_size(estimates: Estimates) -> int:
    return int(np.clip(_FIRST_ENTRIES / estimates.n_columns, *_FIRST_ROWS))


def _budget(estimates: Estimates) -> float:
    return 2 + 0.12 * estimates.n_columns
