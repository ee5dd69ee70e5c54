"""Choose the terms: add the best on offer while the evidence rises, and drop any it disowns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skeb._core.terms import Term, group_term, smooth_terms
from skeb._numerics.arrays import TINY, Array
from skeb._varying.groups import GroupFit
from skeb._varying.likelihood import (
    LOCATION,
    MAX_LOG_SCALE,
    NULL,
    SCALE,
    THREE_NORMALS,
    Likelihood,
    noise_variances_at,
)
from skeb._varying.regression import Effect, Regression
from skeb._varying.steps import Steps

# The log prior odds against a predictor's depending on a covariate at all, and against each term
# of that dependence. Together they ask a lone slope for about three standard errors.
_DEPENDENCE_COST, _TERM_COST = 2.0, 1.0

# Among millions of cases, a term could win by mending the search's own rough shape. So it must also
# gain this much a case. One that gains less saves about a thousandth of the Bayes risk.
_LEAST_GAIN = 1.5e-4

# Studies are sized to the effects that they expect, so this dependence is the usual one.
_SCALE_BY_NOISE_COST = 1.0

# The log prior odds against a null share where the data do as well without one.
_NULL_COST = 1.0

# Groups get columns of their own if they are this few, and this large on average.
_MAX_COLUMNS, _LEAST_GROUP = 40, 40

# In groups smaller than this, a case far from the others makes them all far from the rest of their
# group. That would pass for a difference in scale, so only their locations differ, if those do.
_TINY_GROUP = 10

# The steps that the coefficients take between two updates of the groups.
_BRIEF = 2

# A fit whose merit is this far below the best is not worth more terms.
_HOPELESS = 5.0

# Nor is one with a smaller share of nulls than this, if it loses to a fit with none.
_FEW_NULLS = 0.01

_MAX_ROUNDS, _MAX_TRIES = 25, 3
_MAX_GROUP_ROUNDS = 12


class Covariate(NamedTuple):
    """Which predictors may follow a column of the covariates, and how."""

    place: int
    predictors: tuple[int, ...]
    is_group: bool = False
    terms: tuple[Term, ...] | None = None  # if only these may be used
    only_line: bool = False


class _Offer(NamedTuple):
    name: Any
    addition: Effect | GroupFit
    gain: float

    def rank(self) -> float:
        """Far from the best fit, scores bend even where the truth is a line. So lines go first."""
        is_line = isinstance(self.addition, Effect) and self.addition.term.kind == "line"
        return -self.gain * (1.25 if is_line else 1)


@dataclass(eq=False)
class Search:
    covariates: Array
    roles: Sequence[Covariate]
    likelihood: Likelihood
    _effects: list[Effect] = field(default_factory=list)
    _groups: list[GroupFit] = field(default_factory=list)
    _steps: dict[int, Steps] = field(default_factory=dict)
    _tiny: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        weights = self.likelihood.cases.weight
        for place, predictors, is_group, terms, only_line in self.roles:
            column = self.covariates[:, place]
            if not np.fmax.reduce(column) > np.fmin.reduce(column):
                continue
            if is_group and np.nanmax(column) >= min(_MAX_COLUMNS, weights.sum() / _LEAST_GROUP):
                self._groups += [GroupFit.empty(own, place, self.covariates) for own in predictors]
                if weights.sum() < _TINY_GROUP * np.nanmax(column):
                    self._tiny.add(place)
                continue
            if is_group:
                terms = (group_term(place, self.covariates, weights),)
            elif only_line:
                terms = tuple(smooth_terms(place, self.covariates, weights))[:1]
            elif terms is None:
                terms = tuple(smooth_terms(place, self.covariates, weights))
                self._steps[place] = Steps.of(place, self.covariates, weights)
            for term in terms:
                effect = Effect.of(predictors[0], term, self.covariates)
                self._effects += [replace(effect, predictor=own) for own in predictors]

    def best(self) -> Regression:
        """Search with and without a share of nulls, and with one normal and then three.

        One normal goes first, since three could explain away groups that lie far apart.
        """
        fits = [self._climb(Regression.start(self.likelihood))]
        if (with_null := _with_null(fits[0])) is not None:
            fit = self._climb(Regression.start(with_null))
            has_nulls = np.average(fit.scores.null, weights=fit.weights) > _FEW_NULLS
            fits += [fit] if has_nulls or self._merit(fit) > self._merit(fits[0]) else []
        flexible = [self._settled(replace(fit, shape=THREE_NORMALS).maximized()) for fit in fits]
        for fit in sorted(flexible, key=self._merit, reverse=True):
            if self._merit(fit) > max(map(self._merit, fits)) - _HOPELESS:
                fits.append(self._climb(self._pruned(fit)))
        fit = max(fits, key=self._merit)
        return max(fit, replace(fit, likelihood=self.likelihood).maximized(), key=self._merit)

    def _merit(self, fit: Regression) -> float:
        pairs = [effect.pair for effect in fit.effects]
        pairs += [(group.effect.predictor, group.effect.covariate) for group in fit.groups]
        cost = sum(self._cost(*pair) for pair in set(pairs))
        cost += self._term_cost * len(pairs) + sum(effect.cost for effect in fit.effects)
        return fit.log_evidence - cost - _NULL_COST * (fit.likelihood.log_null is not None)

    @property
    def _term_cost(self) -> float:
        return _TERM_COST + _LEAST_GAIN * self.likelihood.cases.total

    def _cost(self, predictor: int, place: int) -> float:
        if predictor == SCALE and place == self.covariates.shape[1] - 1:
            return _SCALE_BY_NOISE_COST
        # More covariates give chance more tries.
        return _DEPENDENCE_COST + np.log(len({role.place for role in self.roles})) / 2

    def _climb(self, fit: Regression) -> Regression:
        tried: set[Any] = set()
        for _ in range(_MAX_ROUNDS):
            offers = [offer for offer in self._offers(fit, tried) if offer.gain > -1]
            for offer in sorted(offers, key=_Offer.rank)[:_MAX_TRIES]:
                trial = self._with(fit, offer.addition)
                if offer.name[0] != "step" or self._merit(trial) <= self._merit(fit):
                    tried.add(offer.name)
                if self._merit(trial) > self._merit(fit):
                    fit = self._pruned(trial)
                    break
            else:
                break
        return fit

    def _offers(self, fit: Regression, tried: set[Any]) -> Iterator[_Offer]:
        """Yield what may be added, with the gain in merit that its score test expects."""
        followed = {effect.pair for effect in fit.effects}

        has_nulls = np.average(fit.scores.null, weights=fit.weights) > _FEW_NULLS / 2

        def is_open(name: Any, predictor: int) -> bool:
            return name not in tried and (predictor != NULL or has_nulls)

        def cost(*pair: int) -> float:
            return self._term_cost + self._cost(*pair) * (pair not in followed)

        held = {(effect.predictor, id(effect.term)) for effect in fit.effects}
        for number, effect in enumerate(self._effects):
            predictor, term = effect.predictor, effect.term
            if is_open(("term", number), predictor) and (predictor, id(term)) not in held:
                variance, gain = fit.offer(effect)
                gain -= cost(predictor, term.covariate)
                yield _Offer(("term", number), effect.with_variance(variance), gain)
        for place, predictors, *_, only_line in self.roles:
            for predictor in predictors if place in self._steps and not only_line else ():
                name = "step", place, predictor
                if is_open(name, predictor) and (step := self._steps[place].offer(fit, predictor)):
                    yield _Offer(name, step[0], step[1] - cost(predictor, place))
        held = {(group.effect.predictor, group.effect.covariate) for group in fit.groups}
        for group in self._groups:
            pair = group.effect.predictor, group.effect.covariate
            is_taken = pair in held or (pair[1] in self._tiny and (LOCATION, pair[1]) in held)
            if is_open(("groups", *pair), pair[0]) and not is_taken:
                group = self._updated(fit, group)
                yield _Offer(("groups", *pair), group, group.log_bayes_factor - cost(*pair))

    def _with(self, fit: Regression, addition: Effect | GroupFit) -> Regression:
        if isinstance(addition, GroupFit):
            place, groups = addition.effect.covariate, fit.groups
            if place in self._tiny and addition.effect.predictor == LOCATION:
                groups = tuple(own for own in groups if own.effect.covariate != place)
            return self._settled(replace(fit, groups=(*groups, addition)).maximized(_BRIEF))
        return self._settled(replace(fit, effects=(*fit.effects, addition)).maximized())

    def _pruned(self, fit: Regression) -> Regression:
        doubtful = 2 * (_DEPENDENCE_COST + self._term_cost)
        for number in range(len(fit.effects)):
            if (line := self._nearest_line(fit, fit.effects[number])) is not None:
                fit = max(fit, fit.with_effect(number, line).maximized().retuned(), key=self._merit)
        for number in reversed(range(len(fit.effects))):
            # The quadratic estimate of its support only says whether a refit is worth trying.
            if fit.support(number)[1] < doubtful + fit.effects[number].cost:
                fit = max(fit, fit.with_effect(number).maximized().retuned(), key=self._merit)
        for number in reversed(range(len(fit.groups))):
            if fit.groups[number].log_bayes_factor < 3 * doubtful:
                rest = fit.groups[:number] + fit.groups[number + 1 :]
                fit = max(fit, replace(fit, groups=rest).maximized(), key=self._merit)
        return fit

    def _nearest_line(self, fit: Regression, effect: Effect) -> Effect | None:
        """Return a line that could stand for a curve or a step, which is then nearly straight."""
        pair, values = effect.pair, effect.design @ effect.coefficients
        if any(own.pair == pair and own.term.kind == "line" for own in fit.effects):
            return None
        lines = [own for own in self._effects if own.pair == pair and own.term.kind == "line"]
        slopes = [np.average(own.design[:, 0] * values, weights=fit.weights) for own in lines]
        if not lines or np.max(np.square(slopes)) <= 0.8 * np.average(
            values**2, weights=fit.weights
        ):
            return None
        best = int(np.abs(slopes).argmax())
        return replace(
            lines[best], coefficients=np.array([slopes[best]]), variance=slopes[best] ** 2
        )

    def _settled(self, fit: Regression) -> Regression:
        """Bring the steps' places, the penalties and the groups in line with the coefficients."""
        for number, effect in enumerate(fit.effects):
            if effect.term.kind == "step":
                fit = self._steps[effect.term.covariate].refined(fit, number).maximized()
        for _ in range(4):
            before, fit = fit, fit.retuned()
            if fit.log_evidence < before.log_evidence + 0.5:
                break
        for _ in range(_MAX_GROUP_ROUNDS if fit.groups else 0):
            before = fit
            for number, group in enumerate(fit.groups):
                groups = *fit.groups[:number], self._updated(fit, group), *fit.groups[number + 1 :]
                fit = replace(fit, groups=groups)
            fit = fit.maximized(_BRIEF)
            if abs(fit.objective - before.objective) < max(0.2, 1e-4 * fit.weights.sum()):
                break
        return fit.maximized()

    def _updated(self, fit: Regression, group: GroupFit) -> GroupFit:
        """Send a group the scores of its cases.

        A handful of squared scores would make a poor information. So it is taken from the normal
        model, and scaled to match the squared scores of all the cases.
        """
        likelihood, predictor = fit.likelihood, group.effect.predictor
        offsets, sds, shares = fit.likelihood.normals(fit.shape)
        log_scales = np.clip(fit.predictors[:, SCALE], -MAX_LOG_SCALE, MAX_LOG_SCALE)
        spread = np.exp(2 * log_scales) * (shares @ (offsets**2 + sds**2))
        positions = likelihood.origin + likelihood.unit * fit.predictors[:, LOCATION]
        noise = np.sqrt(noise_variances_at(positions, likelihood.cases, likelihood.family))
        noise = np.minimum(noise / likelihood.unit, 1e100) ** 2
        totals = spread + noise + fit.location_variances
        null = special.expit(fit.predictors[:, NULL])
        expected = {
            LOCATION: fit.scores.nonnull / totals,
            SCALE: fit.scores.nonnull * (spread / totals) ** 2,
            NULL: null * (1 - null) * (1 - noise / (totals + positions**2 / likelihood.unit**2)),
        }[predictor]
        scores = fit.scores.predictors[:, predictor]
        precisions = expected * (fit.weights @ scores**2) / (fit.weights @ expected + TINY)
        if predictor == LOCATION:
            # The scores were taken with the doubt about the group included.
            precisions = precisions * totals / np.maximum(totals - group.variances, spread + noise)
            scores = scores * (1 + precisions * group.variances)
        return group.updated(self.covariates, fit.weights, precisions, scores)


def _with_null(fit: Regression) -> Likelihood | None:
    """Return the likelihood with a share of nulls, if there could be one."""
    family = fit.likelihood.family
    if family._null_value is None:
        return None
    likelihood: Any = fit.likelihood.with_null()
    if not family._is_discrete:
        return likelihood
    # A count shows whether it could be null, so there must be more zeros than the fit expects.
    for own in (fit, Regression.start(fit.likelihood)):
        ratios = np.exp(np.minimum(likelihood.log_null - own.log_densities, 50)) - 1
        if fit.weights @ ratios > 0.5 * np.sqrt(fit.weights @ ratios**2):
            return likelihood
    return None
