"""Notice ratios that were given in place of their logs."""

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array
from skeb._warnings import warn

# Fewer cases show no shape, and more than the second number only cost time.
_LEAST_CASES, _MOST_CASES = 10, 20_000

# Ratios may be rounded to 0 now and then. Rates are 0 more often.
_MOST_ZEROS = 0.01

# A table of ratios has cases on both sides of 1, and most within several errors of it. Both
# numbers were chosen on simulated ratios and prices.
_LEAST_SIDE, _MOST_ERRORS = 0.15, 8.0

# A log-likelihood ratio that is about normal favours the wrong model by this under 1% of the time.
_LEAST_GAIN = 3.0

# Each scale is scored by a t law, so that a few outliers do not decide.
_DF, _N_STEPS = 5, 12

# Errors whose logs differ by less than this are as good as equal.
_ALIKE = 0.02

# The shares of a typical case's variance that may be put down to its noise.
_NOISE_SHARES = np.array([0.0, 0.1, 0.5, 0.9])[:, None]


def report_ratios(estimates: Array, se: Array) -> None:
    """Warn of positive estimates around 1 that are symmetric only on the log scale."""
    if not (estimates < 0).any() and _look_like_ratios(estimates, se):
        warn(
            "The estimates look like ratios: they are positive, lie around 1, and are more "
            "symmetric as logs. Odds ratios, hazard ratios and fold changes must be shrunk as "
            "logs, or lfsr and the intervals are wrong. Pass np.log(estimates) with the errors of "
            "those logs, which are se / estimates if se is that of the ratios. "
            "skeb.standard_errors(..., ratio=True) gets both from limits or p-values."
        )


def _look_like_ratios(estimates: Array, se: Array) -> bool:
    usable = (np.minimum(estimates, se) > 1e-30) & (np.maximum(estimates, se) < 1e30)
    n_cases = int(usable.sum())
    if n_cases < _LEAST_CASES or np.count_nonzero(estimates == 0) > _MOST_ZEROS * n_cases:
        return False
    x, se = estimates[usable], se[usable]
    if min(np.mean(x < 1), np.mean(x > 1)) < _LEAST_SIDE:
        return False
    rows = np.lexsort([se, x])[np.linspace(0, n_cases - 1, min(n_cases, _MOST_CASES)).astype(int)]
    x, se = x[rows], se[rows]
    if np.median(np.abs(np.log(x)) / se) > _MOST_ERRORS:
        return False
    # The errors of logs do not grow with the ratios, and those of ratios grow in proportion.
    as_logs = max(_log_likelihood(x, se, power=0, growth=own) for own in (0, 1))
    if as_logs < _log_likelihood(x, se, power=1, growth=0) + _LEAST_GAIN:
        return False
    # Rates and other sizes are skewed too, but less, and a count's error grows as its root.
    return all(as_logs > _log_likelihood(x, se, power=0.5, growth=own) for own in (0, 0.5))


def _log_likelihood(x: Array, se: Array, power: float, growth: float) -> float:
    """Score the claim that a Box-Cox power of x is symmetric, and se grows as x ** growth.

    The errors are scored too, as lognormal, since those that follow x would give it away.
    """
    logs = np.log(x)
    log_errors = np.log(se) - growth * logs
    of_errors = -len(x) * np.log(np.hypot(log_errors.std(), _ALIKE))
    of_values = _fit_t(special.boxcox(x, power), np.exp(log_errors)) + (power - 1) * logs.sum()
    return float(of_errors + of_values)


def _fit_t(values: Array, se: Array) -> float:
    """Return the log-likelihood at a centre and scale found by EM. Only ratios of errors count."""
    shapes = 1 - _NOISE_SHARES + _NOISE_SHARES * (se / np.median(se)) ** 2
    centre = np.median(values)
    squares = (values - centre) ** 2 / shapes
    # The floor keeps a heap of tied values from having an infinite density.
    floor = 1e-2 * np.quantile(squares, 0.95, axis=1, keepdims=True) + 1e-30
    variance = np.maximum(np.median(squares, axis=1, keepdims=True), floor)
    for _ in range(_N_STEPS):
        weights = (_DF + 1) / (_DF + squares / variance)
        centre = np.average(values + 0 * shapes, 1, weights / shapes, keepdims=True)
        squares = (values - centre) ** 2 / shapes
        variance = np.maximum(np.average(squares, 1, weights, keepdims=True), floor)
    terms = np.log(variance * shapes) + (_DF + 1) * np.log1p(squares / variance / _DF)
    return float(-terms.sum(axis=1).min() / 2)
