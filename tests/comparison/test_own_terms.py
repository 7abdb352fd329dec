"""What ``compare`` sets aside of a model, and what its chosen model keeps."""

import pickle

import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb
from studies import maps

from ..datasets import columbus_frame, columbus_panel, load, quietly, simulated

fit, W, DATA = sb.ML_SARAR.from_formula, load("columbus").W1, columbus_frame()
FEW = ["OLS", "LAG", "SDM"]


@pytest.mark.parametrize(
    "column",
    [
        W @ DATA["a"],
        (3 + 10 * W @ DATA["a"]).round(1),
        W @ W @ DATA["b"],
        W @ DATA["y"],
    ],
)
def test_a_lag_that_was_made_by_hand_is_set_aside(column):
    own, plain = (
        sb.compare(
            fit(formula, DATA.assign(near=column), []), W, 19, models=FEW, seed=0
        )
        for formula in ("y ~ a + near + b", "y ~ a + b")
    )
    assert own.to_frame().equals(plain.to_frame())
    assert "'near' is a spatial lag of" in own.notes[0]


def test_smooth_columns_are_not_taken_for_each_others_lags():
    table, w = maps.table_of("counties"), maps.weights("counties")
    model = fit("HR90 ~ lon + I(lon**2) + I(lon**3) + lat", table, [])
    assert not sb.compare(model, w, 19, models="OLS", seed=0).notes


@pytest.mark.parametrize("label", FEW)
def test_a_chosen_model_predicts_through_the_formula(label):
    def doubled(values):
        return 2 * values

    formula, data = "y ~ np.log(a) + g + doubled(b)", DATA.set_axis(range(100, 149))
    found = sb.compare(fit(formula, data, W, slx_lags=1), W, 19, models=FEW, seed=0)
    lags = [W] * (label != "OLS")
    own = fit(formula, data, lags, [], slx_lags=int(label == "SDM"))
    changed = data.assign(a=data["a"] + 1).iloc[::-1]
    for result in (found, pickle.loads(pickle.dumps(found))):
        assert_allclose(result.fit(label).predict(changed), own.predict(changed))


def test_a_regimes_intercept_has_no_impact():
    d = load("columbus")
    model = quietly(spreg.OLS_Regimes, d.y, d.x, list(d.table["EW"].astype(int)))
    found = sb.compare(model, W, 39, models="LAG", seed=0)
    names = ["0_var_1", "0_var_2", "1_var_1", "1_var_2"]
    assert list(found.impacts().index.unique("variable")) == names
    assert list(found.model.impacts().index) == names


@pytest.mark.parametrize("effects", ["time", "both"])
def test_time_effects_become_dummies_for_weights_that_come_later(effects):
    options = {"unit": "unit", "time": "year", "effects": effects}
    data, binary = columbus_panel(4, lam=0.6), (W > 0) * 1.0
    plain = fit("y ~ x", data, [], **options)
    found = sb.compare(plain, binary, 39, models="ERROR", seed=0)
    own = fit("y ~ x", data, [], binary, **options)
    assert found.to_frame().loc["ERROR", "logll"] == pytest.approx(own.logll)
    assert_allclose(found.model.predict(data), own.predict(), atol=1e-6)
    assert list(found.impacts().index.unique("variable")) == ["x"]
    boot = sb.bootstrap(plain, binary, 39, seed=0).to_frame()
    assert boot.loc["x", "estimate"] == pytest.approx(plain.params["x"])
    assert np.isfinite(sb.diagnostics(plain, binary, 0)["lme"].statistic)


def strong_spillover():
    w = maps.weights("tokyo").sparse
    x, e = np.random.default_rng(0).normal(size=(2, w.shape[0]))
    return pd.DataFrame({"x": x, "Wx": w @ x, "y": x + 4 * w @ x + e}), w


def test_a_lag_from_the_whole_map_that_no_candidate_matches_is_refused():
    data, w = strong_spillover()
    data.loc[::15, "y"] = np.nan
    model = fit("y ~ x + Wx", data, [], missing="drop")
    with pytest.raises(ValueError, match="on the map without the dropped rows"):
        sb.compare(model, w, 39, seed=0)
    lagged = quietly(fit, "y ~ x + Wx", data, w, [], missing="unobserved")
    assert lagged.params["Wx"] == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize("is_by_hand", [False, True])
def test_the_verdict_says_that_the_tests_keep_the_models_own_lags(is_by_hand):
    data, w = strong_spillover()
    model = fit("y ~ x", data, [], slx_lags=1, w_slx=w)
    model = fit("y ~ x + Wx", data, []) if is_by_hand else model
    found = sb.diagnostics(model, w, 39, seed=0, compare=True).comparison
    assert found.conclusion.endswith("with its own lagged columns.")


def test_a_model_that_beats_every_candidate_is_told_to_stay():
    own, e = simulated(200), np.random.default_rng(0).normal(size=200)
    mean = own.x.sum(axis=1) + 6 * own.W2 @ own.x[:, 0]
    y = np.linalg.solve(np.eye(200) - 0.6 * own.W1.toarray(), mean + e)
    model = sb.ML_SARAR(y, own.x, [own.W1, own.W2], [])
    weights, options = {"a": own.W1, "b": own.W2}, {"models": "LAG", "seed": 0}
    with pytest.warns(sb.BootstrapWarning, match="fits far better than every"):
        assert sb.compare(model, weights, 39, **options).conclusion.startswith("Your")
    plain = sb.compare(sb.ML_SARAR(y, own.x, own.W1, []), weights, 39, **options)
    assert "Your own" not in plain.conclusion
