"""Cut each covariate into cells, so that a sum over the cases takes one pass for any term."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skeb._core import Cases
from skeb._core.terms import smooth_terms
from skeb._numerics.arrays import Array
from skeb._storage import record


@record("covariate_cells")
class Cells:
    """A cell for each of a covariate's sorted ``points``, and a last one for what is unknown."""

    points: Array
    is_group: bool

    def find(self, values: Array) -> Array:
        """Return the cell of each group, or of the point that is nearest to each number."""
        if not len(self.points):
            return np.zeros(len(values), np.intp)
        cells = np.searchsorted((self.points[:-1] + self.points[1:]) / 2, values)
        is_known = self.points[cells] == values if self.is_group else ~np.isnan(values)
        return np.where(is_known, cells, len(self.points))


class Covariate(NamedTuple):
    """One covariate of some cases, and the ways in which it might matter.

    Each of ``tables`` has a row for each known cell. None stands for a coefficient a cell.
    """

    cells: Cells
    places: Array
    tables: Sequence[Array | None]

    def of_rows(self, rows: Array) -> "Covariate":
        return self._replace(places=self.places[rows])


def cut(summary: Cases, is_group: Sequence[bool]) -> list[Covariate]:
    """Cut the covariates, which takes no look at the values. A constant one has no cell."""
    covariates = []
    for column, values in enumerate(summary.covariates.T):
        tables: Sequence[Array | None]
        if is_group[column]:
            points = np.unique(values[~np.isnan(values)])
            tables = [None] if len(points) > 1 else []
        else:
            terms = list(smooth_terms(column, summary.covariates, summary.weight))
            points, tables = terms[0].knots if terms else np.empty(0), [own.table for own in terms]
        cells = Cells(points if tables else np.empty(0), is_group[column])
        covariates.append(Covariate(cells, cells.find(values), tables))
    return covariates
