"""Logs of tail probabilities, which stay finite long after the probabilities underflow."""

import numpy as np
from scipy import special

from skeb._numerics.arrays import TINY, Array

# Doubles end near 1e-308, or exp(-709). SciPy's tails are trusted until somewhat short of that.
_UNDERFLOW, LOG_UNDERFLOW = 1e-280, -600

# Terms of a continued fraction. So far into a tail, ten times as many change no digit.
_DEPTH = 60


def log_beta_cdf(a: Array, b: Array, log_odds: Array) -> Array:
    """Return the log of the beta cdf at the point whose log odds are given."""
    a, b, log_odds = np.broadcast_arrays(a, b, log_odds)
    x, complement = special.expit(log_odds), special.expit(-log_odds)
    result = special.betainc(a, b, x)
    # Near 1, only the complement has any digits left.
    close = complement < 1e-6
    result[close] = special.betaincc(b[close], a[close], complement[close])
    far = result < _UNDERFLOW
    result = np.log(np.maximum(result, TINY))
    a, b, x, log_odds = a[far], b[far], x[far], log_odds[far]
    fraction = np.ones(len(x))
    for m in range(_DEPTH, -1, -1) if len(x) else ():  # DLMF 8.17.22
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        fraction = 1 + odd / (1 + even / fraction)
    powers = a * special.log_expit(log_odds) + b * special.log_expit(-log_odds)
    result[far] = powers - special.betaln(a, b) - np.log(a * fraction)
    return result


def log_chi2_sf(x: Array, df: Array) -> Array:
    a, half = np.broadcast_arrays(df / 2, x / 2)
    result = special.gammaincc(a, half)
    far = result < _UNDERFLOW
    result = np.log(np.maximum(result, TINY))
    a, half = a[far], half[far]
    fraction = np.zeros(len(a))
    for m in range(_DEPTH, 0, -1) if len(a) else ():  # Legendre's continued fraction
        fraction = m * (a - m) / (half + 2 * m + 1 - a + fraction)
    result[far] = a * np.log(half) - half - special.gammaln(a) - np.log(half + 1 - a + fraction)
    return result


def chi2_from_log_sf(log_sf: Array, df: float) -> Array:
    """Return the chi-squared value whose upper tail has the given log probability."""
    result = special.chdtri(df, np.exp(np.clip(log_sf, LOG_UNDERFLOW, 0)))
    far = log_sf < LOG_UNDERFLOW
    x, target = result[far] - 2 * (log_sf[far] - LOG_UNDERFLOW), log_sf[far]
    for _ in range(8) if len(x) else ():  # Newton's steps, on what is nearly a straight line
        x += (log_chi2_sf(x, np.array(df)) - target) / (0.5 - (df / 2 - 1) / x)
    result[far] = x
    return result


def upper_tail_score(log_sf: Array) -> Array:
    """Return the normal score with the given log upper tail, kept above about -8."""
    return -special.ndtri_exp(np.minimum(log_sf, -1e-16))


def finite_log(values: Array) -> Array:
    return np.log(np.clip(values, TINY, np.finfo(float).max))


def log_f_sf(log_f: Array, dfn: Array, dfd: Array) -> Array:
    # Past this, the denominator is as good as known.
    dfd = np.minimum(dfd, 1e10)
    return log_beta_cdf(dfd / 2, dfn / 2, np.log(dfd / dfn) - log_f)


def t_score(t: Array, df: Array) -> Array:
    """Return the normal score with the same tail as a t statistic."""
    return np.sign(t) * t_score_size(finite_log(np.abs(t)), df)


def t_score_size(log_size: Array, df: Array) -> Array:
    """Return the size of that score, from the log of the statistic's."""
    return np.maximum(upper_tail_score(log_f_sf(2 * log_size, np.ones(1), df) - np.log(2)), 0)
