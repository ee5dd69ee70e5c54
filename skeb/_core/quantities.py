"""What is asked of posteriors, and how closely a table must give it."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import pandas as pd

from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.family import Family
from skeb._core.quantiles import find_quantiles
from skeb._core.rescaling import log_odds, prior_rank
from skeb._core.tabulation import Quantity
from skeb._numerics.arrays import Array

# Interpolation is trusted where its estimated error is below this many standard errors, which is
# half of what binning is allowed.
LOOKUP_ERROR = 5e-4

TABLE_COLUMNS = pd.Index(["estimate", "posterior_mean", "posterior_sd", "lower", "upper", "lfsr"])


def parameter_tolerance(family: Family, cases: Cases, table: Array) -> Array:
    """Zero counts vary along one axis only, so half as many differences vouch for their cells."""
    share = np.where(cases.value == 0, 0.2, 1.0) if family._is_discrete else 1.0
    return LOOKUP_ERROR * share * family._standard_error(cases)


def probability_tolerance(family: Family, cases: Cases, table: Array) -> Array:
    """Small probabilities are used for ranking, so they keep their leading digits."""
    return np.minimum(1e-4, 0.02 * table)


MEAN = Quantity(Conditional.mean, parameter_tolerance, "mean", routine=True)
SD = Quantity(Conditional.std, parameter_tolerance, "sd", routine=True)
SIGN_ERRORS = Quantity(Conditional.sign_errors, probability_tolerance, "signs", 2, log_odds, True)


def probability(statistic: Callable[..., Array], t: float) -> Quantity:
    """Return ``statistic(posteriors, t)``, which must be the same function from call to call."""
    return Quantity(
        lambda own: statistic(own, t), probability_tolerance, (statistic, t), 1, log_odds
    )


def quantiles_at(*levels: float) -> Quantity:
    def function(conditional: Conditional) -> Array:
        return np.hstack(find_quantiles(conditional, levels))

    return _limits(function, levels, len(levels))._replace(routine=len(levels) > 1)


def optimal_ends(rule: Callable[..., Array], setting: float) -> Quantity:
    """Return the intervals that ``rule(posteriors, setting)`` chooses."""

    def function(conditional: Conditional) -> Array:
        return np.hstack([rule(conditional, setting), np.full((len(conditional), 2), np.nan)])

    return _limits(function, (rule, setting), 2)._replace(needs_depths=True)


def _limits(function: Callable[[Conditional], Array], key: Hashable, count: int) -> Quantity:
    """They are followed by their atom shares. Even at a kink, they are good to 0.0015 errors."""
    return Quantity(function, parameter_tolerance, key, count, prior_rank, n_aids=count, slack=2.0)


def expectation(function: Callable[[Array], Array]) -> Quantity:
    """Only a ufunc's table is kept, since any other function may have changed by the next call."""

    def tolerance(family: Family, cases: Cases, table: Array) -> Array:
        return np.where(np.isfinite(table[1]), LOOKUP_ERROR * table[1], 0.0)

    statistic = partial(Conditional.expect_with_sd, function=function)
    key = function if isinstance(function, np.ufunc) else None
    return Quantity(statistic, tolerance, key, n_aids=1, is_ours=key is not None, needs_depths=True)
