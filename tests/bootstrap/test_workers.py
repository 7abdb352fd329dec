"""Progress, interruption, and a Dask cluster on loopback."""

import os
import signal
import subprocess
import sys

import joblib
import psutil
import pytest
import spreg
from distributed import Client, LocalCluster

import spreg_boot as sb
from spreg_boot import _progress
from spreg_boot._bootstrap import run, workers

from ..datasets import simulated
from ..helpers import assert_same_draws


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def job():
    d = simulated(2000)
    ols = spreg.OLS(d.y, d.x, nonspat_diag=False)
    return lambda **options: sb.diagnostics(
        ols, d.W1, 999, tests=["lml", "sarma"], seed=0, **options
    )


def test_a_cluster_gives_the_serial_result_and_gets_the_data_once(
    client, job, monkeypatch
):
    sent, getstate = [], workers.Shared.__getstate__
    monkeypatch.setattr(
        workers.Shared, "__getstate__", lambda s: sent.append(1) or getstate(s)
    )
    with joblib.parallel_config(backend="dask"):
        spread = job()
    assert_same_draws(spread, job(n_jobs=1))
    executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(sent) == 1 < sum(executed.values())


def test_simulation_samples_go_to_the_cluster(client, ols, columbus):
    def rates(**options):
        return sb.rejection_rates(
            ols, columbus.w1, 0.3, R=45, B=39, tests="lme", seed=0, **options
        )

    before = sum(
        client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    )
    with joblib.parallel_config(backend="dask"):
        spread = rates()
    assert spread.equals(rates(n_jobs=1))
    assert (
        sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        > before
    )


@pytest.mark.parametrize("victims", [1, 2])
def test_workers_killed_part_way(client, job, victims, monkeypatch):
    """With both gone, so is every copy of the data."""
    client.wait_for_workers(2)
    pids = list(client.run(os.getpid).values())[:victims]
    advance = _progress.Progress.advance

    def kill_after_the_first_task(self, amount=0):
        while pids:
            psutil.Process(pids.pop()).kill()
        advance(self, amount)

    monkeypatch.setattr(run, "_TASK_WORK", 1)
    monkeypatch.setattr(_progress.Progress, "advance", kill_after_the_first_task)
    with joblib.parallel_config(backend="dask"):
        spread = job()
    assert not pids
    assert_same_draws(spread, job(n_jobs=1))


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_other_backends(job, backend):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        spread = job()
    assert_same_draws(spread, job(n_jobs=1))


def test_progress_shows_only_when_asked_or_watched(ols, columbus, capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_BAR_DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    for progress, terminal, shown in [
        (True, False, True),
        (None, False, False),
        (None, True, True),
        (False, True, False),
    ]:
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        sb.diagnostics(ols, columbus.w1, 39, tests="lme", progress=progress, seed=0)
        assert ("draw" in capsys.readouterr().err) == shown


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_run_and_leaves_the_model(n_jobs):
    """The run would take many minutes, so returning at all shows that it stopped."""
    script = f"""
import signal, spreg, spreg_boot
from tests.datasets import simulated
signal.signal(signal.SIGINT, signal.default_int_handler)
d = simulated(5000)
ols = spreg.OLS(d.y, d.x, nonspat_diag=False)
before = ols.summary
try:
    spreg_boot.diagnostics(ols, d.W1, 2_000_000, n_jobs={n_jobs}, progress=True)
except KeyboardInterrupt:
    print("stopped", ols.summary == before)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=-1, stderr=-1, text=True
    ) as child:
        seen = ""
        while seen.count("draw/s") < 2 and child.poll() is None:
            seen += child.stderr.read(1)
        child.send_signal(signal.SIGINT)
        try:
            assert child.communicate(timeout=60)[0] == "stopped True\n"
        finally:
            child.kill()
