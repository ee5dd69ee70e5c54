"""Read an encoder's target as scikit-learn's TargetEncoder does."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.preprocessing import LabelEncoder
from sklearn.utils.multiclass import type_of_target

from skeb._core.reading.cells import cell_error, read_column
from skeb._core.reading.containers import as_pandas, unmask
from skeb._numerics.arrays import Array
from skeb._numerics.limits import MAX_MAGNITUDE

KINDS = ("continuous", "binary", "multiclass")


class Target(NamedTuple):
    """``values`` are numbers, or else positions among the ``classes``."""

    kind: str
    values: Array
    classes: Array | None = None

    @classmethod
    def read(cls, y: Any, kind: str, n_rows: int) -> "Target":
        if y is None:
            raise ValueError("ShrinkageEncoder requires y to be passed, but the target y is None.")
        y = as_pandas(y)
        index = y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(n_rows)
        cells = unmask(y)
        if cells.shape not in {(n_rows,), (n_rows, 1)}:
            raise ValueError(
                f"y has the shape {cells.shape}, but X has {n_rows} rows. Give one target a row, "
                "and use one encoder for each of several targets."
            )
        cells = cells.ravel()
        if cells.dtype == object and isinstance(y, pd.Series | pd.DataFrame):
            cells = pd.Series(cells).infer_objects().to_numpy()  # from a nullable type
        if kind == "continuous" or cells.dtype.kind == "f":
            numbers = read_column(cells, "y", index)
            _refuse(~(np.abs(numbers) <= MAX_MAGNITUDE), cells, index)
        else:
            _refuse(pd.isna(cells), cells, index)
        if kind == "auto" and (kind := type_of_target(cells, input_name="y")) not in KINDS:
            raise ValueError(
                f"Unknown label type: y looks {kind}. Convert it to numbers or to text, or set "
                "target_type."
            )
        if kind == "continuous":
            return cls(kind, numbers)
        encoder = LabelEncoder()
        codes = encoder.fit_transform(cells)
        if kind == "binary" and len(encoder.classes_) > 2:
            raise ValueError(
                f"target_type is 'binary', but y has {len(encoder.classes_)} classes. Use "
                "'multiclass' or 'continuous'."
            )
        return cls(kind, codes, encoder.classes_)

    @property
    def n_outcomes(self) -> int:
        return len(self.classes) if self.kind == "multiclass" and self.classes is not None else 1

    def outcomes(self, rows: Any = slice(None)) -> Iterator[Array]:
        """Yield each column whose means are to be estimated: one, or one for each class."""
        values = self.values[rows]
        if self.kind == "multiclass":
            yield from (1.0 * (values == own) for own in range(self.n_outcomes))
        else:
            yield values.astype(float, copy=False)


def _refuse(is_bad: Array, cells: Array, index: pd.Index) -> None:
    if is_bad.any():
        row = int(is_bad.argmax())
        rest = f"{cells[row]}. Leave out the rows whose target is NaN, missing or infinite."
        raise cell_error("A target must be known and finite", "'y'", row, index, rest)
