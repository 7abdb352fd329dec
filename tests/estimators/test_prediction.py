"""Predictions for any rows of a panel, and for a map with holes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import columbus_frame, load, quietly, simulated
from ..helpers import long_frame, panel_fit, with_holes


def test_some_rows_take_the_place_of_their_cells():
    frame, W1, _ = long_frame()
    fit = panel_fit(frame, W1, [], effects="both", slx_lags=1)
    changed = frame.assign(a=frame["a"] + frame.index.isin([3, 40, 41]))
    rows = changed.loc[[41, 3, 100, 40]]
    assert_allclose(fit.predict(rows), fit.predict(changed)[rows.index])
    arrays = sb.ML_SARAR(
        frame["y"],
        frame[["a", "b"]],
        W1,
        [],
        unit=frame["id"].values,
        time=frame["year"].values,
        effects="both",
        slx_lags=1,
    )
    x = rows[["a", "b"]]
    assert_allclose(arrays.predict(x), fit.predict(rows))
    assert_allclose(
        arrays.predict(x.values, unit=rows["id"], time=rows["year"]), fit.predict(rows)
    )
    with pytest.raises(ValueError, match="unit= and time="):
        arrays.predict(x.reset_index(drop=True))
    with pytest.raises(ValueError, match="more than one row"):
        fit.predict(rows.iloc[[0, 0]])


@pytest.mark.parametrize("is_even", [True, False])
def test_a_new_period_keeps_the_last_time_effect(is_even):
    frame, W1, _ = long_frame()
    W1[3] *= is_even
    fit, last = quietly(panel_fit, frame, W1, [], effects="both"), frame[90:]
    with pytest.warns(
        sb.SpregBootWarning, match="stay at that of the last period, 2004"
    ):
        assert_allclose(fit.predict(last.assign(year=2005)), fit.predict(last))
    unit = panel_fit(frame, W1, [])
    assert_allclose(unit.predict(frame[:30].assign(year=2030)), unit.predict()[:30])
    with pytest.warns(sb.SpregBootWarning, match="lacks some units"):
        unit.predict(frame[:5].assign(year=2030))


def test_the_effects_of_a_panel_with_holes_make_its_innovations_smallest():
    frame, W1, W2 = long_frame(30, 5)
    seen = with_holes(frame, 0.05)
    known_x = frame.assign(y=seen["y"])
    with pytest.warns(sb.ConvergenceWarning, match="barely determine lambda"):
        fit = panel_fit(known_x, W1, W2, effects="both", missing="unobserved")
    A, B = (
        np.kron(np.eye(5), np.eye(30) - x * W)
        for x, W in ((fit.rho, W1), (fit.lam, W2))
    )
    y, X = fit._fitted.data.y, fit._fitted.data.x
    effects = (
        fit.time_effects.to_numpy()[:, None] + fit.unit_effects.to_numpy()
    ).ravel()
    u = A @ y - X @ fit.betas[:2, 0] - effects
    pulled, is_hole = (B.T @ B @ u), ~frame.index.isin(seen.index)
    table = pulled.reshape(5, 30)
    assert_allclose(
        np.r_[table.sum(0), table.sum(1), (A.T @ pulled)[is_hole]], 0, atol=1e-7
    )
    assert_allclose(fit.u[:, 0], u[~is_hole], atol=1e-8)
    assert_allclose(fit.predict(seen), fit.predy_e[:, 0])
    assert fit.time_effects.sum() == pytest.approx(0, abs=1e-9)
    whole = np.linalg.solve(A, frame[["a", "b"]] @ fit.betas[:2, 0] + effects)
    assert_allclose(fit.predict(frame), whole)


def test_the_best_predictor_fills_unobserved_rows_from_the_others():
    d = simulated(60)
    y, W = d.y[:, 0].copy(), d.W1.toarray()
    y[::10] = np.nan
    fit, is_seen = sb.ML_SARAR(y, d.x, W, [], missing="unobserved"), ~np.isnan(y)
    inverse = np.linalg.inv(np.eye(60) - fit.rho * W)
    mean, covariance = inverse @ d.X @ fit.betas[:3, 0], inverse @ inverse.T
    assert_allclose(fit.predict(d.x), mean)
    found = fit.predict(d.x, kind="best")
    for unit in (0, 1, 10, 11):
        others = is_seen & (np.arange(60) != unit)
        gaps = np.linalg.solve(covariance[others][:, others], (y - mean)[others])
        assert found[unit] == pytest.approx(
            mean[unit] + covariance[unit, others] @ gaps
        )
    filled = fit.predict(d.x, kind="best", y=y)
    assert_allclose(filled, np.where(is_seen, y, found))


@pytest.mark.parametrize("is_panel", [False, True])
def test_the_case_weights_of_rows_with_no_y_count_in_their_prediction(is_panel):
    frame, W, _ = long_frame(30, 3)
    frame = frame if is_panel else frame[:30]
    hole = np.arange(len(frame)) % 13 == 0
    people = np.random.default_rng(0).lognormal(size=len(frame))
    frame = frame.assign(y=frame["y"].mask(hole), people=people)
    options = {"unit": "id", "time": "year", "effects": "none"} if is_panel else {}
    options |= {"missing": "unobserved", "case_weights": "people"}
    fit = quietly(sb.ML_SARAR.from_formula, "y ~ a + b", frame, W, [], **options)
    A = np.kron(np.eye(len(frame) // 30), np.eye(30) - fit.rho[0] * W)
    mean = np.linalg.solve(A, fit.betas[0] + frame[["a", "b"]] @ fit.betas[1:3, 0])
    Q, rest = A.T @ np.diag(people) @ A, frame["y"].to_numpy() - mean
    shift = np.linalg.solve(Q[hole][:, hole], Q[hole][:, ~hole] @ rest[~hole])
    found = np.asarray(fit.predict(frame, kind="best"))
    assert_allclose(found[hole], mean[hole] - shift, atol=1e-7)


@pytest.mark.parametrize(("rho", "gamma"), [(0.4, 0), (0.4, 0.5)])
def test_the_guess_at_an_absent_rows_x_stays_out_of_the_effects(rho, gamma):
    W, rng = long_frame(60, 2)[1], np.random.default_rng(0)
    (x, e), effects = rng.normal(size=(2, 60, 5)), rng.normal(size=(60, 1))
    y = np.linalg.solve(np.eye(60) - rho * W, x + gamma * W @ x + effects + 1e-4 * e)
    unit, time = np.divmod(np.arange(300), 5)
    seen = (unit >= 8) | (time >= 2)
    options = {"unit": unit[seen], "time": time[seen], "slx_lags": int(gamma > 0)}
    fit = sb.ML_SARAR(y.ravel()[seen], x.ravel()[seen], W, [], **options)
    assert_allclose(fit.unit_effects, effects[:, 0], atol=1e-3)


def test_a_unit_with_no_y_has_no_effect_to_predict_with():
    frame, W1, _ = long_frame()
    frame["y"] = frame["y"].mask(frame["id"] == 3)
    fit = panel_fit(frame, [], W1, effects="both", missing="unobserved")
    with pytest.warns(sb.SpregBootWarning, match="3 had no y in the fit"):
        assert (fit.predict(frame).isna() == (frame["id"] == 3)).all()
    fit = panel_fit(frame, [], W1, effects="time", missing="unobserved")
    assert fit.predict(frame).notna().all()


def with_gaps():
    """Five rows have no y, and the first of them an x past all others."""
    frame = columbus_frame()
    frame.loc[3:35:8, "a"] = frame["a"].mean() + np.arange(5)
    frame.loc[3:35:8, "y"], frame.loc[3, "a"] = np.nan, frame["a"].max() + 1
    return frame, load("columbus").W1


@pytest.mark.parametrize("term", ["bs(a, df=1, degree=1)", "pd.cut(a, {})"])
def test_a_row_that_a_term_cannot_take_costs_no_other_row(term):
    frame, w = with_gaps()
    edges = [-99, float(frame["a"].median()), float(frame["a"].max() - 0.5)]
    frame["ready"] = frame["a"] if "bs" in term else 1.0 * (frame["a"] > edges[1])
    frame.loc[3, "ready"] = np.nan
    own, ready = (
        sb.ML_SARAR.from_formula(f"y ~ {text}", frame, w, [], missing="unobserved")
        for text in (term.format(edges), "ready")
    )
    with pytest.warns(sb.SpregBootWarning, match="no value in rows 3, which"):
        found = own.predict(frame)
    assert_allclose(found, ready.predict(frame), rtol=1e-6)
    assert found.isna().sum() == 1


def test_a_rank_says_why_rows_with_no_y_get_none():
    frame, w = with_gaps()
    fit = sb.ML_SARAR.from_formula("y ~ a.rank()", frame, w, [], missing="unobserved")
    with pytest.warns(sb.SpregBootWarning, match="depends on the other rows"):
        assert fit.predict(frame).isna().sum() == 5


@pytest.mark.parametrize("has_gaps", [False, True])
def test_the_fits_own_weights_change_no_prediction(has_gaps):
    frame, w = with_gaps()
    frame = frame if has_gaps else columbus_frame()
    own = {"missing": "unobserved", "case_weights": np.linspace(1, 2, len(w))}
    fit = sb.ML_SARAR.from_formula("y ~ a", frame, w, [], **own)
    best = {"kind": "best", "y": frame["y"]}
    assert_allclose(fit.predict(frame, w, **best), fit.predict(frame, **best))


def test_a_period_with_no_y_has_no_prediction_and_says_so():
    frame, W1, _ = long_frame()
    is_lost = frame["year"] == frame["year"].unique()[1]
    options = {"effects": "both", "missing": "unobserved"}
    fit = panel_fit(frame.assign(y=frame["y"].mask(is_lost)), W1, [], **options)
    with pytest.warns(sb.SpregBootWarning, match="no effect and no prediction"):
        assert (fit.predict(frame).isna() == is_lost).all()


def test_y_on_the_scale_before_the_formulas_transform_is_refused():
    frame = columbus_frame().assign(price=lambda d: (1 + d["y"]).mask(d.index < 3))
    formula, W = "np.log(price) ~ a", load("columbus").W1
    fit = sb.ML_SARAR.from_formula(formula, frame, W, [], missing="unobserved")
    best = fit.predict(frame, kind="best", y=np.log(frame["price"]))
    assert_allclose(best[3:], np.log(frame["price"])[3:])
    with pytest.raises(ValueError, match="has the values of price"):
        fit.predict(frame, kind="best", y=frame["price"])


def test_a_balanced_panel_takes_its_own_weights_and_no_others():
    frame, W1, W2 = long_frame()
    fit = panel_fit(frame, W1, [])
    assert_allclose(fit.predict(frame, W1), fit.predict(frame))
    with pytest.raises(ValueError, match="Leave w out"):
        fit.predict(frame, W2)


def test_an_inner_period_with_no_y_is_predicted_through_a_lag():
    frame, W1, _ = long_frame(30, 6)
    is_lost, a = frame["year"] == 2004, frame["a"].to_numpy().reshape(6, 30)
    frame["y"] = frame["y"].mask(is_lost)
    options = {"unit": "id", "time": "year", "missing": "unobserved"}
    fit = sb.ML_SARAR.from_formula("y ~ a + lag(a)", frame, W1, [], **options)
    now, before, rho = fit.params
    mean = now * a[3] + before * a[2] + fit.unit_effects
    expected = np.linalg.solve(np.eye(30) - rho * W1, mean)
    assert_allclose(fit.predict(frame)[is_lost], expected)


def test_a_holes_known_x_is_no_guess_when_another_regressor_is_missing():
    frame, W1, _ = long_frame(30, 5)
    options = {"unit": "id", "time": "year", "missing": "unobserved", "w_slx": W1}
    options |= {"slx_lags": 1, "slx_vars": ["a"]}
    without_b, without_y = (
        sb.ML_SARAR.from_formula(
            "y ~ a + b",
            frame.assign(**{name: frame[name][frame.index % 11 > 0]}),
            [],
            **options,
        )
        for name in "by"
    )
    assert_allclose(without_b.predict(), without_y.predict(), atol=1e-6)


def test_a_cross_section_predicts_its_unobserved_rows_alone():
    frame = columbus_frame()
    frame["y"] = frame["y"].drop([7, 30])
    fit = sb.ML_SARAR.from_formula(
        "y ~ a", frame, load("columbus").W1, [], missing="unobserved"
    )
    whole = fit.predict(frame, kind="best")
    assert_allclose(fit.predict(frame.loc[[30, 7]], kind="best"), whole[[30, 7]])
