"""A fault in the data that one call knows, every call that it would bias knows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from libpysal.weights import full2W, lat2W

import spreg_boot as sb

from ..datasets import quietly
from ..helpers import flat, long_frame

FIT, PLACES = sb.ML_SARAR.from_formula, {"unit": "id", "time": "year"}
GRID = lat2W(12, 12).full()[0]
GRID /= GRID.sum(axis=1, keepdims=True)
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=144)})
DATA["area"] = DATA.index // 36 * 4 + DATA.index % 12 // 3
DATA["y"] = np.linalg.solve(np.eye(144) - 0.5 * GRID, DATA["x"] + RNG.normal(size=144))
HOLED = DATA.assign(x=DATA["x"].mask(DATA.index % 5 == 0))


def test_no_spatial_estimate_comes_from_a_map_that_was_cut_unasked():
    fit, options = smf.ols("y ~ x", HOLED).fit(), {"B": 39, "seed": 0}
    with pytest.raises(ValueError, match="rho would be biased towards zero"):
        sb.confidence_interval(fit, GRID, "rho", **options)
    found = sb.compare(fit, GRID, models=["ERROR", "LAG"], **options)
    with pytest.raises(ValueError, match="spillovers of LAG would be biased"):
        found.fit("LAG")
    assert "the weights lose" in flat(quietly(sb.bootstrap, found.fit("ERROR"), B=39))

    asked = FIT("y ~ x", HOLED, [], missing="drop")
    assert "towards zero" in sb.confidence_interval(asked, GRID, "rho", **options).note
    found = sb.compare(asked, GRID, models=["ERROR", "LAG"], **options)
    assert "towards zero" in flat(found.fit("LAG"))


def test_a_lag_of_y_among_the_regressors_is_named_by_every_call():
    fit = smf.ols("y ~ x + near", DATA.assign(near=GRID @ DATA["y"])).fit()
    for call in (lambda *own: sb.confidence_interval(*own, "lam"), sb.refined_lm_error):
        with pytest.raises(ValueError, match="'near' is a spatial lag of y"):
            call(fit, GRID)
    with pytest.warns(sb.BootstrapWarning, match="no row of tests holds"):
        sb.diagnostics(fit, GRID, 0)


def test_an_earlier_y_under_unit_effects_leaves_no_confidence_set():
    frame, W, _ = long_frame(30, 6)
    frame = frame.assign(last=frame.groupby("id")["y"].shift()).dropna()
    fit = quietly(FIT, "y ~ a + last", frame, [], **PLACES)
    with pytest.raises(ValueError, match="an earlier period's y"):
        sb.confidence_interval(fit, W, "rho")


def test_draws_by_cluster_give_no_interval_for_a_lam_that_dummies_bias():
    fit = quietly(FIT, "y ~ x + C(area)", DATA, [], GRID)
    errors = quietly(sb.bootstrap, fit, B=39, cluster="area", seed=0).bse
    assert np.isnan(errors["lambda"]) and errors["x"] > 0


def test_error_components_beside_the_dummies_of_areas_have_no_interval():
    with pytest.warns(sb.SpregBootWarning, match="biases the variance ratio"):
        fit = sb.ML_SEC.from_formula("y ~ x + C(area)", DATA, GRID, w_lag=GRID)
    assert fit.bse.isna().all() and np.isnan(fit.variance_ratio_interval()).all()
    assert "nan" not in fit.summary


@pytest.mark.parametrize(("effects", "whole"), [("unit", "both"), ("none", "time")])
def test_compare_takes_the_dummies_of_all_periods_for_time_effects(effects, whole):
    frame, W, _ = long_frame(30, 6)
    fit = FIT("y ~ a + C(year)", frame, [], effects=effects, **PLACES)
    found = quietly(sb.compare, fit, W, 39, models=["OLS", "ERROR"]).fit("ERROR")
    right = quietly(FIT, "y ~ a", frame, [], W, effects=whole, **PLACES)
    assert found.params.to_dict() == pytest.approx(right.params.to_dict())
    assert found.predict(frame).to_numpy() == pytest.approx(right.predict())


def test_weights_with_more_units_are_cut_for_a_dynamic_panel_with_no_spatial_term():
    frame, W, _ = long_frame(30, 6)
    w, frame["id"] = full2W(W, ids=list(range(100, 130))), frame["id"] + 100
    part, own = frame[frame["id"] > 101], PLACES | {"terms": ["tau"], "effects": "both"}
    fit = quietly(sb.DynamicPanel.from_formula, "y ~ a", part, [], **own)
    for call in (sb.diagnostics, sb.bootstrap):
        assert "cut off the map" in flat(quietly(call, fit, w, B=39, seed=0))


def test_every_call_takes_the_units_that_its_errors_ask_for():
    w = full2W(GRID, ids=[f"u{j}" for j in DATA.index])
    named = DATA.assign(name=w.id_order)
    fits = [
        smf.ols("y ~ x", v).fit() for v in (named.sample(frac=1, random_state=0), DATA)
    ]
    options = {"B": 39, "seed": 0}
    for call, more in (
        (sb.confidence_interval, options | {"parameter": "rho"}),
        (sb.rejection_rates, options | {"R": 2, "effects": 0}),
    ):
        with pytest.raises(ValueError, match="pass unit='name'"):
            call(fits[0], w, **more)
        assert len(call(fits[0], w, unit="name", **more))
    found = sb.refined_lm_error(fits[0], w, unit="name")
    pd.testing.assert_frame_equal(found, sb.refined_lm_error(fits[1], GRID))


def test_an_index_that_pyfixest_lost_is_not_advised_and_is_missed():
    package = pytest.importorskip("pyfixest")
    w = full2W(GRID, ids=[f"u{j}" for j in DATA.index])
    moved = DATA.assign(name=w.id_order).sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="by that, pass unit='name'"):
        sb.diagnostics(quietly(package.feols, "y ~ x", moved), w, 0)
    with pytest.warns(sb.AlignmentWarning, match="keeps no index"):
        sb.diagnostics(quietly(package.feols, "y ~ x", moved.set_index("name")), w, 0)


@pytest.mark.parametrize("terms", ["x + I(x**2)", "x * C(kind)"])
def test_an_average_derivative_is_carried_by_all_of_its_rows(terms):
    data = DATA.assign(x=DATA["x"] + 2, kind=DATA.index < 4)
    fit = FIT(f"y ~ {terms}", data, GRID, [])
    row = quietly(sb.bootstrap, fit, B=199, seed=0).impacts().loc["x", "direct"]
    usual = 2 * 1.96 * fit.impacts().loc["x", "direct_se"]
    assert row["upper"] - row["lower"] == pytest.approx(usual, rel=0.35)


def test_wx_terms_are_refused_on_a_map_that_lacks_many_units():
    frame, W, _ = long_frame(30, 4)
    w, frame["id"] = full2W(W, ids=list(range(100, 130))), frame["id"] + 100
    is_absent, own = frame["id"] < 107, PLACES | {"slx_lags": 1, "w_slx": w}
    with pytest.raises(ValueError, match="WX terms would be biased.*if only of NaN"):
        FIT("y ~ a", frame[~is_absent], [], missing="unobserved", **own)
    padded = frame.assign(y=frame["y"].mask(is_absent))
    assert quietly(FIT, "y ~ a", padded, [], missing="unobserved", **own).n == 92


def test_labels_from_before_a_sort_are_refused_after_pyfixest_under_any_name():
    package = pytest.importorskip("pyfixest")
    data = DATA.assign(name=[f"u{j}" for j in DATA.index]).set_index("name", drop=False)
    moved = data.sort_values("x")
    fit = quietly(package.feols, "y ~ x", moved)
    for given in (data["area"].astype(str).rename("other"), data["area"] // 2 + 100):
        with pytest.raises(ValueError, match="in other rows|in another order"):
            sb.bootstrap(fit, cluster=given, B=39)
    assert sb.bootstrap(fit, cluster=moved["area"].rename("other"), B=39).bse.size


@pytest.mark.parametrize(("effect", "is_biased"), [("id", True), ("region", False)])
def test_an_earlier_y_is_seen_with_no_periods(effect, is_biased):
    package = pytest.importorskip("pyfixest")
    frame = long_frame(30, 6)[0].assign(region=lambda d: d["id"] % 3)
    frame = frame.assign(last=frame.groupby("id")["y"].shift()).dropna()
    fit = quietly(package.feols, f"y ~ a + last | {effect}", frame)
    assert quietly(sb.bootstrap, fit, B=39).bse.isna().all() == is_biased


def test_a_lag_from_spatial_lag_counts_where_no_neighbourhood_is_whole():
    frame = long_frame(30, 5)[0].sample(frac=0.8, random_state=0).sort_index()
    dense = np.random.default_rng(0).random((30, 30)) ** 4 * (1 - np.eye(30))
    dense /= dense.sum(axis=1, keepdims=True)
    frame["near"] = quietly(sb.spatial_lag, frame, "a", dense, **PLACES)
    fit = FIT("y ~ a + near", frame, [], **PLACES)
    found = quietly(sb.bootstrap, fit, dense, B=39).impacts()["estimate"]
    assert found["a", "total"] == pytest.approx(fit.params.sum())


def test_a_category_in_an_interaction_has_its_impact_after_pyfixest():
    package = pytest.importorskip("pyfixest")
    data = DATA.assign(g=np.resize([*"abc"], 144))
    fits = quietly(package.feols, "y ~ x * g", data), smf.ols("y ~ x * g", data).fit()
    one, other = (sb.bootstrap(fit, B=39).impacts()["estimate"] for fit in fits)
    assert one["g[T.b]", "total"] == pytest.approx(other["g[T.b]", "total"])


def test_ids_in_a_level_with_one_recoded_or_in_new_rows_do_not_go_by_position():
    w = full2W(GRID, ids=[f"u{j}" for j in DATA.index])
    named = DATA.assign(name=w.id_order)
    moved = named.sort_values("x", ignore_index=True)
    recoded = (moved.replace({"name": {"u7": other}}) for other in ("new", None))
    for frame in (moved.set_index(["area", "name"]), *recoded):
        with pytest.raises(ValueError, match="column 'name' has them"):
            FIT("y ~ x", frame, w, [])
    for frame in (named, named.set_index("name")):
        fit = FIT("y ~ x", frame, w, [])
        assert fit.predict(named).to_numpy() == pytest.approx(fit.predict())
        with pytest.raises(ValueError, match="the fit's ids in another order"):
            fit.predict(moved)


def test_the_lag_of_a_dummy_is_not_its_opposites():
    data = DATA.assign(t=DATA["x"] > 0, near=GRID @ (DATA["x"] > 0))
    fit = smf.ols("y ~ 0 + t + near", data).fit()
    found = quietly(sb.bootstrap, fit, GRID, B=39).impacts()["estimate"]
    assert found["t[True]", "indirect"] == pytest.approx(fit.params["near"])


def test_labels_from_after_a_sort_are_refused_when_pyfixest_has_dropped_rows():
    data = HOLED.assign(name=[f"u{j}" for j in DATA.index]).reset_index(drop=True)
    fit = quietly(pytest.importorskip("pyfixest").feols, "y ~ x", data)
    later = data.sort_values("y")
    for options in ({"unit": later["name"]}, {"cluster": later["area"]}):
        with pytest.raises(ValueError, match="in other rows"):
            sb.bootstrap(fit, B=39, **options)
    assert sb.bootstrap(fit, B=39, cluster=data["area"]).bse.size


def test_the_y_of_a_row_that_lacks_a_regressor_tells_nothing_of_its_neighbours():
    data = HOLED.assign(y=HOLED["y"].drop([1, 6, 11]))
    fit = quietly(FIT, "y ~ x", data, [], GRID, missing="unobserved")
    found = (fit.predict(data, kind="best", y=y)[[1, 6, 11]] for y in (data["y"], None))
    np.testing.assert_allclose(*found)
