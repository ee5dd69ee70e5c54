"""Keep what was worked out from a summary or a model, for as long as that lives.

It is kept beside its owner and not in it, so that it is never stored or sent to a worker.
"""

import weakref
from collections.abc import Callable, Hashable
from functools import wraps
from threading import Lock, RLock
from typing import Any, TypeVar

from skeb._core.cases import Cases
from skeb._core.family import Family

Result = TypeVar("Result")

# A loop over thresholds or levels must not fill the memory with tables.
_MOST_KEPT = 16


class Memory:
    """The results that were last used. They must not refer to their owner, or it never goes."""

    def __init__(self) -> None:
        self.lock = RLock()  # for those who change a result, and may call a user's function
        self._results: dict[Hashable, Any] = {}
        self._own_lock = Lock()

    def recall(self, key: Hashable, make: Callable[[], Result]) -> Result:
        """With None for a key, nothing is kept."""
        if key is None:
            return make()
        result: Any = self._results.get(key, self)
        result = make() if result is self else result
        with self._own_lock:
            self._results[key] = result = self._results.pop(key, result)
            if len(self._results) > _MOST_KEPT:
                del self._results[next(iter(self._results))]
        return result


_MEMORIES: dict[int, Memory] = {}


def memory_of(owner: object) -> Memory:
    if (key := id(owner)) not in _MEMORIES:
        weakref.finalize(owner, _MEMORIES.pop, key, None)
        return _MEMORIES.setdefault(key, Memory())
    return _MEMORIES[key]


def once_per_summary(
    function: Callable[[Cases, Family], Result],
) -> Callable[[Cases, Family], Result]:
    """Callers must not change the result."""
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
