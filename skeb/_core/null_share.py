"""How many cases are null, and how likely each is to be."""

from dataclasses import replace

import numpy as np

from skeb._core.cases import Cases
from skeb._core.family import Family
from skeb._core.model import Model
from skeb._core.rounding import coarse_step
from skeb._numerics.arrays import Array


def null_statistics(summary: Cases, family: Family) -> Cases:
    """Return the sorted statistics that follow ``null_distribution`` when the case is null."""
    statistics = summary.value / family._noise(summary)
    return replace(summary, value=statistics, se=None).sorted()


def central_null_share(statistics: Cases, family: Family) -> float:
    """Estimate the share of null cases from those with p-values above a half. It may exceed 1."""
    law = family._null_distribution()
    window = law.ppf([0.25, 0.75] if family._is_location else [0, 0.5])
    if step := coarse_step(statistics):
        # The window must hold whole heaps of rounded values.
        wall = statistics.value[0] + step / 2
        snapped = wall + step * np.rint((window - wall) / step)
        window = np.where(np.ptp(snapped) > 0, snapped, window)
        window[0] = window[0] if family._is_location else 0.0
    inside = (statistics.value >= window[0]) & (statistics.value <= window[1])
    # Storey's extra case keeps the estimate off zero, and false discovery rates cautious.
    return (
        (1 + statistics.weight[inside].sum())
        / statistics.total
        / max(np.ptp(law.cdf(window)), 1e-3)
    )


def null_ratio(model: Model, null_share: float, cases: Cases) -> Array:
    """Return π0 f0 / f, which is the local fdr wherever it is at most 1."""
    log_null = model.family.log_likelihood(cases.with_finite_noise(), np.zeros(1))
    log_ratio = np.where(cases.is_informative, log_null - model.log_density(cases), 0.0)
    ratio = null_share * np.exp(np.minimum(log_ratio, 100.0))
    return np.where(cases.is_exact, cases.value == 0, ratio)
