"""Corbet's butterfly counts."""

import numpy as np

from skeb._numerics.arrays import Array

_SPECIES = "118 74 44 24 29 22 20 19 20 15 12 14 6 12 6 9 9 6 10 10 11 5 3 3"


def load_butterflies() -> tuple[Array, Array]:
    """Return how many butterfly species Corbet trapped once, twice, and so on to 24 times.

    He trapped for two years in Malaya (Fisher, Corbet and Williams 1943, as given in Efron 2019,
    Table 3). The family is ``Poisson(support=(1, 24))``.

    Returns
    -------
    X : ndarray of shape (24, 1)
        The counts 1 to 24.
    n_species : ndarray of shape (24,)
        The number of species with each count, to pass as ``sample_weight``.

    See Also
    --------
    skeb.priors.expected_new_species : Answers the question that Corbet asked.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> from skeb.datasets import load_butterflies
    >>> X, n_species = load_butterflies()
    >>> print(n_species.sum())
    501
    """
    return np.arange(1.0, 25)[:, None], np.array(_SPECIES.split(), int)
