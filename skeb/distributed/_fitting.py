"""Fit an estimator to a Dask collection, from its summaries or from a sample of its rows."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skeb._base import ColumnEstimator, TableEstimator, all_or_nothing
from skeb.distributed._partitions import by_rows, weighted_partitions
from skeb.distributed._sampling import fit_to_sample
from skeb.distributed._summaries import fit_to_summaries


def fit(
    estimator: Any,
    X: Any,
    sample_weight: Any = None,
    *,
    sample_size: int = 200_000,
    random_state: Any = 0,
    verbose: bool = False,
) -> Any:
    """Fit an estimator to a Dask array or DataFrame, without holding it in memory.

    Each partition is reduced to a summary of bounded size, the summaries are added up, and the
    fit runs on their sum in this process. The result is that of ``estimator.fit`` in memory. X is
    read once, or twice if its errors are estimated.

    An estimator with covariates and :class:`~skeb.MultivariateShrinker` need the rows themselves.
    They learn from a random sample of ``sample_size`` rows, for which X is read twice.

    Parameters
    ----------
    estimator : estimator
        A density, a prior, a shrinker or :class:`~skeb.LocalFdr`.
    X : Dask array or DataFrame of shape (n_cases, n_features)
        The cases. The work runs on the current Dask scheduler.
    sample_weight : Dask array or Series of shape (n_cases,), default=None
        How many times each row occurs, partitioned like X. Take it from the same Dask DataFrame
        or array as X, and the two are read together.
    sample_size : int, default=200_000
        The most rows that are brought into this process, by the estimators that need rows. If X
        has no more, the fit is that in memory. The other estimators always learn from every row.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the sample, which depends on the order of the rows but not on the partitions.
    verbose : bool, default=False
        Whether to show progress on standard error.

    Returns
    -------
    estimator
        The same estimator, fitted.

    See Also
    --------
    transform : Each case's result, lazily.
    to_frame : Each case's mean, interval and false sign rate, lazily.

    Examples
    --------
    >>> import dask.array as da
    >>> import skeb
    >>> X = da.random.default_rng(0).normal(0, 2, (1_000_000, 1), chunks=(100_000, 1))
    >>> skeb.distributed.fit(skeb.NormalPrior(), X).variance_.round(1)
    array([3.])
    """
    if not isinstance(estimator, TableEstimator):
        raise ValueError(
            f"{type(estimator).__name__} cannot be fitted by partition, as only skeb's densities, "
            "priors, shrinkers and LocalFdr can. Fit it in memory, to a sample if need be, and "
            "then use skeb.distributed.transform."
        )
    if isinstance(sample_size, bool) or not isinstance(sample_size, Integral) or sample_size < 1:
        raise ValueError(
            f"sample_size must be a positive whole number of rows, such as 200_000, not "
            f"{sample_size!r}."
        )
    X = by_rows(X)
    parts = weighted_partitions(X, sample_weight)
    with all_or_nothing(estimator):
        if isinstance(estimator, ColumnEstimator) and estimator._covariate_columns() is None:
            fit_to_summaries(estimator, X, parts, verbose)
        else:
            fit_to_sample(estimator, X, parts, int(sample_size), _generator(random_state), verbose)
    return estimator


def _generator(random_state: Any) -> np.random.Generator:
    """Only a Generator draws without replacement in memory that does not grow with the rows."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1, size=4))
