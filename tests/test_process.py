"""The user's process is left as it was found, on any system."""

import os
import subprocess
import sys
import warnings

import joblib
import psutil
import pytest
import spreg

import spreg_boot as sb
from spreg_boot import _memory

from .datasets import simulated

# The script sets its own limit, so the test can fail whatever the environment says.
THREADS = """
import threading, time, numpy, scipy.linalg, spreg, spreg_boot, threadpoolctl
from concurrent.futures import ThreadPoolExecutor
def threads():
    found = threadpoolctl.threadpool_info()
    return {i["num_threads"] for i in found if i["user_api"] == "blas"}
def elsewhere():
    with threadpoolctl.threadpool_limits(2):
        return threads()
assert threads() == {3}, threads()
y, x, w = spreg_boot.load_columbus()
model = spreg.OLS(y, x)
def call(B, n_jobs=1):
    spreg_boot.diagnostics(model, w, B, tests="all", n_jobs=n_jobs, attach=False)
with ThreadPoolExecutor(2) as pool:
    for n_jobs in (1, 2):
        call(99, n_jobs)
        assert threads() == {3}
        assert pool.submit(elsewhere).result() == {2}
    first = pool.submit(call, 4_999)
    time.sleep(0.03)
    second = pool.submit(call, 19_999)
    first.result(), second.result()
    assert threads() == {3}
assert elsewhere() == {2}
"""


def test_blas_limits_are_restored_and_still_work_in_other_threads():
    start = (
        "import numpy, scipy.linalg, threadpoolctl, threading\n"
        "one = threading.Thread(target=threadpoolctl.threadpool_limits, args=(3,))\n"
        "one.start(); one.join()\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", start + THREADS], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-800:]


def test_no_warning_filter_is_ever_touched(monkeypatch):
    d = simulated(520)
    model = spreg.OLS(d.y, d.x, nonspat_diag=False)
    sb.diagnostics(model, d.W1, 39, seed=0)  # imports may add filters of their own
    before, entered = list(warnings.filters), []
    enter = warnings.catch_warnings.__enter__

    def spy(self):
        entered.append(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", spy)
    with joblib.parallel_config(backend="threading"):
        sb.rejection_rates(model, d.W1, 0, R=8, B=39, seed=0, n_jobs=2)
    assert warnings.filters == before
    assert not [name for name in entered if name.startswith(("spreg", "scipy"))]


def test_warnings_point_at_the_callers_line(ols, columbus):
    with pytest.warns(sb.BootstrapWarning) as caught:
        sb.LMtests(ols, columbus.w1, ["lme"], 9)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("listing", "folder", "cap", "used"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7", "memory.max", "anon"),
        (
            "3:cpu:/\n2:memory:/slurm/job_7/step_0",
            "memory/slurm/job_7",
            "memory.limit_in_bytes",
            "total_rss",
        ),
    ],
)
def test_a_cap_on_the_processs_own_cgroup_or_one_above_it(
    tmp_path, monkeypatch, listing, folder, cap, used
):
    (tmp_path / "own").write_text(listing)
    for place, limit in ((folder, str(2**28)), (f"{folder}/step_0", "max")):
        (tmp_path / place).mkdir(parents=True)
        (tmp_path / place / cap).write_text(limit)
        (tmp_path / place / "memory.stat").write_text(f"file 9\n{used} {2**26}\n")
    monkeypatch.setattr(_memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(_memory, "_CGROUP_ROOT", tmp_path)
    assert _memory.available() == 3 * 2**26
    with pytest.raises(MemoryError, match="0.19 GB is available"):
        _memory.require(2**29, "")


def test_a_system_without_cgroups_or_resource_limits(tmp_path, monkeypatch):
    """What Windows and macOS offer."""
    monkeypatch.setattr(_memory, "_OWN_CGROUPS", tmp_path / "absent")
    monkeypatch.delattr(psutil.Process, "rlimit", raising=False)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    assert 0 < _memory.available() <= psutil.virtual_memory().total
    assert _memory.require(2**27, "") > 0
