"""lag(), lead() and diff() in a panel's formula."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import quietly
from ..helpers import flat, long_frame


def fit(formula, frame, w, **options):
    return sb.ML_SARAR.from_formula(
        formula, frame, w, [], unit="id", time="year", **options
    )


@pytest.mark.parametrize(
    ("term", "by_hand", "lost"),
    [
        ("lag(a)", lambda g: g["a"].shift(), 1),
        ("lag(a, 2)", lambda g: g["a"].shift(2), 2),
        ("lag(a, periods=steps)", lambda g: g["a"].shift(3), 3),
        ("diff(a)", lambda g: g["a"].diff(), 1),
        ("lag(diff(a))", lambda g: g["a"].shift() - g["a"].shift(2), 2),
        ("I(a * lag(`my a`))", lambda g: g["a"].shift(0) * g["my a"].shift(), 1),
        ("center(lag(np.exp(a)))", lambda g: np.exp(g["a"].shift()), 1),
        ("lag(a > 0)", lambda g: (g["a"].shift() > 0) * 1.0, 1),
        ("C(lag(side))", lambda g: (g["a"].shift() > 0) * 1.0, 1),
    ],
)
def test_they_work_within_a_unit_whatever_the_rows_order(term, by_hand, lost):
    frame, W, _ = long_frame(30, 6)
    frame = frame.assign(
        side=np.where(frame["a"] > 0, "up", "down"), **{"my a": frame["a"] ** 2}
    )
    plain = frame.assign(c=by_hand(frame.groupby("id")))[30 * lost :]
    moved, steps = frame.sample(frac=1, random_state=0), 3
    model = sb.ML_SARAR.from_formula(
        f"y ~ b + {term}", moved, W, [], unit="id", time="year"
    )
    expected = fit("y ~ b + c", plain, W)
    assert_allclose(model.betas, expected.betas, atol=1e-7)
    assert f"use up {30 * lost} rows" in flat(model.summary) and steps
    found = pickle.loads(pickle.dumps(model)).predict(frame)
    assert found[: 30 * lost].isna().all() and not len(model.dropped)
    assert_allclose(found[30 * lost :], expected.predict(), atol=1e-7)
    assert_allclose(model.predict(frame[-7:]), found[-7:])


def test_a_hole_or_a_missing_value_takes_only_the_rows_that_need_it():
    frame, W, _ = long_frame(30, 6)
    plain = frame.assign(c=frame.groupby("id")["a"].shift())[30:]
    holed = fit("y ~ b + lag(a)", frame.drop(65), W)
    assert_allclose(holed.betas, fit("y ~ b + c", plain.drop([65, 95]), W).betas)
    unknown = frame.assign(y=frame["y"].where(frame.index != 65))
    model = fit("y ~ b + lag(a)", unknown, W, missing="drop")
    assert_allclose(model.betas, fit("y ~ b + c", plain.drop(65), W).betas)
    assert list(model.dropped) == [65]
    with pytest.raises(ValueError, match=r"'lag\(a\)' is missing in rows 95"):
        fit("y ~ b + lag(a)", frame.assign(a=frame["a"].where(frame.index != 65)), W)


@pytest.mark.parametrize("holes", [[], [65, 100, 101]])
def test_a_lag_of_y_points_to_the_dynamic_panel(holes):
    frame, W, _ = long_frame(30, 6)
    with pytest.warns(sb.ConvergenceWarning, match="Use DynamicPanel"):
        fit("y ~ a + lag(y)", frame.drop(holes), W)


def test_a_difference_on_the_left_and_the_callers_own_diff():
    frame, W, _ = long_frame(30, 6)
    plain = frame.assign(y=frame.groupby("id")["y"].diff())[30:]
    assert_allclose(
        quietly(fit, "diff(y) ~ a", frame, W).betas,
        quietly(fit, "y ~ a", plain, W).betas,
    )
    diff = np.negative
    own = sb.ML_SARAR.from_formula("y ~ diff(a)", frame, W, [], unit="id", time="year")
    assert_allclose(own.x[:, 0], diff(frame["a"]))


@pytest.mark.parametrize(
    ("term", "back"),
    [("lead(a)", -1), ("lead(a, 2)", -2), ("lag(a, 2)", 2), ("lag(lag(a))", 2)],
)
def test_a_period_that_all_units_lack_is_a_gap(term, back):
    frame, W, _ = long_frame(30, 8)
    frame = frame[frame["year"] != 2004]
    other = frame.assign(year=frame["year"] + back, c=frame["a"])
    plain = frame.merge(other[["id", "year", "c"]])
    model, expected = fit(f"y ~ b + {term}", frame, W), fit("y ~ b + c", plain, W)
    assert_allclose(model.betas, expected.betas, atol=1e-7)
    assert_allclose(model.predict(frame).dropna(), expected.predict(), atol=1e-7)


def test_a_term_that_looks_across_rows_is_moved_as_it_is():
    frame, W, _ = long_frame(30, 6)
    own = frame["a"] - frame.groupby("year")["a"].transform("mean")
    text = "a - a.groupby(year).transform('mean')"
    past, new = frame[:150], frame[150:]
    model = pickle.loads(pickle.dumps(fit(f"y ~ b + lag({text})", past, W)))
    expected = fit("y ~ b + lag(c)", past.assign(c=own), W)
    assert_allclose(model.betas, expected.betas, atol=1e-7)
    assert_allclose(model.predict(new), expected.predict(new.assign(c=own)), atol=1e-6)
    with pytest.raises(ValueError, match="depends on the other rows"):
        model.predict(pd.concat([new, new.assign(year=2007)]))


def test_one_static_model_has_one_table_of_impacts():
    frame, W, _ = long_frame(30, 6)
    spellings = "a + lag(a)", "a + diff(a)", "a + I(a - lag(a))"
    first, *others = (fit(f"y ~ {own}", frame, W).impacts() for own in spellings)
    for other in others:
        assert_allclose(other.loc[first.index], first, atol=1e-6)
    assert list(fit("diff(y) ~ diff(a)", frame, []).impacts().index) == ["diff(a)"]


def test_what_would_run_across_units_is_refused():
    frame, W, _ = long_frame(30, 6)
    with pytest.raises(ValueError, match=r"write diff\(x\) or lag\(x\)"):
        fit("y ~ a.shift()", frame, W, missing="drop")
    with pytest.raises(ValueError, match="needs a panel's unit= and time="):
        sb.ML_SARAR.from_formula("y ~ lag(a)", frame, [], missing="drop")
    with pytest.raises(ValueError, match="no difference"):
        fit("y ~ diff(C(a > 0))", frame, W)
    lag = np.negative  # noqa: F841, since the formula could read it
    with pytest.raises(ValueError, match="Rename yours"):
        sb.ML_SARAR.from_formula("y ~ lag(a)", frame, [], unit="id", time="year")


def test_the_advice_on_a_missing_value_names_the_frames_own_columns():
    frame, W, _ = long_frame(30, 6)
    frame.loc[70, "a"] = np.nan
    with pytest.raises(ValueError, match=r"subset=\['y', 'a'\]"):
        fit("diff(y) ~ diff(a)", frame, W)


@pytest.mark.parametrize(
    "term",
    [
        "I(sum(lag(a, k) for k in range(1, 3)))",
        "I(sum([lag(v, k) for v in [a]][0] for k in (1, 2)))",
        "I((lambda a, k: lag(a) + lag(a, k))(a, 2))",
    ],
)
def test_they_work_in_a_loop_or_a_lambda(term):
    frame, W, _ = long_frame(30, 6)
    old = frame.query("year < 2006")
    one, other = (fit(f"y ~ {own}", old, W) for own in (term, "I(lag(a) + lag(a, 2))"))
    assert_allclose(one.predict(frame), other.predict(frame))
    with pytest.raises(ValueError, match="in a loop needs literals"):
        fit("y ~ I(sum(lag(a, k) for k in range(1, 4) if k != 2))", old, W)


@pytest.mark.parametrize("terms", ["a + lag(a)", "diff(a):b + lead(a, 2)"])
def test_a_prediction_does_not_depend_on_the_rows_asked_for(terms):
    frame, W, _ = long_frame(30, 7)
    is_changed = (frame["id"] == 7) & (frame["year"] == 2004)
    new, asked = frame.assign(a=frame["a"] + 5 * is_changed), frame["id"] != 7
    model, asked = fit(f"y ~ {terms}", frame, W, slx_lags=1), asked | is_changed
    assert_allclose(model.predict(new[asked]), model.predict(new)[asked])


def test_a_static_panel_predicts_beyond_a_gap():
    frame, W, _ = long_frame(30, 7)
    model, year = fit("y ~ a + lag(a)", frame.query("year < 2005"), W), frame["year"]
    expected = model.predict(frame).where(year == 2007)[year > 2005]
    assert_allclose(model.predict(frame[year > 2005]), expected)
