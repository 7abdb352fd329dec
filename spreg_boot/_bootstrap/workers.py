"""Run independent tasks through joblib, without oversubscribing the cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

import joblib

from .._linalg.threads import blas_for

# How often tasks are sent to a cluster. A loss that repeats so often is no accident.
_ATTEMPTS = 3


class Shared:
    """Data that every task reads. Dask sends a large argument once to each worker."""

    def __init__(self, data: Any) -> None:
        self.data = data

    def __sizeof__(self) -> int:
        # joblib scatters what Dask's sizeof, which asks this method, puts above 1 kB.
        return 2**20


def worker_count(n_jobs: int | None, default: int) -> int:
    """The caller's choice, then joblib's configuration, then ``default``."""
    if n_jobs is not None:
        return n_jobs
    # Asked with prefer="threads", joblib would report one job as if it were configured.
    if (configured := joblib.parallel.get_active_backend()[1]) is not None:
        return configured
    backend = joblib.parallel.get_active_backend(prefer="threads")[0]
    if backend.nesting_level:  # the caller's own workers have the cores already
        return 1
    return default if getattr(backend, "uses_threads", False) else -1


def shares_memory(n_jobs: int, prefer: str = "threads") -> bool:
    backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
    return n_jobs == 1 or bool(getattr(backend, "uses_threads", False))


def _call(
    function: Callable[[Any, Any], Any], shared: Shared, index: int, task: Any
) -> tuple[int, Any]:
    with blas_for(0):
        return index, function(shared.data, task)


def run_tasks(
    function: Callable[[Any, Any], Any],
    data: Any,
    tasks: Sequence[Any],
    n_jobs: int,
    collect: Callable[[int, Any], None],
    prefer: str = "threads",
) -> None:
    """Call ``collect(index, function(data, task))`` for each task, as they finish.

    A cluster that loses a worker may lose the data with it, and then cancels the
    tasks that needed them. Those are sent again.
    """
    if n_jobs == 1:
        for index, task in enumerate(tasks):
            collect(index, function(data, task))
        return
    pending = dict(enumerate(tasks))
    for attempt in range(1, _ATTEMPTS + 1):
        shared = Shared(data)
        backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
        streams = backend.supports_return_generator
        parallel = joblib.Parallel(
            n_jobs,
            prefer=prefer,
            batch_size=1,
            return_as="generator_unordered" if streams else "list",
        )
        calls = [
            joblib.delayed(_call)(function, shared, *job) for job in pending.items()
        ]
        try:
            with blas_for(0):
                for index, result in parallel(calls):
                    del pending[index]
                    collect(index, result)
            return
        except Exception as error:
            lost = isinstance(error, CancelledError)
            lost |= type(error).__module__.startswith("distributed")
            if not lost or attempt == _ATTEMPTS:
                raise
