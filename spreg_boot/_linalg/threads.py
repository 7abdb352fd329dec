"""Hold BLAS to one thread where more would slow it down, and always let go again."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

from . import sizes

_HOLDER = Lock()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def blas_for(size: int) -> Iterator[None]:
    """For products whose matrices have at most this many rows or columns.

    The limit is global, and threadpoolctl ties it to the thread that set it. So one
    caller at a time sets it and lifts it again, and the others leave it alone.
    """
    if size >= sizes.LARGE_UNITS or not _HOLDER.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _HOLDER.release()


def blas_is_held() -> bool:
    """Whether some caller holds BLAS to one thread."""
    return _HOLDER.locked()
