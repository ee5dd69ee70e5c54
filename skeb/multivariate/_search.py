"""Choose the patterns of a prior, one change at a time, by penalised likelihood."""

import numpy as np

from skeb._numerics.arrays import Array
from skeb.multivariate._climbing import climb
from skeb.multivariate._neighbours import Change, Move, Neighbours
from skeb.multivariate._prior import RowPrior
from skeb.multivariate._rows import Rows

# The log-likelihood that a parameter must gain, and the further price of a pattern that could have
# been found anywhere. doc/methods/multivariate.rst gives the reasons.
PARAMETER_PRICE, _PATTERN_PRICE = 1.5, 2.0

# Parameters that come in dozens gain by chance much what is expected, so they need less margin.
_FEW_PARAMETERS, _BULK_PRICE = 30, 1.15

# A step may gain about this many times more once the other patterns have adapted.
_HOPE = 3.0

# The search ends when this many changes of each kind have been climbed from in vain.
_TRIES = {Move.STEP: 3, Move.SPLIT: 3, Move.SEED: 1}

# A climb stops once it gains less log-likelihood than this. However dear, it may take a few steps.
TOL, _FEWEST_STEPS = 0.1, 6

# Scoring all the changes costs about this many passes, and up to twice that for a small prior.
_PASSES_TO_SCORE = 12


def penalty(prior: RowPrior) -> float:
    n_learned = sum(bool(pattern.learned) for pattern in prior.patterns)
    many = sum(max(own.n_parameters - _FEW_PARAMETERS, 0) for own in prior.patterns)
    # Tiny effects in place of a large null would halve the lfsr of true nulls, so it is favoured.
    discounts = (PARAMETER_PRICE - _BULK_PRICE) * many + min(4 * prior.null_share, 1.0)
    return PARAMETER_PRICE * prior.n_parameters + _PATTERN_PRICE * n_learned - discounts


def search(prior: RowPrior, rows: Rows, shared: list[Array], budget: float) -> RowPrior:
    """Improve a prior until no change pays, or until about this much work is done."""
    rng, tol = np.random.default_rng(0), TOL * rows.inflation
    prior, fit, n_passes = climb(prior, rows, tol, steps_within(budget / 3, prior, rows, 30))
    budget -= n_passes * work_of_a_pass(prior, rows)
    while budget > 0:
        changes = list(Neighbours(prior, rows, shared).changes(rng))
        budget -= _PASSES_TO_SCORE * (1 + 1 / len(prior.patterns)) * work_of_a_pass(prior, rows)
        prices = [rows.inflation * (penalty(own.prior) - penalty(prior)) for own in changes]
        for change in _worth_trying(changes, prices):
            n_steps = steps_within(budget / 3, change.prior, rows, 30)
            found, own_fit, n_passes = climb(change.prior, rows, tol, n_steps)
            budget -= n_passes * work_of_a_pass(found, rows)
            if own_fit - fit - rows.inflation * (penalty(found) - penalty(prior)) > tol:
                prior, fit = found, own_fit
                break
            if budget < 0:
                break
        else:
            break
    return prior


def steps_within(budget: float, prior: RowPrior, rows: Rows, most: int) -> int:
    return int(np.clip(budget / work_of_a_pass(prior, rows), _FEWEST_STEPS, most))


def work_of_a_pass(prior: RowPrior, rows: Rows) -> float:
    """Reckon the work from the shapes, in about seconds of one core. A clock would not repeat."""
    total, size = 0.0, rows.n_columns
    for pattern in prior.patterns:
        rank = pattern.rank + rows.noise.loadings.shape[1]
        operations = 20 + size * (3 + 0.1 * rank)
        if rows.noise_differs:
            operations += size * (6 + 0.15 * rank**2) + 0.8 * min(rank, 40) * rank**2
        total += 1e-4 + 1.5e-9 * operations * len(rows) * len(pattern.log_scales)
    return total


def _worth_trying(changes: list[Change], prices: list[float]) -> list[Change]:
    """List the change that pays best already, and then those of each kind that may come to."""
    pairs = list(zip(changes, prices, strict=True))

    def promise(pair: tuple[Change, float]) -> float:
        change, price = pair
        if change.move is Move.SPLIT:
            return change.gain
        return change.gain * (_HOPE if change.gain > 0 else 0.5 / _HOPE) - price

    def is_hopeful(change: Change, price: float) -> bool:
        if change.move is Move.STEP:
            return promise((change, price)) > 0
        return change.move is Move.SPLIT or change.gain > price / 10

    best = max(pairs, key=lambda pair: pair[0].gain - pair[1])
    chosen = [best] if best[0].gain > best[1] else []
    hopeful = sorted((pair for pair in pairs if is_hopeful(*pair)), key=promise, reverse=True)
    for move, n_tries in _TRIES.items():
        chosen += [pair for pair in hopeful if pair[0].move is move][:n_tries]
    return [change for change, _ in chosen]
