"""How many cases are null, and how likely each is to be."""

from dataclasses import replace

import numpy as np

from skeb._numerics.arrays import Array
from skeb._numerics.rounding import coarse_step
from skeb._numerics.summary import Summary
from skeb.families._base import Likelihood
from skeb.posterior._model import Model


def null_statistics(summary: Summary, likelihood: Likelihood) -> Summary:
    """Return the sorted statistics that follow ``null_distribution`` when the case is null."""
    statistics = summary.values / likelihood.noise(summary.companion)
    return replace(summary, values=statistics, companion=None).sorted()


def central_null_share(statistics: Summary, likelihood: Likelihood) -> float:
    """Estimate the share of null cases from those with p-values above a half. It may exceed 1."""
    law = likelihood.null_distribution()
    window = law.ppf([0.25, 0.75] if likelihood.is_location else [0, 0.5])
    if step := coarse_step(statistics):
        # The window must hold whole heaps of rounded values.
        wall = statistics.values[0] + step / 2
        snapped = wall + step * np.rint((window - wall) / step)
        window = np.where(np.ptp(snapped) > 0, snapped, window)
        window[0] = window[0] if likelihood.is_location else 0.0
    inside = (statistics.values >= window[0]) & (statistics.values <= window[1])
    # Storey's extra case keeps the estimate off zero, and false discovery rates cautious.
    return (
        (1 + statistics.weights[inside].sum())
        / statistics.total
        / max(np.ptp(law.cdf(window)), 1e-3)
    )


def null_ratio(model: Model, null_share: float, values: Array, companion: Array | None) -> Array:
    """Return π0 f0 / f, which is the local fdr wherever it is at most 1."""
    likelihood = model.likelihood
    informative = np.True_ if companion is None else likelihood.is_informative(companion)
    usable = None if companion is None else np.where(informative, companion, 1.0)
    log_null = likelihood.log_likelihood(values, usable, np.zeros(1))
    log_ratio = np.where(informative, log_null - model.log_density(values, companion), 0.0)
    ratio = null_share * np.exp(np.minimum(log_ratio, 100.0))
    return (
        ratio if companion is None else np.where(likelihood.is_exact(companion), values == 0, ratio)
    )
