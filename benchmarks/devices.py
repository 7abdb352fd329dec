"""Switch off each speed device in turn, on a call that it serves well."""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import joblib
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spreg_boot._linalg import factor
from spreg_boot._models import likelihood
from spreg_boot._scores import centres

from . import cases, real


def _always(value):
    return lambda *_, **__: value


def _nothing_settles(_at_node, _finish, kriging, *_):
    return np.nan, np.ones(len(kriging.spread), dtype=bool)


def _each_one(function, *_):
    return lambda theta: np.array([function(row) for row in theta])


def _direct_centres(structure, probes, _):
    return lambda theta: list(centres.direct_centres(structure, theta, probes))


def _by_superlu(self, values, *, transposed=False):
    pencil = self._pencil
    if "native" not in vars(self):
        matrix = pencil.matrix(self._theta)
        self.native = splu(matrix, permc_spec="NATURAL", **factor._OPTIONS)
    solved = self.native.solve(values[pencil.order].astype(float), "NT"[transposed])
    return solved[pencil.inverse_order]


def _by_differences(self, theta, y):
    own = likelihood.General(self.structure, y)
    return likelihood.with_numeric_hessian(
        own._value_and_gradient, theta, np.arange(len(theta)), self.scale
    )


def _lone_units(links):
    return sparse.eye_array(links.shape[0], dtype=bool, format="csr")


class Device(NamedTuple):
    """``off`` has a stand-in for each name in the package that switches it on."""

    title: str
    work: str
    case: Callable
    off: dict[str, object]


_tests = partial(real.higher_order, "diagnostics")
_boot = partial(real.higher_order, "bootstrap")
_HET = (
    "`lme`, `het`, after a lag model, n = 25,000",
    partial(cases.after_spatial, 25_000, 4, 1, 0, "het", tests="lme"),
)
_TWO_LAGS = (
    "`lme`, `het`, after SARAR(2,0)",
    partial(_tests, "ML_SARAR", 2, 0, tests="lme", forms="het"),
)
_MESS = "`bootstrap` of MESS(2,2), B = 49", partial(_boot, "ML_MESS", 2, 2, B=49)
_FIT = (
    "`ML_SARAR`, n = 25,000, symmetrized",
    partial(cases.estimator, 25_000, "ML_SARAR", symmetric=True),
)
_OLS = "Five tests after OLS, n = 3,000", partial(cases.five_tests, 3000)
_LARGE = "Five tests after OLS, n = 250,000", partial(cases.five_tests, 250_000)

DEVICES = {
    "kriging": Device(
        "Draws' statistics from shared nodes",
        "`lme`, `classic`, after a lag model, n = 500",
        partial(cases.after_spatial, 500, 4, 1, 0, "classic", tests="lme"),
        {"_scores.own_theta.at_own_points": _nothing_settles},
    ),
    "tolerances": Device(
        "Draws only as precise as they need to be",
        "`lme` after SARAR(1,1)",
        partial(_tests, "ML_SARAR", 1, 1, tests="lme"),
        {"_scores.own_theta._DRAW_ERROR": 0},
    ),
    "centres": Device(
        "Kriged centres and impacts",
        *_TWO_LAGS,
        {
            "_scores.centres._kriged": _direct_centres,
            "_models.impacts.Kriged": _each_one,
        },
    ),
    "patches": Device(
        "Patches",
        *_TWO_LAGS,
        {
            "_scores.refits.has_patches": _always(False),
            "_models.impacts.has_patches": _always(False),
        },
    ),
    "polygon": Device(
        "The polygon of stable values",
        "`lmwx`, `classic`, after SARAR(2,2)",
        partial(_tests, "ML_SARAR", 2, 2, tests="lmwx", forms="classic"),
        {"_linalg.logdet.has_patches": _always(False)},
    ),
    "roots": Device(
        "Interpolated roots",
        "`lme`, `classic`, after MESS(1,0), n = 1,000, B = 199",
        partial(
            cases.after_spatial, 1000, 4, 1, 0, "classic", "ML_MESS", B=199, tests="lme"
        ),
        {"_scores.refits._interpolation_pays": _always(False)},
    ),
    "hessians": Device(
        "MESS's Hessian in one pass",
        *_MESS,
        {"_models.likelihood.General._commuting": _by_differences},
    ),
    "commutators": Device(
        "The commutator table",
        *_MESS,
        {"_linalg.exponential._from_table": _always(None)},
    ),
    "stacks": Device(
        "Stacks of small matrices",
        "Tests after SARAR(1,1), n = 49, B = 99",
        partial(cases.after_spatial, 49, 4, 1, 1, B=99),
        {"_scores.generators.CACHE_VALUES": 0},
    ),
    "stages": Device(
        "Staged solves", *_HET, {"_linalg.factor.SparseLU.solve": _by_superlu}
    ),
    "colours": Device(
        "The shared search for colours",
        *_FIT,
        {"_linalg.colouring._stars": _lone_units},
    ),
    "reordering": Device(
        "Reordering",
        *_LARGE,
        {"_fitted.problem.Problem.reordered": lambda problem: problem},
    ),
    "freed": Device(
        "`keep_freed_blocks`", *_OLS, {"_memory.keep_freed_blocks": _always(None)}
    ),
}


@contextmanager
def without(*names):
    with ExitStack() as stack:
        for name in names:
            for target, stand_in in DEVICES[name].off.items():
                stack.enter_context(patch(f"spreg_boot.{target}", stand_in))
        yield


def _times(name):
    """Without the device and then with it, since freed blocks stay once kept."""
    warnings.simplefilter("ignore")
    call, clock = DEVICES[name].case(), time.process_time

    def quickest():
        times = []
        while sum(times) < 1.5 and len(times) < 20:
            start = clock()
            call()
            times.append(clock() - start)
        return min(times)

    with joblib.parallel_config(n_jobs=1):
        with without(name):
            off = quickest()
        return off, quickest()


def devices(names) -> list[list[str]]:
    rows = []
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            off, on = pool.submit(_times, name).result()
        rows.append([*DEVICES[name][:2], f"{on:.2f} s", f"{off / on:.2f}"])
        print(rows[-1], flush=True)
    return rows
