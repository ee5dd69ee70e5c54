"""Read results from a fit's tables, going to finer ones and at last to the exact computation."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from skeb._core.cases import Cases
from skeb._core.family import Family
from skeb._core.lookup import Lookup
from skeb._core.mixture import Mixture
from skeb._numerics.arrays import CACHE_ELEMENTS, Array, blocks
from skeb._numerics.cubic_table import PARTS, CubicTable, Scale, powers_of
from skeb._numerics.kernels import Kernel
from skeb._numerics.threads import quiet

# How far a table may be from a quantity, at some cases where its function gave these columns.
Tolerance = Callable[[Family, Cases, Array], Array]

# Takes a typical prior, if there is one, and the shape of its components.
ScaleMaker = Callable[[Mixture | None, Kernel], Scale | None]

# Computes quantities exactly. A mask with a row for each says for which of the cases.
Exact = Callable[[Cases, Array], list[Array]]

# The cells of this many cases are made together.
_BATCH = 2**17

# A call with fewer cases than this is likely to be one of many.
_FEW = 1000


class Quantity(NamedTuple):
    """Something to know of each case. With a ``tolerance``, it may be interpolated."""

    function: Callable[[Any], Array]
    tolerance: Tolerance | None = None
    key: Hashable = None  # under which its tables are kept, if they are
    n_results: int = 1  # the function's first columns
    scale: ScaleMaker | None = None
    routine: bool = False  # apt to be asked row after row, so a small call makes the first table
    n_aids: int = 0  # further columns, for the tolerance or the scale to read
    is_ours: bool = True  # and so safe in threads
    longest_step: float = np.inf  # in the noise: a longer one could step over a ripple

    # A fit that was stored without depths answers as it did, so it has no scales and none of these.
    slack: float = 1.0  # multiplies the tolerance
    needs_depths: bool = False


class Tables:
    """One quantity's table at each level. They refer to no model, which is free to go."""

    def __init__(
        self, lookup: Lookup, quantity: Quantity, prior: Mixture | None, kernel: Kernel
    ) -> None:
        has_depths = lookup.depths is not None
        self._lookup, self._n_columns = lookup, quantity.n_results
        self._scale = quantity.scale(prior, kernel) if has_depths and quantity.scale else None
        self._levels: dict[int, CubicTable] = {}
        is_smooth = quantity.tolerance is not None and (has_depths or not quantity.needs_depths)
        steps = map(lookup.noise_step, range(max(lookup.n_levels, 1)))
        self.serves = [is_smooth and step <= quantity.longest_step for step in steps]
        self.is_straight = is_smooth and lookup.log_noise is None and self._scale is None
        self.is_straight &= quantity.routine or not has_depths
        self.is_whole, self.slack = False, quantity.slack if has_depths else 1.0

    def __getitem__(self, level: int) -> CubicTable:
        if level not in self._levels:
            table = CubicTable(self._lookup.at_level(level).shape, self._n_columns, self._scale)
            self._levels.setdefault(level, table)
        return self._levels[level]


class Tabulation(NamedTuple):
    """One call's view of some quantities. Threads that share the tables share the ``lock``."""

    lookup: Lookup
    family: Family
    quantities: Sequence[Quantity]
    tables: Sequence[Tables]
    exact: Exact
    lock: AbstractContextManager[Any]

    def answer(self, cases: Cases) -> list[Array]:
        """Return a matrix for each quantity."""
        self._make_first_tables(cases)
        return self._from(0, cases, np.ones((len(self.tables), len(cases)), bool))

    def _make_first_tables(self, cases: Cases) -> None:
        is_due = [
            not tables.is_whole and (tables.is_straight or (own.routine and len(cases) < _FEW))
            for own, tables in zip(self.quantities, self.tables, strict=True)
        ]
        if not any(is_due):
            return
        depths = self.lookup.depths
        cells = np.flatnonzero(np.ones(self.lookup.shape) if depths is None else depths)
        self._complete(0, cases, [cells if own else cells[:0] for own in is_due])
        for tables, own in zip(self.tables, is_due, strict=True):
            if own and tables.is_straight:
                tables[0].straighten()
            tables.is_whole |= own

    def _from(self, level: int, cases: Cases, wanted: Array) -> list[Array]:
        """Answer from this level or a later one. The rows that are not wanted are void."""
        results = [np.empty((len(cases), own.n_results)) for own in self.quantities]
        is_served = self._interpolate(level, cases, wanted, results)
        missed = np.array([np.isnan(result[:, 0]) for result in results])
        missed &= wanted
        if len(rows := np.flatnonzero(missed[0] if len(missed) == 1 else missed.any(axis=0))):
            cases, missed = cases[rows], missed[:, rows]
            has_next = is_served and level + 1 < self.lookup.n_levels
            others = self._from(level + 1, cases, missed) if has_next else self.exact(cases, missed)
            for result, own, other in zip(results, missed, others, strict=True):
                result[rows[own]] = other[own, : result.shape[1]]
        return results

    def _interpolate(self, level: int, cases: Cases, wanted: Array, results: list[Array]) -> bool:
        """Fill the results, with NaN where a table has none. Say if any case was on the level."""
        curved, is_served = [], self.lookup.depths is None
        for place, tables in enumerate(self.tables):
            if tables.is_straight and not level:
                self._read_lines(tables[0], cases, results[place])
                is_served = True
            elif not tables.serves[level]:
                results[place][:], is_served = np.nan, True
            elif wanted[place].any():
                curved.append(place)
        for rows in blocks(len(cases) if curved else 0, _BATCH):
            cells, places = self.lookup.locate(self.family, cases[rows], level)
            own = [
                cells * wanted[k, rows] if k in curved else cells[:0] for k in range(len(wanted))
            ]
            self._complete(level, cases, own)
            reads = [(self.tables[k][level], own[k], results[k][rows]) for k in curved]
            _read_cubics(reads, places)
            is_served |= bool(cells.any())
        return is_served

    @quiet
    def _read_lines(self, table: CubicTable, cases: Cases, result: Array) -> None:
        for rows in blocks(len(cases), CACHE_ELEMENTS // 2):
            places = self.lookup.across.places(self.family._stabilize(cases[rows]), PARTS)
            table.read_lines(places, result[rows])

    def _complete(self, level: int, like: Cases, cells: list[Array]) -> None:
        """Make each quantity's cells that are new, from one pass over the nodes that they lack."""
        with self.lock:
            tables = {k: self.tables[k][level] for k, own in enumerate(cells) if len(own)}
            new = {k: own for k in tables if len(own := tables[k].unknown(cells[k]))}
            missing = {k: own for k in new if len(own := tables[k].missing_nodes(new[k]))}
            if missing:
                numbers = np.unique(np.concatenate(list(missing.values())))
                wanted = np.zeros((len(cells), len(numbers)), bool)
                for k, own in missing.items():
                    wanted[k, numbers.searchsorted(own)] = True
                # A node is no case of the user's, so what overflows there is no news.
                with np.errstate(all="ignore"):
                    nodes = self.lookup.at_level(level).node_cases(self.family, like, numbers)
                    results = self.exact(nodes, wanted)
                    for k, own in missing.items():
                        computed = results[k][wanted[k]]
                        tolerance: Any = self.quantities[k].tolerance
                        allowed = tolerance(self.family, nodes[wanted[k]], computed.T)
                        allowed = self.tables[k].slack * np.atleast_2d(allowed).T
                        tables[k].add_nodes(own, computed, allowed)
            for k, own in new.items():
                for part in blocks(len(own), CACHE_ELEMENTS // 8):
                    tables[k].add_cells(own[part])


@quiet
def _read_cubics(reads: list[tuple[CubicTable, Array, Array]], places: list[Array]) -> None:
    """Each table comes with the cases' cells in it, and the array to fill."""
    for rows in blocks(len(places[0]), CACHE_ELEMENTS // 8):
        powers = powers_of([place[rows] for place in places])
        for table, cells, result in reads:
            result[rows] = table.read(cells[rows], powers)
