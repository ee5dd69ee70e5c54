"""How effects grow with their errors, as they do where small tests are run for large effects."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skeb._numerics.arrays import Array
from skeb._storage import record
from skeb.multivariate._rows import Rows

# Noise that spans less than this on the log scale cannot show a power.
_LEAST_RANGE = 0.2

_STEPS, _POWERS = np.array([-0.5, -0.2, -0.08, 0.08, 0.2, 0.5, 1.0]), (-1.0, 1.5)


@record("row_stretch")
class Stretch:
    """Effects grow as a power of their row's typical error, or ``by_entry`` of their own.

    Log errors are measured from ``middle``, and kept within the range that the fit saw.
    """

    middle: float
    log_range: tuple[float, float]
    power: float = 0.0
    by_entry: bool = False
    variance_in_rows: float = 0.0

    @classmethod
    def none(cls, rows: Rows) -> "Stretch":
        logs = np.log(rows.se)
        weight = np.broadcast_to(rows.seen * rows.weight, rows.value.shape)
        middle = float(np.sum(weight * logs) / weight.sum())
        if not rows.noise_differs:
            return cls(middle, (middle, middle))
        # A new entry's error differs from its row's mean by the error of that mean too.
        counts = rows.seen.sum(axis=0)
        squares = (logs - _by_row(logs, rows)) ** 2 * (counts + 1) / np.maximum(counts - 1, 1)
        variance = float(np.sum(weight * squares) / weight.sum())
        return cls(middle, (logs.min(), logs.max()), variance_in_rows=variance)

    @property
    def unknown_variance(self) -> float:
        """The variance of the log stretch of an entry that is not seen, and so has no error."""
        return self.by_entry * self.power**2 * self.variance_in_rows

    def logs(self, rows: Rows) -> Array:
        """Return the log of each entry's stretch. One that is not seen has its row's."""
        logs = np.clip(np.log(rows.se), *self.log_range) - self.middle
        return self.power * np.where(rows.seen & self.by_entry, logs, _by_row(logs, rows))

    def others(self) -> Iterator["Stretch"]:
        if self.log_range[1] - self.log_range[0] > _LEAST_RANGE:
            for power in np.unique(np.clip(self.power + _STEPS, *_POWERS)):
                for by_entry in False, True:
                    yield replace(self, power=float(power), by_entry=by_entry)


def _by_row(logs: Array, rows: Rows) -> Array:
    return (logs * rows.seen).sum(axis=0) / np.maximum(rows.seen.sum(axis=0), 1)
