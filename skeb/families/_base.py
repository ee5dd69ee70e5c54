"""What a family is: public settings, and the likelihood that estimators put questions to."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from skeb._numerics.arrays import Array, normal_quadrature
from skeb._numerics.axis import Axis
from skeb._numerics.kernels import Kernel
from skeb._numerics.limits import MAX_COUNT, MAX_MAGNITUDE, MIN_MAGNITUDE
from skeb._numerics.log_density import LogDensity
from skeb._numerics.summary import Summary

ColumnSpec: TypeAlias = str | int | Sequence[str | int] | None

_NODES, _NODE_WEIGHTS = normal_quadrature(12)


class Violation(NamedTuple):
    """The rows that break one rule of a family, and what to tell the user."""

    rows: Array
    problem: str
    remedy: str
    in_companion: bool = False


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


class Rule(Protocol):
    """A fitted rule, as a risk estimate sees it."""

    def mean(self, values: Array, companion: Array | None) -> Array: ...

    def log_density(self, values: Array, companion: Array | None) -> Array: ...


class Family(BaseEstimator, ABC):
    """The settings of a family, which can be searched like those of an estimator."""

    _takes_negatives: ClassVar[bool] = False

    @abstractmethod
    def _likelihood(self) -> "Likelihood":
        """Check the settings and freeze them."""

    def _companion_columns(self) -> ColumnSpec:
        return None

    def _positive(self, name: str) -> float:
        value = getattr(self, name)
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and MIN_MAGNITUDE <= value <= MAX_MAGNITUDE):
            raise ValueError(
                f"{name} of {type(self).__name__} must be one positive, finite number, not "
                f"{value!r}. What differs from case to case goes in a column of X."
            )
        return float(value)


class Likelihood(ABC):
    """The mathematics of one family.

    A case is a value and, where the family names a column, a companion: its standard error,
    exposure or trials. A *position* is a parameter on the scale of ``link``, where the noise is
    about ``noise`` whatever the parameter. Methods broadcast, so cases given as columns and
    components given as rows yield matrices.
    """

    name: ClassVar[str]
    kernel: ClassVar[Kernel]
    companion_name: ClassVar[str] = ""
    is_discrete: ClassVar[bool] = False
    is_location: ClassVar[bool] = False
    has_tweedie: ClassVar[bool] = True
    scores_squared_error: ClassVar[bool] = True
    bounds: ClassVar[tuple[float, float]] = (0.0, np.inf)

    # ---- Input

    def violations(self, values: Array, companion: Array | None) -> Iterator[Violation]:
        yield from ()

    def is_informative(self, companion: Array) -> Array:
        """Mark the cases whose noise is neither zero nor infinite."""
        return (companion > 0) & (companion < np.inf)

    def is_exact(self, companion: Array) -> Array:
        return np.zeros(np.shape(companion), bool)

    def for_column(self, summary: Summary) -> tuple[Summary, "Likelihood"]:
        """Return the cases that are real measurements, and the likelihood that reads them all."""
        return summary, self

    def measured(self, values: Array) -> Array:
        """Replace any value that is no real measurement by the one that it is read as."""
        return values

    # ---- Scales

    @property
    def null_value(self) -> float | None:
        """The parameter that many cases may share exactly, if there is a natural one."""
        return 0.0

    @property
    def axis(self) -> Axis:
        return Axis()

    @abstractmethod
    def link(self, parameters: Array) -> Array: ...

    @abstractmethod
    def inverse_link(self, positions: Array) -> Array:
        """Map any real position to a valid parameter, by reflection at a bound."""

    @abstractmethod
    def noise(self, companion: Array | None) -> Any: ...

    def estimate(self, values: Array, companion: Array | None) -> Array:
        """Return the estimate that ignores the other cases."""
        return values

    def expected_value(self, parameters: Array) -> Array:
        """Invert ``estimate`` for cases without a companion."""
        return parameters

    def position(self, values: Array, companion: Array | None) -> Array:
        """Return the position of each case's own estimate."""
        return self.link(self.estimate(values, companion))

    def stabilize(self, values: Array, companion: Array | None) -> Array:
        return self.position(values, companion)

    def destabilize(self, positions: Array, companion: Array | None) -> Array:
        return self.inverse_link(positions)

    def search_range(self, low: float, high: float) -> tuple[float, float]:
        """Widen the range of the estimates' positions to where the prior may put weight."""
        return low, high

    def outcomes(self, low: float, high: float) -> tuple[float, float]:
        """Narrow a range of counts to those that can occur."""
        return max(low, 0.0), high

    def components(self, positions: Any, widths: Any) -> tuple[Array, Array]:
        """Return the mean and sd of the parameter when its position is normal."""
        positions, widths = np.broadcast_arrays(positions, widths)
        draws = self.inverse_link(positions[..., None] + widths[..., None] * _NODES)
        means = draws @ _NODE_WEIGHTS
        sds = np.sqrt((draws - means[..., None]) ** 2 @ _NODE_WEIGHTS)
        is_atom = (widths == 0) | (sds <= 1e-9 * means)
        return np.where(is_atom, self.inverse_link(positions), means), np.where(is_atom, 0, sds)

    def components_at(self, positions: Array, widths: Array) -> tuple[Array, Array]:
        """Return wide components whose means stay at the positions, however curved the link."""
        centers = self.inverse_link(positions)
        spreads = self.components(positions, widths)[1]
        room = np.minimum(centers - self.bounds[0], self.bounds[1] - centers)
        return centers, np.minimum(spreads, 0.7 * room)

    def standard_error(self, values: Array, companion: Array | None) -> Array:
        return self.components(self.position(values, companion), self.noise(companion))[1]

    def center_and_spread(self, positions: Array, weights: Array) -> tuple[float, float]:
        """Summarise a rough fit of the prior, which has these weights at these positions."""
        center = float(weights @ positions)
        return center, float(np.sqrt(weights @ (positions - center) ** 2))

    @abstractmethod
    def diffuse(self, position: float, width: float) -> tuple[Array, Array, Array]:
        """Return centers, spreads and weights of a prior with tails that reach any case."""

    # ---- Priors

    def log_marginal(
        self, values: Array, companion: Array | None, centers: Array, spreads: Array
    ) -> Array:
        """Return the log density of each case under each component, as a new matrix."""
        values = values[:, None]
        companion = None if companion is None else companion[:, None]
        smooth = spreads > 0
        if not smooth.any():
            return self.log_likelihood(values, companion, centers)
        if smooth.all():
            return self.log_predictive(values, companion, centers, spreads)
        result = np.empty((len(values), len(centers)))
        result[:, ~smooth] = self.log_likelihood(values, companion, centers[~smooth])
        result[:, smooth] = self.log_predictive(values, companion, centers[smooth], spreads[smooth])
        return result

    @abstractmethod
    def log_likelihood(self, values: Array, companion: Array | None, parameters: Array) -> Array:
        """Return the log density of a case given its parameter."""

    @abstractmethod
    def log_predictive(
        self, values: Array, companion: Array | None, centers: Array, spreads: Array
    ) -> Array:
        """Return the log density of a case whose parameter comes from a smooth component."""

    @abstractmethod
    def update(
        self, values: Array, companion: Array | None, centers: Array, spreads: Array
    ) -> tuple[Array, Array]:
        """Return the posterior mean and sd within a smooth component."""

    @abstractmethod
    def sample(
        self, centers: Array, spreads: Array, companion: Array | None, rng: np.random.Generator
    ) -> Array:
        """Draw one value from each of the given components."""

    # ---- Densities

    def tweedie(self, density: LogDensity, values: Array) -> Moments:
        """Return the posterior moments that a marginal density implies."""
        raise NotImplementedError

    def natural_parameter(self, parameters: Array) -> Array:
        raise ValueError(
            f"The {self.name} family is not an exponential family, so it has no natural "
            "parameter. Use posterior(X) instead."
        )

    def natural_tweedie(self, density: LogDensity, values: Array) -> Moments:
        """Return the posterior moments of the natural parameter (Efron 2011, equation 2.7)."""
        raise NotImplementedError

    # ---- Testing

    def null_distribution(self) -> Any:
        """Return the frozen distribution of a null case's value over its noise."""
        raise ValueError(
            f"The {self.name} family has no null distribution to test against. Use Normal or "
            "ChiSquared, converting the p-values with skeb.fdr.p_to_z if need be."
        )

    # ---- Scoring

    @abstractmethod
    def risk(self, rule: Rule, values: Array, companion: Array | None) -> Array:
        """Estimate each case's loss, without bias, for a rule fitted on other cases."""


def count_violations(counts: Array, noun: str, in_companion: bool = False) -> Iterator[Violation]:
    """Yield the rules that any count must keep."""
    yield Violation(
        counts < 0,
        f"Negative values in data cannot be {noun}",
        "Correct the value, or mark it as missing with NaN",
        in_companion,
    )
    yield Violation(
        np.abs(counts - np.rint(counts)) > 1e-8,
        f"{noun.capitalize()} must be whole numbers",
        "Pass the raw counts, not rates or proportions",
        in_companion,
    )
    yield Violation(
        counts > MAX_COUNT,
        f"{noun.capitalize()} above {MAX_COUNT:g} are not supported",
        "Use the Normal family with standard errors, which is as good at that size",
        in_companion,
    )


def ladder(n_rungs: int) -> tuple[Array, Array]:
    """Return scales that grow fourfold, with weights so small that they add little variance."""
    scales = 4.0 ** np.arange(n_rungs)
    return scales, scales**-3 / (scales**-3).sum()
