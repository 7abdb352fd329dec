"""BLAS's limit reaches every thread that works for a call, and is lifted again."""

import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from spreg_boot._bootstrap.workers import run_tasks
from spreg_boot._linalg import threads


class ThreadLocalBlas(threading.local):
    """A controller whose limit binds one thread, as MKL's does."""

    filepath, num_threads = "mkl", 4
    lib_controllers = property(lambda self: [self])

    def select(self, **_):
        return self

    def limit(self, limits):
        before, self.num_threads = self.num_threads, limits

        @contextmanager
        def restoring():
            yield
            self.num_threads = before

        return restoring()


@pytest.fixture(params=["installed", "thread-local"])
def blas(request, monkeypatch):
    if request.param == "thread-local":
        library = ThreadLocalBlas()
        monkeypatch.setattr(threads, "_controller", lambda: library)
        yield SimpleNamespace(count=lambda: library.num_threads)
        return

    def count():
        return max(
            i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"
        )

    with threadpool_limits(2):
        yield SimpleNamespace(count=count)


def test_workers_are_held_to_one_thread(blas):
    before, meeting, found = blas.count(), threading.Barrier(2, timeout=20), {}

    def piece(*_):
        meeting.wait()
        return blas.count()

    with threads.blas_for(0):
        run_tasks(piece, None, [0, 1], 2, found.__setitem__)
    assert [*found.values()] == [1] * 2
    assert blas.count() == before
