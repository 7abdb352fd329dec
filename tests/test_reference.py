"""Against R and a separate dense implementation: see data/README.md."""

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb

from .datasets import REFERENCE, load, quietly, st_louis

CITIES = pytest.mark.parametrize("city", ["columbus", "baltim"])
NULLS = {
    "after_ols": lambda d: (spreg.OLS(d.y, d.x), d.w1, None),
    "after_ols_w_error_w2": lambda d: (spreg.OLS(d.y, d.x), d.w1, d.w2),
    "after_ols_w1_w2": lambda d: (spreg.OLS(d.y, d.x), [d.w1, d.w2], None),
    "after_lag": lambda d: (quietly(spreg.ML_Lag, d.y, d.x, d.w1), d.w1, None),
    "after_error": lambda d: (quietly(spreg.ML_Error, d.y, d.x, d.w1), d.w1, None),
    "after_sarar11_w1_w2": lambda d: (
        quietly(sb.ML_SARAR, d.y, d.x, d.w1),
        [d.w1, d.w2],
        None,
    ),
    "after_mess_lag_w1_w2": lambda d: (
        sb.ML_MESS(d.y, d.x, d.w1, []),
        [d.w1, d.w2],
        None,
    ),
}
FITS = {
    ("r", "lag"): lambda d: sb.ML_SARAR(d.y, d.x, d.w1, []),
    ("r", "error"): lambda d: sb.ML_SARAR(d.y, d.x, [], d.w1),
    ("r", "sarar_w1_w1"): lambda d: sb.ML_SARAR(d.y, d.x, d.w1),
    ("r", "sarar_w1_w2"): lambda d: sb.ML_SARAR(d.y, d.x, d.w1, d.w2),
    ("r", "mess_lag"): lambda d: sb.ML_MESS(d.y, d.x, d.w1, []),
    ("dense", "sarar_2_0"): lambda d: sb.ML_SARAR(d.y, d.x, [d.w1, d.w2], []),
    ("dense", "mess_2_0"): lambda d: sb.ML_MESS(d.y, d.x, [d.w1, d.w2], []),
    ("dense", "mess_1_1_w1_w2"): lambda d: sb.ML_MESS(d.y, d.x, d.w1, d.w2),
    ("dense", "lag_het"): lambda d: sb.ML_SARAR(d.y, d.x, d.w1, [], robust="het"),
    ("dense", "lag_het_opg"): lambda d: sb.ML_SARAR(
        d.y, d.x, d.w1, [], robust="het_opg"
    ),
    ("dense", "sec"): lambda d: sb.ML_SEC(d.y, d.x, d.w1),
}


def check_rows(result, expected, tolerance):
    for key, value in expected.items():
        row = result[tuple(key.split("/"))]
        found = row.z if row.df == 1 else row.statistic
        assert found == pytest.approx(value, abs=tolerance), key


@CITIES
@pytest.mark.parametrize("null", NULLS)
def test_statistics(city, null):
    model, w, w_error = NULLS[null](load(city))
    result = sb.diagnostics(model, w, 0, w_error=w_error, tests="all", forms="all")
    check_rows(result, REFERENCE[city]["dense"][null], 1e-6 if "ols" in null else 1e-5)


@CITIES
def test_lm_tests_against_r(city):
    d, expected = load(city), REFERENCE[city]["r"]
    result = sb.diagnostics(spreg.OLS(d.y, d.x), d.w1, 0)
    for test, value in expected["lm_tests"].items():
        assert result[test].statistic == pytest.approx(value, abs=1e-6)
    given_lag = sb.diagnostics(quietly(spreg.ML_Lag, d.y, d.x, d.w1), d.w1, 0)["lme"]
    assert given_lag.statistic == pytest.approx(
        expected["lag"]["lm_error_given_lag"], abs=1e-5
    )


def test_panel_statistics():
    d = st_louis()
    result = sb.diagnostics(quietly(spreg.PanelFE, d.y, d.x, d.w), d.w, 0, forms="all")
    check_rows(result, REFERENCE["stl_panel"]["dense"]["after_panel_fe"], 1e-6)


def test_exact_p_value_against_r():
    d = load("columbus")
    table = sb.refined_lm_error(spreg.OLS(d.y, d.x), d.w1, alternative="greater")
    expected = REFERENCE["columbus"]["r"]["moran_exact_p_greater"]
    assert table.loc["exact", "p_value"] == pytest.approx(expected, abs=1e-8)


def test_bootstrap_distributions():
    d, B = load("columbus"), 100_000
    expected = REFERENCE["columbus"]["dense"]["bootstrap_after_ols"]
    tests = ["lml", "lme", "rlml", "rlme", "sarma"]
    result = sb.diagnostics(spreg.OLS(d.y, d.x), d.w1, B, tests=tests, seed=0)
    levels = np.array([0.025, 0.05, 0.95, 0.975])
    both = np.sqrt(1 + B / 200_000)  # the reference has Monte Carlo error too
    for key, values in expected.items():
        row = result[tuple(key.split("/"))]
        assert abs(row.p_bootstrap - values["p"]) < 4 * both * row.p_se + 5e-5, key
        # The reference's quantiles are rounded to two decimals.
        quantiles = np.array(values["quantiles_025_05_95_975"])
        error = 4 * both * np.sqrt(levels * (1 - levels) / B)
        draws = row.null_distribution[:, None]
        assert np.all((draws < quantiles - 0.005).mean(axis=0) < levels + error), key
        assert np.all((draws < quantiles + 0.005).mean(axis=0) > levels - error), key


@CITIES
@pytest.mark.parametrize(("source", "name"), FITS)
@pytest.mark.filterwarnings("ignore:The likelihood has a close rival")
def test_estimates(city, source, name):
    model = FITS[source, name](load(city))
    k = model.x.shape[1]
    found = {
        "betas": model.betas[:k, 0],
        "se_betas": model.std_err[:k],
        "se_rho": model.std_err[k : k + len(model.rho)],
        "se_lam": model.std_err[k + len(model.rho) :],
    }
    assert model.converged
    for key, value in REFERENCE[city][source][name].items():
        if key == "impacts":
            for kind, effects in value.items():
                assert_allclose(model.impacts()[kind], np.ravel(effects), rtol=1e-5)
        elif key != "lm_error_given_lag":
            ours = found[key] if key in found else getattr(model, key)
            tolerance = 1e-8 if key == "logll" else 1e-5
            assert_allclose(ours, value, rtol=tolerance, atol=2e-6, err_msg=key)
