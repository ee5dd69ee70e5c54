"""How a fit runs: all or nothing, on one BLAS thread, and in parallel without losing warnings."""

import os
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


def one_blas_thread() -> Any:
    """Matrices here are small: threads only slow them, and would make results depend on n_jobs."""
    return threadpool_controller().limit(limits=1, user_api="blas")


def run_jobs(
    function: Callable[..., Result],
    jobs: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress_label: str | None = None,
) -> Iterator[Result]:
    """Yield the results of jobs in order, raising here the warnings raised in other processes."""
    progress = Progress(progress_label, len(jobs))
    n_workers = 1 if len(jobs) == 1 else effective_n_jobs(n_jobs)
    if n_workers == 1:
        for job in jobs:
            with one_blas_thread():
                result = function(*job)
            progress.advance()
            yield result
        return
    # Work goes out in rounds, since not every backend can hand back results as they come.
    with Parallel(n_jobs) as parallel:
        for rows in blocks(len(jobs), max(8 * n_workers, len(jobs) // 20)):
            with one_blas_thread():
                done = parallel(
                    delayed(_recording)(function, job, os.getpid()) for job in jobs[rows]
                )
            progress.advance(len(done))
            for result, caught in done:
                for warning in caught:
                    warnings.warn(warning, stacklevel=2)
                yield result


def warn_unconverged(solver: str, advice: str) -> None:
    warnings.warn(f"{solver} stopped before converging. {advice}", ConvergenceWarning, stacklevel=2)


def _recording(
    function: Callable[..., Result], job: tuple[Any, ...], caller: int
) -> tuple[Result, list[Any]]:
    # The caller's own threads share its warnings already, and recording them is not thread-safe.
    if os.getpid() == caller:
        return function(*job), []
    with one_blas_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*job), [record.message for record in caught]
