"""Threads: when they are used, and that they leave nothing behind."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_boot as sb
from spreg_boot._bootstrap import run
from spreg_boot._bootstrap.workers import worker_count
from spreg_boot._linalg import factor
from spreg_boot._linalg.weights import Weights

from ..datasets import simulated


def test_the_default_yields_to_the_caller_and_to_joblibs_settings():
    assert (worker_count(None, 3), worker_count(2, 3)) == (3, 2)
    for jobs in (1, 5):
        with joblib.parallel_config(n_jobs=jobs):
            assert worker_count(None, 3) == jobs
    nested = [joblib.delayed(worker_count)(None, 3)] * 2
    assert joblib.Parallel(2, "threading")(nested) == [1, 1]


def test_a_large_call_uses_threads_and_gives_the_serial_result(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 3)
    monkeypatch.setattr(run, "_TASK_WORK", 2**20)
    d, seen, work = simulated(320), set(), run._work
    monkeypatch.setattr(
        run, "_work", lambda *task: seen.add(threading.get_ident()) or work(*task)
    )
    model = sb.ML_SARAR(d.y, d.x, d.W1)
    threaded = sb.diagnostics(model, d.W1, 299, seed=0)
    assert len(seen) > 1
    serial = sb.diagnostics(model, d.W1, 299, seed=0, n_jobs=1)
    for form in ("classic", "het"):
        assert_allclose(
            threaded["lmwx", form].null_distribution,
            serial["lmwx", form].null_distribution,
            atol=1e-9,
        )


@pytest.mark.parametrize("theta", [0.5, -1.6])  # the second needs pivoting
def test_superlus_factors_never_pass_between_threads(theta, monkeypatch):
    """SciPy leaks those that die in another thread than their maker's."""
    splu, makers, crossed = factor.splu, weakref.WeakSet(), []

    class Watched:
        def __init__(self, *args, **kwargs):
            self.lu, self.maker = splu(*args, **kwargs), threading.get_ident()
            makers.add(self)

        def __getattr__(self, name):
            return getattr(self.lu, name)

        def __del__(self):
            crossed.append(self.maker != threading.get_ident())

    monkeypatch.setattr(factor, "splu", Watched)
    W, values = simulated(400).W1, np.ones((400, 1))
    weights = (Weights(W),)

    def solve(x):
        solved = factor.factors(weights, np.array([x])).solve(values)
        assert_allclose((sparse.eye_array(400) - x * W) @ solved, values, atol=1e-8)

    solve(theta)
    with ThreadPoolExecutor(1) as pool:
        list(pool.map(solve, theta + np.arange(30) / 100))
    solve(theta + 0.29)
    factor.pencil_of(weights).release()
    gc.collect()
    assert crossed and not any(crossed) and not makers
