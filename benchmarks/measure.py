"""Time each case in a process of its own, against its leanest rival and by size."""

import multiprocessing
import os
import platform
import shutil
import subprocess
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from . import cases, real
from .beside import WORK

_REPEAT_SECONDS = 1.5


class Timing(NamedTuple):
    seconds: float
    gigabytes: float  # the whole process at its peak, imports and data included


def _time(case, arguments, least) -> Timing:
    warnings.simplefilter("ignore")
    call, times = case(*arguments), []
    while sum(times) < _REPEAT_SECONDS or len(times) < least:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return Timing(median(times), _peak_gigabytes())


def _peak_gigabytes() -> float:
    """Linux and Windows keep a process's peak. Elsewhere this is its size now."""
    if (status := Path("/proc/self/status")).exists():
        return float(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**20
    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 2**30


@cache
def measure(case, *arguments, least=1) -> Timing:
    """The median time of at ``least`` so many calls, in a process of their own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        timing = Timing(*pool.submit(_time, case, arguments, least).result())
    print(f"{case.__name__}{arguments}: {timing}", flush=True)
    return timing


def seconds_here(case, *arguments) -> float:
    """The time of one call in this process, for cases that are too many to repeat."""
    with warnings.catch_warnings(action="ignore"):
        call, start = case(*arguments), time.perf_counter()
        call()
    seconds = time.perf_counter() - start
    print(f"{case.__name__}{arguments}: {seconds:.2f} s", flush=True)
    return seconds


def _seconds(value: float) -> str:
    return f"{1000 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def _has_r() -> bool:
    check = ["Rscript", "-e", "library(spatialreg); library(spdep)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(check, capture_output=True).returncode
    )


# The work, our case, the rival in words, its case, and how many times it runs.
_LU, _FULL = '`spreg.ML_Lag(method="LU")`', "one `spreg.ML_Lag`"
_LAG_500, _LAG_3000 = (cases.spreg_lag, 500, "full"), (cases.spreg_lag, 3000, "LU")
_COMPARISONS = [
    *(
        (
            f"Five `classic` tests after OLS, n = {n:,}",
            (cases.five_tests, n),
            "the loop",
            (cases.loop_step, n),
            cases.B,
        )
        for n in (49, 3000, 25_000)
    ),
    (
        "Six rows after `TSLS`, n = 3,000",
        (cases.after_tsls, 3000),
        "a loop of `BaseTSLS` and `AKtest`, for one row",
        (cases.tsls_step, 3000),
        cases.B,
    ),
    (
        "`lme`, `classic`, after `ML_Lag`, n = 500",
        (cases.after_spreg_lag, 500),
        "699 fits of `spreg.ML_Lag`",
        _LAG_500,
        cases.B,
    ),
    ("`compare`, n = 500", (cases.comparison, 500), _FULL, _LAG_500, 1),
    ("`compare`, n = 3,000", (cases.comparison, 3000), _LU, _LAG_3000, 1),
    ("`bootstrap` of a lag model, n = 500", (cases.inference, 500), _FULL, _LAG_500, 1),
    (
        "`bootstrap` of a lag model, n = 3,000",
        (cases.inference, 3000),
        _LU,
        _LAG_3000,
        1,
    ),
    ("`ML_SARAR`, n = 3,000", (cases.estimator, 3000, "ML_SARAR"), _LU, _LAG_3000, 1),
    (
        "`ML_SARAR` with both effects, 3,000 units by 20 periods",
        (cases.panel_fit, 3000, 20),
        "our cross-section fit",
        (cases.estimator, 3000, "ML_SARAR"),
        1,
    ),
    *(
        (
            f"`bootstrap` of OLS, n = {n:,}",
            (cases.keeping_ols, n),
            "SCPC",
            (cases.scpc, n),
            1,
        )
        for n in (700, 3000)
    ),
    *(
        (
            f"A lag with far errors, n = {n:,}",
            (cases.far_fit, n, "far"),
            "our SARAR fit",
            (cases.far_fit, n, "ar"),
            1,
        )
        for n in (700, 3000, 30_000)
    ),
    (
        "One `classic` row on one core, n = 25,000",
        (cases.one_row, 25_000),
        "the floor",
        (cases.floor, 25_000),
        1,
    ),
]
# The work, and its case, whose first argument is n.
_SCALE = [
    *(
        ("Tests after OLS", cases.after_ols, n)
        for n in (49, 3000, 25_000, 100_000, 1_000_000)
    ),
    ("Tests after OLS with 49 dummies", cases.with_dummies, 2500, 49),
    ("Tests after OLS with 1,400 dummies", cases.with_dummies, 45_000, 1400),
    ("Tests after OLS, 10 groups of 100", cases.groups, 1000, 100),
    ("Tests after `PanelFE`, T = 20", cases.panel, 2000, 20),
    ("Tests after a lag model, 12 regressors", cases.after_spatial, 500, 12, 1, 0),
    ("Tests after SARAR(1,1), 12 regressors", cases.after_spatial, 500, 12, 1, 1),
    ("Tests after a lag model", cases.after_spatial, 3000, 4, 1, 0),
    *(
        (f"`{form}` after a lag model", cases.after_spatial, n, 4, 1, 0, form)
        for n in (25_000, 250_000)
        for form in ("classic", "het")
    ),
    *(("`compare`", cases.comparison, n) for n in (3000, 30_000)),
    *(("`bootstrap` of OLS", cases.keeping_ols, n) for n in (3000, 30_000)),
    ("`bootstrap` of a lag model", cases.inference, 25_000),
    *(
        (f"`{name}` with standard errors", cases.estimator, 25_000, name)
        for name in ("ML_SARAR", "ML_MESS", "ML_SEC")
    ),
    ("`ML_SARAR` with both effects, T = 20", cases.panel_fit, 3000, 20),
    ('`predict(kind="best")` after SARAR', cases.prediction, 25_000),
]


def comparisons() -> list[list[str]]:
    times = [
        (work, measure(*ours).seconds, rival, count * measure(*theirs).seconds)
        for work, ours, rival, theirs, count in _COMPARISONS
    ]
    if _has_r():
        ours = measure(cases.estimator, 25_000, "ML_SARAR", True).seconds
        rival, theirs = 'R\'s `sacsarlm(method="Matrix")`', cases.r_sacsarlm(25_000)
        times.append(("`ML_SARAR`, n = 25,000, symmetrized", ours, rival, theirs))
    return [
        [work, _seconds(ours), rival, _seconds(theirs), f"{theirs / ours:,.2f}"]
        for work, ours, rival, theirs in times
    ]


def scale(largest: int) -> list[list[str]]:
    timed = [(w, n, measure(c, n, *rest)) for w, c, n, *rest in _SCALE if n <= largest]
    return [
        [work, f"{n:,}", _seconds(t.seconds), f"{t.gigabytes:.2f} GB"]
        for work, n, t in timed
    ]


def growth() -> list[list[str]]:
    """The two sizes take turns, since a shared machine's speed drifts."""
    rows = []
    for work, case, n in (
        ("`bootstrap` of OLS", cases.keeping_ols, 700),
        ("`bootstrap` of OLS", cases.keeping_ols, 3000),
        ("The test for spillovers", cases.spillover_test, 3000),
    ):
        rounds = [[seconds_here(case, size) for size in (n, 10 * n)] for _ in range(7)]
        ratio = median(large / small for small, large in rounds)
        rows.append([work, f"{n:,} to {10 * n:,}", f"{ratio:.1f}"])
    return rows


def orders() -> list[list[str]]:
    return [
        [work, _seconds(seconds_here(real.higher_order, *arguments))]
        for work, _, _, *arguments in WORK["orders"]
    ]


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [
        line.partition(":")[2].strip()
        for line in lines
        if line.startswith("model name")
    ]
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "spreg")
    )
    return (
        f"Measured on {os.cpu_count()} cores ({(names or [platform.machine()])[0]}), "
        f"{platform.system()}, Python {platform.python_version()}, {packages}."
    )
