"""Decide which cases say something about the noise, how finely, and with what weight."""

from dataclasses import replace
from typing import Any

import numpy as np

from skeb._base.noise_checks.sharpness import Line
from skeb._core import Cases, Family
from skeb._core.rounding import bulk_step, repeats, tied_together
from skeb._core.summary import BANDS_PER_OCTAVE
from skeb._numerics.arrays import Array
from skeb.families import Binomial, Normal

# Chance gives a value this many cases and its neighbours none less than once in 10,000.
_LEAST_TIES = 8

# In sound data no error is even as large as the range of the estimates.
_PLACEHOLDER_RANGES = 5

Z_VALUES = Normal()


def telling_cases(summary: Cases, family: Family) -> Cases:
    """Leave out placeholders, whose errors dwarf the whole column, and variances of zero."""
    if summary.se is not None:
        reach = max(np.ptp(summary.value), summary.se.min())
        is_telling = summary.se <= _PLACEHOLDER_RANGES * reach
        return summary if is_telling.all() else summary[is_telling]
    if family._null_value is None:
        return summary[summary.value > 0]
    return summary


def rounding_of(distinct: Cases, cases: Cases) -> float:
    """Return the step to which the values were rounded, or 0."""
    step = bulk_step(distinct)
    if step is None and cases.is_binned and cases.noise_differs:
        # Only the cells of the most precise cases are sure to be narrower than the step.
        precise = cases[cases.noise_column <= np.quantile(cases.noise_column, 0.1)]
        step = bulk_step(tied_together(precise.value, precise.weight))
    return step or 0.0


def case_weight(distinct: Cases, cases: Cases, family: Family, step: float) -> float:
    """Return the weight that stands for one independent case.

    Ties are explained by a lattice or by cells only if heavy values have neighbours there. They do
    not after rounding to significant digits, or in statistics of small whole numbers.
    """
    if not step and not cases.is_binned:
        return repeats(distinct)
    is_apart = np.diff(distinct.value) > 1.5 * step
    if cases.is_binned:
        noise = np.min(family._noise(cases))
        gaps = np.diff(family._stabilize(distinct))
        is_apart &= gaps > 2 * cases.cell_width * noise
    is_alone = np.r_[True, is_apart] & np.r_[is_apart, True]
    if (distinct.weight[is_alone] >= _LEAST_TIES).any():
        return repeats(distinct)
    return 1.0 if step else repeats(distinct, is_binned=True)


def filtered_line(cases: Cases, family: Family, step: float) -> Line | None:
    """Return the statistics on which a filter would have been applied, if they form a mixture."""
    if cases.noise_differs:
        if cases.se is not None:
            return standardized_line(cases, cases.value, cases.se, step)
        return _line_of_counts(cases, family) if family._is_discrete else None
    points = tied_together(cases.value, cases.weight)
    positions = family._stabilize(points) / family._noise()
    return Line(points, family, step, _cell_blur(cases, positions))


def _line_of_counts(cases: Cases, family: Family) -> Line:
    """Return counts without their exposures or trials, as a mixture no sharper than one family's.

    Counts are a Poisson mixture whatever their exposures. More trials only blur successes more, so
    the cases with at least the median number are judged as if they had just that many.
    """
    if cases.trials is not None:
        trials = float(np.floor(cases.quantile([0.5], of=cases.trials)[0]))
        family = Binomial(max(int(trials), 1))
        cases = cases[cases.trials >= trials]
    # Counts past the last possible one are kept at it, where no window has its middle.
    counts = np.minimum(np.rint(cases.value), family._outcomes(0, np.inf)[1])
    points = tied_together(counts, cases.weight)
    positions = family._stabilize(points) / family._noise()
    blur = _cell_blur(cases, positions)
    if cases.is_binned:
        # A cell holds one rate over a band of sizes, so it averages counts that far apart.
        spans = points.value * (2 ** (1 / BANDS_PER_OCTAVE) - 1)
        lowest = family._stabilize(Cases(points.value - spans)) / family._noise()
        blur = blur + positions - lowest
    return Line(points, family, 1.0, blur)


def standardized_line(cases: Cases, distances: Array, noise: Array, step: Any) -> Line:
    """Return z-values, less the tenth that rounding to ``step`` has coarsened most."""
    coarseness = step / noise
    blur = np.quantile(coarseness, 0.9, method="higher") if coarseness.any() else 0.0
    kept = coarseness <= blur
    points = tied_together((distances / noise)[kept], cases.weight[kept])
    points = replace(points, weight=points.weight / repeats(points, cases.is_binned))
    return Line(points, Z_VALUES, blur=blur + _cell_blur(cases, points.value))


def _cell_blur(cases: Cases, positions: Array) -> Array | float:
    """Return the width of the cells at some positions, both in units of the noise."""
    if not cases.is_binned:
        return 0.0
    return np.maximum(cases.cell_width, np.abs(positions) * 2.0 ** (1 - cases.cell_bits))
