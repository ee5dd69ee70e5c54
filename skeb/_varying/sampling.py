"""Choose the terms on a sample of a long table, and then fit them to all of it."""

import numpy as np

from skeb._numerics.arrays import Array

# A term that so many cases cannot show would hardly be worth its cost among any number.
SAMPLE_SIZE = 50_000

# Groups are sampled whole if there are this many, so that small ones stay recognisable.
_MANY_GROUPS = 1000


def sample_rows(covariates: Array, group_places: list[int], size: int) -> Array:
    """Mark a seeded sample of a summary's rows, which spans the range of each covariate."""
    rng, share = np.random.default_rng(0), size / len(covariates)
    is_kept = rng.random(len(covariates)) < share
    filled = np.nan_to_num(covariates[:, group_places], nan=-1).astype(np.intp)
    if filled.max(initial=0) >= _MANY_GROUPS:
        codes = filled[:, filled.max(axis=0).argmax()]
        # A group that is a large part of the table is sampled by row, as those in none are.
        is_small = (codes >= 0) & (np.bincount(codes + 1)[codes + 1] < size / 100)
        is_kept = np.where(is_small, rng.random(codes.max() + 1)[codes] < share, is_kept)
    for column in covariates.T:
        if not np.isnan(column).all():
            is_kept[[np.nanargmin(column), np.nanargmax(column)]] = True
    return is_kept
