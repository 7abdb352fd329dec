"""Columns that the user lagged by hand are known by their values."""

import numpy as np
import pandas as pd
import pytest
import spreg
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spreg_boot as sb
from studies import maps

from ..datasets import columbus_frame, columbus_panel, load, nearest, quietly, simulated
from ..helpers import long_frame

D, fit = load("columbus"), sb.ML_SARAR.from_formula
W, KINDS = D.W1, ["direct", "indirect", "total"]
DATA = columbus_frame().assign(near=lambda d: W @ d["a"])


def estimates(model, *weights):
    return quietly(sb.bootstrap, model, *weights, B=39, seed=0).impacts()["estimate"]


@pytest.mark.parametrize("near", [DATA["near"], (3 + 100 * DATA["near"]).round(2)])
@pytest.mark.parametrize("has_lag", [False, True])
def test_every_package_gives_the_impacts_of_a_built_in_lag(near, has_lag):
    data, lags = DATA.assign(near=near), [W] * has_lag
    right = fit("y ~ a + b", data, lags, [], slx_lags=1, slx_vars="a", w_slx=W)
    columns = data["y"], data[["a", "near", "b"]]
    models = [fit("y ~ near + a + b", data, lags, [])]
    if has_lag:
        models.append(quietly(spreg.ML_Lag, *columns, D.w1))
        assert_allclose(models[0].impacts(), right.impacts(), rtol=1e-3)
        assert "near of a" in " ".join(models[0].summary.split())
    else:
        models += [spreg.OLS(*columns), smf.ols("y ~ a + near + b", data).fit()]
    for model in models:
        assert_allclose(estimates(model, W), estimates(right), rtol=1e-3, atol=1e-9)


def test_a_lag_of_a_lag_and_a_square_add_up():
    data = DATA.assign(far=W @ DATA["near"])
    model = fit("y ~ a + I(a**2) + near + far", data, W, [])
    b = model.params
    own = np.diag(b["a"] + 2 * b["I(a ** 2)"] * data["a"])
    effects = np.linalg.solve(
        np.eye(49) - model.rho * W, own + b["near"] * W + b["far"] * W @ W
    )
    expected = [effects.trace() / 49, effects.sum() / 49]
    assert_allclose(model.impacts().loc["a", ["direct", "total"]], expected, rtol=1e-5)


@pytest.mark.parametrize("missing", ["drop", "unobserved"])
def test_a_lag_that_was_made_before_rows_were_left_out(missing):
    data = DATA.assign(y=DATA["y"].where(~DATA.index.isin([3, 30])))
    model = fit("y ~ a + near", data, W, [], missing=missing)
    assert list(model.impacts().index) == ["a"]
    assert list(estimates(model).index.unique("variable")) == ["a"]


def test_a_dynamic_panels_long_run_has_it_too():
    data, options = columbus_panel(6, memory=0.4), {"unit": "unit", "time": "year"}
    data["near"] = data.groupby("year")["x"].transform(lambda x: W @ x)
    one = sb.DynamicPanel.from_formula("y ~ x + near", data, W, **options)
    other = sb.DynamicPanel.from_formula("y ~ x", data, W, slx_lags=1, **options)
    assert_allclose(*(m.impacts(horizon="long") for m in (one, other)), rtol=1e-5)


def test_lags_in_two_matrices_or_of_y_give_no_impacts():
    data = DATA.assign(other=D.W2 @ DATA["b"], Wy=W @ DATA["y"])
    model = fit("y ~ a + b + near + other", data, W, D.W2)
    for call in (model.impacts, lambda: estimates(model)):
        with pytest.raises(ValueError, match="more than one weights matrix"):
            call()
    with pytest.raises(ValueError, match="'Wy' is a spatial lag of y"):
        estimates(smf.ols("y ~ a + Wy", data).fit(), W)
    by_hand = spreg.TSLS(data["y"], data[["a"]], data[["Wy"]], data[["near"]])
    with pytest.raises(ValueError, match="Fit GM_Lag"):
        estimates(by_hand, W)


@pytest.mark.parametrize("names", [["pop", "NW_op"], ["a", "W_a"], ["W_b", "b"]])
def test_no_name_changes_a_columns_meaning(names):
    one, other = (
        quietly(spreg.ML_Lag, DATA["y"], x, D.w1, slx_lags=1)
        for x in (DATA[["a", "b"]], DATA[["a", "b"]].set_axis(names, axis=1))
    )
    assert_allclose(estimates(other, W), estimates(one, W))


@pytest.mark.parametrize("kind", ["OLS", "ML_Lag", "ML_Error", "TSLS"])
def test_edits_after_a_spreg_fit_change_nothing(kind):
    y, x, more = D.y.copy(), D.x.copy(), {"w": D.w1}
    if kind == "TSLS":
        x, more = x[:, :1], {"yend": x[:, 1:], "q": DATA[["k"]].to_numpy(float)}
    model = quietly(getattr(spreg, kind), y, x, **more)
    before = sb.diagnostics(model, W, 0).to_frame()["statistic"]
    for values in (y, x, more.get("yend", x)):
        values[:5] = 0
    assert_allclose(sb.diagnostics(model, W, 0).to_frame()["statistic"], before)


def test_the_dummies_of_a_panel_with_a_hole_are_no_lags_of_each_other():
    (data, w), places = sb.load_castle(), {"unit": "state", "time": "year"}
    data = data.assign(near=sb.spatial_lag(data, "post", w, **places))
    formula = "np.log(homicide) ~ post + near + C(state) + C(year)"
    fit = smf.ols(formula, data.drop(data.index[100])).fit()
    impacts = sb.bootstrap(fit, w, 39, seed=0, **places).impacts()
    total = fit.params["post"] + fit.params["near"]
    assert impacts.loc[("post", "total"), "estimate"] == pytest.approx(total, abs=0.005)


@pytest.mark.parametrize("lagged", [["metro"], ["metro", "town"]])
def test_the_lag_of_a_reference_level_counts_for_each_of_the_others(lagged):
    data = DATA.assign(kind=np.resize(["metro", "rural", "town", "town"], 49))
    data = data.assign(**{f"by_{own}": W @ (data["kind"] == own) for own in lagged})
    lags = " + ".join(f"by_{own}" for own in lagged)
    one, other = (
        fit(f"y ~ a + {term} + {lags}", data, W, []).impacts()[KINDS]
        for term in ("C(kind)", "C(kind, Treatment('rural'))")
    )
    assert len(one) == len(other) == 3
    metro, town = (other.filter(like=own, axis=0) for own in ("metro]", "town]"))
    assert_allclose(one.iloc[1:], np.vstack([-metro, town.to_numpy() - metro]), 1e-6)


@pytest.mark.parametrize("fill", [0, 14.0])
def test_a_lag_is_known_whatever_an_island_holds(fill):
    cut = W * (np.arange(49) > 0)[:, None]
    data = DATA.assign(near=np.append(fill, (cut @ DATA["a"])[1:]))
    assert fit("y ~ a + near", data, [], cut).impacts().index.tolist() == ["a"]


@pytest.mark.parametrize("shares", [(1, -1), (0.2, 0.8)])
def test_a_column_that_mixes_a_variable_with_its_lag_counts_as_both(shares):
    data = DATA.assign(mixed=DATA[["a", "near"]] @ shares)
    found, right = (fit(f"y ~ a + {m}", data, W, []) for m in ("mixed", "near"))
    assert_allclose(found.impacts(), right.impacts(), rtol=1e-5)
    found, right = (smf.ols(f"y ~ a + {m}", data).fit() for m in ("mixed", "near"))
    assert_allclose(estimates(found, W), estimates(right, W), rtol=1e-5)


def other_shares(kind):
    if kind == "rounded":
        return DATA.assign(
            near=(DATA["near"] / DATA["a"].std()).round(1) * DATA["a"].std()
        )
    shares = W * np.random.default_rng(0).exponential(size=W.shape)
    return DATA.assign(near=shares @ DATA["a"] / shares.sum(axis=1))


@pytest.mark.parametrize("kind", ["shares", "rounded"])
@pytest.mark.parametrize("terms", ["a + near + b", "a + I(a**2) + near + b"])
def test_a_lag_with_unknown_shares_leaves_its_source_no_impact(kind, terms):
    data = other_shares(kind)
    own, ols = fit(f"y ~ {terms}", data, W, []), smf.ols(f"y ~ {terms}", data).fit()
    assert list(own.impacts().index) == ["b"]
    assert "no impacts for a, since near looks like" in " ".join(own.summary.split())
    for model in (own, ols):
        assert set(estimates(model, W).index.get_level_values(0)) == {"b"}
    found = quietly(sb.compare, ols, W, B=39, seed=0, models=["OLS", "SLX"])
    assert "'near' is a spatial lag of a" in " ".join(found.notes)


def test_a_smooth_neighbour_of_a_variable_is_no_lag_of_it():
    noise = np.random.default_rng(0).normal(size=len(DATA)) * DATA["near"].std()
    data = DATA.assign(near=DATA["near"] + noise)
    assert list(fit("y ~ a + near", data, W, []).impacts().index) == ["a", "near"]


@pytest.mark.parametrize("seed", range(6))
def test_a_lag_is_never_a_separate_variable_when_many_rows_are_dropped(seed):
    data = DATA.assign(y=DATA["y"].where(np.random.default_rng(seed).random(49) > 0.4))
    own = quietly(fit, "y ~ a + near + b", data, [], W, missing="drop")
    ols = smf.ols("y ~ a + near + b", data).fit()
    of_ols = estimates(ols, W).xs("total", level=1)
    for model, totals in ((own, own.impacts()["total"]), (ols, of_ols)):
        assert "near" not in totals
        whole = model.params["a"] + model.params["near"]
        assert totals.get("a", whole) == pytest.approx(whole)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("missing", ["drop", "unobserved"])
def test_nor_is_that_of_a_rare_dummy(seed, missing):
    rng, w = np.random.default_rng(seed), simulated(200).W1
    data = pd.DataFrame({"a": 1.0 * (rng.random(200) < 0.1), "y": rng.normal(size=200)})
    data = data.assign(near=w @ data["a"], y=data["y"].where(rng.random(200) > 0.5))
    model = fit("y ~ a + near", data, [], missing=missing)
    boot = quietly(sb.bootstrap, model, w, B=39, seed=0, dependence="none")
    assert "near" not in boot._variables
    if missing == "unobserved" or "a" in boot._variables:
        total = boot.impacts().loc[("a", "total"), "estimate"]
        assert total == pytest.approx(model.params[["a", "near"]].sum())


def test_a_lag_in_the_error_weights_is_never_lost():
    data = DATA.assign(far=D.W2 @ DATA["a"])
    ols = smf.ols("y ~ a + far", data).fit()
    found = quietly(
        sb.compare, ols, W, B=39, seed=0, w_error=D.W2, models=["OLS", "ERROR"]
    )
    assert found.fit("OLS").name_x == found.fit("ERROR").name_x[:-1]
    with pytest.raises(ValueError, match="every candidate is wrong"):
        sb.compare(smf.ols("I(y + 9 * far) ~ a + far", data).fit(), W, w_error=D.W2)
    with pytest.raises(ValueError, match="Leave its regressor out of slx_vars"):
        fit("y ~ a + far", data, D.W2, [], slx_lags=1)
    model = fit("y ~ a + far", data, W, [])
    whole = model.params[["a", "far"]].sum() / (1 - model.rho[0])
    boot = quietly(sb.bootstrap, model, w_error=D.W2, B=39, seed=0)
    assert boot.impacts().loc[("a", "total"), "estimate"] == pytest.approx(whole)


def test_a_selected_model_with_lags_in_two_matrices_has_no_impacts():
    data = DATA.assign(far=D.W2 @ DATA["b"])
    x, both = data[["a", "near", "b", "far"]], {"one": W, "other": D.W2}
    model = quietly(sb.select, data["y"], x, both, B=39, seed=0, mprint=False).model
    for source in (model, quietly(sb.bootstrap, model, B=39, seed=0)):
        with pytest.raises(ValueError, match="more than one weights matrix"):
            source.impacts()


def test_select_takes_no_regressors():
    own, ones = (
        quietly(sb.select, DATA["y"], x, W, B=39, seed=0, mprint=False)
        for x in (None, np.ones((49, 1)))
    )
    assert_allclose(own.model.betas, ones.model.betas)


def test_second_lags_that_matter_are_not_set_aside():
    data = DATA.assign(y=DATA["y"] + 20 * W @ DATA["near"])
    model = fit("y ~ a", data, [], slx_lags=2, w_slx=W)
    with pytest.raises(ValueError, match=r"terms \(W_a, W2_a\) explain y far better"):
        sb.compare(model, W)
    assert "could not be compared" in " ".join(
        quietly(sb.diagnostics, model, W, 39).notes
    )


@pytest.mark.parametrize("holes", [0, 1])
def test_a_states_own_trend_or_treatment_is_no_lag_of_its_neighbours(holes):
    data, w = sb.load_castle()
    data = data.assign(y=np.log(data["homicide"]), t=data["year"] - 2000)
    for state in ("ME", "NH"):  # Maine has no other neighbour
        data[state] = 1.0 * ((data["state"] == state) & (data["t"] > 5))
    data = data[~((data["state"] == "CA") & (data["t"] == 3) & bool(holes))]
    places = {"unit": "state", "time": "year", "effects": "both"}
    for terms in ("ME + NH", "C(state):t"):
        model = fit(f"y ~ post + {terms}", data, [], **places)
        boot = quietly(sb.bootstrap, model, w, B=39, seed=0, dependence="none")
        assert "spatial lag" not in " ".join(boot.notes)
        assert "post" in boot._variables
    errors = quietly(fit, "y ~ post + C(state):t", data, [], w, **places).bse
    assert np.isfinite(errors["post"])


def test_the_lag_of_one_units_dummy_has_two_values_and_counts():
    w = simulated(60).W1
    w = (w != 0) / (w != 0).sum(axis=1).max()
    data = pd.DataFrame({"a": 1.0 * (np.arange(60) == 7), "y": np.sin(np.arange(60))})
    model = quietly(fit, "y ~ a + near", data.assign(near=w @ data["a"]), [], w)
    assert list(model.impacts().index) == ["a"]


def test_a_hole_makes_no_lag_of_an_areas_mean():
    table, w = maps.table_of("mobility"), maps.weights("mobility")
    data = table.assign(level=table.groupby("state")["gini"].transform("mean"))
    data = data.reset_index(drop=True).assign(am=lambda d: d["am"].drop(7))
    ols = smf.ols("am ~ gini + level", data).fit()
    assert estimates(ols, w.sparse)["gini", "total"] == pytest.approx(
        ols.params["gini"]
    )


def test_a_sample_too_thin_to_show_a_lag_says_so():
    data = DATA.assign(y=DATA["y"][::2])
    boot = quietly(sb.bootstrap, smf.ols("y ~ b", data).fit(), W, B=39, seed=0)
    assert "may pass for a separate variable" in " ".join(boot.notes)


def test_a_strong_regressor_in_an_expression_is_no_lag_of_y():
    own, (x, e) = simulated(120), np.random.default_rng(0).normal(size=(2, 120))
    y = np.linalg.solve(np.eye(120) - 0.6 * own.W1.toarray(), 3 * x + e)
    data = pd.DataFrame({"x": x, "y": y})
    ols = smf.ols("y ~ I(x / 2)", data).fit()
    data["x"] += 3
    assert estimates(ols, own.W1).iloc[-1] == pytest.approx(ols.params.iloc[-1])


def test_no_contrast_of_a_small_state_is_taken_for_a_lag():
    ols = smf.ols("am ~ gini + C(state, Sum)", maps.table_of("mobility")).fit()
    found = sb.compare(ols, maps.weights("mobility").sparse, 39, models="OLS", seed=0)
    assert found.model.params["gini"] == pytest.approx(ols.params["gini"])


def test_a_call_that_cannot_prove_a_lag_says_so():
    ols = smf.ols("y ~ a + W_a", DATA.assign(W_a=DATA["near"])).fit()
    assert "W_a counts as a separate" in " ".join(sb.bootstrap(ols, B=39, seed=0).notes)
    slx = spreg.OLS(D.y, D.x, w=D.w1, slx_lags=1)
    with pytest.raises(ValueError, match="w did not make the model's WX terms"):
        estimates(slx, (W + W @ W * (1 - np.eye(49))) / 2)


def test_the_neighbours_sum_and_mean_have_one_impact_in_a_thin_sample():
    points, rng = np.random.default_rng(0).random((200, 2)), np.random.default_rng(1)
    w, (x, e) = nearest(points, 6), rng.normal(size=(2, 200))
    data = pd.DataFrame({"x": x, "y": np.where(rng.random(200) < 0.4, np.nan, x + e)})
    mean, total = (
        estimates(smf.ols("y ~ x + own", data.assign(own=k * (w @ x))).fit(), w)
        for k in (1, 6)
    )
    assert_allclose(total, mean)
    assert mean["x", "indirect"]


def test_a_lag_from_before_the_user_cut_the_map_leaves_no_false_impact():
    w, (x, e) = (
        simulated(200).W1.toarray(),
        np.random.default_rng(0).normal(size=(2, 200)),
    )
    data, kept = pd.DataFrame({"x": x, "Wx": w @ x, "y": x + e}), np.arange(200) % 5 > 0
    ols = smf.ols("y ~ x + Wx", data[kept].reset_index(drop=True)).fit()
    cut = w[kept][:, kept]
    boot = quietly(sb.bootstrap, ols, cut / cut.sum(axis=1)[:, None], B=39, seed=0)
    assert "no impacts for x, since Wx looks like" in " ".join(boot.notes)


@pytest.mark.parametrize("term", ["C(count)", "C(np.minimum(count, 2))"])
def test_a_lag_that_enters_as_a_category_is_a_spillover(term):
    w, rng = simulated(200).W1, np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.binomial(1, 0.3, 200), "y": rng.normal(size=200)})
    data["count"] = ((w > 0) @ data["t"]).astype(int)
    ols = smf.ols(f"y ~ t + {term}", data).fit()
    assert "t" not in quietly(sb.bootstrap, ols, w, B=39, seed=0).impacts().index
    assert sb.compare(ols, w, 39, models="OLS").model.name_x == ["CONSTANT", "t"]


@pytest.mark.parametrize("is_ring", [False, True])
def test_a_dummy_for_a_treated_neighbour_leaves_no_false_impact(is_ring):
    w, rng = simulated(200).W1, np.random.default_rng(0)
    t, other = rng.binomial(1, 0.1, (2, 200))
    near = (w @ t > 0) * (1 - is_ring * t)
    data = pd.DataFrame(
        {"t": t, "other": other, "near": near, "y": rng.normal(size=200)}
    )
    found = estimates(smf.ols("y ~ t + other + near", data).fit(), w)
    assert list(found.index.unique(0)) == ["other"]


@pytest.mark.parametrize("common", ["after", "oil"])
def test_a_series_that_all_units_share_is_no_lag_of_its_product(common):
    frame = long_frame(40, 6)[0]
    ring = sum(np.roll(np.eye(40), step, axis=1) for step in (1, -1)) / 2
    frame = frame.assign(after=1.0 * (frame["year"] > 2003), oil=frame["year"] % 4)
    frame["product"] = frame[common] * (frame["id"] % 4 < 2)
    formula, options = f"y ~ a + {common} + product", {"unit": "id", "time": "year"}
    fit = quietly(sb.ML_SARAR.from_formula, formula, frame, [], ring, **options)
    assert fit.impacts().total["product"] == pytest.approx(fit.params["product"])


def test_weights_that_come_after_a_dynamic_fit_show_its_lags():
    frame, W, _ = long_frame(40, 8)
    options = {"unit": "id", "time": "year", "effects": "both", "terms": ["tau"]}
    for name in ("a", "y"):
        frame[f"near_{name}"] = sb.spatial_lag(frame, name, W, unit="id", time="year")
    fit = quietly(sb.DynamicPanel.from_formula, "y ~ a + near_a", frame, [], **options)
    found = quietly(sb.bootstrap, fit, W, B=39, seed=0).impacts(horizon="long")
    right = fit.params[["a", "near_a"]].sum() / (1 - fit.tau[0])
    assert found.loc[("a", "total"), "estimate"] == pytest.approx(right)
    fit = quietly(sb.DynamicPanel.from_formula, "y ~ a + near_y", frame, [], **options)
    with pytest.raises(ValueError, match="spatial lag of y"):
        sb.bootstrap(fit, W, B=39)
