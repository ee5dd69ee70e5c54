"""The fit shared by the priors that give each of a fixed set of components any weight."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skeb._base.running import warn_unconverged
from skeb._core import Cases, Family
from skeb._core.compression import reference_cases
from skeb._core.free_weights import fit_free_weights, working_cases
from skeb._core.grids import Grid
from skeb._core.prior_model import PriorModel
from skeb._storage import stored


@stored("free_weights_prior")
@dataclass(frozen=True, kw_only=True)
class FreeWeightsModel(PriorModel):
    grid: Grid
    gap: float

    def describe(self) -> dict[str, Any]:
        """List every component of the grid, with or without weight, and any that outliers added."""
        mixture = self.mixture
        pairs = np.r_[np.c_[mixture.centers, mixture.spreads], np.column_stack(self.grid) + 0.0]
        distinct, places = np.unique(pairs, axis=0, return_inverse=True)
        return {
            "support_": distinct[:, 0],
            "spreads_": distinct[:, 1],
            "weights_": np.bincount(places.ravel()[: len(mixture)], mixture.weights, len(distinct)),
            "optimality_gap_": self.gap,
        }


def fit_free_model(
    summary: Cases,
    family: Family,
    grid: Grid,
    tol: float,
    max_iter: int,
    bonus: float = 0,
) -> FreeWeightsModel:
    cases = working_cases(summary, family, grid)
    fit = fit_free_weights(cases, family, grid, tol, max_iter, bonus)
    # A search that stalls a little above the tolerance has reached rounding error.
    if fit.gap > max(tol, 0 if fit.n_iter == max_iter else 1e-5):
        warn_unconverged(
            "The fit of the prior's weights",
            f"Its optimality gap is {fit.gap:.2g}. Raise max_iter, or use fewer components.",
        )
    return FreeWeightsModel(
        family=family,
        reference=reference_cases(cases, family),
        prior=fit.prior,
        n_iter=max(fit.n_iter, 1),
        grid=grid,
        gap=fit.gap,
    )
