"""What the corrections for z-values that are not quite standard normal share."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from skeb._base import Density, Shrinker
from skeb._base.noise_checks.diagnosis import Fault
from skeb._core import Cases, Conditional, DensityModel, Family, View
from skeb._core.grids import WIDTH_PER_SPACING
from skeb._numerics.arrays import Array, normalize_logs
from skeb._numerics.kernels import NormalKernel
from skeb.densities import LindseyDensity
from skeb.families import Normal

# A standard normal as overlapping components, so that any smooth map or reweighting is a mixture.
_SPACING = 0.125
WIDTH = WIDTH_PER_SPACING * _SPACING
CENTERS = np.arange(-48, 49) * _SPACING
_LOG_WEIGHTS = -(CENTERS**2) / (2 * (1 - WIDTH**2))


@dataclass(frozen=True, kw_only=True)
class CorrectedView(View):
    inner: DensityModel

    @property
    def width(self) -> int:
        return len(CENTERS)

    def derivatives(self, cases: Cases) -> tuple[Array, Array]:
        return self.inner.derivative(cases, 1), self.inner.derivative(cases, 2)


class ZCorrection(Shrinker):
    """Tweedie's formula on a density of z-values, with a correction to the noise.

    There is no ``score``, because Stein's identity does not hold for such noise.
    """

    _default_marginal = LindseyDensity
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "marginal": [Density, None],
        "n_jobs": Shrinker._parameter_constraints["n_jobs"],
    }

    def _family(self) -> Family:
        return Normal()

    def _faults_to_report(self) -> set[Fault]:
        # The corrected noise may be narrower than that of the family.
        return super()._faults_to_report() - {Fault.NARROW}


def from_components(means: Array, sds: Array, log_factors: Array | float = 0.0) -> Conditional:
    """Return the mixture of the components once they are moved, stretched and reweighted."""
    weights = normalize_logs(np.zeros(means.shape) + _LOG_WEIGHTS + log_factors)[0]
    return Conditional(weights, means, sds + 0 * means, 0, NormalKernel(), (-np.inf, np.inf))
