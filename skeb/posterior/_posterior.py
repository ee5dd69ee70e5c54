"""The posterior distributions of a table of cases."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from skeb._core import Cases, Conditional, Model
from skeb._core.direct import apply_to_present
from skeb._core.drawing import draw
from skeb._core.intervals import check_interval, check_level
from skeb._core.quantiles import quantile
from skeb._core.quantities import (
    MEAN,
    SD,
    SIGN_ERRORS,
    TABLE_COLUMNS,
    expectation,
    probability,
    quantiles_at,
)
from skeb._core.tabulation import Quantity
from skeb._numerics.arrays import Array, as_columns
from skeb._storage import Storable
from skeb.posterior._arguments import read_argument
from skeb.posterior._columns import IntervalRule, lesser_sign_error, table_columns
from skeb.posterior._ranking.columns import best_in_groups, from_pool, mean_of_surer, read_k
from skeb.posterior._ranking.expected import expected_ranks
from skeb.posterior._ranking.fit_error import warn_of_fit_error
from skeb.posterior._ranking.limits import rank_limits
from skeb.posterior._ranking.top import top_chances
from skeb.posterior._rows import group_numbers, read_rows

# A function of a block's posteriors, and perhaps of an argument for each.
Statistic = Callable[..., Array]


class _Default(float):
    """A default that can be told from the same number when it is given."""


_LEVEL = _Default(0.95)

# So few draws can afford to invert the cdf, by which a seed gives what it always has.
_FEW_DRAWS = 2000


class Posterior(Storable):
    """The posterior of each case's effect, which reads like a frozen SciPy distribution.

    It is made by an estimator's ``posterior(X)``. Results have the shape of ``transform(X)``, and
    arguments broadcast against that shape. Their labels, if they have any, must agree with those
    of X. A density estimator knows only the moments, so its posterior is the normal approximation,
    with quantiles kept to the effect's range.

    ``posterior[rows]`` keeps some rows, by position or by a mask. Ranks are taken within each
    column among the rows that are kept and not missing, and rank 1 is the largest. Ties are broken
    at random. See :doc:`/ranking`.

    See Also
    --------
    skeb.TweedieShrinker : Makes one, as every shrinker and prior does.
    skeb.plotting.IntervalDisplay : Draws the leading intervals.

    References
    ----------
    Jiang (2019). Comment: empirical Bayes interval estimation.

    Stephens (2017). False discovery rates: a new deal.

    Examples
    --------
    >>> from skeb import GModelPrior
    >>> from skeb.datasets import make_gamnormal
    >>> X, means = make_gamnormal(random_state=0)
    >>> posterior = GModelPrior().fit(X).posterior([[5.0]])
    >>> posterior.to_frame().round(1)
       estimate  posterior_mean  posterior_sd  lower  upper  lfsr
    0       5.0             4.0           0.8    2.5    5.7   0.0
    >>> posterior.sf(4.0).round(2)  # the chance of an effect above 4
    array([[0.48]])
    """

    # Those that were stored without this attribute keep their compound intervals and their draws.
    _has_old_rules = True

    def __init__(
        self, columns: Sequence[tuple[Model, Cases]], names: Sequence[str], index: pd.Index
    ) -> None:
        self._columns = columns
        self._names = names
        self._index = index
        self._has_old_rules = False

    def __repr__(self) -> str:
        return f"<Posterior of {len(self._index)} cases in {len(self._columns)} column(s)>"

    def __len__(self) -> int:
        return len(self._index)

    def __getitem__(self, rows: Any) -> "Posterior":
        """Return the posterior of some rows. An integer keeps one row."""
        rows = read_rows(rows, self._index)
        columns = [(model, cases[rows]) for model, cases in self._columns]
        part = Posterior(columns, self._names, self._index[rows])
        part._has_old_rules = self._has_old_rules
        return part

    # A length and rows would otherwise have Python, NumPy and pandas unpack it without end.
    __iter__ = None

    def __bool__(self) -> bool:
        return True

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        holder = np.empty(1, object)
        holder.fill(self)
        return holder.reshape(()).astype(dtype or object)

    def mean(self) -> Array:
        """Return the posterior means."""
        return self._compute(MEAN)

    def std(self) -> Array:
        """Return the posterior standard deviations."""
        return np.maximum(self._compute(SD), 0)

    def var(self) -> Array:
        """Return the posterior variances."""
        return self.std() ** 2

    def skewness(self) -> Array:
        """Return the posterior skewnesses."""
        return self._compute(Quantity(Conditional.skewness))

    def median(self) -> Array:
        """Return the posterior medians."""
        return self.ppf(0.5)

    def cdf(self, t: Any) -> Array:
        """Return the probability that the effect is at most ``t``."""
        return self._probability(Conditional.cdf, self._read(t, "t"))

    def sf(self, t: Any) -> Array:
        """Return the probability that the effect exceeds ``t``."""
        return self._probability(Conditional.sf, self._read(t, "t"))

    def prob_exceeds(self, size: Any) -> Array:
        """Return the probability that the effect's absolute value exceeds ``size``."""
        size = self._read(size, "size")
        if np.any(size < 0):
            raise ValueError("size must not be negative. For one side, use sf(t) or cdf(t).")
        return self._probability(_outside, size)

    def lfsr(self) -> Array:
        """Return the local false sign rate: the chance that the likelier sign is wrong.

        An effect of exactly zero makes either sign wrong.
        """
        return self._by_column(
            lambda model, cases: lesser_sign_error(*model.answer([SIGN_ERRORS], cases))
        )

    def ppf(self, q: Any) -> Array:
        """Return the least effect at which the cdf reaches ``q``."""
        q = self._read(q, "q")
        if not np.all((q >= 0) & (q <= 1)):
            raise ValueError("q must lie between 0 and 1. For 2.5%, give 0.025.")
        return self._compute_at(quantile, q) if q.ndim else self._compute(quantiles_at(float(q)))

    def interval(
        self, level: float = _LEVEL, kind: str = "equal-tailed", *, confidence: float | None = None
    ) -> tuple[Array, Array]:
        """Return the lower and upper ends of an interval for each effect.

        Parameters
        ----------
        level : float, default=0.95
            The probability to cover. An interval includes its ends, so one that ends at an atom
            can cover more.
        kind : str, default="equal-tailed"
            - "equal-tailed" leaves the same probability on each side.
            - "shortest" is the shortest interval with that probability for each case.
            - "compound" has the least average length with that average coverage (Jiang 2019,
              equation 2). It saves length by covering doubtful cases less often.
            - "normal" is the mean plus or minus a multiple of the standard deviation.
            - "widened" is "normal" with the case's regret added to the variance, to allow for
              the error of the fit (Efron 2011, Remark I).
        confidence : float, default=None
            SciPy's name for ``level``. Give one or the other.

        Returns
        -------
        lower, upper : ndarray of shape (n_cases, n_columns)
        """
        if confidence is not None:
            if level is not _LEVEL:
                raise ValueError("level and confidence are two names for one thing. Give only one.")
            check_level(confidence, "confidence")
            level = confidence
        rule = self._interval_rule(level, kind)
        ends = self._by_column(lambda model, cases: rule.ends(model, cases, [])[0])
        return ends[:, 0], ends[:, 1]

    def expect(self, func: Callable[[Array], Array]) -> Array:
        """Return the posterior mean of a vectorised function of the effect.

        Smooth components are integrated by quadrature, so use ``cdf`` for an indicator.
        """
        return self._compute(expectation(func))

    def rvs(self, size: int | None = None, random_state: Any = None) -> Array:
        """Draw each effect once, or ``size`` times along a new first axis.

        ``random_state`` is an integer, a Generator, a RandomState or None.
        """
        if not isinstance(random_state, np.random.Generator):
            random_state = check_random_state(random_state)
        shape = () if size is None else tuple(np.atleast_1d(size))
        if prod(shape) * len(self) <= _FEW_DRAWS or self._has_old_rules:
            levels = random_state.uniform(1e-15, 1, (*shape, len(self), len(self._columns)))
            return self._compute_at(quantile, levels)
        if not isinstance(random_state, np.random.Generator):
            random_state = np.random.default_rng(random_state.randint(2**31 - 1, size=4))
        draws = self._by_column(partial(draw, n_draws=prod(shape), rng=random_state))
        return draws.swapaxes(0, 1).reshape(*shape, len(self._index), len(self._columns))

    def expected_rank(self) -> Array:
        """Return the posterior mean of each case's rank, where rank 1 is the largest."""
        return self._jointly(partial(from_pool, statistic=expected_ranks))

    def rank_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper ends of an equal-tailed interval for each case's rank.

        The ends are whole ranks and are included, so an interval can cover more than ``level``.
        """
        check_level(level, "level")
        limits = partial(rank_limits, level=level)
        ends = self._jointly(partial(from_pool, statistic=limits, shape=(2,)))
        for place, (model, _) in enumerate(self._columns):
            lower, upper = ends[:, :, place].T
            warn_of_fit_error(lower, upper, level, model.reference.total)
        return ends[:, 0], ends[:, 1]

    def prob_top(self, k: int) -> Array:
        """Return the probability that each case is among the ``k`` largest."""
        return self._jointly(partial(from_pool, statistic=partial(top_chances, k=read_k(k))))

    def prob_best(self, groups: Any = None) -> Array:
        """Return the probability that each case is the largest of its group.

        Parameters
        ----------
        groups : array-like of shape (n_cases,) or (n_cases, n_keys), default=None
            A label for each row, such as the test to which an arm belongs. A row whose label is
            missing gets NaN. By default all the rows are one group.

        Returns
        -------
        ndarray of shape (n_cases, n_columns)
        """
        numbers = np.zeros(len(self), int) if groups is None else group_numbers(groups, self._index)
        return self._jointly(partial(best_in_groups, groups=numbers))

    def svalues(self) -> Array:
        """Return the mean lfsr of all the cases whose sign is at least as sure as each one's.

        Of the cases with an s-value up to 0.05, at most 5% are expected to have the wrong sign
        (Stephens 2017).
        """
        return as_columns([mean_of_surer(rates) for rates in self.lfsr().T])

    def to_frame(self, level: float = 0.95, kind: str = "equal-tailed") -> pd.DataFrame:
        """Return a table on the index of X, with an interval of the given level and kind.

        Its columns are estimate, posterior_mean, posterior_sd, lower, upper and lfsr. If X has
        several columns of values, their names form an outer level.
        """
        table = self._by_column(partial(table_columns, rule=self._interval_rule(level, kind)))
        frames = [
            pd.DataFrame(table[:, :, place], self._index, TABLE_COLUMNS.copy(), copy=False)
            for place in range(len(self._columns))
        ]
        return frames[0] if len(frames) == 1 else pd.concat(frames, axis=1, keys=self._names)

    def _read(self, argument: Any, name: str) -> Array:
        return read_argument(argument, name, self._index, self._names)

    def _interval_rule(self, level: float, kind: str) -> IntervalRule:
        check_interval(level, kind)
        return IntervalRule(float(level), kind, self._has_old_rules)

    def _probability(self, statistic: Statistic, argument: Array) -> Array:
        if argument.ndim or np.isnan(argument):
            return np.clip(self._compute_at(statistic, argument), 0, 1)
        return np.clip(self._compute(probability(statistic, float(argument))), 0, 1)

    def _by_column(self, function: Callable[[Model, Cases], Array]) -> Array:
        return as_columns([model.dispatch(function, cases) for model, cases in self._columns])

    def _jointly(self, function: Callable[[Model, Cases], Array]) -> Array:
        """Unlike ``_by_column``, give the function all of a column's cases at once."""
        return as_columns([function(model, cases) for model, cases in self._columns])

    def _compute(self, quantity: Quantity) -> Array:
        return self._by_column(lambda model, cases: model.answer([quantity], cases)[0][:, 0])

    def _compute_at(self, statistic: Statistic, argument: Array) -> Array:
        shape = len(self._index), len(self._columns)
        argument = np.broadcast_to(argument, np.broadcast_shapes(argument.shape, shape))
        rows = np.broadcast_to(np.arange(shape[0])[:, None], argument.shape)
        owners = np.broadcast_to(np.arange(shape[1]), argument.shape)

        def at_arguments(model: Model, cases: Cases, arguments: Array) -> Array:
            return apply_to_present(model.in_blocks(statistic), cases, arguments)

        result = np.empty(argument.shape)
        for place, (model, cases) in enumerate(self._columns):
            own = owners == place
            result[own] = model.dispatch(at_arguments, cases[rows[own]], argument[own])
        return result


def _outside(conditional: Conditional, size: Array) -> Array:
    return conditional.sf(size) + conditional.cdf(-size, inclusive=False)
