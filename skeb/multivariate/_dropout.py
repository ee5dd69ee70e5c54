"""Effects that a pattern shares among most of its columns, but not the same ones in every row.

No small mixture has a pattern for each subset of columns. So the one entry whose posterior is asked
for may be zero, while the rest of its row follows the fitted prior.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, special

from skeb._numerics.arrays import Array
from skeb.multivariate._prior import RowPrior
from skeb.multivariate._rows import Rows

# The gain in log-likelihood, summed over each entry given the rest, that a dropout must earn.
_PRICE = 4.0

_MOST = 0.6


def log_zero_shares(prior: RowPrior, solutions: Sequence[Any], log_density: Array) -> Array:
    """Return each component's share of a row, had one entry no effect, for each entry in turn."""
    parts = [
        np.log(weights)[:, None, None]
        + (solution.log_density - log_density)[:, None]
        + solution.log_zero_ratios()
        for solution, weights in zip(solutions, prior.split(prior.weights), strict=True)
    ]
    return np.concatenate(parts)


def fit_dropout(prior: RowPrior, rows: Rows) -> float:
    log_ratios = np.empty(rows.value.shape)
    for places, _, solutions, _, logs in prior.solved(rows):
        log_ratios[:, places] = special.logsumexp(log_zero_shares(prior, solutions, logs), axis=0)
    excess = np.expm1(np.minimum(log_ratios, 50))

    def loss(dropout: float) -> float:
        return -float(np.log1p(dropout * excess).sum(axis=0) @ rows.weight)

    found = optimize.minimize_scalar(loss, bounds=(0, _MOST), options={"xatol": 1e-4})
    return float(found.x) if -found.fun > _PRICE * rows.inflation else 0.0
