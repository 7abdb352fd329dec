"""The castle-doctrine panel, and what the tests of the readers compare."""

import warnings

import numpy as np
import pandas as pd
import pytest

import spreg_boot as sb

from ..datasets import quietly

PLACES = {"unit": "state", "time": "year"}
QUICK = {"B": 39, "seed": 0, "attach": False}


def castle(holes=0):
    data, w = sb.load_castle()
    data["y"] = np.log(data["homicide"])
    lost = np.random.default_rng(0).choice(len(data), holes, replace=False)
    data.loc[lost, "poverty"] = np.nan
    return data, w


def sales():
    """2,000 rows in 400 tracts and 100 areas. Two fields make y and ``smooth``."""
    rng, W = (
        np.random.default_rng(0),
        sb.simulate.lattice_weights(400, shuffle=False).sparse,
    )
    fields = np.linalg.solve(
        np.eye(400) - 0.95 * W.toarray(), rng.normal(size=(400, 2))
    )
    tract = np.r_[np.arange(400), rng.integers(400, size=1600)]
    columns = {
        "y": fields[tract, 0] + 0.5 * rng.normal(size=2000),
        "smooth": fields[tract, 1],
        "own": rng.normal(size=2000),
        "quarter": rng.integers(8, size=2000),
        "area": tract // 40 * 10 + tract % 20 // 2,
    }
    return pd.DataFrame(columns).assign(tract=tract), W


def feols(formula, data, **options):
    return quietly(pytest.importorskip("pyfixest").feols, formula, data, **options)


def panel_ols(formula, data, errors=(), **options):
    indexed = data.set_index(["state", "year"])
    if "weights" in options:
        options["weights"] = indexed[options["weights"]]
    build = pytest.importorskip("linearmodels").PanelOLS.from_formula
    return quietly(lambda: build(formula, indexed, **options).fit(**dict(errors)))


def numbers(fit, w, **options):
    """The tests with their draws' p-values, and the intervals, as one array."""
    tests = sb.diagnostics(fit, w, compare=False, **QUICK, **options).to_frame()
    with warnings.catch_warnings():  # poverty and homicides do share a trend
        warnings.filterwarnings("ignore", "GLS, which", sb.BootstrapWarning)
        intervals = sb.bootstrap(fit, w, **QUICK, **options).to_frame()
    parts = tests[["statistic", "p_bootstrap"]], intervals.select_dtypes("number")
    return np.concatenate([own.to_numpy(float).ravel() for own in parts])


def assert_same(one, other):
    np.testing.assert_allclose(one, other, rtol=2e-5, atol=1e-7)
