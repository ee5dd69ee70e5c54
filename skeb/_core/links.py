"""The scales on which a prior can be moved and stretched without leaving the parameter's range.

These are the links of generalised linear models. A family's own ``_link`` steadies its noise.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from skeb._core.family import Family
from skeb._numerics.arrays import TINY, Array
from skeb._numerics.kernels import BetaKernel, GammaKernel, InverseGammaKernel


class Link:
    name: str
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    # From a mean and variance on this scale to the centre and spread of a component, and back.
    components: Callable[[Array, Array], tuple[Array, Array]]
    moments: Callable[[Array, Array], tuple[Array, Array]]


class _Identity(Link):
    name = "identity"

    def forward(self, parameters: Array) -> Array:
        return parameters

    def inverse(self, positions: Array) -> Array:
        return positions

    def components(self, means: Array, variances: Array) -> tuple[Array, Array]:
        return means, np.sqrt(variances)

    def moments(self, centers: Array, spreads: Array) -> tuple[Array, Array]:
        return centers, spreads**2


class _Log(Link):
    """The mean is a lognormal's to first order, and grows slowly enough for very wide tails."""

    name = "log"

    def forward(self, parameters: Array) -> Array:
        return np.log(np.maximum(parameters, TINY))

    def inverse(self, positions: Array) -> Array:
        return np.exp(np.clip(positions, -300, 300))

    def components(self, means: Array, variances: Array) -> tuple[Array, Array]:
        centers = self.inverse(means) * (1 + variances / 2)
        return centers, centers / np.sqrt(_gamma_shape(variances))

    def moments(self, centers: Array, spreads: Array) -> tuple[Array, Array]:
        is_smooth = spreads > 0
        shape, rate = GammaKernel.shape_and_rate(centers, np.where(is_smooth, spreads, 1.0))
        shape = np.where(is_smooth, shape, 1.0)
        means = np.where(is_smooth, special.digamma(shape) - np.log(rate), self.forward(centers))
        return means, special.polygamma(1, shape) * is_smooth


class _LogOfInverseGamma(_Log):
    def moments(self, centers: Array, spreads: Array) -> tuple[Array, Array]:
        is_smooth = spreads > 0
        safe = np.where(is_smooth, spreads, centers)
        shape, scale = InverseGammaKernel.shape_and_scale(centers, safe)
        means = np.where(is_smooth, np.log(scale) - special.digamma(shape), np.log(centers))
        return means, special.polygamma(1, shape) * is_smooth


class _Logit(Link):
    """The logit of a beta is the difference of the logs of two gammas."""

    name = "logit"

    def forward(self, parameters: Array) -> Array:
        return special.logit(np.clip(parameters, TINY, 1 - 1e-16))

    def inverse(self, positions: Array) -> Array:
        return special.expit(np.clip(positions, -30, 30))

    def components(self, means: Array, variances: Array) -> tuple[Array, Array]:
        odds = np.exp(np.clip(means, -30, 30))
        a, b = _gamma_shape(variances / (1 + odds)), _gamma_shape(variances / (1 + 1 / odds))
        return a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)

    def moments(self, centers: Array, spreads: Array) -> tuple[Array, Array]:
        is_smooth = spreads > 0
        a, b = BetaKernel.shapes(np.where(is_smooth, centers, 0.5), np.where(is_smooth, spreads, 1))
        means = np.where(is_smooth, special.digamma(a) - special.digamma(b), self.forward(centers))
        return means, (special.polygamma(1, a) + special.polygamma(1, b)) * is_smooth


def _gamma_shape(variances: Array) -> Array:
    """The log of a gamma has a variance of about 1 / (shape - 1/2), unless the shape is small."""
    return 1 / variances + 1 / (2 + variances / 4)


def link_of(family: Family) -> Link:
    if isinstance(family._kernel, InverseGammaKernel):
        return _LogOfInverseGamma()
    low, high = family._bounds
    return _Identity() if low == -np.inf else _Logit() if high == 1 else _Log()
