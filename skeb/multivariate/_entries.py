"""Each entry's posterior under a joint fit, in the units of X."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skeb._numerics.arrays import TINY, Array
from skeb.multivariate._dropout import log_zero_shares
from skeb.multivariate._estimates import Estimates
from skeb.multivariate._joint import JointFit
from skeb.multivariate._pattern import Pattern
from skeb.multivariate._prior import RowPrior
from skeb.multivariate._rows import Rows
from skeb.multivariate._specific import Specific

# Each wide pattern, for new rows unlike any seen, gets this share of one row. Its scales are in
# units of the largest effects, and the wider weigh so little that predictions stay precise.
_DIFFUSE_ROWS, _DIFFUSE_SCALES = 0.025, np.array([2.0, 50.0, 1e4])

# The share of the null that stands for effects too small to show. It carries all of their
# variance: then intervals cover such effects, and the lfsr of true nulls falls by only an eighth.
_UNRESOLVED_SHARE = 0.25


class Components(NamedTuple):
    """Mixtures of shape (components, columns, rows). The first is an atom at the origin."""

    weights: Array
    means: Array
    variances: Array


def moments(fit: JointFit, estimates: Estimates) -> tuple[Array, Array]:
    """Return each entry's posterior mean and variance, were the prior known."""
    means, variances = np.empty((2, *estimates.value.shape))
    for rows, parts in posteriors(fit, estimates, widen=False):
        means[:, rows] = np.einsum("kjn,kjn->jn", parts.weights, parts.means)
        squares = parts.variances + (parts.means - means[:, rows]) ** 2
        variances[:, rows] = np.einsum("kjn,kjn->jn", parts.weights, squares)
    return means, variances


def posteriors(
    fit: JointFit, estimates: Estimates, widen: bool
) -> Iterator[tuple[slice, Components]]:
    """Yield the posteriors of each block of rows. To widen them allows for the fit's error."""
    (rows, units), prior = fit.rows(estimates), _with_diffuse(fit)
    doubts = _doubts(fit, prior) if widen else None
    for places, block, solutions, shares, logs in prior.solved(rows):
        parts = Components(*np.zeros((3, 2 + len(shares), *block.value.shape)))
        for at, solution in zip(prior.split(2 + np.arange(len(shares))), solutions, strict=True):
            parts.weights[at], parts.means[at], parts.variances[at] = solution.entries()
        nonzero = parts.weights[2:]
        zeros = shares[:, None] * (1 - nonzero)
        nonzero *= shares[:, None]
        if fit.dropout:
            _drop_out(nonzero, zeros, prior, log_zero_shares(prior, solutions, logs), fit.dropout)
        at_origin = zeros.sum(axis=0)
        parts.weights[:2] = (1 - _UNRESOLVED_SHARE) * at_origin, _UNRESOLVED_SHARE * at_origin
        if doubts is not None:
            _widen(parts, zeros, doubts, block)
        if variance := fit.stretch.unknown_variance:
            _blur_stretch(parts, variance * ~block.seen)
        means = parts.means * units[:, places] + fit.units.origin[:, None]
        yield places, Components(parts.weights, means, parts.variances * units[:, places] ** 2)


def _with_diffuse(fit: JointFit) -> RowPrior:
    """Add effects far larger than any seen: in all columns, in one, or in the main pattern."""
    parts, size = fit.prior.parts(), len(fit.units.unit)
    mean, covariance = fit.prior.moments()
    log_scales = np.log(_DIFFUSE_SCALES * (np.sqrt(np.max(mean**2 + np.diag(covariance))) + 3))
    weights = _DIFFUSE_ROWS / (1 + fit.n_rows) * (_DIFFUSE_SCALES / _DIFFUSE_SCALES[0]) ** -3
    if factored := [part for part in parts if part[0].rank]:
        main = max(factored, key=lambda part: np.trace(part[0].spread(part[1])))[0]
        larger = replace(main, log_scales=main.log_scales.max() + np.log(1.5 * _DIFFUSE_SCALES))
        # Larger effects of the kind already seen are likelier than a new kind.
        parts.append((larger, 10 * weights))
    everywhere = replace(Pattern.null(size), own=np.ones(size), log_scales=log_scales)
    anywhere = Specific(np.zeros(size), np.zeros(size), log_scales)
    return RowPrior.of([*parts, (everywhere, weights), (anywhere, weights)])


def _drop_out(nonzero: Array, zeros: Array, prior: RowPrior, logs: Array, dropout: float) -> None:
    """Update the weights in place. A specific effect is in a known column, and never drops out."""
    is_specific = [isinstance(pattern, Specific) for pattern in prior.patterns]
    may_drop = ~np.repeat(is_specific, [len(pattern.log_scales) for pattern in prior.patterns])
    peak = np.maximum(logs.max(axis=0), 0)
    kept = np.where(may_drop, 1 - dropout, 1)[:, None, None] * np.exp(-np.minimum(peak, 400))
    nonzero *= kept
    zeros *= kept
    zeros[may_drop] += dropout * np.exp(np.maximum(logs[may_drop] - peak, -400))
    totals = nonzero.sum(axis=0) + zeros.sum(axis=0)
    nonzero /= totals
    zeros /= totals


def _doubts(fit: JointFit, prior: RowPrior) -> Array:
    return np.concatenate(
        [pattern.doubts(fit.n_rows * weights, fit.noise) for pattern, weights in prior.parts()]
    )


def _widen(parts: Components, zeros: Array, doubts: Array, rows: Rows) -> None:
    """Add what a further prior variance would add to the posterior's. The means stay."""
    added = np.zeros(parts.variances.shape)
    added[1] = np.einsum("kjn,kj->jn", zeros, doubts) / (parts.weights[1] + TINY)
    added[2:] = doubts[:, :, None]
    precision = rows.seen / rows.se**2
    from_prior = np.maximum(1 - parts.variances * precision, 0)
    parts.variances[:] += added * from_prior**2 / (1 + added * from_prior * precision)


def _blur_stretch(parts: Components, log_variances: Array) -> None:
    """Multiply each entry by an unknown lognormal stretch, keeping two moments a component."""
    growth = np.exp(np.minimum(log_variances, 10))
    parts.variances[:] = growth * (growth * parts.variances + (growth - 1) * parts.means**2)
    parts.means[:] *= np.sqrt(growth)
