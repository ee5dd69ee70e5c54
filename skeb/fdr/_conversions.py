"""Turn test statistics and p-values into z-values that are standard normal under the null."""

from typing import Any

import numpy as np
from scipy import special

from skeb._numerics.arrays import Array
from skeb._numerics.tails import finite_log, log_chi2_sf, log_f_sf, t_score_size, upper_tail_score
from skeb._warnings import warn
from skeb.fdr._arguments import like, log_sizes, paired, read
from skeb.fdr._p_checks import LARGEST_P, count_crowded_near_one, describe_filter, may_be_filtered

_LARGEST, _SMALLEST = np.finfo(float).max, np.finfo(float).smallest_subnormal
_NEAR_ONE = (
    "P-values near 1 become large negative z-values, which LocalFdr takes for discoveries. Unless "
    "they are evidence of effects the other way, give the p-values to skeb.false_discovery_rates."
)


def t_to_z(t: Any, df: Any) -> Any:
    """Return the z-values with the same tail probabilities as some t statistics.

    Parameters
    ----------
    t : float, array-like or Series
        The statistics. The result is finite however large they are, and NaN stays NaN.
    df : float or array-like
        Their degrees of freedom, paired with them by label where both have labels.

    Returns
    -------
    float, ndarray or Series, like ``t``

    See Also
    --------
    skeb.LocalFdr : Takes the result.

    Examples
    --------
    >>> from skeb.fdr import t_to_z
    >>> t_to_z([-2.0, 1e30], df=20).round(2)
    array([-1.89, 51.95])
    """
    values, (degrees,) = read(t, "t"), paired(t, "t", df=df)
    sizes = t_score_size(_finite_logs(t, values), _read_df(degrees, "df"))
    return like(t, np.sign(values) * sizes, df)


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

    See Also
    --------
    skeb.false_discovery_rates : Takes their p-values, and usually suits them better.

    Examples
    --------
    >>> from skeb.fdr import f_to_z
    >>> f_to_z([1.0, 10.0], dfn=3, dfd=40).round(2)
    array([0.25, 3.9 ])
    """
    log_f = _finite_logs(f, read(f, "f", least=0))
    upper, lower = paired(f, "f", dfn=dfn, dfd=dfd)
    log_sf = log_f_sf(log_f, _read_df(upper, "dfn"), _read_df(lower, "dfd"))
    return like(f, _one_sided_scores(log_sf), dfn, dfd)


def chi2_to_z(statistic: Any, null_df: Any) -> Any:
    """Return the z-values with the same upper tails as some chi-squared statistics.

    Parameters
    ----------
    statistic : float, array-like or Series
        The statistics. Only large ones are evidence, so only large z-values are.
    null_df : float or array-like
        Their degrees of freedom, paired with them by label where both have labels.

    Returns
    -------
    float, ndarray or Series, like ``statistic``

    See Also
    --------
    skeb.ChiSquaredTweedie : Takes the statistics as they are.

    Examples
    --------
    >>> from skeb.fdr import chi2_to_z
    >>> chi2_to_z([7.0, 10_000.0], null_df=7).round(2)
    array([ 0.18, 99.74])
    """
    values = np.minimum(read(statistic, "statistic", least=0), _LARGEST / 4)
    (degrees,) = paired(statistic, "statistic", null_df=null_df)
    log_sf = log_chi2_sf(values, _read_df(degrees, "null_df"))
    return like(statistic, _one_sided_scores(log_sf), null_df)


def p_to_z(p: Any, sign: Any = None) -> Any:
    """Return the z-values of some p-values.

    For p-values without signs, use :func:`skeb.false_discovery_rates` instead: here those near 1
    become large negative z-values.

    A p-value of 0 has lost its size, and becomes about 38.5. Without ``sign``, a p-value of 1
    becomes the z-value of the largest that so many tests would usually give. Each raises a
    :class:`~skeb.exceptions.DataWarning`, as does a list that looks filtered or crowds near 1.

    Parameters
    ----------
    p : float, array-like or Series
        The p-values. Text such as "1e-400" keeps its size, though no float can hold it.
    sign : float, array-like or Series, default=None
        The direction of each effect, or the effect itself. If given, the p-values are two-sided
        and the z-values take these signs. Otherwise small p-values become large z-values.

    Returns
    -------
    float, ndarray or Series, like ``p``

    See Also
    --------
    skeb.false_discovery_rates : Takes the p-values as they are.

    Examples
    --------
    >>> from skeb.fdr import p_to_z
    >>> p_to_z([0.05, 0.05], sign=[1, -3.2]).round(2)
    array([ 1.96, -1.96])
    """
    log_p = np.minimum(log_sizes(p, read(p, "p", least=0, most=LARGEST_P)), 0)
    (directions,) = paired(p, "p", sign=sign)
    if n_zeros := np.count_nonzero(log_p == -np.inf):
        warn(
            f"{n_zeros} p-value(s) are exactly 0, so their size is lost and they become z = 38.5. "
            "Convert the test statistics instead, or floor permutation p-values at 1 / (B + 1)."
        )
        log_p[log_p == -np.inf] = np.log(_SMALLEST)
    present = log_p[~np.isnan(log_p)]
    if may_be_filtered(present) and (
        message := describe_filter(*np.unique(np.exp(present), return_counts=True))
    ):
        warn(message)
    if sign is not None:
        signs = read(directions, "sign")
        # An effect that was rounded to 0 is harmless where its p-value is large anyway.
        is_unsigned = (signs == 0) & (log_p < np.log(0.5))
        if n_unsigned := np.count_nonzero(is_unsigned):
            warn(f"{n_unsigned} small p-value(s) have a sign of 0, so their z-values are NaN.")
        signs = np.where(is_unsigned, np.nan, np.sign(signs))
        return like(p, signs * -special.ndtri_exp(log_p - np.log(2)), sign)
    if n_ones := np.count_nonzero(present == 0):
        warn(
            f"{n_ones} p-value(s) are 1, which has no finite z-value, so they are placed with the "
            f"largest of the others. If they are two-sided, pass sign. {_NEAR_ONE}"
        )
        # The top one of n evenly spread p-values is 1 - 0.5 / n. A short list counts as 100.
        typical = np.log1p(-0.5 / max(len(present), 100))
        log_p = np.minimum(log_p, present[present < 0].max(initial=typical))
        return like(p, upper_tail_score(log_p))
    return like(p, _one_sided_scores(log_p))


def _one_sided_scores(log_p: Array) -> Array:
    if n_near := count_crowded_near_one(log_p[~np.isnan(log_p)]):
        warn(f"{n_near} p-value(s) lie nearer to 1 than chance explains. {_NEAR_ONE}")
    return upper_tail_score(log_p)


def _read_df(df: Any, name: str) -> Array:
    return read(df, name, least=1e-3)  # any positive number of practical use


def _finite_logs(data: Any, values: Array) -> Array:
    logs = log_sizes(data, values)
    return np.where(np.isinf(logs), finite_log(np.abs(values)), logs)
