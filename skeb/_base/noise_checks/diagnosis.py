"""Run the checks on a column, and name the fault that explains the others."""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skeb._base.noise_checks.dispersion import (
    LEAST_CASES,
    LEAST_WIDTH,
    LEVEL,
    crowd_their_centre,
    fall_short_of_null,
    narrow_spread,
)
from skeb._base.noise_checks.evidence import (
    Z_VALUES,
    case_weight,
    filtered_line,
    rounding_of,
    telling_cases,
)
from skeb._base.noise_checks.messages import (
    P_VALUES,
    TOO_SMALL,
    describe_edge,
    describe_heap,
    describe_narrow,
    describe_significant,
)
from skeb._base.noise_checks.sharpness import Line, find_sharpness, is_clumped
from skeb._base.noise_checks.significance import significant_side
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.rounding import heaps, is_surplus, tied_together
from skeb._numerics.summary import Summary
from skeb._warnings import warn
from skeb.exceptions import DataWarning
from skeb.families._base import Likelihood
from skeb.families._chi_squared import ChiSquaredLikelihood

# The 0.02% level, for a test of one edge where the general search tests hundreds.
_TELLING_DEVIANCE = 13.0


class Fault(Enum):
    P_VALUES = auto()
    HEAP = auto()
    EDGE = auto()
    RANGE = auto()  # an edge past which counts, or a table of frequencies, have no case at all
    NARROW = auto()


class Contradiction(NamedTuple):
    fault: Fault
    message: str


def report(
    labels: Sequence[Any], found: Sequence[Contradiction | None], faults: set[Fault]
) -> None:
    """Warn once of each of the given faults, naming the columns that have it."""
    by_fault: dict[Fault, tuple[str, list[str]]] = {}
    for label, one in zip(labels, found, strict=True):
        if one is not None and one.fault in faults:
            by_fault.setdefault(one.fault, (one.message, []))[1].append(repr(label))
    for message, (first, *others) in by_fault.values():
        if len(labels) > 1:
            message += f" This is column {first}."
        if others:
            message += f" {len(others)} more are like it, beginning with column {others[0]}."
        warn(message, DataWarning)


def find_contradiction(summary: Summary, likelihood: Likelihood) -> Contradiction | None:
    """Return the most telling way in which a column contradicts its noise, if there is one."""
    cases = telling_cases(summary, likelihood)
    if cases.total < LEAST_CASES:
        return None
    step = 1.0
    if not likelihood.is_discrete:
        distinct = tied_together(cases.values, cases.weights)
        if _look_like_p_values(distinct, cases, likelihood):
            return Contradiction(Fault.P_VALUES, P_VALUES)
        step = rounding_of(distinct, cases)
        if heap := _heap(distinct, cases, likelihood, step):
            return heap
        unit = case_weight(distinct, cases, likelihood, step)
        cases = replace(cases, weights=cases.weights / unit)

    line = filtered_line(cases, likelihood, step)
    sharp = None if line is None else _edge_or_peak(line)
    if sharp and sharp.fault is not Fault.NARROW:
        return sharp
    if fall_short_of_null(cases, likelihood, step):
        return Contradiction(Fault.NARROW, TOO_SMALL)
    spread = narrow_spread(cases, likelihood, step)
    # The cases that crowd up against a filter would pass for a peak.
    if spread is None and (direction := significant_side(cases, likelihood)):
        return Contradiction(Fault.EDGE, describe_significant(direction))
    if spread is not None or sharp or crowd_their_centre(cases, likelihood, step):
        return Contradiction(Fault.NARROW, describe_narrow(spread, likelihood))
    return None


def _look_like_p_values(distinct: Summary, cases: Summary, likelihood: Likelihood) -> bool:
    is_chi_squared = isinstance(likelihood, ChiSquaredLikelihood)
    if cases.companion is not None or not (is_chi_squared or likelihood == Z_VALUES):
        return False
    if len(distinct) < 3 or distinct.values[0] < 0 or distinct.values[-1] > 1:
        return False
    # The greatest chance that a statistic has of lying between 0 and 1.
    chance = likelihood.null_distribution().cdf(1) if is_chi_squared else special.erf(8**-0.5)
    return bool(cases.total * np.log(max(chance, 1e-100)) < np.log(LEVEL))


def _heap(
    distinct: Summary, cases: Summary, likelihood: Likelihood, step: float
) -> Contradiction | None:
    tied = heaps(distinct)
    if cases.total <= FEW_CASES or not tied.any():
        return None
    if len(distinct) == 1:
        return Contradiction(Fault.NARROW, describe_narrow(0.0, likelihood))
    positions = likelihood.stabilize(cases.values, cases.companion)
    for row in np.flatnonzero(tied):
        value = distinct.values[[row]]
        errors = likelihood.standard_error(value, cases.companion)
        # Rounding explains a heap if it is coarse, or if it has left others like it nearby.
        nearby = distinct.weights[np.abs(distinct.values - value) <= 2 * np.median(errors)]
        is_rounding = (
            step >= errors.min() or np.count_nonzero(5 * nearby >= distinct.weights[row]) > 1
        )
        distances = positions - likelihood.stabilize(value, None)
        tied[row] = not is_rounding and is_surplus(
            distances / likelihood.noise(cases.companion), cases.weights
        )
    if not tied.any():
        return None
    heaviest = distinct.values[np.argmax(distinct.weights * tied)]
    return Contradiction(Fault.HEAP, describe_heap(distinct.weights[tied].sum(), heaviest))


def _edge_or_peak(line: Line) -> Contradiction | None:
    (edge, peaks), cutoff = find_sharpness(line), _two_sided_cutoff(line)
    if not (edge or cutoff or len(peaks)) or is_clumped(line):
        return None
    if cutoff:
        return Contradiction(
            Fault.EDGE, describe_edge(cutoff, 1, line.likelihood, "|estimate / se|")
        )
    if edge and _outlasts_narrower_noise(line):
        place, direction = edge
        is_range = line.step and place == line.cases.values[0 if direction > 0 else -1]
        fault = Fault.RANGE if is_range else Fault.EDGE
        return Contradiction(fault, describe_edge(place, direction, line.likelihood))
    return Contradiction(Fault.NARROW, describe_narrow(None, line.likelihood))


def _outlasts_narrower_noise(line: Line) -> bool:
    """Say whether an edge is still too sharp for noise as narrow as the bulk of the cases."""
    likelihood = line.likelihood
    quartiles = likelihood.stabilize(line.cases.quantile([0.25, 0.75]), None)
    scale = np.ptp(quartiles) / likelihood.noise(None) / (2 * special.ndtri(0.75))
    if scale >= LEAST_WIDTH:
        return True
    narrower = replace(line, scale=max(scale, 1e-6))
    return find_sharpness(narrower, _TELLING_DEVIANCE).edge is not None


def _two_sided_cutoff(line: Line) -> float | None:
    """Return the size of the smallest z-value, if cases on both sides crowd up against it.

    Pooling the two sides finds the usual filter in lists too short for the general search.
    """
    values = line.cases.values
    if not (line.likelihood.is_location and values[0] < 0 < values[-1]):
        return None
    if np.abs(values).min() < 0.25 * line.likelihood.noise(None):
        return None
    sizes = tied_together(np.abs(values), line.cases.weights)
    folded = replace(line, cases=sizes, blur=np.max(line.blur), floor=0.0)
    edge = find_sharpness(folded, _TELLING_DEVIANCE, starts=np.zeros(1, int)).edge
    return None if edge is None else edge[0]
