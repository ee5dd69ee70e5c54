"""The mean of a function under mixtures, by a quadrature rule for each component.

A rule is chosen from the component's own row alone, and sums run in a fixed order. So a row's
result is the same to the last bit in any company.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skeb._numerics.arrays import CACHE_ELEMENTS, Array, blocks, normal_quadrature
from skeb._numerics.kernels import Kernel, SkewedKernel

Function = Callable[[Array], Array]
Rule = Callable[[Kernel, Array, Array], tuple[Array, Array]]

# A function such as log may be infinite where a mixture has no weight.
_NO_WEIGHT = 1e-30

# Gauss-Hermite with n nodes gives the mean of exp(k z) to k^(2n) n! / (2n)!. With 21 that is under
# 1e-6 up to k = 4. Fewer do better than that in components up to these fractions of the whole sd.
_ORDERS, _WIDTHS = (5, 7, 11, 21), (0.14, 0.26, 0.49)

# At a corner, such as that of max(x, 0), the error goes with a component's weight times its width.
# Above this product it has all the nodes.
_PROMINENT = 0.005

# Below these sizes a skewed component is too far from normal, and has the trapezoid rule.
_TRAPEZOID_ORDERS, _SIZES = (32, 40), (6.0, 0.5)

# The trapezoid rule ends where the density has fallen by about as much as at the last of 21 nodes.
_FALL = 33.0


class Expectation:
    """A function's mean in each component of mixtures, given as rows of weights, means and sds.

    The function is called on flat arrays, within the bounds. ``with_sd`` costs a little more, and
    is needed for ``sd()``.
    """

    def __init__(
        self,
        function: Function,
        kernel: Kernel,
        bounds: tuple[float, float],
        components: tuple[Array, Array, Array],
        with_sd: bool = False,
    ) -> None:
        self._kept = components[0] > _NO_WEIGHT
        self._rows = np.repeat(np.arange(len(self._kept)), self._kept.sum(axis=1))
        self._weights, means, sds = (own[self._kept] for own in components)
        self._means, self._variances = np.zeros((2, len(means)))
        for chosen, rule in self._rules(kernel, means, sds):
            nodes, weights = rule(kernel, means[chosen], sds[chosen])
            if np.isfinite(bounds).any():
                np.clip(nodes, *bounds, out=nodes)
            values = np.broadcast_to(function(nodes.ravel()), nodes.size).reshape(nodes.shape)
            self._means[chosen] = within = _add_rows(weights * values)
            if with_sd:
                with np.errstate(over="ignore", invalid="ignore"):
                    self._variances[chosen] = _add_rows(weights * (values - within) ** 2)

    def by_component(self) -> Array:
        """Return the mean within each component, or zero if it has no weight."""
        result = np.zeros(self._kept.shape)
        result[self._kept] = self._means
        return result

    def sd(self) -> Array:
        """Return the function's sd in each whole mixture."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self._spread(self._means, self._variances)

    def _average(self, terms: Array) -> Array:
        return np.bincount(self._rows, self._weights * terms, len(self._kept))

    def _spread(self, means: Array, variances: Array) -> Array:
        return np.sqrt(self._average((means - self._average(means)[self._rows]) ** 2 + variances))

    def _rules(self, kernel: Kernel, means: Array, sds: Array) -> Iterator[tuple[Array, Rule]]:
        """Yield groups of components that fit in the cache, each with its rule."""
        is_smooth = sds > 0
        widths = sds / np.where(is_smooth, self._spread(means, sds * sds)[self._rows] + 1e-300, 1)
        widths[self._weights * widths > _PROMINENT] = np.inf
        numbers = is_smooth.astype(np.int8)
        if isinstance(kernel, SkewedKernel):
            shapes, shares = kernel.shape_and_share(means[is_smooth], sds[is_smooth])
            sizes = np.full(len(means), np.inf)
            sizes[is_smooth] = shapes * (1 - shares)
            # Logs and powers change on the scale of the distance from the bound.
            widths = np.maximum(widths, 2 / np.sqrt(sizes))
            numbers += sum(sizes < size for size in _SIZES)
        numbers += sum(widths > width for width in _WIDTHS)
        for number, (order, rule) in enumerate(_RULES):
            members = np.flatnonzero(numbers == number)
            for part in blocks(len(members), CACHE_ELEMENTS // (2 * order)):
                yield members[part], rule


# ---- Rules. Each returns nodes and weights, with a column for each component.


def _point(kernel: Kernel, means: Array, sds: Array) -> tuple[Array, Array]:
    return means[None], np.ones((1, 1))


def _hermite(
    z: Array, weights: Array, kernel: Kernel, means: Array, sds: Array
) -> tuple[Array, Array]:
    """A skewed kernel is nearly normal in the signed root of its deviance (Temme's variable).

    Three terms of the inverse series place the nodes, and the density corrects their weights.
    """
    z, weights = z[:, None], weights[:, None]
    if not isinstance(kernel, SkewedKernel):
        return means + sds * z, weights
    shapes, shares = kernel.shape_and_share(means, sds)
    roots = z / np.sqrt(shapes * (1 - shares))
    second, third = (2 * shares - 1) / 6, (1 - shares * (1 - shares)) / 36 * roots
    places = roots * (1 + roots * (second + third))
    slopes = 1 + roots * (2 * second + 3 * third)
    heights = weights * slopes * np.exp(_log_height(places, shapes, shares) + z * z / 2)
    return kernel.at(places, means, sds), heights / _add_rows(heights)


def _trapezoid(order: int, kernel: Kernel, means: Array, sds: Array) -> tuple[Array, Array]:
    """Steps are even where the density bends, and grow along tails in which its log is a line."""
    assert isinstance(kernel, SkewedKernel)
    shapes, shares = kernel.shape_and_share(means, sds)
    others = shapes * (1 - shares) / shares  # the beta's larger shape
    bend = np.log1p(1 / shapes) - np.log1p(1 / others)
    stretch = 0.5 / (1 + others) ** 2
    falls = (_FALL + 3 * shapes) / others
    right = falls + np.log(-np.expm1(-falls) * (1 + others) / (1 + shapes))
    first = -np.log(_FALL / shapes + 2) - np.log(2)
    last = np.minimum(right + 0.5 * np.exp(-right), np.log1p(right / stretch))
    steps = first + (last - first) * np.linspace(0, 1, order)[:, None]
    growth = np.exp(steps)
    leftward, rightward = 0.5 / growth, stretch * growth
    places = bend + steps - leftward + rightward
    # Further right than this the log density is a line, and exp would overflow.
    beyond = np.maximum(places - 600, 0)
    logs = _log_height(places - beyond, shapes, shares) - others * beyond
    heights = (1 + leftward + rightward) * np.exp(np.maximum(logs, -600))
    return kernel.at(np.clip(places, -700, 600), means, sds), heights / _add_rows(heights)


def _add_rows(terms: Array) -> Array:
    """NumPy adds rows in turn, but a lone column by pairs, which would round it differently."""
    return terms.sum(axis=0) if terms.shape[1] > 1 else terms.cumsum(axis=0)[-1]


def _log_height(places: Array, shapes: Array, shares: Array) -> Array:
    """Return the log density at some places on a skewed kernel's line, less that at its peak."""
    return shapes * places - shapes / shares * np.log1p(shares * np.expm1(places))


_RULES: list[tuple[int, Rule]] = [
    (1, _point),
    *((order, partial(_hermite, *normal_quadrature(order))) for order in _ORDERS),
    *((order, partial(_trapezoid, order)) for order in _TRAPEZOID_ORDERS),
]
