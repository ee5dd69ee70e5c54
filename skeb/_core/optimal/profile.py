"""Posteriors cut into cells, in each of which the density only rises or only falls."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skeb._core.conditional import Conditional
from skeb._core.optimal.nodes import place_nodes
from skeb._numerics.arrays import TINY, Array, map_blocks
from skeb._numerics.kernels import Kernel
from skeb._numerics.runs import accumulate, edges, keys, ranges

# A component this narrow beside its mean is a point.
_POINT = 1e-13

# A Newton step from within this share of an equation's scale leaves about the square of it.
CLOSE = 1e-5


@dataclass(frozen=True)
class Cells:
    """The smooth components that reach each cell, which are few, and the weight that is past."""

    kernel: Kernel
    weights: Array
    parameters: tuple[Array, ...]
    starts: Array  # of each cell's run in ``members``
    members: Array
    passed: Array

    def evaluate(self, cells: Array, t: Array, with_cdf: bool = False) -> Array:
        """Return the density, its slope and perhaps the cdf, as rows, at a point of each cell."""

        def of_block(cells: Array, t: Array) -> Array:
            starts = self.starts[cells]
            owners, places = ranges(starts, self.starts[cells + 1] - starts)
            members = self.members[places].astype(np.intp)
            arguments = t[owners], *(array[members] for array in self.parameters)
            weights = self.weights[members]
            densities, scores = self.kernel.density_and_score(*arguments)
            densities *= weights
            terms = [densities, densities * scores]
            if with_cdf:
                terms.append(weights * self.kernel.below(*arguments))
            totals = [np.bincount(owners, own, len(t)) for own in terms]
            return np.stack(totals, axis=1, dtype=float)

        result = map_blocks(of_block, cells, t, width=64).T
        result[2:] += self.passed[cells]
        return result


@dataclass(frozen=True)
class Profile:
    """Sorted nodes of all the rows, end to end. They include every atom, peak and trough.

    Poles and gaps give infinities and NaN along the way, so callers turn NumPy's warnings off.
    """

    rows: Array
    nodes: Array
    below: Array  # the cdf just short of a node
    through: Array  # and at it
    density: Array
    homes: Array  # the cell that holds the stretch from a node to the next
    cells: Cells

    @classmethod
    def of(cls, conditional: Conditional, negligible: float) -> "Profile":
        """Leave out the components, and the tails of components, that have a negligible weight."""
        rows, nodes, jumps, cells = _cut(conditional, negligible)
        homes = np.arange(len(nodes))
        density, slope, through = cells.evaluate(homes, nodes, with_cdf=True)
        is_first, is_last = edges(rows)
        below = through - jumps
        # Normal components can spill over a bound, which then holds that weight as an atom.
        least, most = conditional.bounds
        below[is_first & (nodes == least)] = 0.0
        through[is_last & (nodes == most)] = 1.0

        turning = np.flatnonzero((np.sign(slope[:-1]) * np.sign(slope[1:]) < 0) & ~is_last[:-1])
        turns = _turning_points(cells, turning, nodes, slope)
        heights, _, levels = cells.evaluate(turning, turns, with_cdf=True)
        old = rows, nodes, below, through, density, homes
        new = rows[turning], turns, levels, levels, heights, turning
        rows, nodes, below, through, density, homes = (
            np.insert(array, turning + 1, more) for array, more in zip(old, new, strict=True)
        )
        return cls(rows, nodes, below, through, density, homes, cells)


def solve(
    rising: Callable[[Array, Array], tuple[Array, Array]],
    low: Array,
    high: Array,
    start: Array,
    close: Array | float = CLOSE,
) -> Array:
    """Find roots by Newton steps kept inside their brackets, until the values are ``close``.

    ``rising`` takes the positions of the unsolved equations and a point for each, and returns
    their values and slopes.
    """
    roots = np.where((start >= low) & (start <= high), start, (low + high) / 2)
    unsolved, t, last_move = np.arange(len(roots)), roots, high - low
    close = np.broadcast_to(close, len(roots))
    finest = 1e-10 * last_move + 4e-16 * np.abs(t)
    for _ in range(100):
        if not len(unsolved):
            break
        value, slope = rising(unsolved, t)
        low, high = np.where(value < 0, t, low), np.where(value < 0, high, t)
        move = -value / slope
        trusted = (t + move >= low) & (t + move <= high) & (np.abs(move) < 0.7 * last_move)
        is_done = (np.abs(value) <= close[unsolved]) | (high - low <= finest[unsolved])
        roots[unsolved] = t = np.where(trusted, t + move, np.where(is_done, t, (low + high) / 2))
        last_move = np.where(trusted, np.abs(move), high - low)
        unsolved, t, low, high, last_move = (
            array[~is_done] for array in (unsolved, t, low, high, last_move)
        )
    return roots


def _cut(conditional: Conditional, negligible: float) -> tuple[Array, Array, Array, Cells]:
    """Return the rows of the nodes, their positions, their atoms' weights and the cells."""
    kept = conditional.weights > negligible
    owners, columns = np.nonzero(kept)
    weights, means, sds = conditional.weights[kept], conditional.means[kept], conditional.sds[kept]
    is_atom = (columns < conditional.n_atoms) | (sds <= _POINT * np.abs(means) + TINY)
    atoms = keys(owners[is_atom], means[is_atom].clip(*conditional.bounds))
    atom_weights = weights[is_atom]
    owners, weights, means, sds = (array[~is_atom] for array in (owners, weights, means, sds))

    kernel, falls = conditional.kernel, np.log(weights / negligible) + 1
    low, high, rows, nodes = place_nodes(kernel, owners, means, sds, falls)
    low, high, nodes = (array.clip(*conditional.bounds) for array in (low, high, nodes))
    order = np.sort(np.concatenate([atoms, keys(rows, nodes)]), kind="stable")
    order = order[edges(order)[0]]
    rows, n_nodes = order.real.astype(np.intp), len(order)
    jumps = np.bincount(order.searchsorted(atoms), atom_weights, n_nodes)

    # A component is in the cells from that of its lower limit to that of its upper limit.
    first, last = (order.searchsorted(keys(owners, end), "right") - 1 for end in (low, high))
    is_first, is_last = edges(rows)
    first = np.maximum(first, np.flatnonzero(is_first)[owners])  # against rounding
    counts = last - first + 1
    cells = ranges(first, counts)[1]
    by_cell = sparse.csc_array(
        (np.ones(len(cells), bool), cells, np.r_[0, counts.cumsum()]), (n_nodes, len(counts))
    ).tocsr()
    ended = np.bincount(last + 1, weights * ~is_last[last], n_nodes + 1)[:-1]
    passed = accumulate(np.add, rows, jumps + ended)
    parameters = kernel.parameters(means, sds)
    reaching = Cells(kernel, weights, parameters, by_cell.indptr, by_cell.indices, passed)
    return rows, order.imag.copy(), jumps, reaching


def _turning_points(cells: Cells, turning: Array, nodes: Array, slope: Array) -> Array:
    """Find where the density's slope is zero, in cells across which it changes sign."""
    low, high = nodes[turning], nodes[turning + 1]
    before, after = slope[turning], slope[turning + 1]
    signs, nudges = np.sign(after), 1e-6 * (high - low)

    def rising(which: Array, t: Array) -> tuple[Array, Array]:
        here, near = (cells.evaluate(turning[which], at)[1] for at in (t, t + nudges[which]))
        return signs[which] * here, signs[which] * (near - here) / nudges[which]

    start = low + (high - low) * before / (before - after)
    return solve(rising, low, high, start, CLOSE * np.abs(after - before))
