"""Read dates, periods and durations as seconds, whatever their library, unit or time zone."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from skeb._numerics.arrays import Array

DATES, ZONED_DATES, DURATIONS = "dates", "dates with a time zone", "durations"
TIMES = {DATES, ZONED_DATES, DURATIONS}


def time_kind(cell: Any) -> str | None:
    """Say which of ``TIMES`` a cell is. A time of day is the duration since midnight."""
    if isinstance(cell, datetime.date | np.datetime64 | pd.Period):
        return ZONED_DATES if getattr(cell, "tzinfo", None) else DATES
    is_duration = isinstance(cell, datetime.timedelta | np.timedelta64 | datetime.time)
    return DURATIONS if is_duration else None


def to_seconds(times: Array) -> Array:
    """Convert NumPy's dates, counted from 1970, or its durations. NaT becomes NaN."""
    # Whole seconds are split off first, so that the unit cannot change the rounding.
    whole = times.astype(f"{times.dtype.kind}8[s]")
    return whole.astype(np.int64) + (times - whole) / np.timedelta64(1, "s")


def cell_to_seconds(cell: Any) -> float:
    """Convert one cell. A period stands for its start, and a date with no zone is in UTC."""
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date(1970, 1, 1), cell)
    elif isinstance(cell, pd.Period):
        cell = cell.start_time
    scalar = pd.Timedelta(cell) if time_kind(cell) == DURATIONS else pd.Timestamp(cell)
    return float(to_seconds(np.array([scalar.to_numpy()]))[0])


def from_seconds(seconds: Array, kind: str) -> Array:
    """Invert ``to_seconds`` to the microsecond, with dates in UTC."""
    return np.rint(seconds * 1e6).astype("m8[us]" if kind == DURATIONS else "M8[us]")
