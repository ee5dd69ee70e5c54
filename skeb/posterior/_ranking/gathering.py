"""Ask a model for each case's posterior once, and keep them as weights on shared components."""

import numpy as np
from scipy import sparse

from skeb._core import Cases, Conditional, Model
from skeb._numerics.arrays import Array, group_labels, representatives
from skeb._numerics.components import Components
from skeb._numerics.kernels import Kernel, NormalKernel
from skeb._numerics.lattice import on_lattice

# Up to this many components are kept as they are. More go to the lattice, so many at a time.
_FEW, _BATCH = 5000, 2**16


class Gathered:
    """The posteriors of the cases added so far, which are numbered in the order of arrival."""

    def __init__(self, negligible: float) -> None:
        self.negligible, self.n_rows, self.bounds = negligible, 0, (-np.inf, np.inf)
        self.kernels: list[Kernel] = []
        self.kind = self.n_waiting = 0
        self.waiting: list[tuple[Array, ...]] = []
        self.batches: list[tuple[sparse.csr_array, Array, Array, Array]] = []

    def add(self, model: Model, cases: Cases) -> Array:
        """Return each case's number, mean, sd and weight on points."""
        return model.in_blocks(self._add_block)(cases) if len(cases) else np.empty((0, 4))

    def _add_block(self, block: Conditional) -> Array:
        kept = block.weights > self.negligible
        weights, means, sds = block.weights[kept], block.means[kept], block.sds[kept]
        if sds.any():
            self._use(block.kernel)
        sizes = np.count_nonzero(kept, axis=1)
        starts = np.cumsum(sizes) - sizes
        weights /= np.repeat(np.add.reduceat(weights, starts), sizes)
        self.waiting.append((sizes, weights, means, sds))
        self.n_waiting += len(weights)
        if self.n_waiting > _BATCH:
            self._flush()
        self.n_rows, self.bounds = self.n_rows + len(block), block.bounds
        mean = np.add.reduceat(weights * means, starts)
        variance = np.add.reduceat(weights * (sds**2 + (means - mean.repeat(sizes)) ** 2), starts)
        numbers = np.arange(self.n_rows - len(block), self.n_rows)
        on_points = np.add.reduceat(weights * (sds == 0), starts)
        return np.column_stack([numbers, mean, np.sqrt(variance), on_points])

    def _use(self, kernel: Kernel) -> None:
        """The models of one column need not all have the same kernel."""
        kinds = list(map(type, self.kernels))
        kind = kinds.index(type(kernel)) if type(kernel) in kinds else len(kinds)
        if kind != self.kind:
            self._flush()
        self.kind = kind
        if kind == len(kinds):
            self.kernels.append(kernel)

    def _flush(self) -> None:
        if not self.waiting:
            return
        sizes, weights, means, sds = map(np.concatenate, zip(*self.waiting, strict=True))
        nodes = np.arange(len(means), dtype=np.int32)
        if sds.any() and (len(means) > _FEW or self.batches):
            nodes, shares, *lattice = on_lattice(self.kernels[self.kind], means, sds)
            sizes, weights, (means, sds) = 4 * sizes, shares * weights[:, None], lattice
        arrays = weights.ravel(), nodes.ravel(), np.r_[0, np.cumsum(sizes)].astype(np.int32)
        labels, n_distinct = group_labels(means, sds)
        # The product adds up the entries that a row has for one node.
        joined = with_columns(sparse.eye_array(len(means), format="csr"), labels, n_distinct)
        matrix = sparse.csr_array(arrays, (len(sizes), len(means))) @ joined
        own = representatives(labels, n_distinct)
        self.batches.append((matrix, np.full(n_distinct, self.kind), means[own], sds[own]))
        self.waiting, self.n_waiting = [], 0

    def finish(self) -> tuple[sparse.csr_array, Components]:
        """Return the weights, a row a case, and the components that their columns stand for."""
        self._flush()
        matrices, *arrays = map(list, zip(*self.batches, strict=True))
        kinds, means, sds = map(np.concatenate, arrays)
        self.batches, weights = [], matrices[0]
        if len(matrices) > 1:
            labels, n_distinct = group_labels(means, sds)
            if kinds.any():
                labels, n_distinct = group_labels(labels, kinds)
            weights = _stacked(matrices, labels.astype(np.int32), n_distinct)
            own = representatives(labels, n_distinct)
            kinds, means, sds = kinds[own], means[own], sds[own]
        kernels = tuple(self.kernels) or (NormalKernel(),)
        return weights, Components.within(self.bounds, kernels, kinds, means, sds)


def _stacked(matrices: list[sparse.csr_array], columns: Array, n_columns: int) -> sparse.csr_array:
    """Empty the list while its matrices are copied, since they may take much of the memory."""
    starts = np.r_[0, np.cumsum(np.concatenate([np.diff(own.indptr) for own in matrices]))]
    data, indices, done = np.empty(starts[-1]), np.empty(starts[-1], np.int32), 0
    while matrices:
        own = matrices.pop(0)
        run, done = slice(done, done + own.nnz), done + own.nnz
        data[run], indices[run], columns = own.data, columns[own.indices], columns[own.shape[1] :]
    arrays = data, indices, starts.astype(np.int32 if done < 2**31 else np.int64)
    return sparse.csr_array(arrays, (len(starts) - 1, n_columns))


def with_columns(matrix: sparse.csr_array, columns: Array, n_columns: int) -> sparse.csr_array:
    """Give each column of a matrix a new position."""
    arrays = matrix.data, columns.astype(np.int32)[matrix.indices], matrix.indptr.astype(np.int32)
    return sparse.csr_array(arrays, (matrix.shape[0], n_columns))
