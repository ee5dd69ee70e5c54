"""What a family is: the likelihood of a case, with what it has in closed form."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import copy, deepcopy
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from skeb._core.cases import Cases
from skeb._core.mixture import is_smooth
from skeb._numerics.arrays import Array, normal_quadrature
from skeb._numerics.axis import Axis
from skeb._numerics.limits import MAX_COUNT, MAX_MAGNITUDE, MIN_MAGNITUDE
from skeb._storage import Storable

ColumnSpec: TypeAlias = str | int | Sequence[str | int] | None

Self = TypeVar("Self", bound="Family")

# Ample for the mean and sd of a link's inverse, which is smooth.
_NODES, _NODE_WEIGHTS = normal_quadrature(12)

# Stands for any cases that have the family's common noise.
COMMON = Cases(np.empty(0))

# For a chance: the mean, sd and weight of its one component.
JEFFREYS_PRIOR = np.array([0.5]), np.sqrt([1 / 8]), np.ones(1)


class Violation(NamedTuple):
    """The rows that break one rule of a family, and what to tell the user."""

    rows: Array
    problem: str
    remedy: str
    in_noise_column: bool = False
    in_df_column: bool = False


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


class Family(Storable, BaseEstimator, ABC):
    """How a case's observation depends on its parameter. Subclass it for noise of your own.

    A subclass writes ``log_likelihood``, and takes any settings in ``__init__`` as an estimator
    does. It works with every prior. Posteriors come by quadrature, and ``score`` is the held-out
    log-likelihood. See :ref:`own-family`.

    See Also
    --------
    skeb.families.Normal : The default family.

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
    # as a row yield a matrix. The names are private, and so apart from a subclass's settings.
    # A family that has these in closed form writes them. Any other gets them from ``ProbedFamily``.
    _link: Callable[[Array], Array]
    _inverse_link: Callable[[Array], Array]  # takes any real position, by reflection at a bound
    _noise: Callable[..., Any]  # of some cases, or by default the common noise
    _kernel: Any  # the shape of a smooth component
    _log_predictive: Callable[..., Array]  # a case's log density under such a component
    _update: Callable[..., tuple[Array, Array]]  # the posterior mean and sd within it
    _in_one_pass: Any = None  # ``_log_marginal`` and ``_update`` at once, if they share their work
    _by_quadrature: Callable[..., Any]  # Bayes' rule, if components are not conjugate
    _sample: Callable[..., Array]  # a value from each of some components
    # Of cases and less informative ones: those, kept possible, and the rest of the likelihood.
    _split: Callable[..., tuple[Cases, Cases]]
    _diffuse: Callable[..., tuple[Array, Array, Array]]  # a mixture whose tails reach any case
    _tweedie: Callable[..., Moments]  # the posterior moments that a marginal density implies
    _natural_tweedie: Callable[..., Moments]  # those of the natural parameter (Efron 2011, 2.7)
    _log_kept: Callable[..., Array]  # under a component, the log chance of passing ``_left_out``

    _bounds = (0.0, np.inf)
    _null_value: Any = 0.0  # the parameter that many cases may share exactly
    _null_df: Any = None  # of a statistic that is a sum of squares
    _axis: Any = Axis()  # on which a density is fitted
    _tail_reach = 0.0  # how many units of noise a heavy tail can carry a value
    _noise_field = _noise_name = ""  # in ``Cases``, and in messages
    _what_to_check = _filter_remedy = ""  # advice, if the data contradict the noise
    _is_location = False  # the parameter is any real number
    _has_errors = False  # a case is an estimate with a standard error, which rescale together
    _is_normal = _is_discrete = False  # normal means with exact errors, and with no filter
    _estimates_errors = False  # cases have ``se_df``, and a fit begins by moderating their errors
    _left_out: Any = None  # the range of z that a filter removed
    _hides_cases: Any = False  # and a fit's cases come near that range
    _is_truncated: Any = False
    _is_conjugate = _has_tweedie = _scores_squared_error = _takes_negatives = True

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

    # ---- Settings and input

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _checked(self) -> Any:
        """Check the settings, and return a copy that later changes to them cannot reach."""
        from skeb._core.probed_family import ProbedFamily  # which is a subclass of this one

        ours = (kind for kind in type(self).__mro__ if kind.__module__.startswith("skeb."))
        parent = next((kind for kind in ours if "_update" in vars(kind)), None)
        if parent is None:
            return ProbedFamily(deepcopy(self))
        if type(self).log_likelihood is not vars(parent)["log_likelihood"]:
            raise ValueError(
                f"{self._name} overrides the log_likelihood of {parent.__name__}, whose other "
                "formulas would no longer match it. Subclass skeb.families.Family instead."
            )
        return self._with()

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

    def _df_columns(self) -> ColumnSpec:
        return None

    def _completed(self, cases: Cases) -> Cases:
        """Give the cases, as they were read, any arrays that the settings stand for."""
        return cases

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        yield from ()

    def _for_column(self, summary: Cases) -> tuple[Cases, "Family"]:
        """Return the cases that are real measurements, and the family that reads them all."""
        return summary, self

    def _measured(self, cases: Cases) -> Array:
        """Replace any value that is no real measurement by the one that it is read as."""
        return cases.value

    # ---- Scales

    def _estimate(self, cases: Cases) -> Array:
        """Return the estimate that ignores the other cases."""
        return cases.value

    def _expected_value(self, parameters: Array) -> Array:
        """Invert ``_estimate`` for cases of the common noise."""
        return parameters

    def _position(self, cases: Cases) -> Array:
        """Return the position of each case's own estimate."""
        return self._link(self._estimate(cases))

    def _stabilize(self, cases: Cases) -> Array:
        return self._position(cases)

    def _destabilize(self, positions: Array, cases: Cases = COMMON) -> Array:
        return self._inverse_link(positions)

    def _search_range(self, low: float, high: float) -> tuple[float, float]:
        """Widen the range of the estimates' positions to where the prior may put weight."""
        return low, high

    def _outcomes(self, low: float, high: float) -> tuple[float, float]:
        """Narrow a range of counts to those that can occur."""
        return max(low, 0.0), high

    def _components(self, positions: Any, widths: Any) -> tuple[Array, Array]:
        """Return the mean and sd of the parameter when its position is normal."""
        positions, widths = np.broadcast_arrays(positions, widths)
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

    # ---- Priors

    def _log_marginal(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        """Return the log density of each case under each component, as a new matrix.

        The centres and the spreads may each have a row for each case, as in a ``Mixture``.
        """
        cases, smooth = cases[:, None], is_smooth(spreads)
        if not smooth.any():
            return self.log_likelihood(cases, centers)
        if smooth.all():
            return self._log_predictive(cases, centers, spreads)
        result = np.empty((len(cases), len(smooth)))
        atoms, rest = _as_slice(~smooth), _as_slice(smooth)
        result[:, atoms] = self.log_likelihood(cases, centers[..., atoms])
        result[:, rest] = self._log_predictive(cases, centers[..., rest], spreads[..., rest])
        return result

    def _refined(self, posterior: Any, prior: Any, cases: Cases) -> Any:
        """Correct a posterior's components, if ``_update`` gives their moments but not shapes."""
        return posterior

    def _splits(self, cases: Cases) -> bool:
        """Say if ``_split`` serves these cases."""
        return False

    # ---- Densities, tests and scores

    def _natural_parameter(self, parameters: Array) -> Array:
        raise ValueError(
            f"The {self._name} family is not an exponential family, so it has no natural "
            "parameter. Use posterior(X) instead."
        )

    def _null_distribution(self) -> Any:
        """Return the frozen distribution of a null case's value over its noise."""
        raise ValueError(
            f"The {self._name} family has no null distribution to test against. Use Normal or "
            "ChiSquared, converting the p-values with skeb.fdr.p_to_z if need be."
        )

    def _risk(self, rule: Any, cases: Cases) -> Array:
        """Estimate without bias each case's loss under a model that was fitted to others."""
        return -rule.log_density(cases)


def _as_slice(mask: Array) -> slice | Array:
    """Return the marked places, as a slice if they are adjacent, which is far faster to fill."""
    places = np.flatnonzero(mask)
    return slice(places[0], places[-1] + 1) if places[-1] - places[0] < len(places) else places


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
