"""The simulations of the papers."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import stats
from sklearn.utils import check_scalar

from skeb._numerics.arrays import Array


def make_exponential(n_cases: int = 5000, *, random_state: Any = None) -> tuple[Array, Array]:
    """Draw unit normal noise around means at exponential quantiles (Efron 2011, Figure 1).

    Parameters
    ----------
    n_cases : int, default=5000
        The number of rows.
    random_state : int, Generator or None, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_cases, 1)
        The observations, in random order.
    parameters : ndarray of shape (n_cases,)
        The true means.

    See Also
    --------
    skeb.metrics.true_regret : Scores a fit against the true effects.

    References
    ----------
    Efron (2011). Tweedie's formula and selection bias.

    Examples
    --------
    >>> from skeb.datasets import make_exponential
    >>> X, parameters = make_exponential(random_state=0)
    >>> X.shape
    (5000, 1)
    """
    return _observe(stats.expon.ppf(_even_levels(n_cases)), np.random.default_rng(random_state))


def make_two_towers(n_cases: int = 1500, *, random_state: Any = None) -> tuple[Array, Array]:
    """Draw unit normal noise around two blocks of means (Efron 2019, Figure 1).

    A third of the means are spread evenly over -1.7 to -0.7, and the rest over 0.7 to 2.7.

    The parameters and results are those of :func:`make_exponential`.

    See Also
    --------
    make_gamnormal : A smooth prior from the same paper.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> from skeb.datasets import make_two_towers
    >>> X, parameters = make_two_towers(random_state=0)
    >>> X.shape
    (1500, 1)
    """
    levels = _even_levels(n_cases)
    means = 3 * levels + np.where(levels < 1 / 3, -1.7, -0.3)
    return _observe(means, np.random.default_rng(random_state))


def make_gamnormal(n_cases: int = 3200, *, random_state: Any = None) -> tuple[Array, Array]:
    """Draw unit normal noise around means at quantiles of Gamma(9) / 3 (Efron 2019, 48).

    The parameters and results are those of :func:`make_exponential`.

    See Also
    --------
    make_two_towers : A harder prior from the same paper.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> from skeb.datasets import make_gamnormal
    >>> X, parameters = make_gamnormal(random_state=0)
    >>> X.shape
    (3200, 1)
    """
    means = stats.gamma.ppf(_even_levels(n_cases), 9) / 3
    return _observe(means, np.random.default_rng(random_state))


def make_lognormal(n_cases: int = 400, *, random_state: Any = None) -> tuple[Array, Array]:
    """Draw unit normal noise around standard lognormal means (Jiang 2019, Table 1).

    The parameters and results are those of :func:`make_exponential`.

    See Also
    --------
    make_spike_uniform : A sparse prior from the same paper.

    References
    ----------
    Jiang (2019). Comment: empirical Bayes interval estimation.

    Examples
    --------
    >>> from skeb.datasets import make_lognormal
    >>> X, parameters = make_lognormal(random_state=0)
    >>> X.shape
    (400, 1)
    """
    rng = np.random.default_rng(random_state)
    return _observe(rng.lognormal(size=_checked(n_cases)), rng)


def make_spike_uniform(n_cases: int = 400, *, random_state: Any = None) -> tuple[Array, Array]:
    """Draw unit normal noise around means that are mostly zero (Jiang 2019, Table 3).

    A mean is 0 with probability 0.9, and otherwise uniform from -3 to 3.

    The parameters and results are those of :func:`make_exponential`.

    See Also
    --------
    make_lognormal : A skewed prior from the same paper.

    References
    ----------
    Jiang (2019). Comment: empirical Bayes interval estimation.

    Examples
    --------
    >>> from skeb.datasets import make_spike_uniform
    >>> X, parameters = make_spike_uniform(random_state=0)
    >>> X.shape
    (400, 1)
    """
    rng = np.random.default_rng(random_state)
    is_null = rng.random(_checked(n_cases)) < 0.9
    return _observe(np.where(is_null, 0.0, rng.uniform(-3, 3, n_cases)), rng)


def make_chi_squared(
    n_cases: int = 5000, *, null_df: float = 7, null_share: float = 0.9, random_state: Any = None
) -> tuple[Array, Array]:
    """Draw chi-squared statistics with gamma noncentralities (Du and Hu, Figures 3 and 4).

    The gamma has shape 2 and scale 10.

    Parameters
    ----------
    n_cases : int, default=5000
        The number of rows.
    null_df : float, default=7
        The degrees of freedom.
    null_share : float, default=0.9
        The probability that a noncentrality is zero.
    random_state : int, Generator or None, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_cases, 1)
        The observations, in random order.
    parameters : ndarray of shape (n_cases,)
        The true noncentralities.

    See Also
    --------
    skeb.ChiSquaredTweedie : Estimates the noncentralities.

    References
    ----------
    Du and Hu (2021). An empirical Bayes method for chi-squared data.

    Examples
    --------
    >>> from skeb.datasets import make_chi_squared
    >>> X, parameters = make_chi_squared(random_state=0)
    >>> X.shape
    (5000, 1)
    """
    check_scalar(null_share, "null_share", Real, min_val=0, max_val=1)
    rng = np.random.default_rng(random_state)
    is_null = rng.random(_checked(n_cases)) < null_share
    noncentralities = np.where(is_null, 0.0, rng.gamma(2, 10, n_cases))
    return rng.noncentral_chisquare(null_df, noncentralities)[:, None], noncentralities


def make_xor(
    n_samples: int = 300, n_features: int = 100, *, random_state: Any = None
) -> tuple[Array, Array]:
    """Draw a regression in which no single feature says anything (Du and Hu, equation 6.1).

    By the toss of a coin, the response is the parity of features 0 and 1 or that of features 2, 3
    and 4. Normal noise of standard deviation 0.5 is added.

    Parameters
    ----------
    n_samples : int, default=300
        The number of rows.
    n_features : int, default=100
        The number of features, at least 5.
    random_state : int, Generator or None, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        Fair binary features.
    y : ndarray of shape (n_samples,)
        The response.

    See Also
    --------
    skeb.InteractionScreen : Finds the features.

    References
    ----------
    Du and Hu (2021). An empirical Bayes method for chi-squared data.

    Examples
    --------
    >>> from skeb.datasets import make_xor
    >>> X, y = make_xor(random_state=0)
    >>> X.shape
    (300, 100)
    """
    check_scalar(n_features, "n_features", Integral, min_val=5)
    rng = np.random.default_rng(random_state)
    X = rng.integers(2, size=(n_samples, n_features)).astype(float)
    parity = np.where(rng.random(n_samples) < 0.5, X[:, :2].sum(axis=1), X[:, 2:5].sum(axis=1)) % 2
    return X, parity + rng.normal(0, 0.5, n_samples)


def _checked(n_cases: int) -> int:
    return check_scalar(n_cases, "n_cases", Integral, min_val=1)


def _even_levels(n_cases: int) -> Array:
    return (np.arange(_checked(n_cases)) + 0.5) / n_cases


def _observe(means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    means = rng.permutation(means)
    return rng.normal(means)[:, None], means
