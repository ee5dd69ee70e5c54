"""All the terms that a search may choose from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skeb._core.terms import Term, group_term, smooth_terms
from skeb._numerics.arrays import Array
from skeb._varying.groups import GroupFit
from skeb._varying.regression import Columns, Effect
from skeb._varying.steps import Steps

# Groups get columns of their own if they are this few, and this large on average.
_MAX_COLUMNS, _LEAST_GROUP = 40, 40

# In groups smaller than this, a case far from the others makes them all far from the rest of their
# group. That would pass for a difference in scale, so if their locations differ, only those do.
_TINY_GROUP = 10

# A line may stand for a curve or a step if it explains this share of its variance.
_NEARLY_STRAIGHT = 0.8


class Covariate(NamedTuple):
    """Which predictors may follow a column of the covariates, and if ``terms`` are given, how."""

    place: int
    predictors: tuple[int, ...]
    is_group: bool = False
    terms: tuple[Term, ...] | None = None
    only_line: bool = False


class Candidates:
    """``steps`` are by predictor and covariate. ``tiny`` lists the covariates of tiny groups."""

    def __init__(self, covariates: Array, weights: Array, roles: Sequence[Covariate]) -> None:
        self.weights = weights
        self.effects: list[Effect] = []
        self.groups: list[GroupFit] = []
        self.steps: dict[tuple[int, int], Steps] = {}
        self.tiny: set[int] = set()
        for role in roles:
            column = covariates[:, role.place]
            if np.fmax.reduce(column) > np.fmin.reduce(column):
                self._add(role, covariates)

    def _add(self, role: Covariate, covariates: Array) -> None:
        place, predictors, is_group, terms, only_line = role
        if is_group:
            n_groups = np.nanmax(covariates[:, place]) + 1
            size = self.weights.sum() / n_groups
            if n_groups > _MAX_COLUMNS or size < _LEAST_GROUP:
                self.groups += [GroupFit.empty(own, place, covariates) for own in predictors]
                self.tiny |= {place} if size < _TINY_GROUP else set()
                return
            terms = (group_term(place, covariates, self.weights),)
        elif only_line:
            terms = (next(smooth_terms(place, covariates, self.weights)),)
        elif terms is None:
            terms = tuple(smooth_terms(place, covariates, self.weights))
            steps = Steps.of(place, covariates, self.weights)
            self.steps |= {(own, place): steps for own in predictors}
        hats, knots = None, None
        for term in terms:
            # Terms with the same knots are tested in one pass over the cases.
            if hats is None or term.knots is not knots:
                hats, knots = term.hats(covariates), term.knots
            columns = Columns(term, hats)
            self.effects += [Effect(own, columns, np.zeros(term.size)) for own in predictors]

    def on(self, rows: Array, covariates: Array) -> "Candidates":
        """Return the same terms for some rows, given their covariates. There must be no groups."""
        part = Candidates(covariates, self.weights[rows], ())
        hats = {own.columns.hats: own.term for own in self.effects}
        fewer = {own: term.hats(covariates) for own, term in hats.items()}
        for effect in self.effects:
            part.effects.append(
                replace(effect, columns=Columns(effect.term, fewer[effect.columns.hats]))
            )
        steps = {
            place: Steps.of(place, covariates, part.weights) for place in {p for _, p in self.steps}
        }
        part.steps = {pair: steps[pair[1]] for pair in self.steps}
        return part

    def line_like(self, effect: Effect) -> Effect | None:
        """Return the line that could stand for an effect, if there is one."""
        values, shares = effect.values, self.weights / self.weights.sum()
        lines = [own for own in self.effects if own.pair == effect.pair and own.is_line]
        slopes = np.array([shares @ (line.design[:, 0] * values) for line in lines])
        if not (slopes**2 > _NEARLY_STRAIGHT * shares @ values**2).any():
            return None
        best = int(np.abs(slopes).argmax())
        return replace(lines[best], coefficients=slopes[[best]], variance=slopes[best] ** 2)
