"""Run independent tasks through joblib, with progress and without oversubscription."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from threading import Lock
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_ATTEMPTS = 3
_BAR_DELAY = 2.0
_THREADED_UNITS = 1000


class _SingleThreadedBlas:
    """Hold BLAS to one thread for as long as any caller needs it to be.

    The limit is global, so overlapping callers must not each restore what they found.
    """

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0
        self._limiter: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limiter = _controller().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limiter.restore_original_limits()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_SINGLE = _SingleThreadedBlas()


def blas_for(units: int, *, thin: bool = False) -> AbstractContextManager[None]:
    """BLAS threads slow small or thin products down, so only large ones get them."""
    return _SINGLE if thin or units < _THREADED_UNITS else nullcontext()


class Shared:
    """Data that every task reads. Dask sends a large argument once to each worker."""

    def __init__(self, data: Any) -> None:
        self.data = data

    def __sizeof__(self) -> int:
        # joblib scatters what Dask's sizeof, which asks this method, puts above 1 kB.
        return 2**20


def worker_count(n_jobs: int | None, default: int) -> int:
    """The caller's choice, then joblib's configuration, then ``default``."""
    if n_jobs is None:
        backend, n_jobs = joblib.parallel.get_active_backend(prefer="threads")
        if n_jobs is None:
            n_jobs = default if getattr(backend, "uses_threads", False) else -1
    return n_jobs


class Progress:
    """A bar that appears once a run has lasted a while."""

    def __init__(self, show: bool | None, total: int | None, unit: str) -> None:
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._bar = None
        if watched if show is None else show:
            delay = _BAR_DELAY if show is None else 0
            self._bar = tqdm(
                total=total, unit=unit, delay=delay, leave=False, miniters=0
            )

    def advance(self, amount: int = 0) -> None:
        """Count finished work. With none, just keep the clock moving."""
        if self._bar is not None:
            self._bar.update(amount)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def progress_bar(show: bool | None, total: int | None, unit: str) -> Iterator[Progress]:
    progress = Progress(show, total, unit)
    try:
        yield progress
    finally:
        progress.close()


def _call(
    function: Callable[[Any, Any], Any], shared: Shared, index: int, task: Any
) -> tuple[int, Any]:
    with _SINGLE:
        return index, function(shared.data, task)


def run_tasks(
    function: Callable[[Any, Any], Any],
    data: Any,
    tasks: Sequence[Any],
    n_jobs: int,
    prefer: str = "threads",
) -> Iterator[tuple[int, Any]]:
    """Yield (index, ``function(data, task)``) for each task, as they finish.

    A cluster that loses a worker may lose the data with it, and then cancels the
    tasks that needed them. Those are sent again.
    """
    if n_jobs == 1:
        for index, task in enumerate(tasks):
            yield index, function(data, task)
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
            for index, result in parallel(calls):
                del pending[index]
                yield index, result
            return
        except Exception as error:
            lost = isinstance(error, CancelledError)
            lost |= type(error).__module__.startswith("distributed")
            if not lost or attempt == _ATTEMPTS:
                raise
