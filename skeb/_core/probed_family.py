"""All that the estimators ask of a family, found from a user's ``log_likelihood`` alone."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.family import COMMON, JEFFREYS_PRIOR, Family, Violation, widening_scales
from skeb._core.mixture import Mixture
from skeb._core.own_components import log_predictive_by_pairs, posterior_by_pairs
from skeb._numerics.arrays import TINY, Array, map_blocks, normalize_logs
from skeb._numerics.kernels import BetaKernel, GammaKernel, Kernel, NormalKernel
from skeb._numerics.probing import find_bounds, find_scales, fold, interpolate, unfold
from skeb._numerics.quadrature import CUTS, MESH_CELLS, Cells, integrate, make_mesh


class ProbedFamily(Family):
    """Stands for ``own`` in a fit. ``seen`` are values at which its tables must be accurate."""

    _is_conjugate = _has_tweedie = _scores_squared_error = False

    def __init__(self, own: Family, seen: Any = ()) -> None:
        self.own, self.seen = own, seen
        self._bounds = find_bounds(self._call)
        self._scales = scales = find_scales(self._call, self._bounds, np.asarray(seen))
        self._is_location, self._is_discrete = self._bounds[0] == -np.inf, scales.is_discrete
        has_null = self._is_location or (scales.is_discrete and scales.estimates[1].min() == 0)
        self._null_value, self._tail_reach = 0.0 if has_null else None, scales.reach

    @property
    def _name(self) -> str:
        return self.own._name

    def _call(self, values: Array, parameters: Array) -> Array:
        """Call a user's ``log_likelihood``, which probing takes far outside its usual range."""
        shape = np.broadcast_shapes(values.shape, parameters.shape)
        try:
            with np.errstate(all="ignore"):
                # It gets copies, since it may work in place.
                logs = self.own.log_likelihood(Cases(values.copy()), parameters.copy())
            logs = np.asarray(logs, float)
            if logs.shape != shape:
                raise ValueError(f"the result has shape {logs.shape}, not {shape}")
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            raise ValueError(
                f"{self._name}.log_likelihood failed: {error}. It must broadcast the arrays "
                "cases.value and parameters, and return a log density for each pair. There is no "
                "cases.se, trials or exposure: make what all cases share a setting in __init__."
            ) from error
        return logs

    def log_likelihood(self, cases: Cases, parameters: Array) -> Array:
        """Return a log-likelihood that is finite for any point of a summary."""
        if not self._is_location:
            # At a bound itself, a formula may take 0 times the log of 0.
            parameters = np.clip(parameters, 1e-100, self._bounds[1] * (1 - 1e-16))
        logs = self._call(cases.value, parameters)
        if self._is_discrete and (fractions := cases.value % 1).any():
            below, above = (self._call(end(cases.value), parameters) for end in (np.floor, np.ceil))
            with np.errstate(invalid="ignore"):
                logs = np.where(np.isfinite(logs), logs, below + fractions * (above - below))
        if self._is_location and (is_huge := logs > 745).any():
            # The square of so far a parameter hides the value, and leaves only rounding error.
            is_far = np.abs(parameters) > 1e8 * (1 + np.abs(cases.value))
            logs = np.where(is_huge & is_far, -np.inf, logs)
        if (is_possible := np.abs(logs) < 1e100).all():
            return logs
        # Densities underflow at exp(-745). Below that, the nearer parameter is to be the likelier.
        distances = np.abs(self._position(cases) - self._link(parameters)) / self._noise()
        return np.where(is_possible, logs, -750 - distances)

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        if self._scales.is_shift:
            return
        # An estimate can lie at the very edge of what is possible, so look on both sides of it.
        nearby = self._inverse_link(self._position(cases)[:, None] + np.array([-0.5, 0.5]))
        is_possible = np.isfinite(self._call(cases.value[:, None], nearby)).any(axis=1)
        yield Violation(
            ~is_possible & ~np.isnan(cases.value),
            f"{self._name}.log_likelihood is not finite for some values, so they cannot occur",
            "Correct the value or the family, or mark the value as missing with NaN",
        )
        # Censoring leaves ties at an end, and zero inflation at 0. A summary would blur them.
        for point in (np.fmin.reduce(cases.value), np.fmax.reduce(cases.value), 0):
            if not self._is_discrete and (tied := cases.value == point).sum() > 1:
                beside = point + np.array([[0], [-1], [1]]) * (1e-12 * abs(point) + 1e-200)
                logs = self._call(beside, np.tile(nearby[tied.argmax()], (3, 1)))
                own, *others = np.diff(np.nan_to_num(logs, nan=-1e9, neginf=-1e9))[:, 0]
                yield Violation(
                    tied & (np.abs(others - own).min() > 1e-3),
                    f"{self._name} gives one value a probability of its own amid a density",
                    "Round the values to whole steps, and return the log probability of each step",
                )

    def _for_column(self, summary: Cases) -> tuple[Cases, Family]:
        if self._scales.is_shift:
            return summary, self
        seen = np.quantile(summary.value, np.linspace(0, 1, 100), method="nearest")
        return summary, ProbedFamily(self.own, seen)

    # ---- Scales

    def _link(self, parameters: Array) -> Array:
        return interpolate(unfold(parameters, self._bounds), self._scales.positions)

    def _inverse_link(self, positions: Array) -> Array:
        return fold(interpolate(positions, self._scales.positions[::-1]), self._bounds)

    def _noise(self, cases: Cases = COMMON) -> Any:
        return self._scales.noise

    def _estimate(self, cases: Cases) -> Array:
        return np.clip(interpolate(cases.value, self._scales.estimates), *self._bounds)

    def _stabilize(self, cases: Cases) -> Array:
        return interpolate(cases.value, self._scales.stabilized)

    def _destabilize(self, positions: Array, cases: Cases = COMMON) -> Array:
        return interpolate(positions, self._scales.stabilized[::-1])

    def _search_range(self, low: float, high: float) -> tuple[float, float]:
        if not self._is_discrete:
            return low, high
        # A count may be likeliest at an infinite parameter, as 0 is for the log of a rate.
        first, last = np.sort(self._link(self._scales.estimates[1, [0, -1]]))
        wider = low - 3 * (low < first - 1e-6), high + 3 * (high > last + 1e-6)
        return tuple(np.clip(wider, *self._link(np.array(self._bounds))))

    def _components(self, positions: Any, widths: Any) -> tuple[Array, Array]:
        if not self._scales.is_shift:
            return super()._components(positions, widths)
        positions, widths = np.broadcast_arrays(positions, widths)
        # No mesh could resolve a narrower component.
        return positions + 0.0, widths * (widths > 1e-13 * np.abs(positions))

    def _diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        if self._bounds[1] == 1:
            return JEFFREYS_PRIOR
        # Starting narrow leaves tails lighter than a Cauchy's, so far noise is not taken for real.
        below, center, above = self._inverse_link(position + self._noise() * np.r_[-0.5, 0, 0.5])
        scales, weights = widening_scales(16)
        if self._is_location:
            return np.full(len(scales), center), 20 * (above - below) * scales, weights
        means = max(center, above / 4) * scales
        return means, means, weights

    # ---- Priors

    @property
    def _kernel(self) -> Kernel:
        if self._is_location:
            return NormalKernel()
        return BetaKernel() if self._bounds[1] == 1 else GammaKernel()

    def _by_quadrature(self, prior: Mixture, cases: Cases) -> tuple[Conditional, Array]:
        """Return posteriors made of atoms and narrow cells, and the log density of each case."""
        if prior.differs_by_case:
            return posterior_by_pairs(self, prior, cases)
        n_atoms, (low, high) = prior.n_atoms, self._bounds
        atoms, smooth = prior.select(prior.spreads == 0), prior.select(prior.spreads > 0)
        cells = self._integrate(cases[:, None], smooth.centers, smooth.spreads, smooth.weights)
        logs = self.log_likelihood(cases[:, None], atoms.centers) + np.log(atoms.weights)
        shares, log_density = normalize_logs(np.c_[logs, cells.log_density])
        weights = np.c_[shares[:, :-1], shares[:, -1:] * cells.shares]
        means = np.c_[np.tile(atoms.centers, (len(cases), 1)), cells.means]
        # Each cell stands as a normal curve, which must not spill over a bound.
        room = np.minimum(means - low, high - means)
        sds = np.minimum(np.c_[np.zeros(logs.shape), cells.sds], room / 6)

        def by_component(terms: Array) -> Array:
            return np.c_[terms[:, :n_atoms], cells.by_component(terms[:, n_atoms:])]

        parts = weights, means, sds, n_atoms, NormalKernel(), (low, high)
        return Conditional(*parts, by_component=by_component), log_density

    def _integrate(self, cases: Cases, centers: Array, spreads: Array, weights: Any) -> Cells:
        """Return the posteriors of a column of cases, under smooth components."""
        widths = (self._link(centers + spreads) - self._link(centers - spreads)) / 2
        mesh = make_mesh(self._link(centers), widths)
        mesh = np.unique(np.clip(mesh, *self._link(np.array(self._bounds))))
        at = self._inverse_link(mesh)[:, None], centers, spreads
        below, above = self._kernel.cdf(*at), self._kernel.sf(*at)
        # Differences in the nearer tail do not cancel.
        masses = np.abs(np.where(below[1:] < 0.5, np.diff(below, axis=0), np.diff(above, axis=0)))
        cuts = self._position(cases) + self._noise() * CUTS
        log_likelihood = partial(self.log_likelihood, cases)
        return integrate(log_likelihood, self._inverse_link, cuts, mesh, weights * masses)

    def _log_predictive(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        if max(centers.ndim, spreads.ndim) > 1:
            return log_predictive_by_pairs(self, cases, centers, spreads)

        def of_block(cases: Cases) -> Array:
            cells = self._integrate(cases, centers, spreads, 1.0)
            return np.log(cells.by_component(cells.shares) + TINY) + cells.log_density[:, None]

        return map_blocks(of_block, cases, width=MESH_CELLS)

    def _sample(
        self, centers: Array, spreads: Array, cases: Cases, rng: np.random.Generator
    ) -> Array:
        parameters, smooth = centers.copy(), spreads > 0
        levels = rng.random(np.count_nonzero(smooth))
        parameters[smooth] = self._kernel.ppf(levels, centers[smooth], spreads[smooth])
        shifts = parameters * self._scales.is_shift
        # Blocks of 8192 are long enough for the draws from one atom to share their work.
        return shifts + map_blocks(partial(self._draw, rng), parameters - shifts, width=8)

    def _draw(self, rng: np.random.Generator, parameters: Array) -> Array:
        """Draw a value for each parameter, from a histogram of its distribution."""
        distinct, rows = np.unique(parameters, return_inverse=True)
        direction = np.sign(self._scales.estimates[1, -1] - self._scales.estimates[1, 0])
        edges = self._destabilize(direction * self._link(distinct)[:, None] + self._noise() * CUTS)
        edges = np.floor(edges) + 0.5 if self._is_discrete else edges
        rounded: Any = np.rint if self._is_discrete else np.asarray
        middles = rounded((edges[:, 1:] + edges[:, :-1]) / 2).reshape(-1, 1)
        logs = self.log_likelihood(Cases(middles), np.repeat(distinct, len(CUTS) - 1)[:, None])
        shares, log_totals = normalize_logs(
            logs.reshape(len(distinct), -1) + np.log(np.diff(edges) + TINY)
        )
        if not self._scales.is_shift and np.abs(np.median(log_totals)) > 0.2:
            raise ValueError(
                f"Cases cannot be simulated, since {self._name}.log_likelihood is not a density "
                "that sums to 1. Keep all its terms, and return -inf for a value that cannot occur."
            )
        cells = (shares.cumsum(axis=1)[rows, :-1] < rng.random((len(rows), 1))).sum(axis=1)
        return rounded(rng.uniform(edges[rows, cells], edges[rows, cells + 1]))
