"""Every call takes the one record of a fit, and a model is a view of it."""

import pickle

import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb

from .datasets import quietly
from .helpers import long_frame

QUICK, PANEL = {"B": 39, "seed": 0}, {"unit": "id", "time": "year"}


def test_no_call_changes_a_model_or_leaves_memory_in_it():
    y, x, w = sb.load_columbus()
    fit = sb.ML_SARAR(y, x, w, [])
    before = pickle.dumps(fit)
    sb.bootstrap(fit, attach=False, **QUICK)
    fit.predict(kind="best")
    assert pickle.dumps(fit) == before
    assert "dense" not in vars(fit._fitted.spec.weights.lags[0])
    with pytest.raises(AttributeError):
        fit.betas = 0 * fit.betas


def test_a_cluster_is_named_in_the_frame_as_it_was_at_the_fit():
    y, x, _ = sb.load_columbus()
    data = x.assign(y=y.where(y.index != 3), side=np.arange(49) // 3)
    fit = sb.ML_SARAR.from_formula("y ~ INC", data, [], missing="drop")
    expected = sb.bootstrap(fit, cluster=data["side"], **QUICK).to_frame()
    data.loc[:, "side"] = np.arange(49) % 13
    found = sb.bootstrap(fit, cluster="side", **QUICK).to_frame()
    pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(ValueError, match="does not keep its frame"):
        sb.bootstrap(pickle.loads(pickle.dumps(fit)), cluster="side")


def test_a_compared_model_takes_the_weights_that_were_cut_for_it():
    y, x, w = sb.load_columbus()
    ids = [f"u{j}" for j in range(49)]
    w = pd.DataFrame(w.sparse.toarray(), ids, ids)
    fit = sb.ML_SARAR(y.set_axis(ids)[2:], x.set_axis(ids)[2:], [])
    lag = sb.compare(fit, w, models="LAG", **QUICK).model
    cut = w.iloc[2:, 2:].div(w.iloc[2:, 2:].sum(axis=1), axis=0)
    one, other = (sb.diagnostics(lag, own, 0)["lme"].z for own in (w, cut))
    assert one == pytest.approx(other)


@pytest.mark.parametrize("ids", [np.arange(30), np.array([f"u{j}" for j in range(30)])])
@pytest.mark.parametrize("periods", [1, 3])
@pytest.mark.parametrize("label", ["OLS", "SLX", "LAG"])
def test_a_compared_model_keeps_the_places_of_its_rows(label, periods, ids):
    smf = pytest.importorskip("statsmodels.formula.api")
    frame, W1, _ = long_frame(30, periods)
    frame, w = frame.assign(id=ids[frame["id"]]), pd.DataFrame(W1, ids, ids)
    places = PANEL if periods > 1 else {"unit": "id"}
    own = PANEL | {"effects": "none"} if periods > 1 else {}
    own |= {"slx_lags": int(label == "SLX"), "w_slx": w}
    lags = w if label == "LAG" else []
    expected = sb.ML_SARAR.from_formula("y ~ a + b", frame, lags, [], **own)
    fit = smf.ols("y ~ a + b", frame.sample(frac=1, random_state=0, ignore_index=True))
    found = quietly(sb.compare, fit.fit(), w, models=label, **places, **QUICK).model
    found = pickle.loads(pickle.dumps(found))
    one, other = (sb.diagnostics(m, w, 0)["lme"].z for m in (found, expected))
    assert one == pytest.approx(other, rel=1e-5)
    moved = frame.assign(fitted=expected.predict()).sort_values("a", ignore_index=True)
    assert_allclose(found.predict(moved), moved["fitted"], atol=1e-5)
    if label != "OLS":
        assert_allclose(found.predict(moved, w), moved["fitted"], atol=1e-5)


def test_a_compared_panel_predicts_through_its_lags_as_a_fresh_fit_does():
    frame, W1, _ = long_frame()
    frame = frame.sample(frac=1, random_state=0)
    fit, lag = (
        sb.ML_SARAR.from_formula("y ~ a + lag(a)", frame, w, [], **PANEL)
        for w in ([], W1)
    )
    found = quietly(sb.compare, fit, W1, models="LAG", **QUICK).model
    rows = frame[frame["year"] == 2002].assign(a=1.0)
    assert_allclose(found.predict(rows), lag.predict(rows), rtol=1e-6)


def test_a_table_says_what_was_instrumented_by_its_new_name():
    linearmodels = pytest.importorskip("linearmodels")
    frame, W1, _ = long_frame(30, 1)
    frame = frame.assign(air_pm=frame["a"] + frame["b"] / 9)
    fit = linearmodels.IV2SLS.from_formula("y ~ 1 + [air_pm ~ a]", frame).fit()
    boot = sb.bootstrap(fit, W1, **QUICK)
    latex = boot.to_latex(rename={"air_pm": "Smog"})
    assert "with instruments for Smog" in latex and "air" not in latex
    assert float(boot.__maketables_stat__("First-stage F")) > 10


def with_ids(periods):
    frame, W1, _ = long_frame(30, periods)
    ids = np.array([f"u{j}" for j in range(30)])
    return frame.assign(id=ids[frame["id"]]), pd.DataFrame(W1, ids, ids)


def test_compare_takes_the_dummies_of_units_and_periods_for_effects():
    smf, (frame, w) = pytest.importorskip("statsmodels.formula.api"), with_ids(3)
    fit = smf.ols("y ~ a + C(id) + C(year)", frame).fit()
    found = sb.compare(fit, w, models="LAG", **PANEL, **QUICK).model
    own = sb.ML_SARAR.from_formula("y ~ a", frame, w, [], effects="both", **PANEL)
    assert_allclose(found.predict(frame), own.predict(), atol=1e-5)


def test_after_a_spreg_panel_the_weights_name_the_units():
    frame, w = with_ids(3)
    y, x = frame[["y"]].to_numpy(), frame[["a"]].to_numpy()
    fit = quietly(spreg.PanelFE, y, x, libpysal.weights.full2W(w.to_numpy()))
    found = quietly(sb.compare, fit, w, models="LAG", **QUICK).model
    some = found.predict(x[3:5], unit=w.index[3:5], time=[0, 0])
    assert_allclose(some, found.predict()[3:5])
    lag = quietly(spreg.ML_LagFE, y, x, libpysal.weights.full2W(w.to_numpy()))
    compared = quietly(sb.compare, lag, w, models="LAG", **QUICK)
    with pytest.raises(ValueError, match="without its units' means"):
        compared.model.predict()
    with pytest.raises(ValueError, match="compared data have effects='unit'"):
        compared.fit("LAG", effects="time")


def test_rows_that_have_moved_are_matched_by_their_units_or_refused():
    smf, (frame, w) = pytest.importorskip("statsmodels.formula.api"), with_ids(1)
    moved = frame.set_index("id").sort_values("b")
    fit = smf.ols("y ~ a", frame).fit()
    placed = sb.compare(fit, w, unit="id", models="LAG", **QUICK).model
    best = placed.predict(kind="best")
    assert_allclose(placed.predict(kind="best", y=moved["y"]), best)
    assert_allclose(placed.predict(frame[["a"]].to_numpy()), placed.predict())
    bare = sb.ML_SARAR(frame["y"].to_numpy(), frame["a"].to_numpy(), w, [], name_x="a")
    for given in ({"x": moved}, {"kind": "best", "y": moved["y"]}):
        with pytest.raises(ValueError, match="look reordered"):
            bare.predict(**given)


@pytest.mark.parametrize("periods", [1, 3])
def test_further_options_of_a_compared_model_go_by_their_labels(periods):
    frame, w = with_ids(periods)
    frame = frame.assign(people=np.exp(frame.groupby("id")["b"].transform("mean")))
    frame, places = (frame, PANEL) if periods > 1 else (frame.set_index("id"), {})
    more = {"slx_lags": 1, "w_slx": w, "case_weights": frame["people"]}
    expected = sb.ML_SARAR.from_formula("y ~ a", frame, [], w, **places, **more)
    moved = frame.sample(frac=1, random_state=0)
    fit = sb.ML_SARAR.from_formula("y ~ a", moved, [], **places)
    found = quietly(sb.compare, fit, w, models="ERROR", **QUICK).fit("ERROR", **more)
    assert_allclose(found.params, expected.params, atol=1e-6)


def test_a_gaussian_offset_shows_in_the_name_of_y():
    smf, (frame, w) = pytest.importorskip("statsmodels.formula.api"), with_ids(1)
    fit = smf.glm("y ~ a", frame, offset=frame["b"]).fit()
    found = sb.compare(fit, w.to_numpy(), models="OLS", **QUICK).model.predict(frame)
    assert found.name == "y - offset"
    assert_allclose(found, fit.fittedvalues - frame["b"])
