"""Recognise a covariate that was computed from the test itself, which makes nulls look real."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skeb._core import Cases
from skeb._numerics.arrays import Array, centred_ranks
from skeb._warnings import warn

# These p-values are mostly null, and stop short of the heap that discrete tests have at 1.
_MIDDLE = 0.3, 0.9

# Among them, sound covariates of real studies reach a rank correlation of about 0.25.
_MOST_CORRELATION = 0.5
_STANDARD_ERRORS = 5.0


def warn_of_leaks(p: Array, summary: Cases, is_group: Sequence[bool], names: Sequence[Any]) -> None:
    """Warn of each numeric covariate that follows, or whose size follows, the null p-values."""
    is_middle = (p > _MIDDLE[0]) & (p < _MIDDLE[1])
    for values, own_is_group, name in zip(summary.covariates.T, is_group, names, strict=True):
        rows = is_middle & ~np.isnan(values)
        if own_is_group or not rows.any():
            continue
        counts, values = summary.weight[rows], values[rows]
        ranks = counts * _standard_ranks(p[rows], counts) / counts.sum()
        size = max(abs(ranks @ _standard_ranks(own, counts)) for own in (values, np.abs(values)))
        if size > max(_MOST_CORRELATION, _STANDARD_ERRORS / np.sqrt(counts.sum())):
            warn(
                f"The covariate {name!r} has a rank correlation of {size:.2f} with the p-values "
                f"between {_MIDDLE[0]} and {_MIDDLE[1]}, which are mostly null. If it comes from "
                "the test itself, as an effect, a statistic or an adjusted p-value does, the false "
                "discovery rates are far too small. Leave it out."
            )


def _standard_ranks(values: Array, counts: Array) -> Array:
    """Return midranks with a mean of 0 and a variance of 1, or zeros if all are tied."""
    ranks = centred_ranks(np.unique(values, return_inverse=True)[1], counts)
    return ranks / max(np.sqrt(np.average(ranks**2, weights=counts)), 1e-6)
