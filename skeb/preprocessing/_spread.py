"""How far the groups differ, as a posterior over the ratio of that variance to the rows' own."""

from collections.abc import Callable

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array

# A trend is kept if its squared t statistic is above this, as by chance one in 70 is.
LEAST_SCORE = 6.0

_N_NODES = 16

# The log of the variance between groups over that of a typical group's mean. At the ends, a mean
# keeps a millionth of its own weight, or all of it to the last digit.
_RANGE = -14.0, 46.0

# The prior odds that the group all but settles a row's value, as a postcode settles a region. They
# are a round number, at which two pure categories of a dozen rows get codes within 0.01 of 0 and 1.
_SETTLED = 0.25

# A normal curve falls this far in log density at 3.5 standard deviations.
_NEGLIGIBLE = 6.0


def weigh_ratios(log_evidence: Callable[[Array], Array], sizes: Array) -> tuple[Array, Array]:
    """Return ratios that span their posterior, and the probability of each.

    The weight that a group of typical size gives its own mean has a uniform prior. That is proper,
    so two groups are enough, and it keeps intervals open where the groups may not differ at all.
    """
    typical = np.exp(np.log(sizes).mean())
    low, high = _RANGE
    while True:
        nodes = np.linspace(low, high, _N_NODES)
        ratios = np.exp(nodes) / typical
        prior = special.expit(nodes) * (special.expit(-nodes) + _SETTLED / _RANGE[1])
        logs = log_evidence(ratios) + np.log(prior)
        kept = np.flatnonzero(logs >= logs.max() - _NEGLIGIBLE)
        if kept[-1] - kept[0] >= _N_NODES // 2 or high - low < 0.1:
            weights = np.exp(logs[kept] - logs.max())
            return ratios[kept], weights / weights.sum()
        low, high = nodes[max(kept[0] - 1, 0)], nodes[min(kept[-1] + 1, _N_NODES - 1)]


def log_sizes(sizes: Array) -> Array:
    """Return the covariate for size. It levels off, so that no one vast group sets its slope."""
    logs = np.log(sizes)
    n_outside = 1 + len(logs) // 200
    ends = np.sort(logs)[[n_outside, -1 - n_outside]] if len(logs) > 2 * n_outside else (0, 0)
    return np.clip(logs, *ends)
