"""Time the working tree beside an earlier commit, call by call in one run."""

import io
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parent.parent
EIGHT = ("OLS", "LAG", "ERROR", "SARAR", "SLX", "SDM", "SDEM", "GNS")
_REAL = ("mobility on one", "mobility on five")
_REAL += tuple(f"counties, 19{year}" for year in (60, 70, 80, 90))
# By set: each work, with its case's module, name and arguments.
WORK = {
    "verdict": [
        (
            name.capitalize(),
            "real",
            "default_diagnostics",
            name,
            6 + 4 * ("," in name),
            "real",
        )
        for name in _REAL
    ],
    "orders": [
        (
            f"{words} after {family}({p},{q})",
            "real",
            "higher_order",
            call,
            f"ML_{family}",
            p,
            q,
        )
        for words, call, family, p, q in (
            ("`confidence_interval`", "interval", "SARAR", 2, 0),
            ("`diagnostics`", "diagnostics", "SARAR", 1, 1),
            ("`diagnostics`", "diagnostics", "SARAR", 2, 0),
            ("`diagnostics`", "diagnostics", "SARAR", 2, 2),
            ("`bootstrap`", "bootstrap", "SARAR", 2, 2),
            ("`bootstrap`", "bootstrap", "MESS", 2, 2),
        )
    ],
    "core": [
        (words, "cases", *case)
        for words, *case in (
            *(
                (f"Tests after OLS, n = {n:,}", "after_ols", n)
                for n in (49, 3000, 25_000)
            ),
            ("Tests after OLS with 49 dummies", "with_dummies", 2500, 49),
            ("Tests after OLS, 10 groups of 100", "groups", 1000, 100),
            ("Tests after `PanelFE`", "panel", 2000, 20),
            ("Tests after `TSLS`", "after_tsls", 3000),
            ("Tests after a lag model, n = 500", "after_spatial", 500, 12, 1, 0),
            ("Tests after an error model, n = 500", "after_spatial", 500, 12, 0, 1),
            ("Tests after SARAR(1,1), n = 500", "after_spatial", 500, 12, 1, 1),
            ("Tests after a lag model, n = 3,000", "after_spatial", 3000, 4, 1, 0),
            *(
                (
                    f"`{form}` after a lag model, n = 25,000",
                    "after_spatial",
                    25_000,
                    4,
                    1,
                    0,
                    form,
                )
                for form in ("classic", "het")
            ),
            *((f"`bootstrap`, n = {n:,}", "inference", n) for n in (500, 3000, 25_000)),
            *(
                (f"`compare` of eight, n = {n:,}", "comparison", n, EIGHT)
                for n in (500, 3000)
            ),
            ("`compare` of the default candidates, n = 3,000", "comparison", 3000),
            *(
                (f"`{name}`, n = {n:,}", "estimator", n, name)
                for name in ("ML_SARAR", "ML_MESS", "ML_SEC")
                for n in (200, 25_000)
            ),
            ("`ML_SARAR` of a panel", "panel_fit", 3000, 20),
            ('`predict(kind="best")`', "prediction", 25_000),
        )
    ],
}
# The calls whose draws are computed only as precisely as they need to be.
WORK["draws"] = [
    *(work for work in WORK["orders"] if "diagnostics" in work or "ML_MESS" in work),
    *(
        (f"Tests after a lag model, n = {n:,}", "cases", "after_spatial", n, 4, 1, 0)
        for n in (3000, 25_000)
    ),
]


def _use(folder):
    sys.path.insert(0, str(folder))
    warnings.simplefilter("ignore")


@lru_cache(maxsize=1)
def _call(module, name, *arguments):
    # Only now, so that the module imports this process's own package.
    return getattr(import_module(f"benchmarks.{module}"), name)(*arguments)


def _seconds(*case):
    call = _call(*case)
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _needs_more(rounds):
    """Short calls take turns for some seconds, and long ones need no repeat."""
    spent = sum(map(sum, rounds))
    return spent < 6 and len(rounds) < 50 or spent < 20 and len(rounds) < 3


def beside(commit, chosen):
    """Print each work of a set, its seconds now and at the commit, and their ratio."""
    archive = subprocess.check_output(
        ["git", "archive", commit, "spreg_boot"], cwd=ROOT
    )
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as earlier,
        ProcessPoolExecutor(1, spawn, _use, (ROOT,)) as new,
        ProcessPoolExecutor(1, spawn, _use, (earlier,)) as old,
    ):
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier, filter="data")
        for work, *case in WORK[chosen]:
            rounds = []
            while _needs_more(rounds):
                rounds.append([p.submit(_seconds, *case).result() for p in (new, old)])
            # A shared machine's speed drifts, so each round gives a ratio of its own.
            ratio = median(now / then for now, then in rounds)
            now, then = map(median, zip(*rounds, strict=True))
            print(
                f"{work}: {now:.3f} s against {then:.3f} s, {ratio:.2f}, "
                f"or {1 / ratio:.2f} times as fast",
                flush=True,
            )
