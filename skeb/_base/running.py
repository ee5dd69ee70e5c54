"""How a fit runs: all or nothing, on one BLAS thread, and in parallel without losing warnings."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.parallel import Parallel, delayed

from skeb._base.progress import Progress
from skeb._base.sklearn_private import threadpool_controller
from skeb._numerics.arrays import blocks
from skeb._warnings import held_warnings, reissue, warn

Result = TypeVar("Result")


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Leave an estimator as it was if the block fails."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


class _BlasLimit:
    """The limit holds for the whole process, so only the last thread to leave may lift it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_inside = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_inside:
                self._limiter = threadpool_controller().limit(limits=1, user_api="blas")
            self._n_inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if not self._n_inside:
                self._limiter.restore_original_limits()


# Matrices here are small: threads only slow them, and would make results depend on n_jobs.
_ONE_BLAS_THREAD = _BlasLimit()


def run_jobs(
    function: Callable[..., Result],
    jobs: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress_label: str | None = None,
) -> Iterator[Result]:
    """Yield the results of jobs in order, raising here the warnings raised by the workers."""
    progress = Progress(progress_label, len(jobs))
    n_workers = 1 if len(jobs) == 1 else effective_n_jobs(n_jobs)
    if n_workers == 1:
        for job in jobs:
            with _ONE_BLAS_THREAD:
                result = function(*job)
            progress.advance()
            yield result
        return
    # Work goes out in rounds, since not every backend can hand back results as they come.
    # Eight jobs a worker even out their lengths, and twenty rounds are enough to show progress.
    with Parallel(n_jobs) as parallel:
        for rows in blocks(len(jobs), max(8 * n_workers, len(jobs) // 20)):
            done = parallel(delayed(_recording)(function, job, os.getpid()) for job in jobs[rows])
            progress.advance(len(done))
            for result, caught in done:
                for warning in caught:
                    reissue(warning)
                yield result


def warn_unconverged(solver: str, advice: str) -> None:
    warn(f"{solver} stopped before converging. {advice}", ConvergenceWarning)


def _recording(
    function: Callable[..., Result], job: tuple[Any, ...], caller: int
) -> tuple[Result, list[Any]]:
    with _ONE_BLAS_THREAD, held_warnings() as held:
        # Other libraries' warnings reach the caller from its own threads, which share its filters.
        if os.getpid() == caller:
            return function(*job), held
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return function(*job), [*held, *(record.message for record in caught)]
