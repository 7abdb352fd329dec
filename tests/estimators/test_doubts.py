"""An estimate with a known bias, or with a rival, has no interval by default."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W

import spreg_boot as sb

from ..datasets import columbus_frame, load, quietly, simulated, standardized
from ..helpers import long_frame, panel_fit, weak_panel


def test_a_search_that_ends_on_the_edge_has_no_standard_errors():
    d, complete = load("columbus"), (1 - np.eye(49)) / 48
    with pytest.warns(sb.ConvergenceWarning) as seen:
        fit = sb.ML_SARAR(d.y, d.x, [], complete)
    assert str(seen[0].message).endswith("No standard errors or tests are given.")
    assert np.isnan([*fit.std_err, *fit.lr_test, *fit.impacts()["total_se"]]).all()
    assert np.isfinite(fit.betas).all() and "Likelihood Ratio" not in fit.summary


@pytest.mark.parametrize("has_hole", [False, True])
def test_a_parameter_that_dummies_absorb_has_no_interval(has_hole):
    W, rng = simulated(200).W1.toarray(), np.random.default_rng(0)
    areas = np.linalg.matrix_power(W + W.T + np.eye(200), 6)[:, :70].argmax(axis=1)
    x = np.c_[rng.normal(size=200), pd.get_dummies(areas, drop_first=True)]
    y = x[:, 0] + rng.normal(size=200)
    y[199] = np.nan if has_hole else y[199]
    with pytest.warns(sb.ConvergenceWarning) as seen:
        fit = sb.ML_SARAR(y, x, [], W, missing="unobserved")
    assert any("tests are given for lambda" in str(one.message) for one in seen)
    assert fit.lam[0] < 0 and np.isnan([fit.pvalues["lambda"], *fit.lr_test]).all()
    assert fit.bse.drop("lambda").notna().all()
    with pytest.warns(sb.BootstrapWarning, match="absorb much"):
        lower, upper = sb.bootstrap(fit, B=39, seed=0).conf_int().loc["lambda"]
    assert np.isnan(upper) if has_hole else lower < 0 < upper
    assert sb.ML_SARAR(y, x[:, 0], [], W, missing="unobserved").bse.notna().all()


@pytest.mark.parametrize("has_hole", [False, True])
def test_a_lag_that_rests_on_the_zero_of_y_has_none_until_the_column_is_added(has_hole):
    W, rng = simulated(150).W1.toarray(), np.random.default_rng(0)
    W[:8] = 0
    x, e = rng.normal(size=(2, 150))
    y = 100 + np.linalg.solve(np.eye(150) - 0.6 * W, x + e)
    y[149] = np.nan if has_hole else y[149]
    fit = partial(sb.ML_SARAR, w=W, w_error=[], missing="unobserved")
    with pytest.warns(sb.ConvergenceWarning, match="a dummy for the islands"):
        plain = fit(y, x)
    assert np.isnan([*plain.std_err, *plain.impacts()["total_se"]]).all()
    if not has_hole:
        with pytest.raises(ValueError, match="no confidence set.*islands"):
            sb.confidence_interval(plain, W, "rho", B=39)
    lower, upper = fit(y, np.c_[x, ~W.any(axis=1)]).conf_int().iloc[-1]
    assert lower < 0.6 < upper
    assert fit(y - 100, x).bse.notna().all()


@pytest.mark.parametrize("seed", range(3))
def test_nor_does_it_if_an_error_term_takes_its_place(seed):
    """The fit without the islands' dummy is then almost as good."""
    W, rng = simulated(60).W1.toarray(), np.random.default_rng(seed)
    W[:4] = 0
    x, e = rng.normal(size=(2, 60))
    fit = quietly(sb.ML_SARAR, 20 + np.linalg.solve(np.eye(60) - W / 2, x + e), x, W)
    with pytest.warns(sb.BootstrapWarning) as seen:
        boot = sb.bootstrap(fit, B=39, seed=0)
    assert any("islands" in str(one.message) for one in seen)
    assert fit.bse.isna().all() and boot.bse.isna().all()


def test_a_dynamic_panel_beside_region_by_year_dummies_has_no_intervals():
    frame, W = weak_panel(0, 0.7, 0.5, 0, T=8)
    steps = np.linalg.matrix_power(W + W.T + np.eye(40), 4)
    frame["region"] = steps[:, :14].argmax(axis=1)[frame["id"]]
    options = {"data": frame, "w": W, "unit": "id", "time": "year"}
    with pytest.warns(sb.ConvergenceWarning, match="absorb much"):
        fit = sb.DynamicPanel.from_formula("y ~ x + C(region):C(year)", **options)
    assert fit.rho[0] < 0.3 and fit.bse.isna().all()
    assert quietly(sb.bootstrap, fit, B=39, seed=0).conf_int().isna().all(axis=None)
    assert sb.DynamicPanel.from_formula("y ~ x", **options).bse.notna().all()


@pytest.mark.filterwarnings("ignore:The data barely determine")
@pytest.mark.parametrize("has_hole", [False, True])
def test_no_interval_leaves_out_a_solution_that_fits_as_well(has_hole):
    """With a regressor that has no effect, rho and lam can trade places."""
    W, rng = simulated(150).W1.toarray(), np.random.default_rng(0)
    x, e = rng.normal(size=(2, 150))
    y = np.linalg.solve((np.eye(150) - 0.8 * W) @ (np.eye(150) + 0.6 * W), e)
    y[149] = np.nan if has_hole else y[149]
    with pytest.warns(sb.ConvergenceWarning, match="(rival mode|second root).*lambda"):
        fit = sb.ML_SARAR(y, x, W, W, missing="unobserved")
    assert np.isnan([*fit.std_err[-2:], *fit.impacts()["total_se"]]).all()
    assert np.isfinite(fit.std_err[1])
    if not has_hole:
        with pytest.warns(sb.ConvergenceWarning, match="cannot be trusted"):
            assert sb.ML_SARAR(y, x, W, W, robust="qml").bse.notna().all()


def test_no_impact_leaves_out_its_value_at_an_equally_likely_mode():
    """A panel's profile interval for rho spans both modes, and so must a total's."""
    frame, W = weak_panel(29, 0.3, 0.7, -0.2)
    options = {"unit": "id", "time": "year"}
    fit = quietly(sb.ML_SARAR.from_formula, "y ~ x", frame, W, **options)
    (rho, _), height = fit.rivals[0]
    assert fit.logll - height < 1 and rho > 0.7 and fit.bse.notna().all()
    total, error = fit.impacts().loc["x", ["total", "total_se"]]
    other = fit.params["x"] / (1 - rho)
    assert total < 0.3 and total + 1.96 * error > other
    with pytest.warns(sb.ConvergenceWarning, match="rival mode"):
        sb.ML_SARAR.from_formula("y ~ x", frame, W, robust="het", **options)


def test_an_earlier_y_under_unit_effects_has_errors_only_on_request():
    frame, W1, _ = long_frame(30, 5)
    frame = frame.assign(b=frame.groupby("id")["y"].shift()).dropna()
    with pytest.warns(sb.ConvergenceWarning, match="DynamicPanel.*No standard errors"):
        assert panel_fit(frame, W1, []).bse.isna().all()
    with pytest.warns(sb.ConvergenceWarning, match="cannot be trusted"):
        assert panel_fit(frame, W1, [], robust="classic").bse.notna().all()


def test_a_durbin_model_takes_the_dummy_for_islands():
    frame, w = columbus_frame(), load("columbus").W1.copy()
    w[0] = w[:, 0] = 0
    w[1:] /= w[1:].sum(axis=1, keepdims=True)
    frame["island"] = 1.0 * (np.arange(len(w)) == 0)
    fit = quietly(sb.ML_SARAR.from_formula, "y ~ a + island", frame, w, [], slx_lags=1)
    assert fit.name_x[:4] == ["CONSTANT", "a", "island", "W_a"]
    assert np.isfinite(fit.bse["a"])


@pytest.mark.parametrize("holes", [0, 4])
def test_an_interval_allows_for_the_bias_that_the_trends_of_areas_cause(holes):
    w = standardized(lat2W(8, 8).full()[0])
    unit, time = np.tile(np.arange(64), 3), np.repeat(np.arange(3), 64)
    trends = pd.get_dummies(unit // 16 * 4 + unit % 8 // 2).to_numpy() * time[:, None]
    missed, rows = 0, slice(holes, None)
    for seed in range(samples := 40 if holes else 200):
        x, e = np.random.default_rng(seed).normal(size=(2, 64, 3))
        y = np.linalg.solve(np.eye(64) - 0.4 * w, 0.5 * x + e).T.ravel()
        own = y[rows], np.c_[x.T.ravel(), trends][rows], w, []
        fit = quietly(sb.ML_SARAR, *own, unit=unit[rows], time=time[rows])
        lower, upper = fit.conf_int().iloc[-1]
        missed += lower > 0.4 or upper < 0.4
    assert "include that bias" in " ".join(fit.summary.split())
    assert missed / samples < 0.05 + 3 * np.sqrt(0.05 * 0.95 / samples)


@pytest.mark.parametrize("options", [{"errors": "far"}, {"error_order": 2}])
def test_factors_of_the_errors_that_may_cancel_claim_nothing(options):
    own, rng, rejected = simulated(100), np.random.default_rng(0), 0
    for e in rng.normal(size=(40, 100)):
        fit = quietly(sb.ML_SARAR, own.x.sum(axis=1) + e, own.x, [], own.W1, **options)
        rejected += (fit.pvalues.iloc[-2:] < 0.01).any()
        if "may cancel" in " ".join(fit._notes):
            assert fit.bse.isna().tolist()[-3:] == [False, True, True]
            assert "dependence is" not in " ".join(fit._notes)
    assert rejected <= 3  # which 1% would pass once in a thousand


def test_robust_errors_include_the_bias_from_the_dummies_of_years():
    frame, W, _ = long_frame(48, 25)
    options = {"unit": "id", "time": "year", "robust": "het"}
    dummies = sb.ML_SARAR.from_formula("y ~ a + C(year)", frame, [], W, **options)
    effects = sb.ML_SARAR.from_formula("y ~ a", frame, [], W, effects="both", **options)
    bias = dummies.lam[0] - effects.lam[0]
    expected = np.hypot(bias, effects.std_err[-1])
    assert dummies.std_err[-1] == pytest.approx(expected, rel=0.15)


def test_robust_intervals_hold_with_six_treated_units():
    frame, rng, misses = long_frame(40, 6)[0], np.random.default_rng(0), 0
    frame["a"] = 1.0 * ((frame["id"] < 6) & (frame["year"] > 2003))
    for y in rng.normal(size=(300, len(frame))):
        fit = panel_fit(frame.assign(y=y), [], [], effects="both", robust="het")
        misses += fit.pvalues["a"] < 0.05
    assert misses <= 26  # three standard errors above 15
    assert "standard error of a is raised" in " ".join(fit._notes)
