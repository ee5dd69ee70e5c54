"""The posteriors of a column's cases, in the one form from which every rank is read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from skeb._core import Cases, Model
from skeb._core.direct import apply_to_present
from skeb._core.lookup import Lookup
from skeb._numerics.arrays import Array, group_labels, representatives
from skeb._numerics.components import Components
from skeb.posterior._ranking.gathering import Gathered, with_columns
from skeb.posterior._ranking.sharing import interpolate, tables_for

# Posteriors that serve several rows keep up to this many masses, which take 128 MB.
_MOST_KEPT = 2**24


@dataclass(frozen=True)
class Pool:
    """Each row stands for ``counts`` cases, whose posterior is that row of ``shares @ weights``.

    The rows of ``weights`` are the posteriors that were computed, as mixtures of ``components``.
    A row of ``shares`` picks one of those, or interpolates between several.
    """

    counts: Array
    shares: sparse.csr_array
    weights: sparse.csr_array
    components: Components

    @cached_property
    def n_cases(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def totals(self) -> Array:
        """The expected number of cases in each component."""
        return self.counts @ self.shares @ self.weights

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """The components that are points, in order, and the expected number of cases on each."""
        chosen = np.flatnonzero(self.components.sds == 0)
        chosen = chosen[np.argsort(self.components.means[chosen])]
        return self.components.means[chosen], self.totals[chosen]

    def average(self, per_component: Array) -> Array:
        return self.shares @ (self.weights @ per_component)

    def select(self, rows: Array) -> "Pool":
        """Return a pool with one row for each of these, which may be repeated."""
        shares, sources = _trimmed(self.shares[rows])
        weights, used = _trimmed(self.weights[sources])
        return Pool(np.ones(len(rows)), shares, weights, self.components[used])

    def masses(self, edges: Array, ends: Array) -> Iterator[tuple[slice, Array]]:
        """Yield the blocks of rows that have these ends, with their masses in each cell."""
        masses = self.components.masses(edges)
        # Dense products are several times quicker for each entry.
        is_wide = np.diff(masses.indptr) > len(edges) / 8
        wide, narrow = masses[is_wide].toarray(), masses[~is_wide]

        def of_sources(sources: Array) -> Array:
            weights = self.weights[sources]
            return weights[:, is_wide] @ wide + (weights[:, ~is_wide] @ narrow).toarray()

        uses = np.bincount(self.shares.indices, minlength=self.shares.shape[1])
        common = np.flatnonzero(uses > 1)[: _MOST_KEPT // len(edges)]
        is_common = np.isin(np.arange(len(uses)), common)
        kept = of_sources(common)
        for rows in map(slice, np.r_[0, ends[:-1]], ends):
            shares, sources = _trimmed(self.shares[rows])
            shared = is_common[sources]
            known = np.empty((len(sources), len(edges) + 1))
            known[shared] = kept[np.searchsorted(common, sources[shared])]
            known[~shared] = of_sources(sources[~shared])
            block = np.maximum(shares @ known, 0)
            block /= block.sum(axis=1, keepdims=True)
            yield rows, block


def pool_of(model: Model, cases: Cases) -> tuple[Pool | None, Array]:
    """Return the pool, if any case is present, and each case's row in it, or -1."""
    # What is left out adds up to about a thousandth of a rank for each such component.
    gathered = Gathered(negligible=min(1e-7, 1e-3 / max(len(cases), 1)))
    parts: list[tuple[Array, Array, Array]] = []

    def add_present(model: Model, cases: Cases, tables: list[Lookup]) -> Array:
        if not tables:
            labels, members = _distinct(cases)
            numbers = gathered.add(model, cases[members])[:, :1].astype(np.int32)
            return new_rows(numbers, np.ones(numbers.shape))[labels]
        is_served, *part = interpolate(model, tables[0], cases, gathered)
        rows, others = np.empty(len(cases), np.intp), np.flatnonzero(~is_served)
        rows[is_served] = new_rows(*part)
        rows[others] = add_present(model, cases[others], tables[1:])
        return rows

    def new_rows(numbers: Array, shares: Array) -> Array:
        starts = np.arange(0, numbers.size + 1, numbers.shape[1], dtype=np.int32)
        n_before = sum(len(part[2]) - 1 for part in parts)
        parts.append((shares.ravel(), numbers.ravel(), starts))
        return np.arange(n_before, n_before + len(numbers))

    def add(model: Model, cases: Cases) -> Array:
        cases = cases.at(model.family._measured(cases))
        return apply_to_present(partial(add_present, model, tables=tables_for(model, cases)), cases)

    rows = model.dispatch(add, cases)
    rows = rows if rows.dtype.kind == "i" else np.nan_to_num(rows, nan=-1).astype(np.intp)
    if not (rows >= 0).any():
        return None, rows
    shapes = [(len(starts) - 1, gathered.n_rows) for _, _, starts in parts]
    matrix = sparse.vstack(list(map(sparse.csr_array, parts, shapes)), "csr")
    return Pool(np.bincount(rows + 1)[1:].astype(float), matrix, *gathered.finish()), rows


def _distinct(cases: Cases) -> tuple[Array, Array]:
    """Number the distinct cases in sorted order, so that the order of rows cannot matter."""
    labels, n_distinct = group_labels(cases.value, cases.noise_column)
    keys = [own for own in (cases.se_df, cases.students, cases.covariates) if own is not None]
    for column in np.column_stack(keys).T if keys else ():
        if n_distinct < len(cases):
            labels, n_distinct = group_labels(labels, column)
    members = representatives(labels, n_distinct)
    order = np.argsort(cases.value[members])
    if (np.diff(cases.value[members[order]]) == 0).any():
        order = np.lexsort(cases[members].matrix().T[::-1])
    return representatives(order, n_distinct)[labels], members[order]


def _trimmed(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """Drop the empty columns, and return the positions of the others too."""
    is_used = np.zeros(matrix.shape[1], bool)
    is_used[matrix.indices] = True
    used = np.flatnonzero(is_used)
    return with_columns(matrix, np.cumsum(is_used) - 1, len(used)), used
