"""The fit to a block of related columns."""

from dataclasses import replace

import numpy as np

from skeb._numerics.arrays import Array
from skeb._storage import record
from skeb.multivariate._estimates import Estimates
from skeb.multivariate._prior import RowPrior
from skeb.multivariate._rows import Noise, Rows
from skeb.multivariate._stretch import Stretch
from skeb.multivariate._units import Units


@record("joint_fit")
class JointFit:
    """``prior`` is for rows in ``units``, divided by their stretch. It was fitted to ``n_rows``.

    Where a pattern gives an entry an effect, it is still zero with the chance ``dropout``.
    """

    units: Units
    noise: Noise
    stretch: Stretch
    prior: RowPrior
    n_rows: float
    dropout: float = 0.0

    def rows(self, estimates: Estimates) -> tuple[Rows, Array]:
        """Return the rows that the prior is for, and the unit of each entry."""
        rows = self.units.rows(estimates, self.noise)
        stretch = np.exp(self.stretch.logs(rows))
        units = np.broadcast_to(self.units.unit[:, None] * stretch, rows.value.shape)
        return replace(rows, value=rows.value / stretch, se=rows.se / stretch), units

    def legible(self, estimates: Estimates) -> Estimates:
        return estimates.hiding(self.units.are_misread(estimates))

    def log_likelihood(self, estimates: Estimates) -> float:
        rows, units = self.rows(estimates)
        jacobian = (rows.seen * np.log(units)).sum(axis=0) @ rows.weight
        return self.prior.log_likelihood(rows) - float(jacobian)

    def covariance(self, estimates: Estimates) -> Array:
        """Return the covariance of the effects of rows with such errors as these."""
        units, shares = self.rows(estimates)[1], estimates.weight / estimates.weight.sum()
        mean, covariance = self.prior.moments()
        offsets = mean[:, None] * (units - (units @ shares)[:, None])
        return covariance * ((units * shares) @ units.T) + (offsets * shares) @ offsets.T
