"""Posterior intervals. Each function returns the two ends as columns."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from skeb._core.conditional import Conditional
from skeb._core.optimal.compound import best_trades, least_price
from skeb._core.optimal.profile import Profile
from skeb._core.optimal.shortest import near_the_ends, shortest_intervals
from skeb._numerics.arrays import Array
from skeb._numerics.threads import quiet

INTERVAL_KINDS = ("equal-tailed", "shortest", "compound", "normal", "widened")

# An interval may leave out of account this share of the probability that it does not cover.
_NEGLIGIBLE = 1e-8

# The share that compound intervals do not cover differs by case, and is seldom below this.
_LEAST_MISS = 1e-2


def check_interval(level: Any, kind: Any) -> None:
    if kind not in INTERVAL_KINDS:
        raise ValueError(f"kind must be one of {INTERVAL_KINDS}, not {kind!r}.")
    check_level(level)


def check_level(level: Any, name: str = "level") -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"{name} must be a probability strictly between 0 and 1, not {level!r}.")


def normal_theory(mean: Array, sd: Array, level: float, bounds: tuple[float, float]) -> Array:
    reach = special.ndtri((1 + level) / 2) * sd
    return np.clip(np.column_stack([mean - reach, mean + reach]), *bounds)


@quiet
def shortest(conditional: Conditional, level: float) -> Array:
    if not len(conditional):
        return np.empty((0, 2))
    negligible = _NEGLIGIBLE * (1 - level)
    profile = Profile.of(near_the_ends(conditional, level, negligible), negligible)
    return shortest_intervals(profile, level)


@quiet
def compound(conditional: Conditional, price: float) -> Array:
    """Minimise length - price · coverage, with one price for all cases (Jiang, equation 2)."""
    if not len(conditional):
        return np.empty((0, 2))
    return best_trades(Profile.of(conditional, _NEGLIGIBLE * _LEAST_MISS), price)[0]


@quiet
def compound_price(conditional: Conditional, shares: Array, level: float) -> float:
    """Return the least price at which the compound intervals cover ``level`` on average."""
    return least_price(Profile.of(conditional, _NEGLIGIBLE * _LEAST_MISS), shares, level)
