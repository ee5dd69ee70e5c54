"""Covariates as the complete table of numbers that a regressor needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skeb._core import Cases
from skeb._numerics.arrays import Array, weighted_quantile
from skeb._storage import record

# More groups than this would swamp a regressor. They are partly pooled beside it.
MAX_INDICATORS = 50


@record("features")
class Features:
    """A number stays as it is, and a group becomes indicators.

    ``fills`` stand in for what is missing: a median, or the shares of the groups.
    """

    places: tuple[int, ...]
    is_group: tuple[bool, ...]
    fills: tuple[Array, ...]

    @classmethod
    def of(cls, summary: Cases, is_group: Sequence[bool]) -> "Features":
        fills = {}
        for place, column in enumerate(summary.covariates.T):
            present = ~np.isnan(column)
            values, weights = column[present], summary.weight[present]
            if len(values) and not is_group[place]:
                fills[place] = weighted_quantile(values, weights, [0.5])
            elif len(values) and values.max() < MAX_INDICATORS:
                fills[place] = np.bincount(values.astype(int), weights) / weights.sum()
        return cls(tuple(fills), tuple(is_group[place] for place in fills), tuple(fills.values()))

    def of_cases(self, cases: Cases) -> Cases:
        columns = [np.empty((len(cases), 0))]
        for place, is_group, fill in zip(self.places, self.is_group, self.fills, strict=True):
            values = cases.covariates[:, [place]]
            own = values == np.arange(len(fill)) if is_group else values
            columns.append(np.where(np.isnan(values), fill, own))
        return replace(cases, covariates=np.hstack(columns))
