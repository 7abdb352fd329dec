"""Two-stage least squares of three packages, with clusters and correlated errors."""

import re

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import quietly
from .fits import PLACES, QUICK, assert_same, castle, feols, numbers, sales


def tracts():
    """The instrument is a field, and x shares some of y's error."""
    data, W = sales()
    data = data.groupby("tract", as_index=False).first()
    data["x"] = data["smooth"] + 0.2 * data["y"]
    return data, W


def three_fits(data):
    iv = pytest.importorskip("linearmodels").IV2SLS
    return (
        quietly(spreg.TSLS, *(data[[name]] for name in ("y", "own", "x", "smooth"))),
        feols("y ~ own | x ~ smooth", data),
        iv.from_formula("y ~ 1 + own + [x ~ smooth]", data).fit(),
    )


def first_stage(found):
    return float(re.search(r"correlation: ([\d.]+)", " ".join(found.notes))[1])


def test_three_packages_give_the_same_numbers():
    data, W = tracts()
    expected, *others = (numbers(fit, W) for fit in three_fits(data))
    for found in others:
        assert_same(found, expected)


def test_clustered_errors_and_the_first_stage_are_pyfixests():
    data, _ = tracts()
    theirs = feols("y ~ own | x ~ smooth", data, vcov={"CRV1": "area"})
    F = feols("x ~ own + smooth", data, vcov={"CRV1": "area"}).tstat()["smooth"] ** 2
    for fit in three_fits(data):
        found = sb.bootstrap(fit, cluster=data["area"], **QUICK)
        assert_allclose(found.bse[["own", "x"]], theirs.se()[["own", "x"]], rtol=1e-6)
        assert first_stage(found) == pytest.approx(F, abs=0.06)


def test_weights_lengthen_the_interval_and_lower_the_first_stages_f():
    data, W = tracts()
    fit = feols("y ~ own | x ~ smooth", data, vcov="hetero")
    found = sb.bootstrap(fit, W, 199, seed=0)
    assert found.dependence == "far" and found.bse["x"] > 1.5 * fit.se()["x"]
    F = feols("x ~ own + smooth", data, vcov="hetero").tstat()["smooth"] ** 2
    assert first_stage(found) < F / 2
    with pytest.warns(sb.BootstrapWarning, match="those of neighbours are correlated"):
        sb.bootstrap(fit, W, dependence="none", **QUICK)


def test_a_weak_first_stage_is_a_warning():
    data, W = tracts()
    with pytest.warns(sb.BootstrapWarning, match="instruments are weak"):
        sb.bootstrap(feols("y ~ 1 | x ~ own", data), W, **QUICK)


@pytest.mark.parametrize("effects", ["state + year", "division^year"])
def test_with_effects_it_has_lme_of_its_own_residuals_and_intervals(effects):
    data, w = castle()
    data["z"] = data["poverty"] + np.random.default_rng(0).normal(size=len(data))
    fit = feols(f"y ~ post | {effects} | poverty ~ z", data)
    (row,) = sb.diagnostics(fit, w, **QUICK, **PLACES)
    data["u"] = fit.resid()
    plain = feols(f"u ~ post + z | {effects}", data)
    expected = sb.diagnostics(plain, w, 0, tests="lme", forms="het", **PLACES)
    assert_allclose(row.statistic, expected["lme", "het"].statistic, rtol=1e-4)
    found = sb.bootstrap(fit, cluster="state", **QUICK, **PLACES)
    assert_allclose(found.bse, fit.vcov({"CRV1": "state"}).se()[found.bse.index], 1e-6)
    with pytest.raises(sb.UnsupportedModelError, match="endogenous regressors"):
        sb.compare(fit, w, **PLACES)


def test_an_instrumented_lag_of_y_has_no_impacts():
    data, W = tracts()
    data["Wy"], data["Wx"] = W @ data["y"], W @ data["x"]
    with pytest.warns(sb.BootstrapWarning, match="weak"):
        found = sb.bootstrap(feols("y ~ x | Wy ~ Wx", data), W, **QUICK)
    with pytest.raises(ValueError, match="Wy is a spatial lag of y"):
        found.impacts()
