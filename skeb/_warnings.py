"""Raise warnings at the user's own line, and hold them back without touching global filters."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from skeb.exceptions import DataWarning

# Code that only passes a call along. A warning that names a line in it tells the user nothing.
_GO_BETWEENS = {"skeb", "sklearn", "joblib", "dask", "pandas", "contextlib", "functools"}

# `warnings.catch_warnings` swaps the filters of the whole process, so threads would corrupt them.
_held: ContextVar[list[Warning] | None] = ContextVar("held", default=None)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, naming the nearest line that the user wrote."""
    reissue(category(message))


def reissue(warning: Warning) -> None:
    """Raise a warning that was held back, unless an outer block holds it in turn."""
    if (held := _held.get()) is not None:
        held.append(warning)
        return
    frame: FrameType = sys._getframe()
    level = 1
    while frame.f_back is not None and _passes_calls_along(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's warnings from skeb in a list, in place of raising them."""
    held: list[Warning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def silenced(category: type[Warning] | tuple[type[Warning], ...]) -> Iterator[None]:
    """Drop this thread's warnings of one kind from skeb, and raise the others afterwards."""
    with held_warnings() as held:
        yield
    for warning in held:
        if not isinstance(warning, category):
            reissue(warning)


def _passes_calls_along(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] in _GO_BETWEENS
