"""How a fit runs: all or nothing, on one BLAS thread, and in parallel without losing warnings."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.parallel import Parallel, delayed

from skeb._base.sklearn_private import threadpool_controller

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
    function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Result]:
    """Yield the results of jobs in order, raising here the warnings raised in other processes."""
    jobs = list(jobs)
    if len(jobs) == 1 or effective_n_jobs(n_jobs) == 1:
        for job in jobs:
            with one_blas_thread():
                result = function(*job)
            yield result
        return
    for result, caught in Parallel(n_jobs)(delayed(_recording)(function, job) for job in jobs):
        for warning in caught:
            warnings.warn(warning, stacklevel=2)
        yield result


def warn_unconverged(solver: str, advice: str) -> None:
    warnings.warn(f"{solver} stopped before converging. {advice}", ConvergenceWarning, stacklevel=2)


def _recording(function: Callable[..., Result], job: tuple[Any, ...]) -> tuple[Result, list[Any]]:
    with one_blas_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*job), [record.message for record in caught]
