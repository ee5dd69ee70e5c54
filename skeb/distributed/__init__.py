"""Fit and transform data that is larger than memory, with the ``dask`` extra."""

from skeb.distributed._dask import fit, transform

__all__ = ["fit", "transform"]
