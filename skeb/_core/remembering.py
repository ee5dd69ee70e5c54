"""Work out a property of a summary once, however many steps of a fit ask for it."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import TypeVar

from skeb._core.cases import Cases
from skeb._core.family import Family

Result = TypeVar("Result")


def once_per_summary(
    function: Callable[[Cases, Family], Result],
) -> Callable[[Cases, Family], Result]:
    """Keep a function's result for as long as its summary lives. Callers must not change it.

    It is kept beside the summary and not in it, so that it is never stored or sent to a worker.
    """
    known: dict[int, tuple[Family, Result]] = {}

    @wraps(function)
    def remembered(summary: Cases, family: Family) -> Result:
        entry = known.get(key := id(summary))
        if entry is None:
            weakref.finalize(summary, known.pop, key, None)
        if entry is None or entry[0] is not family:
            entry = known[key] = family, function(summary, family)
        return entry[1]

    return remembered
