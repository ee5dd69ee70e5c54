"""Load the compiled scan, and do without it where numba does not work."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from skeb._warnings import warn
from skeb.exceptions import FallbackWarning
from skeb.feature_selection import _scan


def can_compile() -> bool:
    try:
        if find_spec("numba") is None:
            return False
    except (ImportError, ValueError):
        pass  # It is there, and loading it will say what is wrong.
    failure = load_scan()[1]
    if failure:
        warn_uncompiled(failure)
    return not failure


def load_scan() -> tuple[Callable[..., int], str]:
    """Return the compiled scan, or else NumPy's and the reason."""
    table = np.ones((2, 2), np.float32)
    limits, histogram = np.ones(4, np.float32), np.zeros((4, 2), np.int64)
    hits = np.empty((2, 1), np.intp)
    try:
        scan = import_module("skeb.feature_selection._scan_numba").scan
        # The first call compiles, and reads or writes the cache.
        scan(table, table, table, table, 0, limits, histogram, hits)
    except Exception as error:  # A broken install or cache can raise anything.
        return _scan.scan, f"{type(error).__name__}: {error}"
    return scan, ""


def warn_uncompiled(failure: str) -> None:
    warn(
        f"numba is installed but cannot be used ({failure}), so the search runs in NumPy, which is "
        "slower and finds the same sets. Reinstall numba to suit this NumPy or, if its cache is at "
        "fault, set NUMBA_CACHE_DIR to an empty folder that can be written to.",
        FallbackWarning,
    )
