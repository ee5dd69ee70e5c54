"""The pattern of rows that have an effect in just one column, whichever that is."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array, normalize_logs
from skeb._storage import record
from skeb.multivariate._pattern import HIDDEN_ERRORS, LEAST_LOG_SHARE, Axes, Entries, Pattern
from skeb.multivariate._rows import Noise, Rows


@record("specific_pattern")
class Specific:
    """A column is picked by ``log_odds``. Its effect has the sd exp(log_scale + its log_size).

    Those two fields stay as they are unless they are ``learned``.
    """

    log_odds: Array
    log_sizes: Array
    log_scales: Array
    learned: tuple[str, ...] = ()

    is_null = False
    has_spread = True
    rank = 0

    @property
    def mean(self) -> Array:
        return np.zeros(len(self.log_odds))

    @property
    def n_parameters(self) -> int:
        return (len(self.log_odds) - 1) * len(self.learned) + 2 * len(self.log_scales)

    def chances(self) -> Array:
        return special.softmax(self.log_odds)

    def variances(self) -> Array:
        return np.exp(2 * (self.log_scales[:, None] + self.log_sizes))

    def solve(self, rows: Rows) -> "SpecificSolution":
        return SpecificSolution(self, rows)

    def aligned(self) -> "Specific":
        return self

    def axes(self, counts: Array, noise: Noise) -> dict[str, Axes]:
        shares = counts[:, None] * self.chances()
        information = 2 * shares * ((1 + 1 / self.variances()) ** -2 + 0.05)
        totals = {
            "log_scales": information.sum(axis=1),
            "log_sizes": information.sum(axis=0) + 1,
            "log_odds": shares.sum(axis=0) + 1,
        }
        return {name: Axes(np.diag(totals[name] ** -0.5)) for name in ("log_scales", *self.learned)}

    def doubts(self, counts: Array, noise: Noise) -> Array:
        size = len(self.log_odds)
        return np.outer(HIDDEN_ERRORS * np.sqrt(2 / (size * (counts + 1))), np.ones(size))

    def spread(self, weights: Array) -> Array:
        return np.diag(weights @ self.variances() * self.chances())


class SpecificSolution:
    """One column's effect is a change of rank one to the null, so all columns are done at once."""

    def __init__(self, pattern: Specific, rows: Rows) -> None:
        null = Pattern.null(rows.n_columns).solve(rows)
        prior = pattern.variances()[:, :, None]
        self._pattern, self._prior = pattern, prior
        self._variances = prior / (1 + prior * np.maximum(null.inverse_diagonal(), 0))
        self._means = self._variances * null.pull
        logs = (self._means * null.pull + np.log(self._variances / prior)) / 2
        logs += special.log_softmax(pattern.log_odds)[:, None]
        self._shares, log_ratios = normalize_logs(logs, 1, LEAST_LOG_SHARE)
        self.log_density = null.log_density + log_ratios

    def slopes(self, counts: Array) -> dict[str, Array]:
        weighted = self._shares * counts[:, None]
        sizes = np.einsum("sjn,sjn->sj", weighted, self._means**2 + self._variances)
        picked = weighted.sum(axis=2)
        sizes = sizes / self._prior[:, :, 0] - picked
        return {
            "log_scales": sizes.sum(axis=1),
            "log_sizes": sizes.sum(axis=0),
            "log_odds": picked.sum(axis=0) - counts.sum() * self._pattern.chances(),
        }

    def entries(self) -> Entries:
        return Entries(self._shares, self._means, self._variances)

    def log_zero_ratios(self) -> Array:
        """The pattern has its own zeros, and gets no more."""
        return np.zeros(self._shares.shape)

    def freer(self, counts: Array) -> list[Specific]:
        """Return the patterns that free a further field, after one step of EM."""
        pattern, slopes = self._pattern, self.slopes(counts)
        picked = slopes["log_odds"] + counts.sum() * pattern.chances() + 0.5
        fields: dict[str, Any] = {
            "log_odds": np.log(picked),
            "log_sizes": pattern.log_sizes + np.log1p(slopes["log_sizes"] / picked) / 2,
        }
        return [
            replace(pattern, learned=(*pattern.learned, name), **{name: value})
            for name, value in fields.items()
            if name not in pattern.learned
        ]
