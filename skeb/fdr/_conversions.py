"""Turn test statistics and p-values into z-values that are standard normal under the null."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skeb._base.table import Table, check_same_index, read_column, unmask
from skeb._numerics.arrays import Array
from skeb._numerics.tails import finite_log, log_chi2_sf, log_f_sf, t_score, upper_tail_score
from skeb._warnings import warn
from skeb.exceptions import DataWarning

_LARGEST = np.finfo(float).max


def t_to_z(t: Any, df: Any) -> Any:
    """Return the z-values with the same tail probabilities as some t statistics.

    Parameters
    ----------
    t : float, array-like or Series
        The statistics. The result is finite however large they are, and NaN stays NaN.
    df : float or array-like
        Their degrees of freedom.

    Returns
    -------
    float, ndarray or Series, like ``t``

    Examples
    --------
    >>> from skeb.fdr import t_to_z
    >>> t_to_z([-2.0, 1e30], df=20).round(2)
    array([-1.89, 51.95])
    """
    return _like(t, t_score(_read(t, "t"), _read_df(df, "df", t)), df)


def f_to_z(f: Any, dfn: Any, dfd: Any) -> Any:
    """Return the z-values with the same upper tails as some F statistics.

    Parameters
    ----------
    f : float, array-like or Series
        The statistics. Only large ones are evidence, so only large z-values are.
    dfn, dfd : float or array-like
        The degrees of freedom of the numerator and the denominator.

    Returns
    -------
    float, ndarray or Series, like ``f``

    Examples
    --------
    >>> from skeb.fdr import f_to_z
    >>> f_to_z([1.0, 10.0], dfn=3, dfd=40).round(2)
    array([0.25, 3.9 ])
    """
    values = _read(f, "f", least=0)
    log_sf = log_f_sf(finite_log(values), _read_df(dfn, "dfn", f), _read_df(dfd, "dfd", f))
    return _like(f, upper_tail_score(log_sf), dfn, dfd)


def chi2_to_z(statistic: Any, null_df: Any) -> Any:
    """Return the z-values with the same upper tails as some chi-squared statistics.

    Parameters
    ----------
    statistic : float, array-like or Series
        The statistics. Only large ones are evidence, so only large z-values are.
    null_df : float or array-like
        Their degrees of freedom.

    Returns
    -------
    float, ndarray or Series, like ``statistic``

    Examples
    --------
    >>> from skeb.fdr import chi2_to_z
    >>> chi2_to_z([7.0, 10_000.0], null_df=7).round(2)
    array([ 0.18, 99.74])
    """
    values = np.minimum(_read(statistic, "statistic", least=0), _LARGEST / 4)
    log_sf = log_chi2_sf(values, _read_df(null_df, "null_df", statistic))
    return _like(statistic, upper_tail_score(log_sf), null_df)


def p_to_z(p: Any, sign: Any = None) -> Any:
    """Return the z-values of some p-values.

    A p-value of 0 has lost its size, and becomes about 38.5. Without ``sign``, a p-value of 1
    becomes the z-value of the largest that so many tests would usually give. Each raises a
    :class:`~skeb.exceptions.DataWarning`, as does a long list with nothing above 0.4.

    Parameters
    ----------
    p : float, array-like or Series
        The p-values.
    sign : float, array-like or Series, default=None
        The direction of each effect, or the effect itself. If given, the p-values are two-sided
        and the z-values take these signs. Otherwise small p-values become large z-values.

    Returns
    -------
    float, ndarray or Series, like ``p``

    Examples
    --------
    >>> from skeb.fdr import p_to_z
    >>> p_to_z([0.05, 0.05], sign=[1, -3.2]).round(2)
    array([ 1.96, -1.96])
    """
    values = np.minimum(_read(p, "p", least=0, most=1 + 1e-6), 1)
    present = values[~np.isnan(values)]
    if n_zeros := np.count_nonzero(present == 0):
        _warn(
            f"{n_zeros} p-value(s) are exactly 0, so their size is lost and they become z = 38.5. "
            "Convert the test statistics instead, or floor permutation p-values at 1 / (B + 1)."
        )
    if len(present) >= 20 and present.max() <= 0.4:
        _warn(
            "No p-value is above 0.4, so the list looks filtered by significance. Empirical Bayes "
            "needs every test that was run."
        )
    log_p = np.log(np.maximum(values, 5e-324))
    if sign is not None:
        check_same_index(p, sign, "p", "sign")
        signs = _read(sign, "sign")
        if n_unsigned := np.count_nonzero((signs == 0) & (values < 0.5)):
            _warn(f"{n_unsigned} small p-value(s) have a sign of 0, so their z-values are NaN.")
        signs = np.where((signs == 0) & (values < 0.5), np.nan, np.sign(signs))
        return _like(p, signs * -special.ndtri_exp(log_p - np.log(2)), sign)
    if n_ones := np.count_nonzero(present == 1):
        _warn(
            f"{n_ones} p-value(s) are 1, which has no finite z-value, so they are placed with the "
            "largest of the others. If they are two-sided, pass sign."
        )
        largest = max(1 - 0.5 / max(len(present), 100), present[present < 1].max(initial=0))
        log_p = np.minimum(log_p, np.log(largest))
    return _like(p, upper_tail_score(log_p))


def _read(data: Any, name: str, least: float = -np.inf, most: float = np.inf) -> Array:
    is_series = isinstance(data, pd.Series)
    flat = data if is_series else unmask(data).ravel()
    index = data.index if is_series else pd.RangeIndex(len(flat))
    values = read_column(flat, name, index)
    if (outside := (values < least) | (values > most)).any():
        problem = f"{name} must lie between {least:g} and {most:.3g}"
        Table([values], [name], index).refuse(0, outside, problem, "Check that the column is right")
    return values.reshape(np.shape(data) or 1)


def _read_df(df: Any, name: str, statistics: Any) -> Array:
    check_same_index(statistics, df, "the_statistics", name)
    return _read(df, name, least=1e-3)


def _like(original: Any, z: Array, *others: Any) -> Any:
    if isinstance(original, pd.Series):
        return pd.Series(z, original.index, name=original.name)
    if isinstance(original, pd.DataFrame):
        return pd.DataFrame(z, original.index, original.columns)
    return z if any(np.ndim(given) for given in (original, *others)) else float(z[0])


def _warn(message: str) -> None:
    warn(message, DataWarning)
