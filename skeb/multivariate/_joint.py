"""The fit to a block of related columns, from their values and errors to posteriors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skeb._numerics.arrays import TINY, Array
from skeb._storage import record
from skeb.multivariate._pattern import Pattern
from skeb.multivariate._prior import RowPrior
from skeb.multivariate._rows import Noise, Rows, Units
from skeb.multivariate._search import penalty, polish, rows_within, search
from skeb.multivariate._specific import Specific
from skeb.multivariate._stretch import Stretch

# The first search reads about this many entries, in at least and at most this many rows. A second
# reads several times more, if it can then pass over them this often.
_FIRST_ENTRIES, _FIRST_ROWS, _GROWTH, _PASSES_TO_SEARCH = 60_000, (2000, 5000), 6, 150

# The log-likelihood that a stretch must gain, which chance gives about once in two hundred fits.
_STRETCH_PRICE = 4.0

# The share of one row that goes to wide patterns, for new rows unlike any seen, and their scales
# in units of the largest effects.
_DIFFUSE_ROWS, _DIFFUSE_SCALES = 0.05, np.array([2.0, 50.0, 1e4])
# These fall so fast that the wider scales add little variance to an entry that is predicted.
_DIFFUSE_SHARES = (_DIFFUSE_SCALES / _DIFFUSE_SCALES[0]) ** -3 / 2

# The share of the null that stands for effects too small to show. It carries all of their
# variance: then intervals cover such effects, and the lfsr of true nulls falls by only an eighth.
_UNRESOLVED_SHARE = 0.25


class Components(NamedTuple):
    """Posteriors as mixtures along the first axis. The first component is an atom at the origin."""

    weights: Array
    means: Array
    variances: Array


@record("joint_fit")
class JointFit:
    """``prior`` is for rows in ``units``, divided by their stretch. It was fitted to ``n_rows``."""

    units: Units
    noise: Noise
    stretch: Stretch
    prior: RowPrior
    n_rows: float

    @classmethod
    def first(cls, value: Array, se: Array, weight: Array, correlation: Array) -> "JointFit":
        """Search from the null, in a sample if the rows are many."""
        units, noise = Units.fit(value, se, weight), Noise.of(correlation)
        rows = units.rows(value, se, weight, noise)
        null = RowPrior((Pattern.null(len(value)),), np.ones(1))
        start = cls(units, noise, Stretch.none(rows), null, float(weight.sum()))
        rows = rows.sample(_first_size(rows))
        if any(start.stretch.others()):
            # A long search would spend its patterns on standing in for the stretch.
            start = start._searched(rows, _seconds(rows) / 20)
        return start._searched(rows, _seconds(rows))

    def refined(self, value: Array, se: Array, weight: Array) -> "JointFit":
        """Carry a first fit over to all the rows."""
        fit, rows = self, self.units.rows(value, se, weight, self.noise)
        size, seconds = _first_size(rows), _seconds(rows)
        affordable = rows_within(seconds / _PASSES_TO_SEARCH, self.prior, rows)
        if min(len(rows), affordable) > size:
            size = min(_GROWTH * size, affordable)
            fit = self._searched(rows.sample(size), seconds)
        stretched = rows.divided(fit.stretch.logs(rows))
        return replace(fit, prior=polish(fit.prior, stretched, seconds / 2, size))

    def _searched(self, rows: Rows, seconds: float) -> "JointFit":
        """Search, and again for as long as another stretch then fits better."""
        fit, shared = self, self.units.shared_directions()
        for share in 1, 1 / 3, 1 / 3:
            stretched = rows.divided(fit.stretch.logs(rows))
            fit = replace(fit, prior=search(fit.prior, stretched, shared, share * seconds))
            if (better := fit._restretched(rows)) is fit:
                break
            fit = better
        return fit

    def _restretched(self, rows: Rows) -> "JointFit":
        others = [replace(self, stretch=own) for own in self.stretch.others()]
        if not others:
            return self
        rows = rows.sample(_first_size(rows))
        gains = np.array([own._log_likelihood(rows) for own in others]) - self._log_likelihood(rows)
        return others[gains.argmax()] if gains.max() > _STRETCH_PRICE * rows.inflation else self

    def _log_likelihood(self, rows: Rows) -> float:
        logs = self.stretch.logs(rows)
        jacobian = (rows.seen * logs).sum(axis=0)
        return self.prior.log_likelihood(rows.divided(logs)) - float(np.sum(rows.weight * jacobian))

    # ---- Answering, in the units of X

    def evidence(self, value: Array, se: Array, weight: Array) -> float:
        """Return the penalised log-likelihood of the entries that are in range."""
        rows = self.units.rows(value, se, weight, self.noise)
        jacobian = np.sum(weight * (np.log(self.units.unit) @ rows.seen))
        return self._log_likelihood(rows) - float(jacobian) - penalty(self.prior)

    def covariance(self, value: Array, se: Array, weight: Array) -> Array:
        """Return the covariance of the effects of rows with such errors as these."""
        logs = self.stretch.logs(self.units.rows(value, se, weight, self.noise))
        factors = np.broadcast_to(self.units.unit[:, None] * np.exp(logs), value.shape)
        shares = weight / weight.sum()
        mean, squares = self.prior.moments()
        mean = mean * (factors @ shares)
        return squares * ((factors * shares) @ factors.T) - np.outer(mean, mean)

    def moments(self, value: Array, se: Array) -> tuple[Array, Array]:
        """Return each entry's posterior mean and variance, were the prior known."""
        means, variances = np.empty((2, *value.shape))
        for rows, (weights, own_means, own_variances) in self.posteriors(value, se, widen=False):
            means[:, rows] = np.einsum("kjn,kjn->jn", weights, own_means)
            own_variances += (own_means - means[:, rows]) ** 2
            variances[:, rows] = np.einsum("kjn,kjn->jn", weights, own_variances)
        return means, variances

    def posteriors(
        self, value: Array, se: Array, widen: bool
    ) -> Iterator[tuple[slice, Components]]:
        """Yield the posteriors of each block of rows. To widen them allows for the fit's error."""
        rows, prior = self.units.rows(value, se, None, self.noise), self._with_diffuse()
        logs = self.stretch.logs(rows)
        factors = np.broadcast_to(self.units.unit[:, None] * np.exp(logs), value.shape)
        doubts = [own.doubts(self.n_rows * weights, self.noise) for own, weights in prior.parts()]
        for own, block, solutions, shares, _ in prior.solved(rows.divided(logs)):
            parts = np.zeros((3, 2 + len(shares), *block.value.shape))
            weights, means, variances = parts[:, 2:]
            places = prior.split(np.arange(len(shares)))
            for at, solution in zip(places, solutions, strict=True):
                weights[at], means[at], variances[at] = solution.entries()
            zeros = shares[:, None] * (1 - weights)
            weights *= shares[:, None]
            parts[0, :2] = np.multiply.outer(
                [1 - _UNRESOLVED_SHARE, _UNRESOLVED_SHARE], zeros.sum(0)
            )
            if widen:
                _widen(Components(*parts), zeros, np.concatenate(doubts), block)
            parts[1] = parts[1] * factors[:, own] + self.units.origin[:, None]
            parts[2] *= factors[:, own] ** 2
            yield own, Components(*parts)

    def _with_diffuse(self) -> RowPrior:
        size = len(self.units.unit)
        largest = np.sqrt(np.diag(self.prior.moments()[1]).max()) + 3
        log_scales = np.log(largest * _DIFFUSE_SCALES)
        weights = _DIFFUSE_ROWS / (1 + self.n_rows) * _DIFFUSE_SHARES
        everywhere = replace(Pattern.null(size), own=np.ones(size), log_scales=log_scales)
        anywhere = Specific(np.zeros(size), np.zeros(size), log_scales)
        return RowPrior.of([*self.prior.parts(), (everywhere, weights), (anywhere, weights)])


def _widen(parts: Components, zeros: Array, doubts: Array, rows: Rows) -> None:
    """Add what a further prior variance would add to the posterior's. The means stay."""
    added = np.zeros(parts.variances.shape)
    added[1] = np.einsum("kjn,kj->jn", zeros, doubts) / (parts.weights[1] + TINY)
    added[2:] = doubts[:, :, None]
    precision = rows.seen / rows.se**2
    from_prior = np.maximum(1 - parts.variances * precision, 0)
    parts.variances[:] += added * from_prior**2 / (1 + added * from_prior * precision)


def _first_size(rows: Rows) -> int:
    return int(np.clip(_FIRST_ENTRIES / rows.n_columns, *_FIRST_ROWS))


def _seconds(rows: Rows) -> float:
    """Return the work that a search may do. Most end long before."""
    return 2 + 0.12 * rows.n_columns
