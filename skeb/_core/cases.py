"""The one record of cases, from reading to posterior."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from skeb._numerics.arrays import Array, weighted_quantile
from skeb._numerics.sorting import lexical_order, sorted_quantile, stable_order
from skeb._storage import record

# An array or None. The type checker could not tell when a family or a summary guarantees it.
MaybeArray: TypeAlias = Array | Any

_ARRAYS = (
    "value",
    "weight",
    "se",
    "se_df",
    "trials",
    "exposure",
    "gamma_shape",
    "students",
    "covariates",
)
_NOISE_FIELDS = ("trials", "exposure", "gamma_shape")


@record("cases")
class Cases:
    """Parallel arrays with a row a case. Indexing the record indexes each of them.

    ``weight`` is a frequency. At most one of ``se``, ``trials``, ``exposure`` and ``gamma_shape``
    is given, and only if the noise differs from case to case. Estimated errors are read with
    ``se_df``. Once moderated, they have ``students`` instead: the packed mixture of t distributions
    that the noise has, in units of ``se``.

    A *summary* is sorted and has positive weights. Its rows are the distinct cases if
    ``cell_width`` is zero. Otherwise they are the centroids of cells that wide, in units of the
    noise, whose numbers keep ``cell_bits`` leading bits.
    """

    value: Array
    weight: MaybeArray = None
    se: MaybeArray = None
    se_df: MaybeArray = None
    trials: MaybeArray = None
    exposure: MaybeArray = None
    covariates: MaybeArray = None
    cell_width: float = 0.0
    cell_bits: int = 53
    gamma_shape: MaybeArray = None
    students: MaybeArray = None

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Any) -> "Cases":
        arrays: dict[str, Any] = {name: array[rows] for name, array in self.arrays().items()}
        return Cases(**arrays, cell_width=self.cell_width, cell_bits=self.cell_bits)

    def arrays(self) -> dict[str, Array]:
        return {name: own for name in _ARRAYS if (own := getattr(self, name)) is not None}

    def at(self, value: Array) -> "Cases":
        """Return the same cases, had they shown other values."""
        return self if value is self.value else replace(self, value=value)

    def like(self, value: Array, weight: Array | None, noise_column: Array | None) -> "Cases":
        """Return new cases with just these arrays, whose noise is stated in the same field."""
        noise: dict[str, Any] = {self._noise_field: noise_column}
        return Cases(value, weight, **noise)

    # ---- Noise

    @property
    def _noise_field(self) -> str:
        for name in _NOISE_FIELDS:
            if getattr(self, name) is not None:
                return name
        return "se"

    @property
    def noise_column(self) -> MaybeArray:
        """The standard errors, trials, exposures or shapes, for code that suits every family."""
        return getattr(self, self._noise_field)

    @property
    def noise_differs(self) -> bool:
        return self.noise_column is not None

    @property
    def is_informative(self) -> Any:
        """Mark the cases whose noise is neither zero nor infinite."""
        column = self.noise_column
        return np.True_ if column is None else (column > 0) & (column < np.inf)

    @property
    def is_exact(self) -> Any:
        return np.False_ if self.se is None else self.se == 0

    def with_finite_noise(self) -> "Cases":
        """Give the uninformative cases a noise that any formula takes. Their results are void."""
        if not self.noise_differs or (informative := self.is_informative).all():
            return self
        noise: dict[str, Any] = {self._noise_field: np.where(informative, self.noise_column, 1.0)}
        return replace(self, **noise)

    # ---- Summaries

    @property
    def total(self) -> float:
        return float(self.weight.sum())

    @property
    def is_binned(self) -> bool:
        return self.cell_width > 0

    def mean(self, per_case: Array) -> float:
        return float((self.weight / self.total) @ per_case)

    def quantile(self, levels: Any, of: Array | None = None) -> Array:
        if of is None:
            return weighted_quantile(self.value, self.weight, levels)
        order = stable_order(of)
        return sorted_quantile(of[order], self.weight[order], levels)

    def reweighted(self, weight: Array) -> "Cases":
        return replace(self, weight=weight)[weight > 0]

    def matrix(self) -> Array:
        """Return what tells cases apart, a row a case. Adding zero turns -0.0 into 0.0."""
        arrays = [array for name, array in self.arrays().items() if name != "weight"]
        return np.column_stack(arrays) + 0.0

    def sorted(self) -> "Cases":
        """Sort by value, or if there are covariates, by the last of those."""
        keys = self.matrix().T
        if len(keys) == 1:
            return self[np.argsort(self.value)]
        if self.covariates is None:
            return self[lexical_order(keys)]
        order = np.argsort(keys[-1])
        return self[order if (np.diff(keys[-1, order]) > 0).all() else np.lexsort(keys)]


def concatenate(parts: list[Cases]) -> Cases:
    """Pool the rows of several summaries, in no particular order."""
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0].arrays()
    }
    return Cases(
        **arrays,
        cell_width=max(part.cell_width for part in parts),
        cell_bits=min(part.cell_bits for part in parts),
    )
