"""What the corrections for z-values that are not quite standard normal share."""

from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from skeb._base.marginal import Marginal, MarginalWrapper, PosteriorMixin
from skeb._base.noise_checks.diagnosis import Fault
from skeb._numerics.arrays import Array, normalize_logs
from skeb._numerics.kernels import NormalKernel
from skeb.densities import LindseyDensity
from skeb.densities._base import Density
from skeb.densities._model import DensityModel
from skeb.families import Normal
from skeb.families._base import Family
from skeb.families._grids import WIDTH_PER_SPACING
from skeb.posterior._conditional import Conditional
from skeb.posterior._model import Model
from skeb.shrinkage._views import View

# A standard normal, as overlapping bumps. Any smooth map or reweighting of it is then a mixture.
_SPACING = 0.125
BUMP_WIDTH = WIDTH_PER_SPACING * _SPACING
BUMP_CENTERS = np.arange(-48, 49) * _SPACING
_LOG_BUMP_WEIGHTS = -(BUMP_CENTERS**2) / (2 * (1 - BUMP_WIDTH**2))


@dataclass(frozen=True, kw_only=True)
class CorrectedView(View):
    inner: DensityModel

    @property
    def width(self) -> int:
        return len(BUMP_CENTERS)

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        return self.inner.derivative(values, 1), self.inner.derivative(values, 2)


AnyCorrectedView = TypeVar("AnyCorrectedView", bound=CorrectedView)


class ZCorrection(MarginalWrapper[AnyCorrectedView], PosteriorMixin[AnyCorrectedView]):
    """Tweedie's formula on a density of z-values, with a correction to the noise.

    There is no ``score``, because Stein's identity does not hold for such noise.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "marginal": [Density, None],
        "n_jobs": MarginalWrapper._parameter_constraints["n_jobs"],
    }

    def _family(self) -> Family:
        return Normal()

    def _faults_to_report(self) -> set[Fault]:
        # The corrected noise may be narrower than that of the family.
        return super()._faults_to_report() - {Fault.NARROW}

    def _default_marginal(self) -> Marginal[Any]:
        return LindseyDensity()

    def _marginal_model(self, model: AnyCorrectedView) -> Model:
        return model.inner


def from_bumps(means: Array, sds: Array, log_factors: Array | float = 0.0) -> Conditional:
    """Return the mixture of the bumps once they are moved, stretched and reweighted."""
    weights = normalize_logs(np.zeros(means.shape) + _LOG_BUMP_WEIGHTS + log_factors)[0]
    return Conditional(weights, means, sds + 0 * means, 0, NormalKernel(), (-np.inf, np.inf))
