"""Split and thin a summary whose cases have covariates, in ways that row order cannot affect."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skeb._core.cases import Cases
from skeb._numerics.arrays import Array

# About as many as the reference cases of a prior, which price its compound intervals.
_SAMPLE_SIZE = 512


def deal(weights: Array, n_folds: int) -> Array:
    """Deal the cases of each sorted point at random, and return their weights by fold.

    The deal is seeded. Dealing in turn would not do: each held-out part would copy the chance
    ripples of its training part.
    """
    rng, whole = np.random.default_rng(0), np.floor(weights + 1e-9)
    dealt = rng.multinomial(whole.astype(np.int64), np.full(n_folds, 1 / n_folds)) * 1.0
    fractions = np.where(weights - whole > 1e-9 * np.minimum(whole, 1), weights - whole, 0.0)
    dealt[np.arange(len(weights)), rng.integers(n_folds, size=len(weights))] += fractions
    return dealt


def into_folds(summary: Cases, n_folds: int) -> tuple[Cases, Array, Array]:
    """Return the cases with their ties split among folds, and each part's row and fold."""
    shares = deal(summary.weight, n_folds)
    rows, folds = np.nonzero(shares)
    return replace(summary[rows], weight=shares[rows, folds]), rows, folds


def row_keys(cases: Cases) -> Array:
    """Return a hash of each case, by which a fit recognises those that it was trained on."""
    matrix = cases.matrix()
    # NaN has many bit patterns.
    matrix[np.isnan(matrix)] = np.nan
    return pd.util.hash_pandas_object(pd.DataFrame(matrix), index=False).to_numpy()


def find_rows(keys: Array, cases: Cases) -> tuple[Array, Array]:
    """Return each case's place among a fit's sorted ``row_keys``, and whether it is there."""
    own = row_keys(cases)
    places = np.minimum(np.searchsorted(keys, own), len(keys) - 1)
    return places, keys[places] == own


def even_sample(summary: Cases, size: int = _SAMPLE_SIZE) -> Cases:
    """Return equally weighted cases, evenly spread through a summary, that stand for it."""
    levels = (np.arange(size) + 0.5) / size
    rows = np.searchsorted(np.cumsum(summary.weight) / summary.total, levels)
    return replace(summary[rows], weight=np.ones(size))
