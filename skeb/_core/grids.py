"""Where to put the components of a prior."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skeb._core.cases import Cases
from skeb._core.family import Family
from skeb._core.mixture import Mixture
from skeb._core.remembering import once_per_summary
from skeb._core.summary import OFFSET
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.limits import MAX_GRID, check_size
from skeb._numerics.outliers import find_outliers
from skeb._numerics.root_finding import root
from skeb._numerics.sorting import sorted_quantile, stable_order
from skeb._storage import stored
from skeb._warnings import warn

# Normal components this wide, relative to their spacing, add up to a level line within 0.2%.
WIDTH_PER_SPACING = 0.6


@stored("grid")
class Grid(NamedTuple):
    centers: Array
    spreads: Array


def case_positions(summary: Cases, family: Family) -> tuple[Array, Array]:
    """Return the position of each point's own estimate, and its noise."""
    positions = family._position(summary)
    return positions, np.broadcast_to(family._noise(summary), positions.shape)


@once_per_summary
def by_noise(summary: Cases, family: Family) -> tuple[Array, Array, Array]:
    """Return the positions, noise and weights of the cases, from the most precise."""
    positions, noise = case_positions(summary, family)
    order = stable_order(noise)
    return positions[order], noise[order], summary.weight[order]


def typical_noise(summary: Cases, family: Family, level: float = 0.5) -> float:
    """Return a quantile of the noise, averaged over nearby levels so binning hardly moves it.

    A case whose noise exceeds the whole range of the parameters counts for little, in proportion
    to what it tells of their variance. Otherwise many such cases would make every grid too coarse.
    """
    if not summary.noise_differs:
        return float(family._noise())
    quantiles = _noise_quantiles(summary, family)(level * np.linspace(0.5, 1.5, 101))
    return float(np.exp(np.log(quantiles).mean()))


@once_per_summary
def _noise_quantiles(summary: Cases, family: Family) -> Callable[[Array], Array]:
    positions, noise, weights = by_noise(summary, family)
    reach = luck(summary) * noise
    proven_range = max((positions - reach).max() - (positions + reach).min(), 0)
    # The ten most precise cases could hide a range of about six times their noise.
    span = proven_range + 6 * noise[np.searchsorted(np.cumsum(weights)[:-1], 10)]
    relevance = 1 / (1 + np.square(np.minimum(noise / span, 1e20) ** 2))
    return partial(sorted_quantile, noise, weights * relevance)


def luck(summary: Cases) -> float:
    """Return how many units of noise from its parameter the luckiest case may lie."""
    return float(1 + np.sqrt(2 * np.log(max(summary.total, 10))))


@once_per_summary
def credible_positions(summary: Cases, family: Family) -> Array:
    """Pull imprecise estimates toward the middle, since their distance may be mere noise."""
    positions, noise = case_positions(summary, family)
    if not summary.noise_differs:
        return positions
    middle = summary.quantile(0.5, of=positions)
    distances = np.abs(positions - middle)
    excess = luck(summary) * np.maximum(noise - typical_noise(summary, family, 0.25), 0)
    # Cases of like noise can prove a spread together that none of them proves alone.
    bands = (np.log2(noise / noise.min()) + OFFSET).astype(np.intp)
    squares = np.bincount(bands, summary.weight * np.minimum(distances / noise, 1e50) ** 2)
    by_chance = special.chdtri(np.maximum(np.bincount(bands, summary.weight), 1), 1e-4)
    real_share = np.maximum(squares - by_chance, 0) / (squares + TINY)
    excess = np.minimum(excess, distances * (1 - np.sqrt(real_share))[bands])
    return np.clip(middle, positions - excess, positions + excess)


@once_per_summary
def _credible_order(summary: Cases, family: Family) -> Array:
    return stable_order(credible_positions(summary, family))


def diffuse_prior(summary: Cases, family: Family, noise: float) -> Mixture:
    """Return a prior as wide as the cases, with tails that reach any other."""
    positions = credible_positions(summary, family)
    width = max(np.ptp(positions), 6 * noise)
    return Mixture(*family._diffuse(summary.mean(positions), width))


def outlying_cases(summary: Cases, family: Family) -> Array:
    """Mark the points whose gap from the rest is wider than the rest's whole range."""
    positions = credible_positions(summary, family)
    least_gap = max(10, family._tail_reach) * typical_noise(summary, family)
    return find_outliers(
        positions, summary.weight, least_gap, 1.0, _credible_order(summary, family)
    )


def adaptive_positions(
    summary: Cases, family: Family, step: float, min_points: int, max_points: int
) -> Array:
    """Cover the data in steps of ``step``, stretching where cases are sparsest if points run out.

    The result has one point if the estimates are all equal.
    """
    order = _credible_order(summary, family)
    positions, weights = credible_positions(summary, family)[order], summary.weight[order]
    low, high = family._search_range(positions[0], positions[-1])
    positions = np.clip(positions, low, high)
    positions[[0, -1]] = low, high
    span = positions[-1] - positions[0]
    if span <= 1e-6 * step:
        return positions[:1]
    if span / step < max_points - 1:
        n_points = max(min_points, int(span / step + 1 - 1e-6) + 1)
        return np.linspace(positions[0], positions[-1], n_points)

    # Pooling the cases within a step keeps the grid the same whether or not they were binned.
    cells = np.r_[0, np.cumsum(np.diff(np.floor((positions - positions[0]) / step + OFFSET)) > 0)]
    ends, pooled = positions[[0, -1]], np.bincount(cells, weights)
    positions, weights = np.bincount(cells, weights * positions) / pooled, pooled
    positions[[0, -1]] = ends
    wanted = np.maximum(np.diff(positions), 0) / step
    # A gap gets the points it wants, up to a ration that grows as the root of the cases' density.
    ration = np.sqrt(wanted * np.minimum(weights[:-1], weights[1:]))
    least, most = np.log(0.5 * max_points / ration.sum()), np.log(max_points / ration.max()) + 30

    def granted(log_factor: float) -> Array:
        return np.minimum(wanted, np.exp(log_factor) * ration)

    log_factor = root(lambda guess: granted(guess).sum() - (max_points - 1), least, most)
    measure = np.r_[0, np.cumsum(granted(log_factor))]
    return np.unique(np.interp(np.linspace(0, measure[-1], max_points), measure, positions))


def local_spacing(positions: Array) -> Array:
    """Return the mean distance from each point to its neighbours."""
    return np.gradient(positions) if len(positions) > 1 else np.zeros(1)


def make_grid(
    grid: Any,
    summary: Cases,
    family: Family,
    *,
    resolution: float,
    sizes: tuple[int, int],
    smoothing: float = 0.0,
) -> Grid:
    """Return the components that a ``grid`` parameter asks for.

    ``resolution`` is the default spacing and ``smoothing`` the components' width, in units of the
    noise. Where a default grid is coarser than the noise of the most precise case, its atoms
    become overlapping components, so that no estimate is snapped to a distant point.
    """
    width = smoothing * typical_noise(summary, family)
    if not family._is_conjugate and isinstance(grid, Integral | None):
        _warn_if_noise_reaches_far(summary, family)
    if grid is None:
        step = resolution * typical_noise(summary, family, 0.1)
        positions = adaptive_positions(summary, family, step, *sizes)
        spacing = local_spacing(positions)
        is_coarse = spacing > typical_noise(summary, family, 0.0)
        widths = np.maximum(width, is_coarse * WIDTH_PER_SPACING * spacing)
        return Grid(*family._components(positions, widths))
    if isinstance(grid, Integral):
        check_size("grid", int(grid), MAX_GRID, "A few hundred points are enough.")
        positions = case_positions(summary, family)[0]
        ends = family._search_range(positions.min(), positions.max())
        return Grid(*family._components(np.unique(np.linspace(*ends, int(grid))), width))
    parameters = check_parameters(grid, "grid", family)
    if width:
        return Grid(*family._components(family._link(parameters), width))
    return Grid(parameters, np.zeros(len(parameters)))


def _warn_if_noise_reaches_far(summary: Cases, family: Family) -> None:
    """A grid that spans the estimates lets a prior take the tails of such noise for effects."""
    estimates = family._estimate(summary)
    low, middle, high = summary.quantile([0.25, 0.5, 0.75], of=estimates)
    drops = family.log_likelihood(summary, estimates) - family.log_likelihood(summary, middle[None])
    # The farthest of N Cauchy errors drops by about 2 log N, and seldom by 6 more.
    is_chance = drops < 2 * np.log(max(summary.total, 10)) + 6
    # A reach above 300 is that of a t below 4 df, where cases 5 quartile ranges out already harm.
    far = (5 if family._tail_reach > 300 else 20) * (high - low)
    if high > low and (is_chance & (np.abs(estimates - middle) > far)).any():
        warn(
            f"The noise of {family._name} has tails so heavy that this prior's grid reaches cases "
            "that are far out by chance, and takes them for real effects. Give a grid that spans "
            "the plausible parameters, or use the default prior."
        )


def with_atom(grid: Grid, atom: float, family: Family) -> tuple[Grid, int]:
    """Return the grid with an atom at a value, and the atom's place in it."""
    atom = check_parameters([atom], "atom", family)[0]
    # A grid such as arange(-3, 3, 0.2) misses zero by a rounding error.
    matches = (np.abs(grid.centers - atom) <= 1e-9 * np.ptp(grid.centers)) & (grid.spreads == 0)
    centers, spreads = grid.centers[~matches], grid.spreads[~matches]
    place = int(np.searchsorted(centers, atom))
    return Grid(np.insert(centers, place, atom), np.insert(spreads, place, 0.0)), place


def check_parameters(given: Any, name: str, family: Family) -> Array:
    """Return parameter values that a user gave, sorted and distinct."""
    check_size(
        f"The size of {name}",
        len(given) if isinstance(given, range) else np.size(given),
        MAX_GRID,
        "A few hundred are enough.",
    )
    parameters = np.asarray(given, float)
    if parameters.ndim != 1 or not len(parameters):
        raise ValueError(f"{name} must be a flat, non-empty list of parameter values.")
    check_range(parameters, name, family)
    return np.unique(parameters)


def check_range(parameters: Array, name: str, family: Family) -> None:
    low, high = family._bounds
    with np.errstate(all="ignore"):
        valid = np.isfinite(family._link(parameters)) & (parameters >= low) & (parameters <= high)
    if not valid.all():
        raise ValueError(
            f"{name} holds {parameters[~valid][0]:g}, which no {family._name} parameter can "
            f"be. Give finite values on the parameter's own scale, between {low:g} and {high:g}."
        )


def sample_space(ends: Array, family: Family, margin: float, max_nodes: int) -> Cases | None:
    """Return nodes weighted by their widths, from ``margin`` units of noise outside two values.

    The result is None if that takes more than ``max_nodes``, or if the tails are of unknown length.
    """
    if not family._is_conjugate or (family._has_errors and not family._is_normal):
        return None
    if family._is_discrete:
        reach = margin * np.sqrt(ends[1] + margin)
        least, most = family._outcomes(ends[0] - reach, ends[1] + reach)
        if most - least > max_nodes:
            return None
        counts = np.arange(np.ceil(least), np.floor(most) + 1)
        return Cases(counts, np.ones(len(counts)))
    noise = family._noise()
    low, high = family._stabilize(Cases(ends)) + np.array([-margin, margin]) * noise
    if family._axis.shift:
        low = max(low, 0.0)
    n_nodes = (high - low) / (0.1 * noise)
    if not 1 <= n_nodes <= max_nodes:
        return None
    edges = np.linspace(low, high, int(n_nodes + 0.5 + 1e-6) + 1)
    nodes = family._destabilize((edges[:-1] + edges[1:]) / 2)
    widths = np.diff(family._destabilize(edges))
    return Cases(nodes, widths)[widths > 0]
