"""Fit and transform data that is larger than memory, with the ``dask`` extra."""

from skeb.distributed._fitting import fit
from skeb.distributed._mapping import to_frame, transform

__all__ = ["fit", "to_frame", "transform"]
