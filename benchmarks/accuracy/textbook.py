"""Priors of two parameters, fitted by maximum likelihood. Each is hard to beat where it is true."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats


def _normal_slab(x, se, scale):
    return stats.norm.logpdf(x, 0, np.hypot(se, scale))


def _exponential_slab(x, se, scale):
    ratio = se / scale
    return special.log_ndtr(x / se - ratio) + ratio**2 / 2 - x / scale - np.log(scale)


def _laplace_slab(x, se, scale):
    return np.logaddexp(_exponential_slab(x, se, scale), _exponential_slab(-x, se, scale)) - np.log(
        2
    )


def _with_zeros(slab):
    def log_density(x, se, log_odds, log_scale):
        null = special.log_expit(log_odds) + stats.norm.logpdf(x, 0, se)
        return np.logaddexp(null, special.log_expit(-log_odds) + slab(x, se, np.exp(log_scale)))

    return log_density


def _normal(x, se, mean, log_sd):
    return _normal_slab(x - mean, se, np.exp(log_sd))


def _fitted(log_density):
    def method(table):
        x, se = table.estimate.to_numpy(), table.se.to_numpy()
        best = optimize.minimize(
            lambda own: -log_density(x, se, *own).sum(), [0, 0.5], bounds=[(-15, 15), (-5, 5)]
        ).x
        # Tweedie's formula, by a central difference.
        above, below = (log_density(x + step * se, se, *best) for step in (1e-4, -1e-4))
        return pd.DataFrame({"posterior_mean": x + se * (above - below) / 2e-4})

    return method


TEXTBOOK = {
    "normal": _fitted(_normal),
    "zeros + normal": _fitted(_with_zeros(_normal_slab)),
    "zeros + Laplace": _fitted(_with_zeros(_laplace_slab)),
    "zeros + exponential": _fitted(_with_zeros(_exponential_slab)),
}
