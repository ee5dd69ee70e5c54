"""Replace an estimated correlation matrix by the simplest one that its errors allow."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from skeb._numerics.arrays import Array
from skeb.multivariate._noise_sampler import LEAST_EIGENVALUE, as_correlation

# Fisher's z has variance 1 / n when the nulls are known. In simulations, having to find them made
# it about twice that, and left a bias of about the second figure, which more rows do not remove.
_INFLATION, _BIAS = 2.0, 0.015

# How often each test may refuse a form that is right.
_LEVEL = 0.02

# A bound on the time taken. More factors than this save little over the full matrix.
_MAX_FACTORS = 10


def simplest_form(estimate: Array, n_null: Array) -> Array:
    """Try the identity, one common correlation and a few factors, or else shrink the estimate.

    ``n_null`` is the number of rows behind each entry. One with none is filled in from the rest.
    """
    d = len(estimate)
    weight = n_null / (_INFLATION + _BIAS**2 * n_null) * (1 - np.eye(d))
    pairs = np.nonzero(np.triu(weight))
    n_pairs = len(pairs[0])
    if not n_pairs:
        return np.eye(d)

    def misfits(form: Array) -> Array:
        return weight[pairs] * (np.arctanh(estimate[pairs]) - np.arctanh(form[pairs])) ** 2

    def fits(form: Array, n_parameters: int) -> bool:
        if np.linalg.eigvalsh(form)[0] < LEAST_EIGENVALUE / 2:
            return False
        squares = misfits(form)
        return bool(
            squares.sum() <= stats.chi2.isf(_LEVEL, max(n_pairs - n_parameters, 1))
            and squares.max() <= stats.chi2.isf(_LEVEL / n_pairs, 1)
        )

    mean = np.average(estimate, weights=weight)
    common = _unit_diagonal(np.full((d, d), max(mean, (LEAST_EIGENVALUE - 1) / (d - 1))))
    # Shared effects move all pairs together, so their mean is only as sure as one column's.
    mean_error = max(np.sqrt(d / weight.sum()), _BIAS)
    if abs(mean) < 2.5 * mean_error and (fits(np.eye(d), 0) or fits(common, 1)):
        return np.eye(d)
    if fits(common, 1):
        return common
    for form, n_parameters in _factor_forms(estimate, weight):
        # A form with nearly a parameter for each pair fits anything, and gains nothing.
        if n_parameters > n_pairs * 2 / 3:
            break
        if fits(form, n_parameters):
            return form
    # James and Stein's factor, but no entry moves by more than its error (Efron and Morris).
    shrinkage = min(max(n_pairs - 3, 0) / max(misfits(common).sum(), 1), 1)
    limit = (1 - estimate**2) / np.sqrt(np.maximum(weight, 1))
    shrunk = estimate + np.clip(shrinkage * (common - estimate), -limit, limit)
    return _unit_diagonal(as_correlation(shrunk))


def _factor_forms(estimate: Array, weight: Array) -> Iterator[tuple[Array, int]]:
    """Yield matrices of ever more factors, each with its number of parameters."""
    d, trust = len(estimate), weight / weight.max()
    for rank in range(1, min(d - 1, _MAX_FACTORS) + 1):
        shared = estimate
        for _ in range(25):  # principal axes, filling in the diagonal and the unsure entries
            values, vectors = np.linalg.eigh(trust * estimate + (1 - trust) * shared)
            loadings = vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0))
            shared = loadings @ loadings.T
        n_parameters = d * rank - rank * (rank - 1) // 2
        # If the factors explain as much of every column, the rest is a multiple of the identity.
        lengths = np.maximum(np.linalg.norm(loadings, axis=1), 1e-12)
        cosines = shared / np.outer(lengths, lengths)
        if size := np.sum(weight * cosines**2):
            even = cosines * np.sum(weight * cosines * estimate) / size
            yield _unit_diagonal(even), n_parameters - d + 1
        yield _unit_diagonal(shared), n_parameters


def _unit_diagonal(matrix: Array) -> Array:
    return np.where(np.eye(len(matrix), dtype=bool), 1.0, matrix)
