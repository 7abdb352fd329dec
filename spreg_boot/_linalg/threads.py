"""Hold BLAS to one thread where more would slow it down, and always let go again."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from threading import Event, Lock
from typing import Any

from threadpoolctl import ThreadpoolController

from . import sizes

_HOLDER = Lock()
# Set while the holder's limit is in force. It changes only under ``_SWITCH``.
_IS_LIMITED = Event()
_SWITCH = Lock()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _limit_this_thread() -> AbstractContextManager[Any]:
    """Extend the holder's limit to this thread, until the result is exited.

    Under MKL, and OpenBLAS built with OpenMP, a limit binds only the thread that set
    it. A library that the holder has limited for the whole process is left alone.
    """
    with _SWITCH:
        libraries = _controller().lib_controllers if _IS_LIMITED.is_set() else []
        loose = [one.filepath for one in libraries if one.num_threads != 1]
    return (
        _controller().select(filepath=loose).limit(limits=1) if loose else nullcontext()
    )


@contextmanager
def blas_for(size: int) -> Iterator[None]:
    """For products whose matrices have at most this many rows or columns.

    The limit may be the whole process's. So one caller at a time, the holder, sets it
    and lifts it again.
    """
    if size >= sizes.LARGE_UNITS:
        yield
    elif not _HOLDER.acquire(blocking=False):
        with _limit_this_thread():
            yield
    else:
        try:
            with _controller().limit(limits=1):
                try:
                    _IS_LIMITED.set()
                    yield
                finally:
                    with _SWITCH:
                        _IS_LIMITED.clear()
        finally:
            _HOLDER.release()


def blas_is_held() -> bool:
    """Whether some caller holds BLAS to one thread."""
    return _HOLDER.locked()
