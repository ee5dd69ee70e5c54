"""Counts of events."""

from collections.abc import Iterator
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy import special, stats

from skeb._core import COMMON, Cases, ColumnSpec, Family, Model, Moments, Violation
from skeb._core.family import count_violations, widening_scales
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.kernels import GammaKernel
from skeb._numerics.log_density import LogDensity
from skeb._numerics.log_gamma import log_rising


class Poisson(Family):
    """A count is Poisson, with a mean of its rate times its exposure.

    Parameters
    ----------
    exposure_column : str, int, list of these or None, default=None
        The label or position of the column of X that holds each case's exposure. Without it
        every exposure is 1. A case with no exposure gets the prior.
    support : (int, int or None), default=(0, None)
        The least and greatest count that can be recorded. ``(1, None)`` suits species that are
        listed only once seen. The prior is then that of the recorded cases.

    See Also
    --------
    skeb.shrink_counts : Uses this family, with ``exposure``.
    Binomial : For counts out of a known total.

    Examples
    --------
    >>> from skeb.families import Poisson
    >>> Poisson(support=(1, 24))
    Poisson(support=(1, 24))
    """

    _kernel = GammaKernel()
    _takes_negatives = False
    _noise_field, _noise_name = "exposure", "exposure"
    _is_discrete = True
    _filter_remedy = ", or state the range that is recorded with Poisson(support=...)"
    _what_to_check = (
        "these are raw counts of independent events (counts out of a fixed number need Binomial, "
        "or trials= in shrink_counts)"
    )

    def __init__(
        self, exposure_column: ColumnSpec = None, support: tuple[int, int | None] = (0, None)
    ) -> None:
        self.exposure_column = exposure_column
        self.support = support

    def _checked(self) -> "Poisson":
        given: Any = self.support
        pair: Any = given if np.shape(given) == (2,) else (None, None)
        least, most = pair
        most = np.inf if most is None else most
        are_whole = isinstance(least, Integral) and (isinstance(most, Integral) or most == np.inf)
        if not (are_whole and 0 <= least < most):
            raise ValueError(
                "support of Poisson must be a pair of whole numbers with 0 <= least < greatest, "
                f"such as (1, 24) or (1, None), not {self.support!r}."
            )
        return super()._checked()._with(support=(least, most))

    @property
    def _least(self) -> float:
        return float(self.support[0])

    @property
    def _most(self) -> float:
        return float(self.support[1] or np.inf)

    @property
    def _is_truncated(self) -> bool:
        return self._least > 0 or self._most < np.inf

    @property
    def _null_value(self) -> float | None:
        return None if self._least else 0.0

    def _noise_columns(self) -> ColumnSpec:
        return self.exposure_column

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        yield from count_violations(cases.value, "counts")
        yield Violation(
            (cases.value < self._least) | (cases.value > self._most),
            f"Counts must lie in the support, {self._least:g} to {self._most:g}",
            "Widen Poisson's support, or leave the case out",
        )
        if cases.exposure is not None:
            yield Violation(
                (cases.exposure < 0) | (cases.exposure == np.inf),
                "An exposure must be finite and not negative",
                "Check that exposure_column names the exposures",
                in_noise_column=True,
            )
            yield Violation(
                (cases.exposure == 0) & (cases.value > 0),
                "Events cannot occur with an exposure of zero",
                "Correct the exposure, or mark it as missing with NaN",
            )

    def _link(self, parameters: Array) -> Array:
        return 2 * np.sqrt(parameters)

    def _inverse_link(self, positions: Array) -> Array:
        return positions * positions / 4

    def _noise(self, cases: Cases = COMMON) -> Any:
        return 1 / np.sqrt(_exposure(cases))

    def _estimate(self, cases: Cases) -> Array:
        return cases.value / _exposure(cases)

    def _destabilize(self, positions: Array, cases: Cases = COMMON) -> Array:
        return self._inverse_link(positions) * _exposure(cases)

    def _search_range(self, low: float, high: float) -> tuple[float, float]:
        # Counts at a truncation point are best explained by rates well past it.
        return 0.02 * low if self._least else low, 1.5 * high if self._most < np.inf else high

    def _outcomes(self, low: float, high: float) -> tuple[float, float]:
        return max(low, self._least), min(high, self._most)

    def _diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        scales, weights = widening_scales(10)
        means = self._inverse_link(np.hypot(position, width)) * scales
        return means, means, weights

    def log_likelihood(self, cases: Cases, parameters: Array) -> Array:
        means = np.maximum(parameters * _exposure(cases), TINY)

        def log_mass(counts: Any) -> Array:
            return counts * np.log(means) - means - special.gammaln(counts + 1)

        def tails(count: float) -> tuple[Array, Array]:
            return special.pdtr(count, means), special.pdtrc(count, means)

        if not self._is_truncated:
            return log_mass(cases.value)
        return log_mass(cases.value) - self._log_recorded(tails, log_mass)

    def _log_predictive(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        shape, rate = GammaKernel.shape_and_rate(centers, spreads)
        odds = _exposure(cases) / rate
        log_total = np.log1p(odds)
        log_chance, log_none = np.log(odds) - log_total, -shape * log_total

        def log_mass(counts: Any) -> Array:
            logs = counts * log_chance
            logs += log_none
            logs += log_rising(shape, counts)
            logs -= special.gammaln(counts + 1)
            return logs

        if not self._is_truncated:
            return log_mass(cases.value)
        tails = partial(_negative_binomial_tails, shape, odds)
        return log_mass(cases.value) - self._log_recorded(tails, log_mass)

    def _log_recorded(self, tails: Any, log_mass: Any) -> Array:
        """Return the log probability that a count falls in the support.

        ``tails`` gives the chances of at most, and of more than, some count.
        """
        below, from_least = tails(self._least - 1) if self._least else (0.0, 1.0)
        to_most, above = tails(self._most) if self._most < np.inf else (1.0, 0.0)
        from_left, from_right = to_most - below, from_least - above
        with np.errstate(divide="ignore"):
            recorded = np.log(np.maximum(np.where(below < 0.5, from_left, from_right), 0))
        # Where that underflows, the nearer end of the support holds nearly all of it.
        for end in (self._least, self._most):
            if end < np.inf:
                recorded = np.maximum(recorded, log_mass(end))
        return recorded

    def _update(self, cases: Cases, centers: Array, spreads: Array) -> tuple[Array, Array]:
        shape, rate = GammaKernel.shape_and_rate(centers, spreads)
        shape, rate = shape + cases.value, rate + _exposure(cases)
        return shape / rate, np.sqrt(shape) / rate

    def _sample(
        self, centers: Array, spreads: Array, cases: Cases, rng: np.random.Generator
    ) -> Array:
        smooth = spreads > 0
        exposure = np.broadcast_to(_exposure(cases), centers.shape)
        shape, rate = GammaKernel.shape_and_rate(centers[smooth], spreads[smooth])
        means = centers * exposure
        if not self._is_truncated:
            means[smooth] = rng.gamma(shape, exposure[smooth] / rate)
            return rng.poisson(np.minimum(means, 1e18)).astype(float)
        counts = np.empty(len(centers))
        for rows, counts_law in (
            (~smooth, stats.poisson(np.maximum(means[~smooth], 1e-12))),
            (smooth, stats.nbinom(shape, rate / (rate + exposure[smooth]))),
        ):
            levels = rng.uniform(counts_law.cdf(self._least - 1), counts_law.cdf(self._most))
            counts[rows] = counts_law.ppf(np.minimum(levels, 1 - 1e-16))
        return np.clip(counts, self._least, self._most)

    def _splits(self, cases: Cases) -> bool:
        return cases.noise_differs and not self._is_truncated

    def _split(self, cases: Cases, part: Cases) -> tuple[Cases, Cases]:
        part = part.at(np.minimum(part.value, cases.value))
        return part, Cases(cases.value - part.value, exposure=cases.exposure - part.exposure)

    def _tweedie(self, density: LogDensity, values: Array) -> Moments:
        """Robbins' formula: the posterior mean at x + 1 gives the next moment at x."""
        logs = [density(values + step) for step in range(4)]
        now, later, last = (
            (values + step + 1) * np.exp(np.minimum(logs[step + 1] - logs[step], 50.0))
            for step in range(3)
        )
        third = now * (later * (last - later) + (later - now) * (later - 2 * now))
        return Moments.from_cumulants(now, now * (later - now), third)

    def _natural_parameter(self, parameters: Array) -> Array:
        return np.log(np.maximum(parameters, TINY))

    def _natural_tweedie(self, density: LogDensity, values: Array) -> Moments:
        return Moments.from_cumulants(
            *(special.polygamma(k, values + 1) + density.spline(values, k + 1) for k in range(3))
        )

    def _risk(self, rule: Model, cases: Cases) -> Array:
        """With a greatest count, this is the loss on cases at least two below it.

        The loss at x is estimated from the frequencies of x + 1 and x + 2, so that of the top two
        counts has no unbiased estimate.
        """
        rates = self._estimate(cases)
        previous = rule.mean(cases.at(np.maximum(cases.value - 1, self._least)))
        above_least = cases.value - self._least
        return (
            (cases.value < self._most - 1.5) * rule.mean(cases) ** 2
            - 2 * ((above_least > 0.5) & (cases.value < self._most - 0.5)) * rates * previous
            + (above_least > 1.5) * rates * self._estimate(cases.at(cases.value - 1))
        )


def _negative_binomial_tails(shape: Array, odds: Array, count: float) -> tuple[Array, Array]:
    """Work from the smaller of the two chances, since a narrow component rounds the other to 1."""
    if count == 0:
        log_none = -shape * np.log1p(odds)
        return np.exp(log_none), -np.expm1(log_none)
    is_low = odds < 1
    a, b = np.where(is_low, count + 1, shape), np.where(is_low, shape, count + 1)
    chance = np.minimum(odds, 1) / (1 + odds)
    lower = special.betainc(a, b, chance)
    # The complement is far slower, and is needed only where it is small.
    upper, is_small = 1 - lower, lower > 0.999
    upper[is_small] = stats.beta.sf(chance[is_small], a[is_small], b[is_small])
    return np.where(is_low, upper, lower), np.where(is_low, lower, upper)


def _exposure(cases: Cases) -> Any:
    return 1.0 if cases.exposure is None else cases.exposure
