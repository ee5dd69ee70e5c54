"""Give a fitted prior's spikes and edges the widths that the data cannot exclude.

Noise hides the difference between an atom and a narrow component, and evidence favours the atom for
being simpler. The two give nearly the same estimates, but only the wider gives intervals that cover
effects which are tiny and not equal. So most of a spike moves into components about as wide as the
data allow, and the rest stays as fitted. doc/methods/default.rst has the formulas, and says how the
constants were set.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skeb._core import Cases, Family, Mixture
from skeb._core.free_weights import likelihood_matrix
from skeb._core.grids import Grid, case_positions
from skeb._core.selection import kept_matrix, seen_weights
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.root_finding import root

# The log-likelihood that pooling a spike with its surroundings may cost. Free weights gain about
# half a unit by chance from each spurious atom, so they can spare more.
_POOLING_LOSS, _FREE_POOLING_LOSS = 0.05, 0.7

# A spike's variance v has the prior density v^1.5, which keeps its mode a standard error from zero.
_VARIANCE_POWER = 1.5

# The odds that a spike stays as fitted, when the data like it no better than the wider form.
_ODDS_AS_FITTED = 0.2

# A widened null counts as having a sign. Under t noise nulls stay likely far out, among the cases
# of least lfsr, so more of a spike must stay as fitted for that rate to hold.
_MOST_MOVED_UNDER_T = 0.5

# The added variance is itself uncertain, so two components carry these multiples of it.
_MULTIPLES, _MULTIPLE_SHARES = np.array([0.3, 2.2]), np.array([0.6, 0.4])

# The share of a one-sided curve's edge that is rounded off.
_ROUNDED_SHARE = 0.8

# As many as the candidates can have.
_MAX_SPIKES = 12

# The weights of the least spike that is widened at all, and of one that is widened in full.
_LEAST_SPIKE, _LARGE_SPIKE = 0.02, 0.5


def widen_spikes(
    prior: Mixture, cases: Cases, family: Family, noise: float, free_share: float
) -> Mixture:
    """Widen part of each spike. ``free_share`` of the prior came from free weights."""
    loss = _POOLING_LOSS + free_share * _FREE_POOLING_LOSS
    # After a filter, a spike may be tall among all the cases or only among those that were kept.
    weights = (prior.weights + seen_weights(prior, cases, family)) / 2
    for position, strength in _find_spikes(replace(prior, weights=weights), family, noise):
        site = _Site(prior, cases, family, noise, position)
        pool = site.widest_pool(prior.weights, loss)
        added = site.added_variance(pool)
        moved = strength * special.expit(site.log_gain(pool, added) - np.log(_ODDS_AS_FITTED))
        if family._estimates_errors:
            moved = min(moved, _MOST_MOVED_UNDER_T)
        prior = site.replace(pool, moved, added * _MULTIPLES, _MULTIPLE_SHARES)
    return prior


def round_edge(prior: Mixture, cases: Cases, family: Family, noise: float, share: float) -> Mixture:
    """Let weight spill past zero, where ``share`` of the prior stops short.

    No data can show that every effect has the same sign.
    """
    if not share:
        return prior
    site = _Site(prior, cases, family, noise, 0.0)
    pool = site.widest_pool(prior.weights * (prior.spreads > 0), _POOLING_LOSS)
    return site.replace(pool, _ROUNDED_SHARE * share, np.zeros(1), np.ones(1))


def _on_link_scale(mixture: Mixture, family: Family) -> tuple[Array, Array]:
    """Return each component's position and width."""
    positions = family._link(mixture.centers)
    above = family._link(np.minimum(mixture.centers + mixture.spreads, family._bounds[1]))
    return positions, above - positions


def _find_spikes(mixture: Mixture, family: Family, noise: float) -> list[tuple[float, float]]:
    """List the spikes' positions, tallest first, each with a strength between 0 and 1."""
    mixture = mixture.select(mixture.weights > 1e-3 * _LEAST_SPIKE)
    positions, widths = _on_link_scale(mixture, family)
    distances = np.minimum(np.abs(positions[:, None] - positions) / noise, 1e50)

    def mass_within(reach: float) -> Array:
        blurred = np.hypot(reach, widths / noise)
        return np.exp(-((distances / blurred) ** 2) / 2) @ (mixture.weights * reach / blurred)

    height, near, around = mass_within(0.05), mass_within(0.25), mass_within(1.0)
    # A width of 0.5 noise is enough to cover already, and one of 0.3 is as good as an atom.
    sharpness = np.interp(near / around, [0.5, 0.7], [0, 1])
    # Widening adds as much regret for a small spike as for a large one, but covers fewer cases.
    strength = sharpness * np.sqrt(np.minimum(around / _LARGE_SPIKE, 1))
    spikes: list[tuple[float, float]] = []
    is_open = near >= _LEAST_SPIKE
    while is_open.any() and len(spikes) < _MAX_SPIKES:
        top = np.flatnonzero(is_open)[height[is_open].argmax()]
        if strength[top]:
            spikes.append((positions[top], strength[top]))
        is_open &= distances[top] > 1.5
    return spikes


class _Pool(NamedTuple):
    """Weight taken from each component, and the mean and sd of the one that stands for it all."""

    taken: Array
    mean: float
    sd: float


class _Site:
    """One place in a prior, and the likelihood of the cases as the prior is changed there."""

    def __init__(
        self, mixture: Mixture, cases: Cases, family: Family, noise: float, position: float
    ) -> None:
        self.mixture, self.cases, self.family, self.noise = mixture, cases, family, noise
        components = Grid(mixture.centers, mixture.spreads)
        self.matrix, self.log_scales = likelihood_matrix(cases, family, components)
        self.density = self.matrix @ mixture.weights
        self.kept = kept_matrix(cases, family, components)
        positions, self.widths = _on_link_scale(mixture, family)
        self.offsets = positions - position
        # No width much below this could show in the data.
        self.finest = case_positions(cases, family)[1].min() / cases.total**0.25

    def widest_pool(self, weights: Array, loss: float) -> _Pool:
        """Pool ``weights`` as far out as costs ``loss`` in expected log-likelihood."""

        def surplus(log_reach: float) -> float:
            ratios = self._density_ratios(self._pool(weights, log_reach), 0.0)
            return float(2 * self.cases.weight @ (np.sqrt(ratios) - 1) ** 2) - loss

        least, most = np.log(0.01 * self.finest / self.noise), np.log(2.0)
        return self._pool(weights, root(surplus, least, most, 1e-7))

    def added_variance(self, pool: _Pool) -> float:
        """Return the likeliest variance to add to a pool, on the link scale."""
        shares = pool.taken / pool.taken.sum()
        own = shares @ ((self.offsets - shares @ self.offsets) ** 2 + self.widths**2)

        def loss(log_width: float) -> float:
            added = np.exp(2 * log_width)
            log_prior = _VARIANCE_POWER * np.log(own / self.noise**2 + added)
            return -self.log_gain(pool, added * self.noise**2) - log_prior

        # Beyond 0.7 noise a component is no spike, and the other candidates speak for it.
        bounds = np.log(min(0.1 * self.finest / self.noise, 0.7)), np.log(0.7)
        found = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-5})
        return float((self.noise * np.exp(found.x)) ** 2)

    def log_gain(self, pool: _Pool, added: float) -> float:
        """Return the gain in log-likelihood from replacing a pool by one wider component."""
        return float(self.cases.weight @ np.log(self._density_ratios(pool, added)))

    def replace(self, pool: _Pool, moved: float, added: Array, shares: Array) -> Mixture:
        """Return the prior with the share ``moved`` of a pool widened by the added variances."""
        mixture, components, mass = self.mixture, self._components(pool, added), pool.taken.sum()
        errors, bias = (
            np.concatenate([array, [pool.taken / mass @ array] * len(shares)])
            for array in (mixture.log_errors, mixture.log_bias)
        )
        centers, spreads = np.hstack([(mixture.centers, mixture.spreads), components])
        weights = np.r_[np.maximum(mixture.weights - moved * pool.taken, 0), moved * mass * shares]
        return Mixture(centers, spreads, weights, errors, bias).tidied()

    def _pool(self, weights: Array, log_reach: float) -> _Pool:
        """Take all the weight well within a reach, in units of the noise, and none far beyond."""
        distances = np.hypot(self.offsets, self.widths) / (self.noise * np.exp(log_reach))
        taken = weights * np.exp(-(np.minimum(distances, 4.0) ** 4)) * (distances < 3)
        nearest = distances.argmin()
        taken[nearest] = max(taken[nearest], 1e-100)
        shares = taken / taken.sum()
        offsets = np.where(shares > 0, self.mixture.centers - self.mixture.centers[nearest], 0)
        shift = shares @ offsets
        variance = shares @ ((offsets - shift) ** 2 + (self.mixture.spreads * (shares > 0)) ** 2)
        return _Pool(taken, self.mixture.centers[nearest] + shift, np.sqrt(variance))

    def _components(self, pool: _Pool, added: Array) -> Grid:
        position = self.family._link(np.array(pool.mean))
        centers, spreads = self.family._components(position, np.sqrt(added))
        spreads = np.hypot(spreads, pool.sd)
        if self.family._is_location:
            return Grid(centers, spreads)
        # Between bounds only some variances are possible, and a vanishing one is an atom.
        low, high = self.family._bounds
        room = np.sqrt(centers - low) * np.sqrt(np.minimum(high - centers, 1e4 * centers))
        return Grid(centers, np.minimum(spreads, 0.99 * room) * (spreads > 1e-9 * centers))

    def _density_ratios(self, pool: _Pool, added: float) -> Array:
        cases, component = self.cases, self._components(pool, np.array([added]))
        logs = self.family._log_marginal(cases, *component)[:, 0]
        own = pool.taken.sum() * np.exp(np.minimum(logs - self.log_scales, 200.0))
        rest = self.matrix @ (self.mixture.weights - pool.taken)
        ratios = np.maximum(rest + own, TINY) / self.density
        if self.kept is None:
            return ratios
        kept = np.c_[self.kept, kept_matrix(cases, self.family, component)]
        changed = np.r_[np.maximum(self.mixture.weights - pool.taken, 0), pool.taken.sum()]
        return ratios * (self.kept @ self.mixture.weights) / (kept @ changed)
