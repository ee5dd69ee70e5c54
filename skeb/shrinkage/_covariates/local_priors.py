"""The priors of the cases relevant to each anchor, by which an estimate's error is judged."""

import numpy as np

from skeb._core import Cases, Family
from skeb._core.grids import WIDTH_PER_SPACING, local_spacing
from skeb._numerics.arrays import TINY, Array, normalize_logs
from skeb._storage import record

# A prior's shape at a point shows in the cases within this many standard errors: 95% of its own.
_REACH = 2.0

# From a flat start, k steps of EM leave a point mass with a variance of 1 / sqrt(2k) times the
# noise's. With n cases that variance has a standard error of sqrt(2 / n), which is k = n / 4.
_STEPS_PER_CASE = 0.25

# This many steps leave about the variance of the grid's own components.
_MAX_STEPS = 1000


@record("local_priors")
class LocalPriors:
    """Weights on one grid, with a row for each anchor. Between anchors, two are mixed.

    A row's weights leave a share for a case unlike all those seen, whose prior is flat.
    """

    anchors: Array
    grid: Array
    weights: Array

    @classmethod
    def fit(cls, anchors: Array, grid: Array, counts: Array, family: Family) -> "LocalPriors":
        """Fit each row of counts of estimates at the grid's points, as sharply as it can support.

        The best-fitting prior is a few spikes, whose intervals are too short. So EM is stopped
        early, and the earlier where cases are few, by taking fractions of its steps there.
        """
        kernel = normalize_logs(family._log_marginal(Cases(grid), grid, _spreads(grid)))[0]
        kernel[kernel < 1e-100] = 0.0  # products of smaller numbers would be subnormal, and slow
        is_near = np.abs(grid[:, None] - grid) <= _REACH * family._noise()
        steps = np.minimum(_STEPS_PER_CASE * counts @ is_near, _MAX_STEPS)
        n_steps = int(steps.max()) + 1
        expected = counts @ kernel
        for _ in range(n_steps):
            growth = (counts / (expected @ kernel.T + TINY)) @ kernel
            expected *= growth ** (steps / n_steps)
            expected[expected < 1e-100] = 0.0
        return cls(anchors, grid, expected / (expected.sum(axis=1, keepdims=True) + 1))

    def root_mean_squared_error(self, estimates: Array, cases: Cases, family: Family) -> Array:
        """Return how far each parameter is from its estimate, under the case's local posterior."""
        sd, spreads = family._noise(), _spreads(self.grid)
        place = np.interp(cases.covariates[:, 0], self.anchors, np.arange(len(self.anchors)))
        below, above = (self.weights[end(place).astype(int)] for end in (np.floor, np.ceil))
        weights = below + (place % 1)[:, None] * (above - below)
        # Rounding must not take away the flat prior, which alone can explain a far case.
        unseen = np.maximum(1 - weights.sum(axis=1), 1e-16)
        flat = unseen / (np.ptp(self.grid) + 2 * _REACH * sd)
        with np.errstate(divide="ignore"):
            logs = np.log(weights) + family._log_marginal(cases, self.grid, spreads)
        chances = normalize_logs(np.c_[logs, np.log(flat)])[0]
        means, sds = family._update(cases[:, None], self.grid, spreads)
        # The share unseen is 1 / (n + 1), so the last term is the error in the prior's position.
        within = (means - estimates[:, None]) ** 2 + sds**2 + sd**2 * unseen[:, None]
        squares = np.c_[within, (cases.value - estimates) ** 2 + sd**2]
        return np.sqrt((chances * squares).sum(axis=1))


def _spreads(grid: Array) -> Array:
    return WIDTH_PER_SPACING * local_spacing(grid)
