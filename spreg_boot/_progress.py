"""The progress bar, and the way for long work to report to it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock

from tqdm import tqdm

# Seconds before a bar appears. A shorter run is over before anyone wonders.
_BAR_DELAY = 2.0
_LISTENER: ContextVar[Callable[[float], None] | None] = ContextVar(
    "listener", default=None
)


class Progress:
    """A bar that appears once a run has lasted a while. Threads may share it."""

    def __init__(self, show: bool | None, total: int | None, unit: str) -> None:
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._bar, self._done, self._lock = None, 0.0, Lock()
        self.is_closed = False
        if watched if show is None else show:
            self._bar = tqdm(
                total=total,
                unit=unit,
                delay=_BAR_DELAY if show is None else 0,
                leave=False,
                miniters=0,
                smoothing=0,  # the mean speed predicts better than the latest
            )

    def advance(self, amount: float) -> None:
        """Count finished work."""
        if self._bar is not None:
            with self._lock:
                self._done += amount
                self._bar.update(round(self._done) - self._bar.n)

    def close(self) -> None:
        self.is_closed = True
        if self._bar is not None:
            self._bar.close()


@contextmanager
def progress_bar(show: bool | None, total: int | None, unit: str) -> Iterator[Progress]:
    progress = Progress(show, total, unit)
    try:
        yield progress
    finally:
        progress.close()


def report(share: float) -> None:
    """Tell whoever listens that this share of the current stage is done."""
    if listener := _LISTENER.get():
        listener(share)


def checkpoint() -> None:
    """Let the listener end this thread's work, if its call is over.

    Python delivers Ctrl-C to the main thread alone, so long loops must ask.
    """
    report(0.0)


@contextmanager
def listening(listener: Callable[[float], None] | None) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextmanager
def stage(start: float, stop: float) -> Iterator[None]:
    """Work that takes the current stage from one share to another."""
    outer = _LISTENER.get()
    with listening(outer and (lambda share: outer(start + share * (stop - start)))):
        yield
    report(stop)
