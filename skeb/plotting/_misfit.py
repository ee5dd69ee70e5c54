"""Hold residuals against the standard normal, and name the way in which they differ."""

import numpy as np
import pandas as pd
from scipy import special, stats

from skeb._numerics.arrays import Array

ALL, FITS = "All cases", "fits"
THIRDS = "Most precise third", "Middle third", "Noisiest third"

# Fewer show no shape, and leave a band that almost nothing could cross.
LEAST_CASES = 10

# The quantiles that are compared, from the 1st percentile to the 99th.
_LEVELS = special.ndtr(np.linspace(-2.33, 2.33, 41))

# On each side, for one quantile. A sound fit then crosses a band in about one table in twenty.
_CHANCE = 0.0003

# In predicted standard deviations. Enough cases would prove any misfit, however harmless.
_NEGLIGIBLE = 0.1


def compare(residuals: Array, noise: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the curves and the table of a ``CalibrationDisplay``."""
    parts = {name: residuals[rows] for name, rows in _parts(noise).items()}
    curves = {name: _curve(own) for name, own in parts.items()}
    rows = [
        (len(own), own.mean(), own.std(), _reading(curves[name])) for name, own in parts.items()
    ]
    table = pd.DataFrame(rows, list(parts), ["cases", "shift", "spread", "reading"])
    return pd.concat(curves, names=["part", None]).droplevel(1), table


def strays(curve: pd.DataFrame) -> pd.Series:
    return (curve.excess < curve.lower) | (curve.excess > curve.upper)


def _parts(noise: Array) -> dict[str, Array]:
    """Cases of equal noise stay together, so a third may be large, or missing."""
    places = (3 * (stats.rankdata(noise) - 0.5) / len(noise)).astype(int)
    thirds = {name: places == place for place, name in enumerate(THIRDS)}
    shown = {name: rows for name, rows in thirds.items() if LEAST_CASES <= rows.sum() < len(noise)}
    return {ALL: np.ones(len(noise), bool), **shown}


def _curve(residuals: Array) -> pd.DataFrame:
    """The k-th least of n uniform numbers is Beta(k, n + 1 - k), which gives the band."""
    n = len(residuals)
    ranks = np.unique(np.clip(np.rint(_LEVELS * (n + 1)), 1, n).astype(int))
    chances = np.array([[_CHANCE], [0.5], [1 - _CHANCE]])
    lower, predicted, upper = special.ndtri(stats.beta.ppf(chances, ranks, n + 1 - ranks))
    return pd.DataFrame(
        {
            "predicted": predicted,
            "excess": np.sort(residuals)[ranks - 1] - predicted,
            "lower": np.minimum(lower - predicted, -_NEGLIGIBLE),
            "upper": np.maximum(upper - predicted, _NEGLIGIBLE),
        }
    )


def _reading(curve: pd.DataFrame) -> str:
    """Split the curve into a level, a slope and a rest, and name the largest."""
    if not strays(curve).any():
        return FITS
    x, y, weights = curve.predicted, curve.excess, 1 / (curve.upper - curve.lower)
    slope, level = np.polyfit(x, y, 1, w=weights)
    parts = {
        "higher than predicted" if level > 0 else "lower than predicted": level,
        "wider than predicted" if slope > 0 else "narrower than predicted": slope * x,
        "another shape": y - level - slope * x,
    }
    return max(parts, key=lambda name: np.sum((weights * parts[name]) ** 2))
