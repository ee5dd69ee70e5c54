"""Share blocks of rows among threads. NumPy and SciPy let go of the interpreter as they work."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np
from joblib import cpu_count

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")

# With fewer blocks than this each, threads cost more than they save.
_LEAST_BLOCKS = 12

# More would only wait for the interpreter.
_MOST_THREADS = 4


def quiet(function: Callable[Arguments, Item]) -> Callable[Arguments, Item]:
    """Turn NumPy's warnings off. Before NumPy 2, its own decorator is not safe in threads."""

    @wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Item:
        with np.errstate(all="ignore"):
            return function(*arguments, **options)

    return call


def n_threads() -> int:
    """Obey OMP_NUM_THREADS, by which users, joblib and Dask all limit a process."""
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(limit) if limit.isdecimal() and int(limit) else cpu_count(), _MOST_THREADS)


def for_each(function: Callable[[Item], None], items: Sequence[Item], threads: bool = True) -> None:
    """Call a function on each item, in no fixed order, under the caller's ``np.errstate``."""
    most = len(items) // _LEAST_BLOCKS if threads else 1
    if most < 2 or (count := min(n_threads(), most)) < 2:
        for item in items:
            function(item)
        return
    state = np.geterr()

    def call(item: Item) -> None:
        with np.errstate(**state):
            function(item)

    with ThreadPoolExecutor(count) as pool:
        # If one fails or the user interrupts, the map cancels those that have not begun.
        list(pool.map(call, items))
