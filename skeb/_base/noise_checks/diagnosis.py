"""Run the checks on a column, and name the fault that explains the others."""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skeb._base.noise_checks import messages
from skeb._base.noise_checks.cutoff import doubt_cutoff
from skeb._base.noise_checks.dispersion import (
    LEAST_CASES,
    LEAST_WIDTH,
    LEVEL,
    crowd_their_centre,
    fall_short_of_null,
    narrow_spread,
)
from skeb._base.noise_checks.evidence import case_weight, filtered_line, rounding_of, telling_cases
from skeb._base.noise_checks.sharpness import Line, find_sharpness, is_clumped
from skeb._base.noise_checks.significance import significant_side
from skeb._core import Cases, Family
from skeb._core.rounding import heaps, is_surplus, tied_together
from skeb._numerics.limits import FEW_CASES
from skeb._warnings import warn

# The 0.02% level, for a test of one edge where the general search tests hundreds.
_TELLING_DEVIANCE = 13.0


class Fault(Enum):
    P_VALUES = auto()
    HEAP = auto()
    EDGE = auto()
    RANGE = auto()  # an edge past which counts, or a table of frequencies, have no case at all
    NARROW = auto()
    RELATED = auto()  # estimates that rise or fall with their errors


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
        warn(message)


def find_contradiction(summary: Cases, family: Family) -> Contradiction | None:
    """Return the most telling way in which a column contradicts its noise, if there is one."""
    cases = telling_cases(summary, family)
    # The checks rest on the shapes that the built-in families' noise can take.
    if cases.total < LEAST_CASES or not family._is_conjugate:
        return None
    step = 1.0
    if not family._is_discrete:
        distinct = tied_together(cases.value, cases.weight)
        if _look_like_p_values(distinct, cases, family):
            return Contradiction(Fault.P_VALUES, messages.P_VALUES)
        step = rounding_of(distinct, cases)
        if heap := _heap(distinct, cases, family, step):
            return heap
        unit = case_weight(distinct, cases, family, step)
        cases = replace(cases, weight=cases.weight / unit)

    if family._left_out is not None:
        doubt = doubt_cutoff(cases, family)
        return None if doubt is None else Contradiction(Fault.EDGE, doubt)
    line = filtered_line(cases, family, step)
    sharp = None if line is None else _edge_or_peak(line)
    if sharp and sharp.fault is not Fault.NARROW:
        return sharp
    if fall_short_of_null(cases, family, step):
        return Contradiction(Fault.NARROW, messages.TOO_SMALL)
    spread = narrow_spread(cases, family, step)
    # The cases that crowd up against a filter would pass for a peak.
    if spread is None and (direction := significant_side(cases, family)):
        return Contradiction(Fault.EDGE, messages.describe_significant(direction))
    if spread is not None or sharp or crowd_their_centre(cases, family, step):
        return Contradiction(Fault.NARROW, messages.describe_narrow(spread, family))
    return None


def _look_like_p_values(distinct: Cases, cases: Cases, family: Family) -> bool:
    is_z = family._is_normal and not cases.noise_differs and family._noise() == 1
    if not (is_z or family._null_df):
        return False
    if len(distinct) < 3 or distinct.value[0] < 0 or distinct.value[-1] > 1:
        return False
    # The greatest chance that a statistic has of lying between 0 and 1.
    chance = special.erf(8**-0.5) if is_z else family._null_distribution().cdf(1)
    return bool(cases.total * np.log(max(chance, 1e-100)) < np.log(LEVEL))


def _heap(distinct: Cases, cases: Cases, family: Family, step: float) -> Contradiction | None:
    tied = heaps(distinct)
    if cases.total <= FEW_CASES or not tied.any():
        return None
    if len(distinct) == 1:
        return Contradiction(Fault.NARROW, messages.describe_narrow(0.0, family))
    positions = family._stabilize(cases)
    for row in np.flatnonzero(tied):
        value = distinct.value[[row]]
        errors = family._standard_error(cases.at(value))
        # Rounding explains a heap if it is coarse, or if it has left others like it nearby.
        nearby = distinct.weight[np.abs(distinct.value - value) <= 2 * np.median(errors)]
        is_rounding = (
            step >= errors.min() or np.count_nonzero(5 * nearby >= distinct.weight[row]) > 1
        )
        distances = positions - family._stabilize(Cases(value))
        tied[row] = not is_rounding and is_surplus(distances / family._noise(cases), cases.weight)
    if not tied.any():
        return None
    heaviest = distinct.value[np.argmax(distinct.weight * tied)]
    return Contradiction(Fault.HEAP, messages.describe_heap(distinct.weight[tied].sum(), heaviest))


def _edge_or_peak(line: Line) -> Contradiction | None:
    (edge, peaks), cutoff = find_sharpness(line), _two_sided_cutoff(line)
    if not (edge or cutoff or len(peaks)) or is_clumped(line):
        return None
    if cutoff:
        return Contradiction(Fault.EDGE, messages.describe_edge(cutoff, 0, line.family))
    if edge and _outlasts_narrower_noise(line):
        place, direction = edge
        is_range = line.step and place == line.cases.value[0 if direction > 0 else -1]
        fault = Fault.RANGE if is_range else Fault.EDGE
        return Contradiction(fault, messages.describe_edge(place, direction, line.family))
    return Contradiction(Fault.NARROW, messages.describe_narrow(None, line.family))


def _outlasts_narrower_noise(line: Line) -> bool:
    """Say whether an edge is still too sharp for noise as narrow as the bulk of the cases."""
    family = line.family
    quartiles = family._stabilize(Cases(line.cases.quantile([0.25, 0.75])))
    scale = np.ptp(quartiles) / family._noise() / (2 * special.ndtri(0.75))
    if scale >= LEAST_WIDTH:
        return True
    narrower = replace(line, scale=max(scale, 1e-6))
    return find_sharpness(narrower, _TELLING_DEVIANCE).edge is not None


def _two_sided_cutoff(line: Line) -> float | None:
    """Return the size of the smallest z-value, if cases on both sides crowd up against it.

    Pooling the two sides finds the usual filter in lists too short for the general search.
    """
    values = line.cases.value
    if not (line.family._is_location and values[0] < 0 < values[-1]):
        return None
    if np.abs(values).min() < 0.25 * line.family._noise():
        return None
    sizes = tied_together(np.abs(values), line.cases.weight)
    folded = replace(line, cases=sizes, blur=np.max(line.blur), floor=0.0)
    edge = find_sharpness(folded, _TELLING_DEVIANCE, starts=np.zeros(1, int)).edge
    return None if edge is None else edge[0]
