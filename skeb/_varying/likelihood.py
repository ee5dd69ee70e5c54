"""The likelihood by which a dependence is learned, with a few normals standing in for the shape.

A case has three *predictors*: its location, the log of its scale, and the log odds that it is null.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skeb._core import Cases, Family
from skeb._core.bayes import log_joint
from skeb._core.grids import case_positions, diffuse_prior, typical_noise
from skeb._core.links import link_of
from skeb._core.selection import among_kept
from skeb._numerics.arrays import Array, normalize_logs, weighted_quantile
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

# Finite differences move a component by this share of its marginal sd or variance.
_STEP = 2e-4


class Scores(NamedTuple):
    """The slopes of each case's log density, and the chances that it is null and that it is not."""

    predictors: Array
    shape: Array
    location_variance: Array
    null: Array
    nonnull: Array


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
        relative = np.minimum(np.sqrt(variances) / unit, 1e100) ** 2
        own = cls(cases, family, float(middle), float(unit), relative, log_stray)
        return own if like is None or like.log_null is None else own.with_null()

    def with_null(self) -> "Likelihood":
        null = np.array([self.family._null_value])
        return replace(self, log_null=self.family.log_likelihood(self.cases[:, None], null)[:, 0])

    def __call__(
        self, predictors: Array, shape: Array, location_variances: Array
    ) -> tuple[Array, Callable[[], Scores]]:
        """Return each case's log density, and a function that goes on to its slopes."""
        offsets, sds, weights = self.normals(shape)
        scales = np.exp(np.clip(predictors[:, [SCALE]], -MAX_LOG_SCALE, MAX_LOG_SCALE))
        own_variances = (scales * sds) ** 2
        means = predictors[:, [LOCATION]] + scales * offsets
        variances = own_variances + location_variances[:, None]
        log_nonnull = 0.0 if self.log_null is None else special.log_expit(-predictors[:, NULL])

        def joined(logs: Array, log_null: Array | None, log_stray: Any) -> Array:
            joint = np.empty((len(logs), len(weights) + 2), order="F")
            joint[:, 2:], joint[:, 1], joint[:, 0] = logs + np.log(weights), log_stray, -np.inf
            if log_null is not None:
                joint[:, 2:] += np.reshape(log_nonnull, (-1, 1))
                joint[:, 0] = log_null + log_nonnull + predictors[:, NULL]
            return joint

        logs, log_kept = self._log_marginal(means, variances), np.zeros(1)
        if is_filtered := self.family._left_out is not None:
            kept_logs = self._log_kept(means, variances)
            before, log_kept = normalize_logs(joined(kept_logs, self._log_null_kept(), -np.inf))
        joint = joined(logs, self.log_null, self.log_stray + log_kept)
        shares, log_density = normalize_logs(joint)

        def scores() -> Scores:
            null, own = shares[:, 0], shares[:, 2:]
            slopes = self._slopes(self._log_marginal, means, variances, logs)
            by_mean, by_variance = own * slopes[0], own * slopes[1]
            if is_filtered:
                # What counts is what a case's value adds to the news that it was kept.
                expected = before * (1 - shares[:, [1]])
                slopes = self._slopes(self._log_kept, means, variances, kept_logs)
                by_mean -= expected[:, 2:] * slopes[0]
                by_variance -= expected[:, 2:] * slopes[1]
                null, own = null - expected[:, 0], own - expected[:, 2:]
            by_sd, nonnull = 2 * by_variance * own_variances, own.sum(axis=1)
            by_predictor = np.zeros((len(own), 3), order="F")
            by_predictor[:, LOCATION] = total = by_mean.sum(axis=1)
            by_predictor[:, SCALE] = scales[:, 0] * (by_mean @ offsets) + by_sd.sum(axis=1)
            if self.log_null is not None:
                by_predictor[:, NULL] = null - (null + nonnull) * special.expit(predictors[:, NULL])
            by_shape = np.zeros((len(own), 3))
            if shape.shape[1] > 1:
                # The normals are recentred whenever one of them moves or gains weight.
                recentring = scales * total[:, None] * weights
                by_weight = own - nonnull[:, None] * weights - recentring * offsets
                by_shape = np.hstack([scales * by_mean - recentring, by_sd, by_weight])
            chances = shares[:, 0], shares[:, 2:].sum(axis=1)
            return Scores(by_predictor, by_shape, by_variance.sum(axis=1), *chances)

        return log_density - log_kept, scores

    def normals(self, shape: Array) -> tuple[Array, Array, Array]:
        """Return the means, which average 0, the sds and the weights of a shape's components."""
        if shape.shape[1] == 1:
            is_whole = self.family._is_location or self.family._is_discrete
            return (np.zeros(1), np.ones(1), np.ones(1)) if is_whole else _SPLIT_NORMAL
        weights = np.exp(np.clip(shape[2], -50, 50))
        weights /= weights.sum()
        return shape[0] - weights @ shape[0], np.exp(np.clip(shape[1], -10, 10)), weights

    def components(self, means: Array, variances: Array) -> tuple[Array, Array]:
        positions, variances = self.origin + self.unit * means, self.unit**2 * variances
        return link_of(self.family).components(positions, variances)

    def _log_marginal(self, means: Array, variances: Array) -> Array:
        return self.family._log_marginal(self.cases, *self.components(means, variances))

    def _log_kept(self, means: Array, variances: Array) -> Array:
        return self.family._log_kept(self.cases[:, None], *self.components(means, variances))

    def _log_null_kept(self) -> Array | None:
        return (
            None if self.log_null is None else self.family._log_kept(self.cases, *np.zeros((2, 1)))
        )

    def _slopes(
        self, function: Callable[[Array, Array], Array], means: Array, variances: Array, logs: Array
    ) -> tuple[Array, Array]:
        """Return the slopes of a log density or chance in each component's mean and variance."""
        if self.family._is_normal:
            precisions = 1 / (variances + self.noise_variances[:, None])
            distances = (self.cases.value[:, None] - self.origin) / self.unit - means
            by_mean = np.clip(distances * precisions, -1e50, 1e50)
            return by_mean, (by_mean**2 - precisions) / 2
        totals = variances + np.minimum(self.noise_variances, 1.0)[:, None]
        move, growth = _STEP * np.sqrt(totals), _STEP * totals
        return (
            (function(means + move, variances) - logs) / move,
            (function(means, variances + growth) - logs) / growth,
        )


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
