"""Choose the terms: add the best on offer while the evidence rises, and drop any it disowns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skeb._numerics.arrays import Array
from skeb._varying.candidates import Candidates, Covariate
from skeb._varying.groups import GroupFit
from skeb._varying.likelihood import LOCATION, NULL, THREE_NORMALS, Likelihood
from skeb._varying.messages import STEPS_BETWEEN, informed, with_settled_groups
from skeb._varying.regression import Effect, Regression
from skeb._varying.sampling import sample_rows
from skeb._varying.score_tests import ScoreTests

# The log prior odds against a predictor's depending on a covariate at all, and against each term
# of that dependence. Together they ask a lone slope for about three standard errors.
_DEPENDENCE_COST, _TERM_COST = 2.0, 1.0

# The log prior odds against a share of nulls where the data do as well without one.
_NULL_COST = 1.0

# A filter hides most nulls, and to miss them gives every case that passed by luck a sure sign.
_FILTERED_NULL_COST = -3.0

# Among millions of cases, a term could win by mending the search's own rough shape. So it must also
# gain this much for each real effect. One that gains less saves next to nothing.
LEAST_GAIN = 2e-4

# A score test can understate a gain a little.
_LEAST_OFFER = -1.0

# A fit is not worth more terms if its merit is this far below the best.
_HOPELESS = 5.0

# A sample of this many rows rules out the shapes whose merit is this far below the best.
_PILOT_SIZE, _RULED_OUT = 8000, 15.0

# A smaller share of nulls is not searched for a dependence, and is kept only if it wins at once.
_FEW_NULLS = 0.01

# How many terms are added at most, and how many offers are tried for each.
_MAX_ROUNDS, _MAX_TRIES = 25, 3

# More steps in one covariate would be a curve.
_MAX_STEPS = 3


class _Offer(NamedTuple):
    name: tuple[Any, ...]
    addition: Effect | GroupFit
    gain: float

    def rank(self) -> float:
        """Far from the best fit, scores bend even where the truth is a line. So lines go first.

        So do groups' locations, which would otherwise pass for differences in their scales.
        """
        if isinstance(self.addition, GroupFit):
            return -self.gain * (4 if self.addition.pair[0] == LOCATION else 1)
        return -self.gain * (1.25 if self.addition.is_line else 1)


def search(covariates: Array, roles: Sequence[Covariate], likelihood: Likelihood) -> Regression:
    """Return the best fit. A long table starts from the terms that a sample of it shows."""
    cases, family = likelihood.cases, likelihood.family
    candidates = Candidates(covariates, cases.weight, roles)
    whole = _Search(candidates, roles, likelihood)
    if len(cases) > 3 * _PILOT_SIZE and not candidates.groups:
        rows = sample_rows(covariates, [], _PILOT_SIZE)
        fewer = Likelihood.of(cases[rows], family, like=likelihood)
        starts = _Search(candidates.on(rows, covariates[rows]), roles, fewer).contenders()
        if starts[0].effects:
            return whole.best_from(starts, covariates)
    return whole.best()


class _Search:
    def __init__(
        self, candidates: Candidates, roles: Sequence[Covariate], likelihood: Likelihood
    ) -> None:
        self._candidates, self._likelihood = candidates, likelihood
        # More covariates give chance more tries.
        self._dependence_cost = _DEPENDENCE_COST + np.log(len({own.place for own in roles})) / 2
        self._with_null, n_real = None, likelihood.cases.total
        if likelihood.family._null_value is not None:
            self._with_null = Regression.start(likelihood.with_null())
            n_real *= 1 - self._with_null.null_share
        self._term_cost = _TERM_COST + LEAST_GAIN * n_real

    def best(self) -> Regression:
        fit = max(self._variants(), key=self._merit)
        # With no terms to take over, the search without nulls has been there already.
        return self._better(fit, self._without_null(fit)) if fit.pairs else fit

    def contenders(self) -> list[Regression]:
        """Return the best fit, and then those that more cases could yet favour."""
        fits = sorted(self._variants(), key=self._merit, reverse=True)
        if fits[0].likelihood.log_null is not None:
            fits = sorted([*fits, self._without_null(fits[0])], key=self._merit, reverse=True)
        kinds: dict[tuple[bool, int], Regression] = {}
        for fit in fits:
            if self._merit(fit) > self._merit(fits[0]) - _RULED_OUT:
                kinds.setdefault((fit.likelihood.log_null is None, fit.shape.size), fit)
        return list(kinds.values())

    def best_from(self, starts: list[Regression], covariates: Array) -> Regression:
        """Go on from the ``contenders`` among other cases."""

        def here(start: Regression, effects: tuple[Effect, ...] | None = None) -> Regression:
            has_null = start.likelihood.log_null is not None
            likelihood = self._likelihood.with_null() if has_null else self._likelihood
            own = effects or tuple(effect.on(covariates) for effect in start.effects)
            fit = replace(start, likelihood=likelihood, effects=own).maximized()
            return fit if effects else self._settled(fit)

        first, *rest = starts
        fit = self._climb(self._pruned(here(first)))
        # A rival that followed the same things can take over the terms as they now stand.
        others = [here(own, fit.effects if own.pairs == first.pairs else None) for own in rest]
        return max(self._with_climbs([fit], others), key=self._merit)

    def _variants(self) -> list[Regression]:
        """Search with and without a share of nulls, and with one normal and then three.

        One normal goes first, since three could explain away groups that lie far apart.
        """
        plain = Regression.start(self._likelihood)
        fits = [self._climb(plain)]
        if self._with_null is not None and _may_have_nulls(self._with_null, plain, *fits):
            fit = self._climb(self._with_null)
            if fit.null_share > _FEW_NULLS or self._merit(fit) > self._merit(fits[0]):
                fits.append(fit)
        flexible = [self._settled(replace(fit, shape=THREE_NORMALS).maximized()) for fit in fits]
        return self._with_climbs(fits, flexible)

    def _with_climbs(
        self, finished: list[Regression], others: list[Regression]
    ) -> list[Regression]:
        """Add the others, with more terms unless they are hopeless."""
        fits = list(finished)
        for fit in sorted(others, key=self._merit, reverse=True):
            has_hope = self._merit(fit) > max(map(self._merit, fits)) - _HOPELESS
            fits.append(self._climb(self._pruned(fit)) if has_hope else fit)
        return fits

    def _without_null(self, fit: Regression) -> Regression:
        return replace(fit, likelihood=self._likelihood).maximized()

    def _merit(self, fit: Regression) -> float:
        cost = self._dependence_cost * len(set(fit.pairs)) + self._term_cost * len(fit.pairs)
        cost += sum(effect.cost for effect in fit.effects)
        null_cost = _FILTERED_NULL_COST if fit.likelihood.family._hides_cases else _NULL_COST
        return fit.log_evidence - cost - null_cost * (fit.likelihood.log_null is not None)

    def _better(self, fit: Regression, other: Regression) -> Regression:
        return max(fit, other, key=self._merit)

    def _climb(self, fit: Regression) -> Regression:
        tried: set[Any] = set()
        for _ in range(_MAX_ROUNDS):
            offers = [own for own in self._offers(fit) if own.name not in tried]
            for offer in sorted(offers, key=_Offer.rank)[:_MAX_TRIES]:
                trial = self._with(fit, offer.addition)
                gains = self._merit(trial) > self._merit(fit)
                # A covariate may have several steps.
                if offer.name[0] != "step" or not gains:
                    tried.add(offer.name)
                if gains:
                    fit = self._pruned(trial)
                    break
            else:
                break
        return fit

    def _offers(self, fit: Regression) -> Iterator[_Offer]:
        """Yield what is worth a try, with the gain in merit that its score test expects."""
        candidates, followed, tests = self._candidates, set(fit.pairs), ScoreTests(fit)
        closed = None if fit.null_share > _FEW_NULLS else NULL

        def cost(pair: tuple[int, int]) -> float:
            return self._term_cost + self._dependence_cost * (pair not in followed)

        for number, effect in enumerate(candidates.effects):
            held = [own.term for own in fit.effects if own.pair == effect.pair]
            if effect.predictor != closed and all(term is not effect.term for term in held):
                variance, gain = tests.of(effect)
                if (gain := gain - cost(effect.pair)) > _LEAST_OFFER:
                    yield _Offer((number,), effect.with_variance(variance), gain)
        for pair, steps in candidates.steps.items():
            n_held = sum(own.pair == pair and own.term.kind == "step" for own in fit.effects)
            is_open = pair[0] != closed and n_held < _MAX_STEPS
            step = steps.test(tests, pair[0]) if is_open else None
            if step is not None and (gain := step[0] - cost(pair)) > _LEAST_OFFER:
                yield _Offer(("step", pair), steps.proposed(fit, pair[0], *step[1:]), gain)
        for group in candidates.groups:
            predictor, place = pair = group.pair
            is_barred = place in candidates.tiny and (LOCATION, place) in followed
            if predictor != closed and pair not in followed and not is_barred:
                group = informed(group, fit)
                if (gain := group.log_bayes_factor - cost(pair)) > _LEAST_OFFER:
                    yield _Offer(("groups", pair), group, gain)

    def _with(self, fit: Regression, addition: Effect | GroupFit) -> Regression:
        if isinstance(addition, Effect):
            return self._settled(replace(fit, effects=(*fit.effects, addition)).maximized())
        (predictor, place), groups = addition.pair, fit.groups
        if predictor == LOCATION and place in self._candidates.tiny:
            groups = tuple(own for own in groups if own.effect.covariate != place)
        return self._settled(replace(fit, groups=(*groups, addition)).maximized(STEPS_BETWEEN))

    def _pruned(self, fit: Regression) -> Regression:
        """Straighten or drop what the evidence no longer needs."""
        for number, effect in enumerate(fit.effects):
            has_line = any(own.pair == effect.pair and own.is_line for own in fit.effects)
            if not has_line and (line := self._candidates.line_like(effect)) is not None:
                fit = self._better(fit, fit.with_effect(number, line).maximized().retuned())
        # A quadratic estimate of the support only says whether a refit is worth trying.
        doubtful = 2 * (_DEPENDENCE_COST + self._term_cost)
        for number in reversed(range(len(fit.effects))):
            if fit.support(number)[1] < doubtful + fit.effects[number].cost:
                fit = self._better(fit, fit.with_effect(number).maximized().retuned())
        for group in fit.groups:
            if group.log_bayes_factor < 3 * doubtful:
                others = tuple(own for own in fit.groups if own is not group)
                fit = self._better(fit, replace(fit, groups=others).maximized())
        return fit

    def _settled(self, fit: Regression) -> Regression:
        """Bring the steps' places, the penalties and the groups in line with the coefficients."""
        for number, effect in enumerate(fit.effects):
            if effect.term.kind == "step":
                fit = self._candidates.steps[effect.pair].refined(fit, number).maximized()
        for _ in range(4):
            before, fit = fit, fit.retuned()
            if fit.log_evidence < before.log_evidence + 0.5:
                break
        return with_settled_groups(fit).maximized()


def _may_have_nulls(with_null: Regression, *without: Regression) -> bool:
    """A count shows whether it could be null, so some fit must expect too few zeros."""
    if not with_null.likelihood.family._is_discrete:
        return True
    for fit in without:
        ratios = np.exp(np.minimum(with_null.likelihood.log_null - fit.log_densities, 50)) - 1
        if fit.weights @ ratios > 0.5 * np.sqrt(fit.weights @ ratios**2):
            return True
    return False
