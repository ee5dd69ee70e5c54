"""Shrink rates, given as counts, in one call."""

from typing import Any

import numpy as np
import pandas as pd

from skeb._base.tables import table_against_overall
from skeb._core import Family
from skeb._core.intervals import check_interval
from skeb._core.reading.containers import both_in_memory
from skeb._numerics.arrays import Array
from skeb._warnings import warn
from skeb.families import Binomial, Poisson
from skeb.shrinkage._inputs import Inputs, read_inputs


def shrink_counts(
    counts: Any,
    *,
    trials: Any = None,
    exposure: Any = None,
    covariates: Any = None,
    level: float = 0.95,
    kind: str = "equal-tailed",
) -> pd.DataFrame:
    """Estimate each case's rate from its count and from all the others, with an interval.

    Parameters
    ----------
    counts : list, array or Series of shape (n_cases,)
        The successes or events of every case, zeros included. NaN comes back as NaN.
    trials : int, list, array or Series, default=None
        What the successes are out of, such as impressions or patients, for all cases or for each.
        The rate is then a chance, from 0 to 1.
    exposure : float, list, array or Series, default=None
        What the events occurred in, such as person-years or expected events, for all cases or for
        each. The rate is then events per unit of it. Give this or ``trials``. With neither, the
        rate is the expected count.
    covariates : Series, DataFrame, array or list, default=None
        What else is known of each case, a row a case, for :class:`CovariateShrinker`. Categorical,
        string and boolean columns are groups. A covariate may be missing.
    level : float, default=0.95
        The probability that an interval covers.
    kind : str, default="equal-tailed"
        The kind of interval: see :meth:`skeb.posterior.Posterior.interval`.

    Returns
    -------
    DataFrame
        The columns estimate (the raw rate), posterior_mean, posterior_sd, lower, upper and
        prob_above_overall, on the index of the input. The last is the chance that the case's true
        rate exceeds the total count over the total trials or exposure. A case with no trials or
        exposure has no estimate, and gets the prior.

    See Also
    --------
    shrink : The same for estimates with standard errors.
    TweedieShrinker : The estimator beneath, with the family ``Binomial`` or ``Poisson``.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> import numpy as np
    >>> import skeb
    >>> rng = np.random.default_rng(0)
    >>> visits = np.r_[4, 400, rng.integers(1, 400, 998)]
    >>> sales = np.r_[2, 60, rng.binomial(visits[2:], rng.beta(10, 90, 998))]
    >>> table = skeb.shrink_counts(sales, trials=visits)
    >>> table[["estimate", "posterior_mean", "prob_above_overall"]].head(2).round(2)
       estimate  posterior_mean  prob_above_overall
    0      0.50            0.11                0.68
    1      0.15            0.14                1.00
    """
    if trials is not None and exposure is not None:
        raise ValueError(
            "Give trials or exposure, not both. Use trials if each count is out of that many "
            "chances, such as clicks out of impressions, and exposure if it has no upper limit, "
            "such as claims in so many years."
        )
    check_interval(level, kind)
    name = "exposure" if trials is None else "trials"
    counts, size = both_in_memory(counts, exposure if trials is None else trials)
    inputs = read_inputs({"counts": counts, name: 1 if size is None else size}, covariates)
    inputs.require_positive_if_common(name, size)
    family = _poisson(inputs) if trials is None else _binomial(inputs)
    counts, sizes = inputs.columns.values()
    is_known = ~np.isnan(counts) & (sizes > 0)
    if not is_known.any():
        beside = "" if size is None else f", or its {name} is missing or zero"
        raise ValueError(
            f"There is no case to learn from: each count is missing{beside}. Check how the columns "
            "were read or merged."
        )
    posterior = inputs.posterior(family)
    overall = counts[is_known].sum() / sizes[is_known].sum()
    _report_unlearnable(overall, None if trials is None else sizes[is_known])
    return table_against_overall(posterior, overall, level, kind)


def _binomial(inputs: Inputs) -> Family:
    """Check the input in this function's words, and return its family."""
    counts, trials = inputs.columns.values()
    _check_counts(inputs, "For a rate, pass (rate * trials).round()")
    inputs.refuse(
        "trials",
        (trials < 0) | np.isinf(trials) | _is_fractional(trials),
        "Trials must be whole numbers, and not negative",
        "For an amount such as time at risk or expected events, use exposure= instead",
    )
    inputs.refuse(
        "counts",
        counts > trials,
        "There cannot be more successes than trials",
        "Check that the two are not swapped, and that trials includes the successes. If one trial "
        "can have several events, use exposure= instead",
    )
    shared = inputs.shared("trials")
    return Binomial(trials_column="trials") if shared is None else Binomial(round(shared))


def _poisson(inputs: Inputs) -> Family:
    """Check the input in this function's words, and return its family."""
    counts, exposure = inputs.columns.values()
    _check_counts(inputs, "For a rate, pass the events behind it, with trials= or exposure=")
    inputs.refuse(
        "exposure",
        (exposure < 0) | np.isinf(exposure),
        "An exposure must be finite and not negative",
        "Pass the exposure itself, not its log as for an offset, and NaN if it is missing",
    )
    inputs.refuse(
        "counts",
        (exposure == 0) & (counts > 0),
        "Events cannot occur with an exposure of zero",
        "Correct the exposure, or mark it as missing with NaN",
    )
    return Poisson() if inputs.shared("exposure") == 1 else Poisson("exposure")


def _check_counts(inputs: Inputs, if_rates: str) -> None:
    counts = inputs.columns["counts"]
    inputs.refuse(
        "counts",
        (counts < 0) | np.isinf(counts),
        "A count must be finite and not negative",
        "Correct the value, or mark it as missing with NaN",
    )
    inputs.refuse(
        "counts",
        _is_fractional(counts),
        "Counts must be whole numbers",
        f"{if_rates}. Weighted or adjusted counts have another noise: give those to skeb.shrink, "
        "with their standard errors",
    )


def _report_unlearnable(overall: float, trials: Array | None) -> None:
    """Warn of counts that cannot show how far the rates differ, however many there are."""
    if overall == 0 or (trials is not None and overall == 1):
        every, side = ("count is zero", "upper") if overall == 0 else ("trial succeeded", "lower")
        warn(
            f"Every {every}, so nothing tells the cases apart. The {side} limits are rough, and "
            "prob_above_overall means nothing. Check the column, or gather more data."
        )
    elif trials is not None and trials.max() == 1:
        warn(
            "No case has more than one trial, so the counts cannot show how far the rates differ, "
            "and how far they are shrunk is a guess. If these are raw rows, add up the successes "
            "and trials of each group first."
        )


def _is_fractional(numbers: Array) -> Array:
    # A rate times its trials is whole only up to rounding.
    return ~np.isclose(numbers, np.rint(numbers), rtol=0, atol=1e-8, equal_nan=True)
