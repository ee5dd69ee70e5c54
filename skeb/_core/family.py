"""What a family is: the likelihood of a case, with what it has in closed form."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from skeb._core.cases import Cases
from skeb._numerics.arrays import TINY, Array, map_blocks, normal_quadrature, normalize_logs
from skeb._numerics.axis import Axis
from skeb._numerics.kernels import BetaKernel, GammaKernel, Kernel, NormalKernel
from skeb._numerics.limits import MAX_COUNT, MAX_MAGNITUDE, MIN_MAGNITUDE
from skeb._numerics.log_density import LogDensity
from skeb._numerics.probing import find_bounds, find_scales, fold, interpolate, unfold
from skeb._numerics.quadrature import CUTS, MESH_CELLS, Cells, integrate, make_mesh
from skeb._storage import Storable

ColumnSpec: TypeAlias = str | int | Sequence[str | int] | None

Self = TypeVar("Self", bound="Family")

# Ample for the mean and sd of a link's inverse, which is smooth.
_NODES, _NODE_WEIGHTS = normal_quadrature(12)

# Stands for any cases that have the family's common noise.
COMMON = Cases(np.empty(0))


class Violation(NamedTuple):
    """The rows that break one rule of a family, and what to tell the user."""

    rows: Array
    problem: str
    remedy: str
    in_noise_column: bool = False


class Moments(NamedTuple):
    mean: Array
    sd: Array
    skewness: Array

    @classmethod
    def from_cumulants(cls, mean: Array, variance: Array, third: Array) -> "Moments":
        """An estimated density can imply a negative variance, which is raised to zero."""
        sd = np.sqrt(np.maximum(variance, 0))
        safe = np.where(sd > 1e-90, sd, np.inf)
        return cls(mean, sd, third / safe / safe / safe)

    @classmethod
    def from_raw(cls, first: Array, second: Array, third: Array) -> "Moments":
        central = third - 3 * first * second + 2 * first**3
        return cls.from_cumulants(first, second - first**2, central)

    def moved(self, offsets: Array) -> "Moments":
        return self._replace(mean=self.mean + offsets)


class Rule(Protocol):
    """A fitted rule, as a risk estimate sees it."""

    def mean(self, cases: Cases) -> Array: ...

    def log_density(self, cases: Cases) -> Array: ...


class Family(Storable, BaseEstimator, ABC):
    """How a case's observation depends on its parameter. Subclass it for noise of your own.

    A subclass writes ``log_likelihood``, and takes any settings in ``__init__`` as an estimator
    does. It works with every prior. Posteriors come by quadrature, and ``score`` is the held-out
    log-likelihood. See :ref:`own-family`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import skeb
    >>> class Laplace(skeb.families.Family):
    ...     def log_likelihood(self, cases, parameters):
    ...         return stats.laplace.logpdf(cases.value, parameters)
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(0, 2, (2000, 1)) + rng.laplace(size=(2000, 1))
    >>> skeb.TweedieShrinker(family=Laplace()).fit(X).transform([[2.0], [8.0]]).round(1)
    array([[1.4],
           [3.9]])
    """

    # A *position* is a parameter on the scale of ``_link``, where the noise is about ``_noise``
    # whatever the parameter. Methods broadcast, so cases given as a column and components given
    # as a row yield a matrix. The names are private so that a subclass's settings cannot hide them.
    # Each default works from ``log_likelihood``, and a built-in family overrides it in closed form.

    _scales: Any = None  # what probing found, for a family without closed forms
    _bounds = (0.0, np.inf)
    _null_value: Any = 0.0  # the parameter that many cases may share exactly
    _null_df: Any = None  # of a statistic that is a sum of squares
    _axis: Any = Axis()
    _is_truncated: Any = False
    _noise_field = _noise_name = ""
    _what_to_check = "the noise is right"
    _filter_remedy = ""
    _is_normal = _is_location = _is_discrete = False
    _has_tweedie = _scores_squared_error = _takes_negatives = True

    @abstractmethod
    def log_likelihood(self, cases: Cases, parameters: Array) -> Array:
        """Return the log density, or log probability, of each case given each parameter.

        Parameters
        ----------
        cases : record of arrays
            ``cases.value`` holds the observations, as a column.
        parameters : ndarray
            Parameter values, which broadcast against that column.

        Returns
        -------
        ndarray
            In the broadcast shape, with ``-inf`` where the value cannot occur.
        """

    def _call(self, values: Array, parameters: Array) -> Array:
        """Call a user's ``log_likelihood``, which probing takes far outside its usual range."""
        shape = np.broadcast_shapes(values.shape, parameters.shape)
        try:
            with np.errstate(all="ignore"):
                logs = np.asarray(self.log_likelihood(Cases(values), parameters), float)
            if logs.shape != shape:
                raise ValueError(f"the result has shape {logs.shape}, not {shape}")
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            raise ValueError(
                f"{self._name}.log_likelihood failed: {error}. It must broadcast the arrays "
                "cases.value and parameters, and return a log density for each pair. There is no "
                "cases.se, trials or exposure: make what all cases share a setting in __init__."
            ) from error
        return logs

    def _log_likelihood(self, cases: Cases, parameters: Array) -> Array:
        """Return a log-likelihood that is finite for any point of a summary."""
        if self._scales is None:
            return self.log_likelihood(cases, parameters)
        if not self._is_location:
            # At a bound itself, a formula may take 0 times the log of 0.
            parameters = np.clip(parameters, 1e-100, self._bounds[1] * (1 - 1e-16))
        logs = self._call(cases.value, parameters)
        if self._is_discrete and (fractions := cases.value % 1).any():
            below, above = (self._call(end(cases.value), parameters) for end in (np.floor, np.ceil))
            with np.errstate(invalid="ignore"):
                logs = np.where(np.isfinite(logs), logs, below + fractions * (above - below))
        if (is_possible := np.abs(logs) < 1e100).all():
            return logs
        # Densities underflow at exp(-745). Below that, the nearer parameter is to be the likelier.
        distances = np.abs(self._position(cases) - self._link(parameters)) / self._noise()
        return np.where(is_possible, logs, -750 - distances)

    # ---- Settings and input

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _checked(self: Self) -> Self:
        """Check the settings, and return a copy that later changes to them cannot reach."""
        kind = type(self)
        if kind._update is Family._update:  # it has no closed forms
            return self._probed(np.empty(0))
        parent = next(own for own in kind.__mro__ if "_update" in vars(own))
        if kind.log_likelihood is not vars(parent)["log_likelihood"]:
            raise ValueError(
                f"{self._name} overrides the log_likelihood of {parent.__name__}, whose other "
                "formulas would no longer match it. Subclass skeb.families.Family instead."
            )
        return self._with()

    def _probed(self: Self, seen: Array) -> Self:
        bounds = find_bounds(self._call)
        scales, is_real = find_scales(self._call, bounds, seen), bounds[0] == -np.inf
        has_null = is_real or (scales.is_discrete and scales.estimates[1].min() == 0)
        return self._with(
            _scales=scales,
            _bounds=bounds,
            _null_value=0.0 if has_null else None,
            _is_location=is_real,
            _is_discrete=scales.is_discrete,
            _has_tweedie=False,
            _scores_squared_error=False,
        )

    def _with(self: Self, **attributes: Any) -> Self:
        other = copy(self)
        other.__dict__.update(attributes)
        return other

    def _positive(self, name: str) -> float:
        value = getattr(self, name)
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and MIN_MAGNITUDE <= value <= MAX_MAGNITUDE):
            raise ValueError(
                f"{name} of {self._name} must be one positive, finite number, not {value!r}. What "
                "differs from case to case goes in a column of X."
            )
        return float(value)

    def _noise_columns(self) -> ColumnSpec:
        return None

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

    def _for_column(self, summary: Cases) -> tuple[Cases, "Family"]:
        """Return the cases that are real measurements, and the family that reads them all."""
        if self._scales is None or self._scales.is_shift:
            return summary, self
        # A hundred of the values refine the tables where they are needed.
        seen = np.quantile(summary.value, np.linspace(0, 1, 100), method="nearest")
        return summary, self._probed(seen)

    def _measured(self, values: Array) -> Array:
        """Replace any value that is no real measurement by the one that it is read as."""
        return values

    # ---- Scales

    def _link(self, parameters: Array) -> Array:
        return interpolate(unfold(parameters, self._bounds), self._scales.positions)

    def _inverse_link(self, positions: Array) -> Array:
        """Map any real position to a valid parameter, by reflection at a bound."""
        return fold(interpolate(positions, self._scales.positions[::-1]), self._bounds)

    def _noise(self, cases: Cases = COMMON) -> Any:
        return self._scales.noise

    def _estimate(self, cases: Cases) -> Array:
        """Return the estimate that ignores the other cases."""
        if self._scales is None:
            return cases.value
        return np.clip(interpolate(cases.value, self._scales.estimates), *self._bounds)

    def _expected_value(self, parameters: Array) -> Array:
        """Invert ``_estimate`` for cases of the common noise."""
        return parameters

    def _position(self, cases: Cases) -> Array:
        """Return the position of each case's own estimate."""
        return self._link(self._estimate(cases))

    def _stabilize(self, cases: Cases) -> Array:
        if self._scales is None:
            return self._position(cases)
        return interpolate(cases.value, self._scales.stabilized)

    def _destabilize(self, positions: Array, cases: Cases = COMMON) -> Array:
        if self._scales is None:
            return self._inverse_link(positions)
        return interpolate(positions, self._scales.stabilized[::-1])

    def _search_range(self, low: float, high: float) -> tuple[float, float]:
        """Widen the range of the estimates' positions to where the prior may put weight."""
        if self._scales is None or not self._is_discrete:
            return low, high
        # A count may be likeliest at an infinite parameter, as 0 is for the log of a rate.
        first, last = np.sort(self._link(self._scales.estimates[1, [0, -1]]))
        wider = low - 3 * (low < first - 1e-6), high + 3 * (high > last + 1e-6)
        return tuple(np.clip(wider, *self._link(np.array(self._bounds))))

    def _outcomes(self, low: float, high: float) -> tuple[float, float]:
        """Narrow a range of counts to those that can occur."""
        return max(low, 0.0), high

    def _components(self, positions: Any, widths: Any) -> tuple[Array, Array]:
        """Return the mean and sd of the parameter when its position is normal."""
        positions, widths = np.broadcast_arrays(positions, widths)
        if self._scales and self._scales.is_shift:
            # No mesh could resolve a narrower component.
            return positions + 0.0, widths * (widths > 1e-13 * np.abs(positions))
        draws = self._inverse_link(positions[..., None] + widths[..., None] * _NODES)
        means = draws @ _NODE_WEIGHTS
        sds = np.sqrt((draws - means[..., None]) ** 2 @ _NODE_WEIGHTS)
        is_atom = (widths == 0) | (sds <= 1e-9 * np.abs(means))
        return np.where(is_atom, self._inverse_link(positions), means), np.where(is_atom, 0, sds)

    def _components_at(self, positions: Array, widths: Array) -> tuple[Array, Array]:
        """Return wide components whose means stay at the positions, however curved the link."""
        centers = self._inverse_link(positions)
        spreads = self._components(positions, widths)[1]
        room = np.minimum(centers - self._bounds[0], self._bounds[1] - centers)
        return centers, np.minimum(spreads, 0.7 * room)

    def _standard_error(self, cases: Cases) -> Array:
        return self._components(self._position(cases), self._noise(cases))[1]

    def _center_and_spread(self, positions: Array, weights: Array) -> tuple[float, float]:
        """Summarise a rough fit of the prior, which has these weights at these positions."""
        center = float(weights @ positions)
        return center, float(np.sqrt(weights @ (positions - center) ** 2))

    def _diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        """Return centers, spreads and weights of a prior with tails that reach any case."""
        if self._bounds[1] == 1:
            return np.array([0.5]), np.array([np.sqrt(1 / 8)]), np.ones(1)  # Jeffreys' prior
        # Starting narrow leaves tails lighter than a Cauchy's, so far noise is not taken for real.
        center, spread = self._components(
            position, (20 if self._is_location else 1) * self._noise()
        )
        scales, weights = widening_scales(16)
        if self._is_location:
            return np.full(len(scales), center), spread * scales, weights
        return center * scales, center * scales, weights

    # ---- Priors

    @property
    def _kernel(self) -> Kernel:
        if self._is_location:
            return NormalKernel()
        return BetaKernel() if self._bounds[1] == 1 else GammaKernel()

    def _log_marginal(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        """Return the log density of each case under each component, as a new matrix."""
        cases, smooth = cases[:, None], spreads > 0
        if not smooth.any():
            return self._log_likelihood(cases, centers)
        if smooth.all():
            return self._log_predictive(cases, centers, spreads)
        result = np.empty((len(cases), len(spreads)))
        result[:, ~smooth] = self._log_likelihood(cases, centers[..., ~smooth])
        result[:, smooth] = self._log_predictive(cases, centers[..., smooth], spreads[smooth])
        return result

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
        log_likelihood = partial(self._log_likelihood, cases)
        return integrate(log_likelihood, self._inverse_link, cuts, mesh, weights * masses)

    def _log_predictive(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        """Return the log density of a case whose parameter comes from a smooth component."""

        def of_block(cases: Cases) -> Array:
            cells = self._integrate(cases, centers, spreads, 1.0)
            return np.log(cells.by_component(cells.shares) + TINY) + cells.log_density[:, None]

        return map_blocks(of_block, cases, width=MESH_CELLS)

    def _update(self, cases: Cases, centers: Array, spreads: Array) -> tuple[Array, Array]:
        """Return the posterior mean and sd within a smooth component, if it is conjugate."""
        raise NotImplementedError

    def _sample(
        self, centers: Array, spreads: Array, cases: Cases, rng: np.random.Generator
    ) -> Array:
        """Draw one value from each of the given components."""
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
        logs = self._log_likelihood(Cases(middles), np.repeat(distinct, len(CUTS) - 1)[:, None])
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

    # ---- Densities

    def _tweedie(self, density: LogDensity, values: Array) -> Moments:
        """Return the posterior moments that a marginal density implies."""
        raise NotImplementedError

    def _natural_parameter(self, parameters: Array) -> Array:
        raise ValueError(
            f"The {self._name} family is not an exponential family, so it has no natural "
            "parameter. Use posterior(X) instead."
        )

    def _natural_tweedie(self, density: LogDensity, values: Array) -> Moments:
        """Return the posterior moments of the natural parameter (Efron 2011, equation 2.7)."""
        raise NotImplementedError

    # ---- Testing

    def _null_distribution(self) -> Any:
        """Return the frozen distribution of a null case's value over its noise."""
        raise ValueError(
            f"The {self._name} family has no null distribution to test against. Use Normal or "
            "ChiSquared, converting the p-values with skeb.fdr.p_to_z if need be."
        )

    # ---- Scoring

    def _risk(self, rule: Rule, cases: Cases) -> Array:
        """Estimate each case's loss, without bias, for a rule fitted on other cases."""
        return -rule.log_density(cases)


def count_violations(
    counts: Array, noun: str, in_noise_column: bool = False
) -> Iterator[Violation]:
    """Yield the rules that any count must keep."""
    yield Violation(
        counts < 0,
        f"Negative values in data cannot be {noun}",
        "Correct the value, or mark it as missing with NaN",
        in_noise_column,
    )
    yield Violation(
        np.abs(counts - np.rint(counts)) > 1e-8,
        f"{noun.capitalize()} must be whole numbers",
        "Pass the raw counts, not rates or proportions",
        in_noise_column,
    )
    yield Violation(
        counts > MAX_COUNT,
        f"{noun.capitalize()} above {MAX_COUNT:g} are not supported",
        "Use the Normal family with standard errors, which is as good at that size",
        in_noise_column,
    )


def widening_scales(n_scales: int) -> tuple[Array, Array]:
    """Return scales that grow fourfold, with weights so small that they add little variance."""
    scales = 4.0 ** np.arange(n_scales)
    return scales, scales**-3 / (scales**-3).sum()
