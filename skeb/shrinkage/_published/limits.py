"""Standard errors from confidence limits."""

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array
from skeb._warnings import warn
from skeb.shrinkage._inputs import Inputs
from skeb.shrinkage._published.recovered import (
    Doubt,
    Recovered,
    as_printed,
    on_scale,
    rounding_errors,
)

_NAMES = "estimates", "lower", "upper"

# The difference between an interval's arms over its width, beyond what rounding explains. At the
# first the arms are as good as equal. At the second one is half as long again as the other.
_SYMMETRIC, _LOPSIDED = 0.01, 0.2


def from_limits(inputs: Inputs, level: float, ratio: bool) -> Recovered:
    """Divide the width of each interval, or else its one known arm, by the quantile."""
    _check_limits(inputs, ratio)
    (estimates, estimate_error), (lower, lower_error), (upper, upper_error) = (
        as_printed(inputs.columns[name], ratio) for name in _NAMES
    )
    inputs.refuse(
        "estimates",
        (lower - estimates > estimate_error + np.nan_to_num(lower_error))
        | (estimates - upper > estimate_error + np.nan_to_num(upper_error)),
        "An estimate lies outside its limits",
        "Check that the rows belong together, and that all three are on one scale: not a log "
        "ratio with the limits of the ratio",
    )
    has_one = np.isnan(lower) != np.isnan(upper)
    width = np.where(has_one, np.fmin(upper - estimates, estimates - lower), upper - lower)
    error = np.where(np.isnan(lower), estimate_error, lower_error)
    error += np.where(np.isnan(upper), estimate_error, upper_error)
    is_usable = (width > 0) & (width < np.inf)
    quantile = -special.stdtrit(inputs.columns["se_df"], (1 - level) / 2)
    se = np.where(is_usable, width / np.where(has_one, 1, 2) / quantile, np.nan)
    one_sided = "A one-sided 95% limit needs level=0.9"
    doubts = [
        Doubt(
            "estimates",
            width <= 0,
            "An interval has no width, so se is NaN",
            "Give limits with more digits, or p_values too. Drop the row of a reference category",
        ),
        Doubt(
            "estimates",
            width == np.inf,
            f"A limit is {'0 or ' if ratio else ''}infinite, so se is NaN",
            f"To use the other limit alone, make this one NaN. {one_sided}",
        ),
        Doubt(
            "estimates",
            has_one & is_usable,
            "One limit is missing, so se comes from the other",
            f"That is right if the interval was two-sided and symmetric. {one_sided}",
        ),
        Doubt(
            "estimates",
            _find_lopsided(inputs, ratio) & is_usable,
            "An estimate is far from the middle of its interval, so se is rough",
            "Check for a misprint. Exact, profile and bootstrap limits can be so, and then no "
            "standard error describes them well. For counts, use skeb.shrink_counts",
        ),
    ]
    return Recovered(se, error / width, doubts)


def _check_limits(inputs: Inputs, ratio: bool) -> None:
    lower, upper = inputs.columns["lower"], inputs.columns["upper"]
    inputs.refuse(
        "lower",
        lower > upper,
        "A lower limit is above its upper limit",
        "Check that the two are not swapped, as they are after changing signs or inverting ratios",
    )
    for name in ("lower", "upper") if ratio else ():
        inputs.refuse(
            name,
            inputs.columns[name] < 0,
            "The limit of a ratio cannot be negative",
            "If these are differences, or already logs, leave out ratio=True",
        )


def _find_lopsided(inputs: Inputs, ratio: bool) -> Array:
    """Mark the lopsided intervals, or else warn that the whole table suits the other scale."""
    cells = np.column_stack([inputs.columns[name] for name in _NAMES])
    # Rows that were gathered from several papers have their own formats.
    errors = rounding_errors(cells, axis=1)
    own, other = (_imbalance(*on_scale(cells, errors, is_log)) for is_log in (ratio, not ratio))
    n_for = np.sum((own <= _SYMMETRIC) & ~(other <= _SYMMETRIC))
    n_against = np.sum((own > _SYMMETRIC) & (other <= _SYMMETRIC))
    n_neither = np.sum((own > _SYMMETRIC) & ~(other <= _SYMMETRIC))
    if n_against <= n_for + n_neither:
        return own > _LOPSIDED
    if ratio:
        warn(
            "The limits are symmetric about the estimates as they stand, and not on the log scale, "
            "so these errors of logs are wrong. Leave out ratio=True, unless you know that the "
            "limits were computed for the logs."
        )
    else:
        warn(
            "The limits are symmetric about the estimates on the log scale, and not as they stand, "
            "so these errors are wrong. For odds, risk or hazard ratios, fold changes and the "
            "like, pass ratio=True."
        )
    return np.zeros(len(cells), bool)


def _imbalance(cells: Array, errors: Array) -> Array:
    estimates, lower, upper = cells.T
    return (np.abs(upper + lower - 2 * estimates) - errors @ [2, 1, 1]) / (upper - lower)
