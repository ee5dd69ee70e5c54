"""The likelihood by which a dependence is learned, with a few normals standing in for the shape.

A case has three *predictors*: its location, the log of its scale, and the log odds that it is null.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from skeb._core import Cases, Family
from skeb._core.bayes import log_joint
from skeb._core.grids import case_positions, diffuse_prior, typical_noise
from skeb._core.links import link_of
from skeb._core.selection import among_kept
from skeb._numerics.arrays import Array, normalize_logs, weighted_quantile
from skeb._varying.marginals import MAX_NOISE, ByDifferences, Marginals, NormalNoise, StudentNoise
from skeb.families import Normal

LOCATION, SCALE, NULL = PREDICTORS = range(3)

# A shape has a row each for its normals' means, log sds and log weights. The start of three is
# symmetric, so that changing every sign changes nothing else.
ONE_NORMAL = np.zeros((3, 1))
THREE_NORMALS = np.array([[-0.6, 0.0, 0.6], [-0.4, 0.3, -0.4], [0.0, 0.0, 0.0]])
SHAPE_PRIOR_SDS = np.array([[1.5], [1.0], [1.5]])

# The components for variances and noncentralities cannot be wide, so three stand for one normal.
_SPLIT_NORMAL = np.array([-1.5, 0, 1.5]), np.full(3, 0.5), np.array([1, 4, 1]) / 6

# A scale may be this many powers of e from the spread of all the cases.
MAX_LOG_SCALE = 12.0

# A chance below this power of e is nothing, and the squares of smaller ones would be slow.
_LEAST_LOG = -300.0


class Scores(NamedTuple):
    """The slopes of each case's log density, and the chances that it is null and that it is not."""

    shared: Array  # a column for each predictor, and then for each entry of the shape
    location_variance: Array
    null: Array
    nonnull: Array

    @property
    def predictors(self) -> Array:
        return self.shared[:, :3]


@dataclass(frozen=True)
class Likelihood:
    """Locations and scales are measured on the link scale, from ``origin`` and in ``unit``.

    A case may also be a stray that no prior explains, so an outlier cannot bend the fit.
    """

    cases: Cases
    family: Family
    origin: float
    unit: float
    noise_variances: Array
    log_stray: Array
    log_null: Array | None = None

    @classmethod
    def of(cls, cases: Cases, family: Family, like: "Likelihood | None" = None) -> "Likelihood":
        estimates, variances = rough_estimates(cases, family)
        low, middle, high = weighted_quantile(estimates, cases.weight, [0.16, 0.5, 0.84])
        unit = max((high - low) / 2, np.sqrt(float(cases.quantile(0.15, of=variances))))
        if family._hides_cases:
            middle, unit = 0.0, max(unit, float(cases.quantile(0.5, of=np.abs(estimates))))
        middle, unit = (middle, unit) if like is None else (like.origin, like.unit)
        diffuse = diffuse_prior(cases, family, typical_noise(cases, family))
        log_stray = normalize_logs(log_joint(diffuse, cases, family))[1] - np.log1p(cases.total)
        log_stray -= among_kept(diffuse, cases, family)[1]
        relative = np.minimum(np.sqrt(variances) / unit, MAX_NOISE) ** 2
        own = cls(cases, family, float(middle), float(unit), relative, log_stray)
        return own if like is None or like.log_null is None else own.with_null()

    def with_null(self) -> "Likelihood":
        null = np.array([self.family._null_value])
        return replace(self, log_null=self.family.log_likelihood(self.cases[:, None], null)[:, 0])

    def __call__(
        self, predictors: Sequence[Array] | Array, shape: Array, location_variances: Array
    ) -> tuple[Array, Callable[[], Scores]]:
        """Return each case's log density, and a function that goes on to its slopes.

        Each of the three predictors has an entry for each case, or one for all.
        """
        offsets, sds, weights = self.normals(shape)
        n_cases, n_normals, has_null = len(self.cases), len(weights), self.log_null is not None
        scales = np.exp(predictors[SCALE].clip(-MAX_LOG_SCALE, MAX_LOG_SCALE))
        own_variances = (sds * sds)[:, None] * (scales * scales)
        means = predictors[LOCATION] + offsets[:, None] * scales
        variances = own_variances + location_variances
        log_odds = predictors[NULL].clip(_LEAST_LOG, -_LEAST_LOG) if has_null else -np.inf
        odds = np.exp(log_odds)
        log_total = np.log1p(odds)

        def joined(logs: Array, log_null: Array | None, log_stray: Any) -> tuple[Array, Array]:
            """Return the shares of the normals, the strays and any null, and their log total."""
            joint = np.empty((n_normals + 1 + has_null, n_cases))
            np.add(logs, np.log(weights)[:, None], out=joint[:n_normals])
            joint[n_normals] = log_stray + log_total
            if log_null is not None:
                joint[-1] = log_null + log_odds
            shares, log_sum = normalize_logs(joint, axis=0, least=_LEAST_LOG)
            return shares, log_sum - log_total

        logs, slopes = self._marginals(means, variances)
        if is_filtered := self.family._left_out is not None:
            kept = ByDifferences(self._log_kept, self.noise_variances)
            kept_logs, kept_slopes = kept(means, variances)
            before, log_kept = joined(kept_logs, self._log_null_kept(), -np.inf)
            shares, log_density = joined(logs, self.log_null, self.log_stray + log_kept)
            log_density -= log_kept
        else:
            shares, log_density = joined(logs, self.log_null, self.log_stray)

        def scores() -> Scores:
            own, null = shares[:n_normals], shares[-1] if has_null else np.zeros(n_cases)
            chances = null, (nonnull := own.sum(axis=0))
            by_mean, by_variance = (own * slope for slope in slopes())
            if is_filtered:
                # What counts is what a case's value adds to the news that it was kept.
                expected, (of_mean, of_variance) = before * (1 - shares[n_normals]), kept_slopes()
                by_mean -= expected[:n_normals] * of_mean
                by_variance -= expected[:n_normals] * of_variance
                null, own = null - expected[-1], own - expected[:n_normals]
                nonnull = own.sum(axis=0)
            rows = np.zeros((3 + shape.size, n_cases))
            by_sd, total = by_variance * (2 * own_variances), by_mean.sum(axis=0)
            rows[LOCATION], rows[SCALE] = total, scales * (offsets @ by_mean) + by_sd.sum(axis=0)
            if has_null:
                rows[NULL] = (null - nonnull * odds) / (1 + odds)
            if shape.shape[1] > 1:
                # The normals are recentred whenever one of them moves or gains weight.
                by_shape, total = rows[3:].reshape(3, n_normals, n_cases), scales * total
                by_shape[0], by_shape[1] = scales * by_mean - weights[:, None] * total, by_sd
                by_shape[2] = own - weights[:, None] * (nonnull + offsets[:, None] * total)
            return Scores(rows.T, by_variance.sum(axis=0), *chances)

        return log_density, scores

    def normals(self, shape: Array) -> tuple[Array, Array, Array]:
        """Return the means, which average 0, the sds and the weights of a shape's components."""
        if shape.shape[1] == 1:
            is_whole = self.family._is_location or self.family._is_discrete
            return (np.zeros(1), np.ones(1), np.ones(1)) if is_whole else _SPLIT_NORMAL
        weights = np.exp(shape[2].clip(-50, 50))
        weights /= weights.sum()
        return shape[0] - weights @ shape[0], np.exp(shape[1].clip(-10, 10)), weights

    def components(self, means: Array, variances: Array) -> tuple[Array, Array]:
        return _components(self.family, self.origin, self.unit, means, variances)

    @cached_property
    def _marginals(self) -> Marginals:
        cases, family = self.cases, self.family
        is_student = cases.students is not None and family._left_out is None
        if not (family._is_normal or is_student):
            function = partial(_log_marginal, cases, family, self.origin, self.unit)
            return ByDifferences(function, self.noise_variances)
        normal = NormalNoise.of(cases, case_positions(cases, family)[1], self.origin, self.unit)
        return StudentNoise.of(normal, cases.students) if is_student else normal

    def _log_kept(self, means: Array, variances: Array) -> Array:
        return self.family._log_kept(self.cases[:, None], *self.components(means, variances))

    def _log_null_kept(self) -> Array | None:
        return (
            None if self.log_null is None else self.family._log_kept(self.cases, *np.zeros((2, 1)))
        )


def _components(
    family: Family, origin: float, unit: float, means: Array, variances: Array
) -> tuple[Array, Array]:
    return link_of(family).components(origin + unit * means, unit**2 * variances)


def _log_marginal(
    cases: Cases, family: Family, origin: float, unit: float, means: Array, variances: Array
) -> Array:
    return family._log_marginal(cases, *_components(family, origin, unit, means, variances))


def rough_estimates(cases: Cases, family: Family) -> tuple[Array, Array]:
    """Return each case's own estimate on the link scale, finite even for 0, and its variance."""
    return link_of(family).moments(*family._components(*case_positions(cases, family)))


def as_normal(cases: Cases, family: Family) -> tuple[Cases, Family]:
    """Return cases as rough estimates on the link scale, with the normal family."""
    if family._has_errors:
        return cases, family
    estimates, variances = rough_estimates(cases, family)
    return Cases(estimates, cases.weight, np.sqrt(variances)), Normal()._checked()


def noise_variances_at(positions: Array, cases: Cases, family: Family) -> Array:
    """Return the variance of each case's estimate on the link scale, were it at a position."""
    link = link_of(family)
    return link.moments(
        *family._components(family._link(link.inverse(positions)), family._noise(cases))
    )[1]
