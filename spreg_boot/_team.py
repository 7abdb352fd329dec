"""Lend a call's idle threads to work that splits into a few independent pieces."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Lock
from typing import Any


class Team:
    """At most ``size`` threads at work, counting those that the team did not start."""

    def __init__(self, size: int, prepare: Callable[[], Any] | None) -> None:
        self._idle, self._lock = size, Lock()
        self.helpers = ThreadPoolExecutor(size - 1, initializer=prepare)
        self.is_stopped = False

    def count(self, change: int) -> None:
        with self._lock:
            self._idle += change

    def borrow(self, wanted: int) -> int:
        with self._lock:
            lent = max(0, min(wanted, self._idle))
            self._idle -= lent
        return lent


_TEAM: ContextVar[Team | None] = ContextVar("team", default=None)


@contextmanager
def team_of(
    size: int, prepare: Callable[[], Any] | None = None
) -> Iterator[Team | None]:
    """No thread starts before it is needed, and none outlives the block.

    Each new thread calls ``prepare`` first.
    """
    if size < 2:
        yield None
        return
    team = Team(size, prepare)
    with team.helpers:
        try:
            yield team
        finally:
            team.is_stopped = True


def checkpoint() -> None:
    """End this thread's work if its call has been interrupted or has failed.

    Python delivers Ctrl-C to the main thread alone, so long loops must ask.
    """
    if (team := _TEAM.get()) is not None and team.is_stopped:
        raise CancelledError


@contextmanager
def working_in(team: Team | None) -> Iterator[None]:
    """Count this thread as busy, and let it borrow the idle ones."""
    token = _TEAM.set(team)
    if team:
        team.count(-1)
    try:
        yield
    finally:
        _TEAM.reset(token)
        if team:
            team.count(1)


def parallel_map(
    function: Callable[[Any], Any], items: Sequence[Any] | Any
) -> list[Any]:
    """``function`` of each item, in order, with the help of any idle threads."""
    team = _TEAM.get()
    if team is None or not (lent := team.borrow(len(items) - 1)):
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    left = list(range(len(items)))[::-1]

    def work() -> None:
        try:
            while True:
                try:
                    index = left.pop()
                except IndexError:
                    return
                checkpoint()
                results[index] = function(items[index])
        finally:
            left.clear()  # after an error or an interrupt the others stop too

    def help_out() -> None:
        try:
            work()
        finally:
            team.count(1)

    helpers = [team.helpers.submit(copy_context().run, help_out) for _ in range(lent)]
    try:
        work()
    except KeyboardInterrupt:
        team.is_stopped = True
        raise
    finally:
        wait(helpers)
    for helper in helpers:
        helper.result()
    return results
