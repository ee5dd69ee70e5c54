"""Means, risks and posteriors of a block's columns, which blend the joint fit with their own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skeb._core import Cases, Conditional, Family, Model
from skeb._core.finished import Finished
from skeb._core.model import parameter_tolerance
from skeb._numerics.arrays import TINY, Array
from skeb.multivariate._choice import Block
from skeb.multivariate._joint import Components
from skeb.multivariate._rows import side_by_side

# An entry's posterior keeps this many components beside its atom, and one for all the others.
_KEPT = 9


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

    def posteriors(self) -> list[Components]:
        """Return each column's posteriors, with a row a case."""
        results = [np.zeros((3, self._value.shape[1], _KEPT + 2)) for _ in self._pairs]
        for rows, joint in self._fit.posteriors(self._value, self._se, widen=True):
            for place, (model, cases) in enumerate(self._pairs):
                parts, trust = (
                    np.array([own[:, place].T for own in joint]),
                    self._trust[place, rows],
                )
                results[place][:, rows] = _thinned(parts)
                if (own := trust < 1).any():
                    blend = _blended(parts[:, own], model.posterior(cases[rows][own]), trust[own])
                    results[place][:, rows][:, own] = _thinned(blend)
        return [Components(*own) for own in results]


def finished(posteriors: Components, cases: Cases, family: Family) -> tuple[Model, Cases]:
    """Wrap a column's posteriors. Those past the cases are of training rows."""
    weights, means, variances = posteriors
    places, n_more = np.arange(len(weights))[:, None], len(weights) - len(cases)
    sds = np.sqrt(variances, out=variances)
    conditional = Conditional(weights, means, sds, 1, family._kernel, family._bounds)
    reference = Cases(np.zeros(n_more), np.ones(n_more), covariates=places[len(cases) :])
    model = Finished(family=family, reference=reference, posteriors=conditional)
    return model, replace(cases, covariates=places[: len(cases)])


def _blended(joint: Array, alone: Conditional, trust: Array) -> Array:
    parts = np.array([alone.weights * (1 - trust[:, None]), alone.means, alone.sds**2])
    joint[0] *= trust[:, None]
    # An entry that is known exactly is the atom itself.
    joint[1, :, 0] = np.where(trust > 0, joint[1, :, 0], parts[1, :, 0])
    is_atom = (parts[1] == joint[1, :, :1]) & (parts[2] == 0)
    joint[0, :, 0] += (parts[0] * is_atom).sum(axis=1)
    parts[0] *= ~is_atom
    return np.concatenate([joint, parts], axis=2)


def _thinned(parts: Array) -> Array:
    """Keep the atom and the heaviest components. The mean and the variance stay as they are."""
    smooth = parts[:, :, 1:]
    if (n_short := _KEPT + 1 - smooth.shape[2]) > 0:
        smooth = np.concatenate([smooth, *[smooth[:, :, :1] * [[[0]], [[1]], [[1]]]] * n_short], 2)
    order = np.argsort(-smooth[0], axis=1, kind="stable")
    smooth = np.take_along_axis(smooth, order[None], axis=2)
    weights, means, variances = smooth[:, :, _KEPT:]
    total = weights.sum(axis=1)
    shares = weights / (total[:, None] + TINY)
    mean = means[:, 0] + np.einsum("nk,nk->n", shares, means - means[:, :1])
    variance = np.einsum("nk,nk->n", shares, variances + (means - mean[:, None]) ** 2)
    rest = np.array([total, mean, variance])[:, :, None]
    return np.concatenate([parts[:, :, :1], smooth[:, :, :_KEPT], rest], axis=2)
