"""Means, risks and posteriors of a block's columns, which blend the joint fit with their own."""

from collections.abc import Sequence

import numpy as np

from skeb._core import Cases, Model
from skeb._core.model import parameter_tolerance
from skeb._numerics.arrays import Array
from skeb.multivariate._choice import Block
from skeb.multivariate._posteriors import N_COMPONENTS, thinned
from skeb.multivariate._rows import side_by_side


def own_means(model: Model, cases: Cases) -> Array:
    return model.evaluate(model.mean, cases, parameter_tolerance)


def own_risks(model: Model, cases: Cases) -> Array:
    """Return Stein's estimate of each squared error, or NaN for an entry that has none."""
    cases = cases.at(np.where(cases.is_informative, cases.value, np.nan))
    return model.evaluate(lambda own: model.family._risk(model, own), cases)


class BlockAnswers:
    """A block set against some rows. Results have the shape (columns, rows)."""

    def __init__(self, block: Block, alone: Sequence[Model], columns: Sequence[Cases]) -> None:
        self._fit = block.fit
        self._pairs = [(alone[place], columns[place]) for place in block.columns]
        self._value, self._se = side_by_side([own for _, own in self._pairs], alone[0].family)
        self._is_missing = np.isnan(self._value) | np.isnan(self._se)
        trust = block.trust[:, None] * ~self._fit.units.are_misread(self._value, self._se)
        # A column's own fit has only its prior to offer for an entry that says nothing.
        self._trust = np.where(self._fit.units.say_nothing(self._se) | self._is_missing, 1, trust)

    def means(self) -> Array:
        means = self._fit.moments(self._value, self._se)[0]
        for mean, trust, (model, cases) in zip(means, self._trust, self._pairs, strict=True):
            if (own := trust < 1).any():
                mean[own] = trust[own] * mean[own] + (1 - trust[own]) * own_means(model, cases[own])
        return np.where(self._is_missing, np.nan, means)

    def risks(self) -> Array:
        """The slope of a posterior mean is the variance over the noise's, correlated or not."""
        means, variances = self._fit.moments(self._value, self._se)
        se = np.where((self._se > 0) & (self._se < np.inf), self._se, np.nan)
        risks = (means - self._value) ** 2 + 2 * variances - se**2
        for place, (model, cases) in enumerate(self._pairs):
            if (own := self._trust[place] < 1).any():
                trust, gaps = (
                    self._trust[place, own],
                    means[place, own] - own_means(model, cases[own]),
                )
                alone = own_risks(model, cases[own]) - trust * gaps**2
                risks[place, own] = trust * risks[place, own] + (1 - trust) * alone
        return risks

    def posteriors(self) -> list[tuple[Array, Array]]:
        """Return each column's joint posteriors, as ``thinned`` leaves them, and their shares."""
        results = [np.empty((3, self._value.shape[1], N_COMPONENTS)) for _ in self._pairs]
        for rows, joint in self._fit.posteriors(self._value, self._se, widen=True):
            for place, result in enumerate(results):
                result[:, rows] = thinned(np.array([own[:, place].T for own in joint]))
        return list(zip(results, self._trust, strict=True))
