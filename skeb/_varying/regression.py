"""The penalised fit of some terms to the three predictors, and its evidence."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from skeb._core import Cases
from skeb._core.terms import Term, best_variance
from skeb._numerics.arrays import Array, blocks, inverse_root
from skeb._numerics.hats import Hats
from skeb._varying.groups import GroupFit
from skeb._varying.likelihood import (
    LOCATION,
    ONE_NORMAL,
    SHAPE_PRIOR_SDS,
    Likelihood,
    Scores,
)

_INTERCEPT_SDS = np.array([10.0, 3.0, 3.0])

# The cases past a cutoff are as well explained by the far tail of a prior that lies anywhere behind
# it. So their location is measured from 0, and held near there.
_FILTERED_INTERCEPT_SDS = np.array([0.1, 3.0, 3.0])

# Where all the cases on one side are null, the likelihood alone would send a slope to infinity.
_MAX_VARIANCES = (np.inf, 9.0, 25.0)

# A fit ends when a step promises less log-likelihood than this, in all or for each case.
_TOLERANCE, _CASE_TOLERANCE = 0.01, 2e-7
_MAX_STEPS = 40

# The scores of this many cases for all the parameters stay in the processor's cache.
_BLOCK_ROWS = 2048


@dataclass(frozen=True, eq=False)
class Columns:
    """A term at some cases. Most are only tested, which needs no ``design``."""

    term: Term
    hats: Hats

    @cached_property
    def design(self) -> Array:
        return self.hats.times(self.term.table)


@dataclass(frozen=True, eq=False)
class Effect:
    """A term in one predictor. ``cost`` is what the search for the term's own form has spent."""

    predictor: int
    columns: Columns
    coefficients: Array
    variance: float = 1.0
    cost: float = 0.0

    @classmethod
    def of(cls, predictor: int, term: Term, covariates: Array) -> "Effect":
        return cls(predictor, Columns(term, term.hats(covariates)), np.zeros(term.size))

    def on(self, covariates: Array) -> "Effect":
        return replace(self, columns=Columns(self.term, self.term.hats(covariates)))

    @property
    def term(self) -> Term:
        return self.columns.term

    @property
    def design(self) -> Array:
        return self.columns.design

    @property
    def values(self) -> Array:
        # Unlike the operator, this is fast for a single column.
        return np.dot(self.design, self.coefficients)

    @property
    def pair(self) -> tuple[int, int]:
        return self.predictor, self.term.covariate

    @property
    def is_line(self) -> bool:
        return self.term.kind == "line"

    def with_variance(self, variance: float) -> "Effect":
        # A curve needs a large variance to free its finer columns.
        limit = _MAX_VARIANCES[self.predictor] * (1e4 if self.term.kind == "curve" else 1)
        return replace(self, variance=min(variance, limit))


@dataclass(frozen=True, eq=False)
class Regression:
    """The information is the outer product of the cases' scores (Berndt and others, 1974).

    It needs no second derivatives, and a single far case cannot pass for evidence under it.
    """

    likelihood: Likelihood
    intercepts: Array
    shape: Array
    effects: tuple[Effect, ...] = ()
    groups: tuple[GroupFit, ...] = ()

    @classmethod
    def start(cls, likelihood: Likelihood) -> "Regression":
        return cls(likelihood, np.zeros(3), ONE_NORMAL).maximized()

    def on(self, cases: Cases, covariates: Array) -> "Regression":
        """Return the same terms and coefficients for other cases, with groups that know nothing."""
        effects = tuple(own.on(covariates) for own in self.effects)
        groups = tuple(GroupFit.empty(*own.pair, covariates) for own in self.groups)
        likelihood = Likelihood.of(cases, self.likelihood.family, like=self.likelihood)
        return replace(self, likelihood=likelihood, effects=effects, groups=groups)

    def with_effect(self, number: int, *new: Effect) -> "Regression":
        """Replace one effect by another, or by none."""
        return replace(self, effects=(*self.effects[:number], *new, *self.effects[number + 1 :]))

    # ---- The parameters as one vector

    @cached_property
    def parameters(self) -> Array:
        parts = self.intercepts, self.shape.ravel(), *(own.coefficients for own in self.effects)
        return np.concatenate(parts)

    @cached_property
    def places(self) -> list[slice]:
        """Where each effect's coefficients are among the parameters."""
        sizes = (effect.term.size for effect in self.effects)
        return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=3 + self.shape.size))]

    @cached_property
    def _prior_precisions(self) -> Array:
        of_shape = np.broadcast_to(SHAPE_PRIOR_SDS, self.shape.shape).ravel() ** 2
        of_effects = (np.full(effect.term.size, effect.variance) for effect in self.effects)
        sds = _FILTERED_INTERCEPT_SDS if self.likelihood.family._hides_cases else _INTERCEPT_SDS
        return 1 / np.concatenate([sds**2, of_shape, *of_effects])

    def _at(self, parameters: Array) -> "Regression":
        pairs = zip(self.effects, self.places, strict=True)
        shape = parameters[3 : 3 + self.shape.size].reshape(self.shape.shape)
        effects = tuple(replace(effect, coefficients=parameters[own]) for effect, own in pairs)
        fit = Regression(self.likelihood, parameters[:3], shape, effects, self.groups)
        # A step changes nothing else, so these need not be worked out again.
        vars(fit).update(
            parameters=parameters, places=self.places, _prior_precisions=self._prior_precisions
        )
        return fit

    # ---- What they imply

    @property
    def weights(self) -> Array:
        return self.likelihood.cases.weight

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The predictor and the covariate of each effect and each group effect."""
        return [own.pair for own in self.effects] + [own.pair for own in self.groups]

    @cached_property
    def null_share(self) -> float:
        return float(np.average(self.scores.null, weights=self.weights))

    @cached_property
    def _predictors(self) -> list[Array]:
        """One that follows nothing has a single entry, which spares work for every case."""
        predictors = list(self.intercepts[:, None])
        for effect in self.effects:
            predictors[effect.predictor] = predictors[effect.predictor] + effect.values
        for group in self.groups:
            predictors[group.effect.predictor] = predictors[group.effect.predictor] + group.means
        return predictors

    @cached_property
    def predictors(self) -> Array:
        return np.array([np.broadcast_to(own, len(self.weights)) for own in self._predictors]).T

    @cached_property
    def location_variances(self) -> Array:
        """What missing covariates and small groups leave unknown of each location, or of all."""
        own = [group.variances for group in self.groups if group.effect.predictor == LOCATION]
        own += [missing * (shares @ values**2) for missing, shares, values in self._gaps.values()]
        return sum(own, np.zeros(1))

    @cached_property
    def _gaps(self) -> dict[int, tuple[Array, Array, Array]]:
        """For each covariate that moves the location and has gaps: the rows that miss it, the
        shares of the others, and how far it moves each of them.
        """
        gaps: dict[int, tuple[Array, Array, Array]] = {}
        for effect in self.effects:
            missing = effect.columns.hats.missing
            if effect.predictor == LOCATION and missing is not None:
                present, place = self.weights * ~missing, effect.term.covariate
                values = effect.values + (gaps[place][2] if place in gaps else 0)
                gaps[place] = missing, present / present.sum(), values
        return gaps

    @cached_property
    def _evaluated(self) -> tuple[Array, Callable[[], Scores]]:
        return self.likelihood(self._predictors, self.shape, self.location_variances)

    @property
    def log_densities(self) -> Array:
        return self._evaluated[0]

    @cached_property
    def scores(self) -> Scores:
        return self._evaluated[1]()

    @cached_property
    def objective(self) -> float:
        penalty = self._prior_precisions @ self.parameters**2 / 2
        return float(self.weights @ self.log_densities - penalty)

    def has_gaps(self, effect: Effect) -> bool:
        """Say whether an effect bears on the cases that miss its covariate, by their variance."""
        return effect.predictor == LOCATION and effect.term.covariate in self._gaps

    def scores_of(self, effect: Effect) -> Array:
        """Return each case's score for each of an effect's coefficients."""
        scores = self.scores.predictors[:, [effect.predictor]] * effect.design
        if self.has_gaps(effect):
            missing, shares, values = self._gaps[effect.term.covariate]
            growth = 2 * (shares * values) @ effect.design
            scores[missing] = np.outer(self.scores.location_variance[missing], growth)
        return scores

    def _jacobians(self) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of cases, with a row of their scores for each parameter."""
        shared = self.scores.shared.T
        with_gaps = {own: self.scores_of(own) for own in self.effects if self.has_gaps(own)}
        for rows in blocks(len(self.weights), _BLOCK_ROWS):
            block = np.empty((len(self.parameters), rows.stop - rows.start))
            block[: len(shared)] = shared[:, rows]
            for effect, place in zip(self.effects, self.places, strict=True):
                if effect in with_gaps:
                    block[place] = with_gaps[effect][rows].T
                else:
                    np.multiply(effect.design[rows].T, block[effect.predictor], out=block[place])
            yield rows, block

    def influences(self) -> Array:
        """Return each case's scores for the parameters, in the directions of ``errors``."""
        result = np.empty((len(self.weights), self.errors.shape[1]))
        for rows, block in self._jacobians():
            np.matmul(block.T, self.errors, out=result[rows])
        return result

    @cached_property
    def _information(self) -> Array:
        information, roots = np.diag(self._prior_precisions), np.sqrt(self.weights)
        for rows, block in self._jacobians():
            block *= roots[rows]
            information += block @ block.T
        return information

    @cached_property
    def errors(self) -> Array:
        """R, with R Rᵀ the posterior covariance of the parameters."""
        return inverse_root(self._information)

    @cached_property
    def gradient(self) -> Array:
        weights, scores = self.weights, self.scores.shared
        of_effects = (
            weights @ self.scores_of(own)
            if self.has_gaps(own)
            else np.dot(weights * scores[:, own.predictor], own.design)
            for own in self.effects
        )
        slopes = np.concatenate([weights @ scores, *of_effects])
        return slopes - self._prior_precisions * self.parameters

    @cached_property
    def log_evidence(self) -> float:
        """Laplace's approximation to the likelihood, averaged over the parameters' priors."""
        sds = self._prior_precisions**-0.5
        return self.objective - np.linalg.slogdet(sds[:, None] * self._information * sds)[1] / 2

    def term_complexity(self) -> float:
        """Return by how much the terms' freedom flatters the log-likelihood."""
        own = slice(3 + self.shape.size, None)
        errors = self.errors[own] * np.sqrt(self._prior_precisions[own])[:, None]
        penalty = self._prior_precisions[own] @ self.parameters[own] ** 2
        return float(penalty - np.linalg.slogdet(errors @ errors.T)[1]) / 2

    # ---- Fitting

    def maximized(self, max_steps: int = _MAX_STEPS) -> "Regression":
        """Take quasi-Newton steps, whose curvature starts as the information."""
        fit, covariance = self, self.errors @ self.errors.T
        for count in range(1, max_steps + 1):
            step = covariance @ fit.gradient
            promised = float(fit.gradient @ step)
            if promised < max(_TOLERANCE, _CASE_TOLERANCE * self.weights.sum()):
                break
            if (moved := fit._along(step, promised)) is None:
                break
            move, change = moved.parameters - fit.parameters, fit.gradient - moved.gradient
            # Far from the top, the information changes faster than updates can follow.
            if moved.objective - fit.objective > 0.01 * self.weights.sum() or not count % 10:
                covariance = moved.errors @ moved.errors.T
            elif (curvature := move @ change) > 0.01 * (move @ fit.gradient):
                rotation = np.eye(len(move)) - np.outer(move, change) / curvature
                covariance = rotation @ covariance @ rotation.T + np.outer(move, move) / curvature
            fit = moved
        return fit

    def _along(self, step: Array, promised: float) -> "Regression | None":
        length = min(1.0, 2 / np.abs(step[1 : 3 + self.shape.size]).max(initial=1e-9))
        for _ in range(8):
            trial = self._at(self.parameters + length * step)
            if trial.objective >= self.objective + 0.05 * length * promised:
                return trial
            length /= 3
        return None

    def support(self, number: int) -> tuple[float, float]:
        """Return an effect's likeliest variance and its log Bayes factor, given the others."""
        effect, errors = self.effects[number], self.errors[self.places[number]]
        precision = np.linalg.pinv(errors @ errors.T, hermitian=True)
        information = precision - np.eye(len(precision)) / effect.variance
        return best_variance(precision @ effect.coefficients, information)

    def retuned(self) -> "Regression":
        """Give each effect its likeliest prior variance, and fit again."""
        if not self.effects:
            return self
        effects = (own.with_variance(self.support(k)[0]) for k, own in enumerate(self.effects))
        return replace(self, effects=tuple(effects)).maximized()
