"""Shrink a list of estimates in one call."""

from typing import Any

import numpy as np
import pandas as pd

from skeb._base.marginal import Marginal
from skeb._base.table import check_same_index, read_vector
from skeb.families import Normal
from skeb.posterior._posterior import check_interval
from skeb.shrinkage._tweedie import TweedieShrinker


def shrink(
    estimates: Any,
    se: Any = 1.0,
    level: float = 0.95,
    *,
    kind: str = "equal-tailed",
    marginal: Marginal[Any] | None = None,
) -> pd.DataFrame:
    """Correct noisy estimates for the winner's curse, and give each an interval.

    Parameters
    ----------
    estimates : list, array or Series of shape (n_cases,)
        Every estimate that was made, not just the significant ones. NaN comes back as NaN.
    se : float, list, array or Series, default=1.0
        The standard error of all, or of each. The default suits z-values.
    level : float, default=0.95
        The probability that an interval covers.
    kind : str, default="equal-tailed"
        The kind of interval: see :meth:`skeb.posterior.Posterior.interval`.
    marginal : density estimator or prior, default=None
        None means :class:`AveragedPrior`.

    Returns
    -------
    DataFrame
        The columns estimate, posterior_mean, posterior_sd, lower, upper and lfsr (the chance that
        the sign is wrong), on the index of the input.

    Examples
    --------
    >>> import skeb
    >>> X, means = skeb.datasets.make_spike_uniform(2000, random_state=0)
    >>> table = skeb.shrink(X[:, 0], se=1.0)
    >>> list(table.columns)
    ['estimate', 'posterior_mean', 'posterior_sd', 'lower', 'upper', 'lfsr']
    >>> print(table.posterior_mean.max() < table.estimate.max())
    True
    """
    check_interval(level, kind)
    check_same_index(estimates, se, "estimates", "se")
    own = Normal() if not isinstance(marginal, Marginal) else marginal._family()
    if repr(own) != repr(Normal()):
        raise ValueError(
            f"shrink takes its noise from se, but marginal has the family {own!r}. Leave that out, "
            "or use TweedieShrinker(marginal)."
        )
    values, index = read_vector(estimates, "estimates")
    errors, error_index = read_vector(se if np.ndim(se) else [se], "se")
    if np.ndim(se) == 0 and not 0 < errors[0] < np.inf:
        raise ValueError(f"A common se must be positive and finite, not {se!r}.")
    if np.ndim(se) and len(errors) != len(values):
        raise ValueError(
            f"There are {len(values)} estimates but {len(errors)} standard errors. Give se as "
            "one number, or one for each estimate."
        )
    if isinstance(se, pd.Series):
        index = error_index
    if 0 < errors.min() == errors.max() < np.inf:
        columns, family = {"estimates": values}, Normal(sd=errors[0])
    else:
        columns, family = {"estimates": values, "se": errors}, Normal(sd_column="se")
    X = pd.DataFrame(columns, index, copy=False)
    return TweedieShrinker(marginal, family).fit(X).posterior(X).to_frame(level, kind)
