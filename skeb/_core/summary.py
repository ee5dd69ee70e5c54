"""Reduce cases to a summary in one pass, and add summaries together.

Cells lie on a lattice fixed in advance, in units of the noise, and coarser lattices nest in finer
ones. So the sum of the summaries of chunks is the summary of the whole. A cell is kept as its
centroid, which leaves rounded values and small counts exactly where they were.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from skeb._core.cases import Cases, concatenate
from skeb._core.family import Family
from skeb._numerics.arrays import CACHE_ELEMENTS, Array, blocks, group_labels, sums_by_label
from skeb._numerics.limits import MAX_MAGNITUDE
from skeb._numerics.student import Students

# Up to here, fitting the distinct cases themselves is fast enough.
MAX_EXACT_CASES = 20_000

# These keep a binned fit within 0.001 of a standard error of the exact one, and a summary to a few
# megabytes: see tests/numerics/test_error_bounds.py.
MAX_CELLS = 2**18
CELL_WIDTH = 2.0**-6
BANDS_PER_OCTAVE = 64
MIN_CELLS_ACROSS = 2048
_TAIL_CLASSES = 32

# An irrational offset keeps round numbers off the cell walls, where rounding would decide.
OFFSET = 0.3819660112501051


def summarize(cases: Cases, family: Family) -> Cases:
    """Summarise the cases that say something about the prior. Covariates are never binned."""
    ends = _ends(cases)
    # NaN shows in the ends, which spares the common case a mask.
    if ends is None or np.isnan(ends[0]) or cases.weight is not None:
        cases = _informative(cases)
        ends = _ends(cases)
    n_cases = len(cases) if cases.weight is None else max(len(cases), cases.total)
    if n_cases <= MAX_EXACT_CASES or cases.covariates is not None:
        return _distinct(cases)
    width = _cell_width(ends, family)
    if ends is not None:
        first, last = lattice_cells(Cases(ends), family, width, 0)[0]
        if last - first < CACHE_ELEMENTS / 2 and abs(first) < 2**40:
            return _count_directly(cases, family, width, first, int(last - first) + 2)
    parts: list[Cases] = []
    for rows in blocks(len(cases), 2**20 if cases.noise_differs else 2 * CACHE_ELEMENTS):
        columns, bands = lattice_cells(cases[rows], family, width, BANDS_PER_OCTAVE)
        parts.append(replace(_centroids(cases[rows], *_labels(columns, bands)), cell_width=width))
        if sum(map(len, parts)) > 4 * MAX_CELLS:
            parts = [_rebin(concatenate(parts), family)]
    return _rebin(concatenate(parts), family).sorted()


def pooled(summary: Cases, family: Family) -> Cases:
    """Return a summary without its covariates."""
    if summary.covariates is None:
        return summary
    return summarize(replace(summary, covariates=None), family)


def merge(parts: list[Cases], family: Family) -> Cases:
    """Return the summary of all the cases that ``parts`` summarise."""
    cases = concatenate(parts)
    if not cases.is_binned:
        return summarize(cases, family)
    width = max(cases.cell_width, _cell_width(_ends(cases), family))
    return _rebin(replace(cases, cell_width=width), family).sorted()


def lattice_cells(
    cases: Cases,
    family: Family,
    width: float,
    bands_per_octave: float,
    origin: float = 0.0,
    unit: float = 1.0,
) -> tuple[Array, Array | None]:
    """Return each case's column of the lattice and, if the noise differs, its band."""
    bands, noise = None, family._noise()
    if cases.noise_differs:
        bands = np.floor(np.log2(cases.noise_column / unit) * bands_per_octave + OFFSET)
        lowest = bands.min()
        middles = unit * 2.0 ** ((np.arange(lowest, bands.max() + 1) + 0.1) / bands_per_octave)
        noise = family._noise(cases.like(middles, None, middles))[(bands - lowest).astype(np.intp)]
        if cases.students is not None:
            # The log density of a t is nearly linear in 1 / df.
            heaviness = np.minimum(Students.unpacked(cases.students).heaviness(), 1)
            tails = np.floor(min(4 * bands_per_octave, _TAIL_CLASSES) * heaviness + OFFSET)
            bands = bands * (_TAIL_CLASSES + 1) + tails
    columns = family._stabilize(cases) * (1 / (noise * width))
    columns += (OFFSET - origin / noise) / width if origin else OFFSET / width
    return np.floor(columns, out=columns), bands


def limit_cells(
    columns: Array, bands: Array | None, bits: int, max_cells: int
) -> tuple[Array, int, int]:
    """Label the cells, dropping low bits of the columns until at most ``max_cells`` remain.

    As with floating-point numbers, cells then widen with their distance from the origin, and a
    spike there keeps its resolution however far the tails reach.
    """
    exponents = np.frexp(columns + 0.5)[1]
    bits = min(bits, 53)
    while True:
        dropped = np.maximum(exponents - bits, 0)
        labels, n_cells = group_labels(
            np.ldexp(np.floor(np.ldexp(columns, -dropped)), dropped), bands
        )
        if n_cells <= max_cells or bits <= 1:
            return labels, n_cells, bits
        # Each bit at most halves the count, so this many can go at once.
        bits = min(bits, exponents.max()) - max(1, int(np.log2(n_cells / max_cells)))
        bits = max(bits, 1)


def _informative(cases: Cases) -> Cases:
    kept = ~np.isnan(cases.value) & cases.is_informative
    if cases.weight is not None:
        kept &= cases.weight > 0
    return cases if kept.all() else cases[kept]


def _count_directly(
    cases: Cases, family: Family, width: float, first: float, n_cells: int
) -> Cases:
    """Bin the common case, a narrow range and equal noise, in as few passes as possible."""
    totals, sums = np.zeros((2, n_cells))
    for rows in blocks(len(cases), 2 * CACHE_ELEMENTS):
        block = cases[rows]
        places = family._stabilize(block) * (1 / (family._noise() * width))
        places += OFFSET / width - first
        labels = places.astype(np.intp)
        totals += np.bincount(labels, block.weight, n_cells)
        sums += sums_by_label(labels, block.value, block.weight, n_cells)
    return Cases(sums[totals > 0] / totals[totals > 0], totals[totals > 0], cell_width=width)


def _ends(cases: Cases) -> Array | None:
    if cases.noise_differs or not len(cases):
        return None
    return np.array([cases.value.min(), cases.value.max()])


def _cell_width(ends: Array | None, family: Family) -> float:
    """Narrow the cells, by powers of two, for data that span few units of noise."""
    if ends is None:
        return 2 * CELL_WIDTH
    low, high = family._stabilize(Cases(ends)) / family._noise()
    width = np.clip((high - low) / MIN_CELLS_ACROSS, 2.0**-200, CELL_WIDTH)
    return float(2.0 ** np.floor(np.log2(width)))


def _labels(columns: Array, bands: Array | None) -> tuple[Array, int]:
    """Number the cells directly where they are dense, which is faster than hashing."""
    first = columns.min()
    n_columns = columns.max() - first + 1
    n_bands = 1 if bands is None else bands.max() - bands.min() + 1
    if n_columns * n_bands > 2 * len(columns):
        return group_labels(columns, bands)
    columns -= first
    if bands is not None:
        columns += (bands - bands.min()) * n_columns
    return columns.astype(np.intp), int(n_columns * n_bands)


def _centroids(cases: Cases, labels: Array, n_cells: int) -> Cases:
    totals = np.bincount(labels, cases.weight, n_cells)
    occupied = np.flatnonzero(totals)
    totals = totals[occupied].astype(float)
    averages: dict[str, Any] = {
        name: (sums_by_label(labels, array, cases.weight, n_cells)[occupied].T / totals).T
        for name, array in cases.arrays().items()
        if name != "weight"
    }
    return Cases(**averages, weight=totals)


def _rebin(points: Cases, family: Family) -> Cases:
    cells = lattice_cells(points, family, points.cell_width, BANDS_PER_OCTAVE)
    labels, n_cells, bits = limit_cells(*cells, points.cell_bits, MAX_CELLS)
    binned = _centroids(points, labels, n_cells)
    return replace(binned, cell_width=points.cell_width, cell_bits=int(bits))


def _distinct(cases: Cases) -> Cases:
    # Adding zero turns -0.0 into 0.0, so that which of them came first cannot matter.
    weight = np.ones(len(cases)) if cases.weight is None else cases.weight
    cases = replace(cases, value=cases.value + 0.0, weight=weight).sorted()
    keys = cases.matrix()
    if cases.covariates is not None:
        cases = replace(cases, covariates=cases.covariates + 0.0)
        # Missing covariates are equal to each other, and no covariate is as large as this.
        keys[np.isnan(keys)] = 2 * MAX_MAGNITUDE
    firsts = np.flatnonzero(np.diff(keys, axis=0, prepend=np.nan).any(axis=1))
    return replace(cases[firsts], weight=np.add.reduceat(cases.weight, firsts))
