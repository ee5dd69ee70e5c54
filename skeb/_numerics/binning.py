"""Reduce cases to a summary in one pass, and add summaries together.

Cells lie on a lattice fixed in advance, in units of the noise, and coarser lattices nest in finer
ones. So the sum of the summaries of chunks is the summary of the whole. A cell is kept as its
centroid, which leaves rounded values and small counts exactly where they were.
"""

from dataclasses import replace

import numpy as np

from skeb._numerics.arrays import (
    CACHE_ELEMENTS,
    Array,
    blocks,
    group_labels,
    representatives,
    take,
)
from skeb._numerics.summary import Scale, Summary, concatenate

MAX_EXACT_CASES = 20_000
MAX_CELLS = 2**18
CELL_WIDTH = 2.0**-6
BANDS_PER_OCTAVE = 64
MIN_CELLS_ACROSS = 2048

# An irrational offset keeps round numbers off the cell walls, where rounding would decide.
OFFSET = 0.3819660112501051


def summarize(
    values: Array, companion: Array | None, weights: Array | None, scale: Scale
) -> Summary:
    """Summarise finite cases with positive weights."""
    n_cases = len(values) if weights is None else max(len(values), weights.sum())
    if n_cases <= MAX_EXACT_CASES or not len(values):
        weights = np.ones(len(values)) if weights is None else weights
        return _distinct(Summary(values, weights, companion))
    ends = _ends(values, companion)
    width = _cell_width(ends, scale)
    if ends is not None:
        first, last = lattice_cells(ends, None, scale, width, 0)[0]
        if last - first < CACHE_ELEMENTS / 2 and abs(first) < 2**40:
            return _count_directly(values, weights, scale, width, first, int(last - first) + 2)
    block_rows = 2 * CACHE_ELEMENTS if companion is None else 2**20
    parts: list[Summary] = []
    for rows in blocks(len(values), block_rows):
        chunk = values[rows], take(companion, rows), take(weights, rows)
        columns, bands = lattice_cells(chunk[0], chunk[1], scale, width, BANDS_PER_OCTAVE)
        parts.append(replace(_centroids(*chunk, *_labels(columns, bands)), cell_width=width))
        if sum(map(len, parts)) > 4 * MAX_CELLS:
            parts = [_rebin(concatenate(parts), scale)]
    return _rebin(concatenate(parts), scale).sorted()


def merge(parts: list[Summary], scale: Scale) -> Summary:
    """Return the summary of all the cases that ``parts`` summarise."""
    pooled = concatenate(parts)
    if not pooled.is_binned:
        return summarize(pooled.values, pooled.companion, pooled.weights, scale)
    width = max(pooled.cell_width, _cell_width(_ends(pooled.values, pooled.companion), scale))
    return _rebin(replace(pooled, cell_width=width), scale).sorted()


def lattice_cells(
    values: Array,
    companion: Array | None,
    scale: Scale,
    width: float,
    bands_per_octave: float,
    origin: float = 0.0,
    unit: float = 1.0,
) -> tuple[Array, Array | None]:
    """Return each case's column of the lattice and, with a companion, its band."""
    if companion is None:
        bands, noise = None, scale.noise(None)
    else:
        bands = np.floor(np.log2(companion / unit) * bands_per_octave + OFFSET)
        lowest = bands.min()
        middles = unit * 2.0 ** ((np.arange(lowest, bands.max() + 1) + 0.1) / bands_per_octave)
        noise = scale.noise(middles)[(bands - lowest).astype(np.intp)]
    columns = scale.stabilize(values, companion) * (1 / (noise * width))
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


def _count_directly(
    values: Array, weights: Array | None, scale: Scale, width: float, first: float, n_cells: int
) -> Summary:
    """Bin the common case, a narrow range and no companion, in as few passes as possible."""
    totals, sums = np.zeros((2, n_cells))
    for rows in blocks(len(values), 2 * CACHE_ELEMENTS):
        places = scale.stabilize(values[rows], None) * (1 / (scale.noise(None) * width))
        places += OFFSET / width - first
        labels = places.astype(np.intp)
        totals += np.bincount(labels, take(weights, rows), n_cells)
        sums += np.bincount(
            labels, values[rows] if weights is None else values[rows] * weights[rows], n_cells
        )
    return Summary(sums[totals > 0] / totals[totals > 0], totals[totals > 0], None, width)


def _ends(values: Array, companion: Array | None) -> Array | None:
    return np.array([values.min(), values.max()]) if companion is None else None


def _cell_width(ends: Array | None, scale: Scale) -> float:
    """Narrow the cells, by powers of two, for data that span few units of noise."""
    if ends is None:
        return 2 * CELL_WIDTH
    low, high = scale.stabilize(ends, None) / scale.noise(None)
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


def _centroids(
    values: Array, companion: Array | None, weights: Array | None, labels: Array, n_cells: int
) -> Summary:
    totals = np.bincount(labels, weights, n_cells)
    occupied = np.flatnonzero(totals)
    totals = totals[occupied].astype(float)

    def average(array: Array) -> Array:
        weighted = array if weights is None else array * weights
        return np.bincount(labels, weighted, n_cells)[occupied] / totals

    return Summary(average(values), totals, None if companion is None else average(companion))


def _rebin(points: Summary, scale: Scale) -> Summary:
    cells = lattice_cells(
        points.values, points.companion, scale, points.cell_width, BANDS_PER_OCTAVE
    )
    labels, n_cells, bits = limit_cells(*cells, points.cell_bits, MAX_CELLS)
    binned = _centroids(points.values, points.companion, points.weights, labels, n_cells)
    return replace(binned, cell_width=points.cell_width, cell_bits=int(bits))


def _distinct(cases: Summary) -> Summary:
    # Adding zero turns -0.0 into 0.0, so that which of them came first cannot matter.
    cases = replace(cases, values=cases.values + 0.0)
    labels, n_distinct = group_labels(cases.values, cases.companion)
    distinct = cases.select(representatives(labels, n_distinct))
    return replace(distinct, weights=np.bincount(labels, cases.weights, n_distinct)).sorted()
