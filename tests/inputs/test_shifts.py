"""lag() and diff() in a panel's formula, and the order of its periods."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._inputs.periods import sequence_of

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
    "labels",
    [
        [1990, 1995, 2000],
        ["wave9", "wave10", "wave11"],
        ["2001Q3", "2001Q4", "2002Q1"],
        ["2001-11", "2001-12", "2002-01"],
        ["2001/02", "2002/03", "2003/04"],
        ["2001-01-31", "2001-02-28", "2001-03-31"],
        pd.date_range("2001-01-01", periods=3, freq="MS"),
        pd.date_range("2001-03-18", periods=3, freq="W", tz="Europe/Paris"),
        pd.period_range("2001Q4", periods=3, freq="Q"),
        [2001.917, 2002.0, 2002.083],
    ],
)
def test_periods_are_in_their_natural_order(labels):
    assert list(sequence_of(pd.Series(labels)[::-1])) == list(labels)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([2001, 2002, 2004], "gap from 2002 to 2004"),
        (["2001Q3", "2001Q4", "2002Q2"], "unevenly"),
        (pd.to_datetime(["2001-01-01", "2001-02-01", "2001-04-01"]), "unevenly"),
        (["Jan", "Feb", "Mar"], "no clear order"),
        (["Q4 2001", "Q1 2002", "Q2 2002"], "no clear order"),
    ],
)
def test_periods_with_gaps_or_no_order_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        sequence_of(pd.Series(labels))
