"""Decide which cases say something about the noise, how finely, and with what weight."""

from dataclasses import replace
from typing import Any

import numpy as np

from skeb._base.noise_checks.sharpness import Line
from skeb._numerics.arrays import Array
from skeb._numerics.binning import BANDS_PER_OCTAVE
from skeb._numerics.rounding import bulk_step, repeats, tied_together
from skeb._numerics.summary import Summary
from skeb.families._base import Likelihood
from skeb.families._binomial import BinomialLikelihood
from skeb.families._normal import NormalLikelihood

# Chance gives a value this many cases and its neighbours none less than once in 10,000.
_LEAST_TIES = 8

# In sound data no error is even as large as the range of the estimates.
_PLACEHOLDER_RANGES = 5

Z_VALUES = NormalLikelihood()


def telling_cases(summary: Summary, likelihood: Likelihood) -> Summary:
    """Leave out placeholders, whose errors dwarf the whole column, and variances of zero."""
    if likelihood.is_location and summary.companion is not None:
        reach = max(np.ptp(summary.values), summary.companion.min())
        return summary.select(summary.companion <= _PLACEHOLDER_RANGES * reach)
    if likelihood.null_value is None:
        return summary.select(summary.values > 0)
    return summary


def rounding_of(distinct: Summary, cases: Summary) -> float:
    """Return the step to which the values were rounded, or 0."""
    step = bulk_step(distinct)
    if step is None and cases.is_binned and cases.companion is not None:
        # Only the cells of the most precise cases are sure to be narrower than the step.
        precise = cases.select(cases.companion <= np.quantile(cases.companion, 0.1))
        step = bulk_step(tied_together(precise.values, precise.weights))
    return step or 0.0


def case_weight(distinct: Summary, cases: Summary, likelihood: Likelihood, step: float) -> float:
    """Return the weight that stands for one independent case.

    Ties are explained by a lattice or by cells only if heavy values have neighbours there. They do
    not after rounding to significant digits, or in statistics of small whole numbers.
    """
    if not step and not cases.is_binned:
        return repeats(distinct)
    is_apart = np.diff(distinct.values) > 1.5 * step
    if cases.is_binned:
        noise = np.min(likelihood.noise(cases.companion))
        gaps = np.diff(likelihood.stabilize(distinct.values, None))
        is_apart &= gaps > 2 * cases.cell_width * noise
    is_alone = np.r_[True, is_apart] & np.r_[is_apart, True]
    if (distinct.weights[is_alone] >= _LEAST_TIES).any():
        return repeats(distinct)
    return 1.0 if step else repeats(distinct, is_binned=True)


def filtered_line(cases: Summary, likelihood: Likelihood, step: float) -> Line | None:
    """Return the statistics on which a filter would have been applied, if they form a mixture."""
    if cases.companion is not None:
        if likelihood.is_location:
            return standardized_line(cases, cases.values, cases.companion, step)
        return _line_of_counts(cases, likelihood) if likelihood.is_discrete else None
    points = tied_together(cases.values, cases.weights)
    positions = likelihood.stabilize(points.values, None) / likelihood.noise(None)
    return Line(points, likelihood, step, _cell_blur(cases, positions))


def _line_of_counts(cases: Summary, likelihood: Likelihood) -> Line:
    """Return counts without their exposures or trials, as a mixture no sharper than one family's.

    Counts are a Poisson mixture whatever their exposures. More trials only blur successes more, so
    the cases with at least the median number are judged as if they had just that many.
    """
    if isinstance(likelihood, BinomialLikelihood):
        trials = float(np.floor(cases.quantile([0.5], of=cases.companion)[0]))
        likelihood = BinomialLikelihood(max(trials, 1.0))
        cases = cases.select(likelihood.trials(cases.companion) >= trials)
    # Counts past the last possible one are kept at it, where no window has its middle.
    counts = np.minimum(np.rint(cases.values), likelihood.outcomes(0, np.inf)[1])
    points = tied_together(counts, cases.weights)
    positions = likelihood.stabilize(points.values, None) / likelihood.noise(None)
    blur = _cell_blur(cases, positions)
    if cases.is_binned:
        # A cell holds one rate over a band of sizes, so it averages counts that far apart.
        spans = points.values * (2 ** (1 / BANDS_PER_OCTAVE) - 1)
        lowest = likelihood.stabilize(points.values - spans, None) / likelihood.noise(None)
        blur = blur + positions - lowest
    return Line(points, likelihood, 1.0, blur)


def standardized_line(cases: Summary, distances: Array, noise: Array, step: Any) -> Line:
    """Return z-values, less the tenth that rounding to ``step`` has coarsened most."""
    coarseness = step / noise
    blur = np.quantile(coarseness, 0.9, method="higher") if coarseness.any() else 0.0
    kept = coarseness <= blur
    points = tied_together((distances / noise)[kept], cases.weights[kept])
    points = replace(points, weights=points.weights / repeats(points, cases.is_binned))
    return Line(points, Z_VALUES, blur=blur + _cell_blur(cases, points.values))


def _cell_blur(cases: Summary, positions: Array) -> Array | float:
    """Return the width of the cells at some positions, both in units of the noise."""
    if not cases.is_binned:
        return 0.0
    return np.maximum(cases.cell_width, np.abs(positions) * 2.0 ** (1 - cases.cell_bits))
