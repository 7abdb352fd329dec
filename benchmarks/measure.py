"""Time both sides of each comparison, and write the tables of docs/performance.md."""

import argparse
import multiprocessing
import os
import platform
import resource
import shutil
import subprocess
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import NamedTuple

from studies.pages import DOCS, markdown, replace_table

from . import cases

_REPEAT_SECONDS = 1.5


class Timing(NamedTuple):
    seconds: float
    gigabytes: float  # the whole process at its peak, imports and data included


def _time(case, arguments) -> Timing:
    warnings.simplefilter("ignore")
    call, times = case(*arguments), []
    while sum(times) < _REPEAT_SECONDS:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return Timing(median(times), _peak_gigabytes())


def _peak_gigabytes() -> float:
    """Linux's ru_maxrss includes the parent's peak, so its own counter comes first."""
    if (status := Path("/proc/self/status")).exists():
        return float(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def measure(case, *arguments) -> Timing:
    """The median time of a case, in a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        timing = Timing(*pool.submit(_time, case, arguments).result())
    print(
        f"{case.__name__}{arguments}: {timing}",
        flush=True,
    )
    return timing


def _seconds(value: float) -> str:
    return f"{1000 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def _has_r() -> bool:
    check = ["Rscript", "-e", "library(spatialreg); library(spdep)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(check, capture_output=True).returncode
    )


def comparisons() -> list[list[str]]:
    def row(work, ours, against, theirs, target):
        return [
            work,
            _seconds(ours),
            against,
            _seconds(theirs),
            f"{theirs / ours:.3g}x",
            f"{target}x",
        ]

    rows = [
        row(
            f"Five tests, `classic`, n = {n:,}",
            measure(cases.five_tests, n).seconds,
            "the loop",
            cases.B * measure(cases.loop_step, n).seconds,
            target,
        )
        for n, target in ((49, 300), (3000, 40), (25_000, 20))
    ]
    ours, theirs = (
        measure(cases.after_spreg_lag, 500),
        measure(cases.spreg_lag, 500, "full"),
    )
    work = "`lme`, `classic`, after ML_Lag, n = 500"
    rows.append(
        row(
            work,
            ours.seconds,
            "699 fits of `spreg.ML_Lag`",
            cases.B * theirs.seconds,
            150,
        )
    )
    ours, theirs = (
        measure(cases.estimator, 3000, "ML_SARAR"),
        measure(cases.spreg_lag, 3000, "LU", 0.3),
    )
    rows.append(
        row(
            "`ML_SARAR`, n = 3,000",
            ours.seconds,
            '`spreg.ML_Lag(method="LU")`',
            theirs.seconds,
            10,
        )
    )
    if _has_r():
        ours, work = (
            measure(cases.estimator, 25_000, "ML_SARAR", True),
            "`ML_SARAR`, n = 25,000, symmetrized",
        )
        rows.append(
            row(
                work,
                ours.seconds,
                'R\'s `sacsarlm(method="Matrix")`',
                cases.r_sacsarlm(25_000),
                5,
            )
        )
    return rows


def scale(largest: int) -> list[list[str]]:
    sizes = [n for n in (49, 3000, 25_000, 100_000, 1_000_000) if n <= largest]
    default = {n: measure(cases.after_ols, n) for n in sizes}
    work = {
        f"Default call after OLS, n = {n:,}": timing for n, timing in default.items()
    }
    if 1_000_000 in default:
        label, timing = work.popitem()
        ratio = timing.seconds / default[100_000].seconds
        work[f"{label} ({ratio:.1f} times the row above; target 15)"] = timing
    for name in ("ML_SARAR", "ML_MESS", "ML_SEC"):
        work[f"`{name}` with standard errors, n = 25,000"] = measure(
            cases.estimator, 25_000, name
        )
    for n, form in ((25_000, "classic"), (5000, "het")):
        work[f"`lme`, `{form}`, after a lag model, n = {n:,}"] = measure(
            cases.after_our_lag, n, form
        )
    for periods in (5, 20):
        work[f"Default call after `PanelFE`, N = 2,000, T = {periods}"] = measure(
            cases.panel, 2000, periods
        )
    work["Default call, 10 groups of 100"] = measure(cases.groups, 1000, 100)
    ours, floor = measure(cases.one_row, 25_000), measure(cases.floor, 25_000)
    ratio = ours.seconds / floor.seconds
    work[f"One `classic` row on one core, n = 25,000 ({ratio:.1f} times the floor)"] = (
        ours
    )
    return [
        [label, _seconds(t.seconds), f"{t.gigabytes:.2f} GB"]
        for label, t in work.items()
    ]


def _hardware() -> str:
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


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--largest", type=int, default=1_000_000, help="the largest n to run"
    )
    options, page = parser.parse_args(), DOCS / "performance.md"
    header = ["Work", "Ours", "Against", "Theirs", "Ratio", "Target"]
    replace_table(
        page, "comparisons", markdown(header, comparisons()) + "\n\n" + _hardware()
    )
    replace_table(
        page, "scale", markdown(["Work", "Time", "Peak memory"], scale(options.largest))
    )
