"""Means, risks and posteriors of a block's columns, which blend the joint fit with their own."""

from collections.abc import Sequence

import numpy as np

from skeb._core import Cases, Model
from skeb._numerics.arrays import Array
from skeb.multivariate._choice import Block
from skeb.multivariate._entries import moments, posteriors
from skeb.multivariate._estimates import Estimates
from skeb.multivariate._posteriors import N_COMPONENTS, thinned


def own_risks(model: Model, cases: Cases) -> Array:
    """Return Stein's estimate of each squared error, or NaN for an entry that has none."""
    cases = cases.at(np.where(cases.is_informative, cases.value, np.nan))
    return model.evaluate(lambda present: model.family._risk(model, present), cases)


class BlockAnswers:
    """A block set against some rows. Results have the shape (columns, rows)."""

    def __init__(self, block: Block, alone: Sequence[Model], columns: Sequence[Cases]) -> None:
        self._fit, units = block.fit, block.fit.units
        self._pairs = [(alone[place], columns[place]) for place in block.columns]
        self._estimates = Estimates.of([cases for _, cases in self._pairs], alone[0].family)
        trust = block.trust[:, None] * ~units.are_misread(self._estimates)
        self._trust = np.where(units.say_nothing(self._estimates), block.trust_to_predict, trust)

    def means(self) -> Array:
        means = moments(self._fit, self._estimates)[0]
        for mean, trust, (model, cases) in zip(means, self._trust, self._pairs, strict=True):
            if (rows := trust < 1).any():
                alone = model.shrunk(cases[rows])
                mean[rows] = trust[rows] * mean[rows] + (1 - trust[rows]) * alone
        return np.where(np.isnan(self._estimates.value + self._estimates.se), np.nan, means)

    def risks(self) -> Array:
        """The slope of a posterior mean is the variance over the noise's, correlated or not."""
        value, se = self._estimates.value, self._estimates.se
        means, variances = moments(self._fit, self._estimates)
        risks = (means - value) ** 2 + 2 * variances
        risks -= np.where((se > 0) & (se < np.inf), se, np.nan) ** 2
        for place, (model, cases) in enumerate(self._pairs):
            if (rows := self._trust[place] < 1).any():
                trust = self._trust[place, rows]
                gaps = means[place, rows] - model.shrunk(cases[rows])
                alone = own_risks(model, cases[rows]) - trust * gaps**2
                risks[place, rows] = trust * risks[place, rows] + (1 - trust) * alone
        return risks

    def posteriors(self) -> list[tuple[Array, Array]]:
        """Return each column's joint posteriors, as ``thinned`` leaves them, and their shares."""
        results = [np.empty((3, len(self._estimates), N_COMPONENTS)) for _ in self._pairs]
        for rows, parts in posteriors(self._fit, self._estimates, widen=True):
            for place, result in enumerate(results):
                result[:, rows] = thinned(np.array([array[:, place].T for array in parts]))
        return list(zip(results, self._trust, strict=True))
