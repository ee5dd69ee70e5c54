"""What a fit learned of each case's location, scale and null share, as plain arrays."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skeb._core import Cases, Family
from skeb._core.sampling import find_rows, row_keys
from skeb._core.terms import Term
from skeb._numerics.arrays import Array, outer_root
from skeb._storage import record
from skeb._varying.groups import GroupEffect
from skeb._varying.likelihood import LOCATION, MAX_LOG_SCALE, NULL, SCALE
from skeb._varying.regression import Regression

# A log scale that the data hardly bound must not blow up the scale's mean.
_MAX_SCALE_DOUBT, _MAX_SCALE_ERROR = 1.0, 0.5


class Prediction(NamedTuple):
    """Each has a column for each predictor.

    ``doubts`` are the variances from small groups and missing covariates, which differ from case
    to case. ``errors`` are those from the fitted coefficients, which cases share.
    """

    means: Array
    doubts: Array
    errors: Array

    def scales(self) -> Array:
        doubt = np.minimum(self.doubts[:, SCALE], _MAX_SCALE_DOUBT)
        error = np.minimum(self.errors[:, SCALE], _MAX_SCALE_ERROR)
        logs = np.clip(self.means[:, SCALE], -2 * MAX_LOG_SCALE, 2 * MAX_LOG_SCALE)
        return np.exp(logs + doubt + error / 2)

    def null_odds(self) -> Array:
        """Return the log odds of the mean null share, by the probit approximation."""
        variances = self.doubts[:, NULL] + self.errors[:, NULL]
        return np.minimum(self.means[:, NULL] / np.sqrt(1 + np.pi * variances / 8), 30)


@record("fitted_term")
class FittedTerm:
    """The coefficients of all the terms have the covariance ``errors`` times its transpose."""

    predictor: int
    term: Term
    coefficients: Array
    errors: Array


@record("dependence")
class Dependence:
    """Locations are on the link scale, and scales are multiples of a typical case's.

    ``variances`` says how much each predictor varies with each covariate. ``keys`` are the sorted
    hashes of the training rows by which their groups' messages are found, and ``n_keyed`` of the
    covariates go into them.
    """

    intercepts: Array
    location_errors: Array
    unit: float
    terms: tuple[FittedTerm, ...]
    variances: Array
    groups: tuple[GroupEffect, ...]
    keys: Array
    n_keyed: int

    @classmethod
    def of(cls, fit: Regression, n_keyed: int) -> "Dependence":
        likelihood, cases, first = fit.likelihood, fit.likelihood.cases, 3 + fit.shape.size
        # The other parameters describe the shape, which is fitted afresh.
        kept = fit.errors[np.r_[LOCATION, first : len(fit.parameters)]]
        errors = outer_root(kept.T, np.ones(kept.shape[1]))
        sizes = np.cumsum([1, *(effect.term.size for effect in fit.effects)])
        of_location, *of_terms, _ = np.split(errors, sizes)
        terms = (
            FittedTerm(effect.predictor, effect.term, effect.coefficients, own)
            for effect, own in zip(fit.effects, of_terms, strict=True)
        )
        keys = row_keys(_as_given(cases, n_keyed)) if fit.groups else np.empty(0, np.uint64)
        order = np.argsort(keys)
        groups = (replace(own.effect, messages=own.effect.messages[order]) for own in fit.groups)
        location = likelihood.origin + likelihood.unit * fit.intercepts[LOCATION]
        null = -np.inf if likelihood.log_null is None else fit.intercepts[NULL]
        return cls(
            intercepts=np.array([location, 0.0, null]),
            location_errors=of_location[0],
            unit=likelihood.unit,
            terms=tuple(terms),
            variances=_variances(fit),
            groups=tuple(groups),
            keys=keys[order],
            n_keyed=n_keyed,
        )

    @property
    def followed(self) -> set[tuple[int, int]]:
        """The pairs of a predictor and a covariate that it follows."""
        of_terms = {(own.predictor, own.term.covariate) for own in self.terms}
        return of_terms | {(own.predictor, own.covariate) for own in self.groups}

    @property
    def moves(self) -> bool:
        return any(predictor == LOCATION for predictor, _ in self.followed)

    def slope(self, predictor: int, covariate: int) -> float:
        """Return a predictor's slope on a covariate that it can follow only along a line."""
        return self.unit * sum(
            float(np.diff(own.term.table @ own.coefficients)[0] / np.diff(own.term.knots)[0])
            for own in self.terms
            if (own.predictor, own.term.covariate) == (predictor, covariate)
        )

    def for_new_cases(self) -> "Dependence":
        """Return the same, without taking a case that equals a training row for that row."""
        groups = (replace(own, messages=np.zeros((1, 2))) for own in self.groups)
        return replace(self, groups=tuple(groups), keys=self.keys[:1])

    def predict(self, cases: Cases, family: Family) -> Prediction:
        covariates = with_log_noise(cases, family)
        means, doubts = np.zeros((len(cases), 3)), np.isnan(covariates) @ self.variances
        roots = np.zeros((3, len(cases), len(self.location_errors)))
        roots[LOCATION] = self.location_errors
        for own in self.terms:
            design = own.term.design(covariates)
            means[:, own.predictor] += design @ own.coefficients
            roots[own.predictor] += design @ own.errors
        if self.groups:
            rows, is_known = find_rows(self.keys, _as_given(cases, self.n_keyed))
            for group in self.groups:
                messages = group.messages[rows] * is_known[:, None]
                mean, variance = group.given_others(covariates, messages)
                means[:, group.predictor] += mean
                doubts[:, group.predictor] += variance
        units = np.array([self.unit, 1.0, 1.0])
        errors = (roots**2).sum(axis=2).T
        return Prediction(self.intercepts + units * means, units**2 * doubts, units**2 * errors)


def with_log_noise(cases: Cases, family: Family) -> Array:
    """Return the covariates, with the log of the noise as the last."""
    with np.errstate(divide="ignore"):
        logs = np.clip(np.log(np.broadcast_to(family._noise(cases), len(cases))), -1e3, 1e3)
    return logs[:, None] if cases.covariates is None else np.c_[cases.covariates, logs]


def _variances(fit: Regression) -> Array:
    """Return the variance of each predictor's terms in each covariate, where it is not missing."""
    covariates = with_log_noise(fit.likelihood.cases, fit.likelihood.family)
    totals: dict[tuple[int, int], Any] = defaultdict(float)
    for effect in fit.effects:
        totals[effect.term.covariate, effect.predictor] += effect.values
    variances = np.zeros((covariates.shape[1], 3))
    for pair, values in totals.items():
        weights = fit.weights * ~np.isnan(covariates[:, pair[0]])
        variances[pair] = np.average(values**2, weights=weights)
    return variances


def _as_given(cases: Cases, n_keyed: int) -> Cases:
    return replace(cases, covariates=cases.covariates[:, :n_keyed])
