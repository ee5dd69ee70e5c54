"""Tests of what a set of features adds to what is known already.

A gain is judged by two tests at once. One takes in every difference among the cells, as Q does.
The other looks only at the highest-order interaction, on one degree of freedom. That is the part of
an effect that no smaller set shows, and Q dilutes it with degrees of freedom that hold only noise.
"""

import numpy as np
from scipy import special

from skeb._numerics.arrays import TINY, Array, map_blocks
from skeb._numerics.tails import log_chi2_sf
from skeb.feature_selection._search import cell_numbers, cell_sums

# The highest-order test's part of the level. Where it is no help, Q must be larger by about 0.5.
_SHARE_OF_HIGHEST_ORDER = 0.2

# These keep a perfect split of a few samples, which class labels give by chance, from counting for
# much more than their number. Any figure from 5 to 20 does that, and hardly affects large cells.
_EXTRA_SAMPLES = 10

# Beside a response of variance 1, a sum of squares this small is rounding error.
_ROUNDING = 1e-9


def log_p_of_last_feature(bits: Array, response: Array, features: Array) -> Array:
    """Test whether each set's last feature moves the response within the cells of the others."""

    def of_block(features: Array) -> Array:
        counts, sums, variances = _cells_in_halves(bits, response, features)
        differences, errors, is_split = _differences(counts, sums, variances)
        informative = is_split & (variances > _ROUNDING)
        # A cell's variance includes the gain itself, which a likelihood ratio allows for.
        sizes = counts.sum(axis=0) + _EXTRA_SAMPLES
        q = -(sizes * np.log1p(-(informative * differences**2 / errors) / sizes)).sum(axis=1)
        highest = _highest_order(np.hstack([*counts]), np.hstack([*sums]), np.tile(variances, 2))
        overall = log_chi2_sf(q, np.maximum(informative.sum(axis=1), 1))
        return _joined(overall, log_chi2_sf(highest, np.ones(1)))

    return map_blocks(of_block, features, width=len(response))


def log_p_of_interplay(bits: Array, response: Array, features: Array) -> Array:
    """Test whether the last feature's effect differs among the others' cells, by Cochran's Q."""

    def of_block(features: Array) -> Array:
        differences, errors, is_split = _differences(*_cells_in_halves(bits, response, features))
        weights = is_split / errors
        common = (weights * differences).sum(axis=1) / np.maximum(weights.sum(axis=1), TINY)
        q = (weights * (differences - common[:, None]) ** 2).sum(axis=1)
        return log_chi2_sf(q, np.maximum(is_split.sum(axis=1) - 1, 1))

    return map_blocks(of_block, features, width=len(response))


def log_p_of_set(bits: Array, residuals: Array, features: tuple[int, ...]) -> tuple[float, Array]:
    """Test one set against residuals with mean 0, and return what it leaves of them too."""
    cells, n_cells = cell_numbers(bits, np.array([features]))[0], 2 ** len(features)
    counts, sums = np.bincount(cells, minlength=n_cells), np.bincount(cells, residuals, n_cells)
    left = residuals - (sums / np.maximum(counts, 1))[cells]
    df, unexplained = int(np.count_nonzero(counts)) - 1, left @ left + _ROUNDING
    gains = np.array([sums**2 @ (1 / np.maximum(counts, 1)), _highest_order(counts, sums, 1.0)])
    residual_df = max(len(left) - 1 - df, 1)
    p = special.betainc(residual_df / 2, np.array([df, 1]) / 2, unexplained / (unexplained + gains))
    overall, highest = np.log(np.maximum(p, TINY))
    return float(overall if df == 1 else _joined(overall, highest)), left


def _cells_in_halves(bits: Array, response: Array, features: Array) -> tuple[Array, Array, Array]:
    """Return counts and sums by (last feature, set, cell of the others), and variances by the rest.

    Each cell has its own variance. A pooled one would hide a gain beside a strong effect, and
    invent one where the cells differ in spread, as those of a class label do.
    """
    counts, sums = (np.array(np.hsplit(table, 2)) for table in cell_sums(bits, response, features))
    n, squares = cell_sums(bits, response**2, features[:, :-1])
    deviations = squares - sums.sum(axis=0) ** 2 / np.maximum(n, 1)
    return counts, sums, np.maximum(deviations / np.maximum(n - 1, 1), _ROUNDING)


def _differences(counts: Array, sums: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Return the difference of the halves' means, its variance, and whether both have samples."""
    sizes = np.maximum(counts, 1)
    low, high = sums / sizes
    return high - low, variances * (1 / sizes).sum(axis=0), counts.min(axis=0) > 0


def _highest_order(counts: Array, sums: Array, variances: Array | float) -> Array:
    """Return the squared z-value of the alternating sum of cell means, or 0 if a cell is empty."""
    signs = np.array([(-1) ** cell.bit_count() for cell in range(counts.shape[-1])])
    sizes = np.maximum(counts, 1)
    variance = (variances / sizes).sum(axis=-1)
    return np.where(counts.all(axis=-1), ((sums / sizes) @ signs) ** 2 / variance, 0)


def _joined(overall: Array, highest: Array) -> Array:
    """Combine two log p-values by a weighted Bonferroni bound."""
    share = _SHARE_OF_HIGHEST_ORDER
    return np.minimum(overall - np.log1p(-share), highest - np.log(share))
