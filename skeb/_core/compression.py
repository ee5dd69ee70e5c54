"""Replace a summary by far fewer points that give nearly the same sums of smooth functions."""

from dataclasses import replace

import numpy as np

from skeb._core.cases import Cases, concatenate
from skeb._core.family import Family
from skeb._core.summary import OFFSET, lattice_cells, limit_cells
from skeb._numerics.arrays import TINY, Array, representatives, sums_by_label

# In units of the noise. The search for a dependence needs no finer cells.
_BAND_CELL_WIDTH = 0.5


def compress(summary: Cases, family: Family, width: float, max_cells: int = 2000) -> Cases:
    """Replace each crowded cell, ``width`` units of noise wide, by its two-point Gauss rule.

    The rule keeps three moments, so the error falls with the fourth power of ``width``. If the
    noise differs, the rule is applied to its log and then to what that leaves unexplained.
    """
    positions = family._stabilize(summary)
    unit = float(summary.noise_column.min()) if summary.noise_differs else 1.0
    origin = float(summary.quantile(0.5, of=positions))
    cells = lattice_cells(summary, family, width, 1 / width, origin, unit)
    labels, n_cells, _ = limit_cells(*cells, 53, max_cells)
    points_per_cell = 4 if summary.noise_differs else 2
    crowded = (np.bincount(labels, minlength=n_cells) > points_per_cell)[labels]
    if not crowded.any():
        return summary
    labels = np.unique(labels[crowded], return_inverse=True)[1]
    rules = _Cells(labels, summary.weight[crowded])
    positions = positions[crowded]

    if not summary.noise_differs:
        nodes, shares = rules.gauss(positions)
        noise_column = None
    else:
        logs = np.log(summary.noise_column[crowded] / unit)
        log_nodes, log_shares = rules.gauss(logs)
        log_means = rules.mean(logs)
        centred = logs - log_means[labels]
        covariance = rules.mean(centred * (positions - rules.mean(positions)[labels]))
        slopes = covariance / (rules.mean(centred**2) + 1e-20)
        nodes, shares = rules.gauss(positions - slopes[labels] * centred)
        nodes = nodes + (slopes * (log_nodes - log_means))[:, None]
        shares = shares * log_shares[:, None]
        noise_column = unit * np.exp(np.broadcast_to(log_nodes[:, None], nodes.shape)).ravel()

    points = summary.like(nodes.ravel(), (shares * rules.totals).ravel(), noise_column)
    if summary.students is not None:
        points = rules.with_students(points, summary.students[crowded])
    compressed = points.at(family._destabilize(points.value, points))
    return concatenate([summary[~crowded], compressed]).sorted()


def compress_in_bands(summary: Cases, family: Family, n_bands: int, max_cells: int) -> Cases:
    """Compress for a fit that regresses on the noise, by giving each band of cases one noise.

    Under ``compress`` a crowded cell's noise moves inward and a lone case's does not, so the
    extremes of a band would seem to hold only extreme values. A band is a share of the range of
    the log noise, or of its ranks, whichever is narrower.
    """
    logs = np.log(summary.noise_column)
    levels = (np.arange(1, n_bands // 2) + OFFSET / 100) / (n_bands // 2)
    edges = np.r_[summary.quantile(levels, of=logs), logs.min() + levels * np.ptp(logs)]
    bands = np.unique(np.searchsorted(np.sort(edges), logs), return_inverse=True)[1]
    noise_column = np.exp(_Cells(bands, summary.weight).mean(logs))
    positions = family._stabilize(summary)
    origin = summary.quantile(0.5, of=positions)
    noise = family._noise(summary.like(noise_column, None, noise_column))
    columns = np.floor((positions - origin) / (_BAND_CELL_WIDTH * noise[bands]) + OFFSET)
    labels, n_cells, _ = limit_cells(columns, bands, 53, max_cells)
    rules = _Cells(labels, summary.weight)
    nodes, shares = rules.gauss(positions)
    own_noise = np.tile(noise_column[bands[representatives(labels, n_cells)]], 2)
    points = summary.like(nodes.ravel(), (shares * rules.totals).ravel(), own_noise)
    if summary.students is not None:
        points = rules.with_students(points, summary.students)
    return points.at(family._destabilize(points.value, points)).sorted()


class _Cells:
    def __init__(self, labels: Array, weights: Array) -> None:
        self.labels = labels
        self.totals = np.bincount(labels, weights)
        self.shares = weights / self.totals[labels]

    def mean(self, array: Array) -> Array:
        return np.bincount(self.labels, self.shares * array)

    def with_students(self, points: Cases, students: Array) -> Cases:
        """Give the nodes of each cell the average of its cases' t distributions."""
        means = sums_by_label(self.labels, students, self.shares)
        return replace(points, students=np.tile(means, (len(points) // len(means), 1)))

    def gauss(self, array: Array) -> tuple[Array, Array]:
        """Return two nodes and two shares a cell, with the cell's first three moments."""
        means = self.mean(array)
        centred = array - means[self.labels]
        sds = np.sqrt(self.mean(centred * centred))
        standard = centred / (sds + TINY)[self.labels]
        half_skew = np.clip(self.mean(standard * standard * standard) / 2, -1e5, 1e5)
        # What spread there is in a cell of equal values is rounding, and has no skew.
        half_skew[sds <= 1e-12 * np.abs(means)] = 0.0
        radius = np.hypot(half_skew, 1.0)
        offsets = np.stack([half_skew - radius, half_skew + radius])
        return means + sds * offsets, np.abs(offsets[::-1]) / (2 * radius)


def reference_cases(summary: Cases, family: Family) -> Cases:
    """Return a few hundred cases that stand for all in averages."""
    return compress(summary, family, 0.5, max_cells=300)
