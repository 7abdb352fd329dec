"""Dummies that a spatial model cannot tell from what its holes spill."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import columbus_frame, load, quietly
from ..helpers import flat, long_frame

FRAME, W, _ = long_frame(40, 6)
# The first unit is absent in 2003, and group 1 has just those whose neighbour it is.
GROUP = 1 * (W[:, 0] > 0) + 2 * ((W[:, 0] == 0) & (np.arange(40) > 25))
FRAME["group"] = GROUP[FRAME["id"]]
IS_HOLE = (FRAME["id"] == 0) & (FRAME["year"] == 2003)
FORMULA = "y ~ a + b + C(group):C(year)"


def fit(frame, formula=FORMULA, effects="both", errors=(), **more):
    options = {"unit": "id", "time": "year", "effects": effects} | more
    return quietly(sb.ML_SARAR.from_formula, formula, frame, W, errors, **options)


def raised(frame, size):
    """With this much more in the equations of the hole's neighbours in its year."""
    shift = size * ((frame["group"] == 1) & (frame["year"] == 2003)).to_numpy(float)
    rho = fit(frame[~IS_HOLE]).rho[0]
    spread = np.linalg.solve(np.eye(40) - rho * W, shift.reshape(-1, 40).T)
    return frame.assign(y=frame["y"] + spread.T.ravel())


@pytest.mark.parametrize("errors", [(), W], ids=["lag", "both"])
@pytest.mark.parametrize("effects", ["unit", "both"])
def test_the_other_estimates_are_those_without_the_dummy(effects, errors):
    frame = FRAME[~IS_HOLE]
    found = fit(frame, effects=effects, errors=errors)
    assert "holes spill are left out: C(group)[T.1]:C(year)[2003]" in flat(found)
    cells = pd.get_dummies(frame["group"] * 10_000 + frame["year"], dtype=float)
    dropped = [2001, 12001, 22001, 12003, *range(2002, 2007 * (effects == "both"))]
    cells = cells.drop(columns=dropped).add_prefix("d")
    formula = "y ~ a + b + " + " + ".join(cells)
    right = fit(frame.join(cells), formula, effects, errors)
    shared = ["a", "b", "W_y"]
    assert_allclose(found.params[shared], right.params[shared], 1e-6)
    assert_allclose(found.bse[shared], right.bse[shared], 1e-5)


def test_the_lost_level_stays_out_of_residuals_predictions_and_intervals():
    frames = FRAME[~IS_HOLE], raised(FRAME, 50)[~IS_HOLE]
    plain, high = map(fit, frames)
    assert high.rho == pytest.approx(plain.rho, abs=0.02)
    assert np.abs(high.resid).max() < 2 * np.abs(plain.resid).max()
    predicted = pickle.loads(pickle.dumps(high)).predict(frames[1])
    assert_allclose(predicted, high.predy_e[:, 0])
    assert np.abs(predicted - frames[1]["y"]).max() < 10
    errors = [
        quietly(sb.bootstrap, own, B=49, seed=0).bse["a"] for own in (plain, high)
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.05)


@pytest.mark.parametrize("group", [0, 1, 2])
def test_a_row_whose_group_was_not_seen_in_its_year_has_no_prediction(group):
    is_unseen = (FRAME["group"] == group) & (FRAME["year"] == 2004)
    options = {"unit": "id", "time": "year", "effects": "both"}
    model = sb.ML_SARAR.from_formula(
        FORMULA, FRAME[~is_unseen & ~IS_HOLE], [], **options
    )
    with pytest.warns(sb.SpregBootWarning, match="need a dummy that was left out"):
        assert (model.predict(FRAME).isna() == is_unseen).all()


def test_a_hole_in_each_of_two_years_costs_two_dummies():
    frame = FRAME[(FRAME["id"] != 0) | ~FRAME["year"].isin([2003, 2005])]
    assert "[2003], C(group)[T.1]:C(year)[2005]" in flat(fit(frame, errors=W))


def test_an_absent_row_has_the_dummies_of_its_group_and_year():
    is_hole = IS_HOLE | (FRAME.index % 17 == 5)
    formula = "y ~ C(group):C(year)"
    absent = fit(FRAME[~is_hole], formula)
    known = fit(FRAME.assign(y=FRAME["y"].mask(is_hole)), formula, missing="unobserved")
    assert_allclose(absent.predict(FRAME), known.predict(FRAME), atol=1e-6)


def test_the_samples_own_rows_are_predicted_with_no_x():
    found = fit(FRAME.drop(77))
    assert_allclose(found.predict(), found.predy_e[:, 0])


def test_a_column_that_a_hole_nearly_confounds_is_named():
    near = (FRAME["group"] == 1) * (FRAME["year"] == 2003) + 1e-3 * FRAME["b"]
    frame = FRAME.assign(near=near)[~IS_HOLE]
    assert "spill nearly absorbs near." in flat(fit(frame, "y ~ a + near"))
    assert "nearly absorbs" not in flat(fit(frame, "y ~ a + b"))


def test_a_derivative_that_needs_a_lost_slope_is_not_given():
    frame = FRAME.assign(b=FRAME["b"].mask(FRAME["group"] == 1, FRAME["year"] == 2003))
    found = fit(frame[~IS_HOLE].astype({"b": float}), "y ~ a + C(group):b")
    assert list(found.impacts().index) == ["a"]
    assert "no impacts for b" in flat(found)


def test_a_year_with_a_dummy_and_no_y_costs_no_other_row_its_prediction():
    frame = FRAME.assign(y=FRAME["y"].mask(FRAME["year"] == 2004))
    found = fit(frame, "y ~ a + C(year)", "unit", missing="unobserved")
    assert_allclose(quietly(found.predict, frame).dropna(), found.predict())


def test_rows_that_a_lag_uses_up_are_not_held_against_absorbed_trends():
    found = fit(FRAME, "y ~ a + lag(a, 2) + C(id):year")
    assert_allclose(found.predict(FRAME)[80:], found.predy_e[:, 0])


def test_the_trend_of_a_unit_with_one_row_gives_way():
    frame = FRAME[(FRAME["id"] != 4) | (FRAME["year"] == 2003)]
    found = fit(frame, "y ~ a + b + C(id):year")
    assert_allclose(found.params[["a", "b"]], 1, atol=0.3)


def cross_section(name):
    frame = FRAME[FRAME["year"] == 2003].set_index("id")
    frame["side"] = np.select([GROUP == 1, GROUP == 2], [name, "north"], "south")
    return frame.assign(y=frame["y"].drop([0, 39]))


def test_a_cross_section_loses_the_dummy_and_keeps_its_level_for_predictions():
    frame = cross_section("west")
    fit = partial(sb.ML_SARAR.from_formula, w=W, w_error=[], missing="unobserved")
    found = quietly(fit, "y ~ a + b + side", frame)
    right = quietly(fit, "y ~ a + b + I(side == 'south')", frame)
    assert_allclose(found.params, right.params, 1e-6)
    assert "left out: side[T.west]" in flat(quietly(sb.bootstrap, found, B=39))
    trend = found.predict(frame.assign(side="north"), kind="trend")
    assert_allclose(
        trend, right.predict(frame.assign(side="north"), kind="trend"), 1e-6
    )
    other = np.roll(W, 1, (0, 1))
    assert_allclose(*(found.predict(frame, w, kind="trend") for w in (None, other)))


@pytest.mark.parametrize(
    ("name", "term", "w", "w_error"),
    [
        ("east", "side", W, []),
        ("west", "C(side, contr.sum)", W, []),
        ("west", "side", [], W),
    ],
    ids=["reference", "sum", "error"],
)
def test_no_dummy_is_left_out_that_another_estimate_needs(name, term, w, w_error):
    with pytest.raises(ValueError, match="what unobserved cells spill"):
        sb.ML_SARAR.from_formula(
            f"y ~ a + {term}", cross_section(name), w, w_error, missing="unobserved"
        )


def test_a_column_that_a_hole_confounds_is_refused_with_advice_that_works():
    frame, W = columbus_frame(), load("columbus").W1
    # This column has the shape of what one unit's unobserved y spills.
    frame = frame.assign(g=W[:, 1], y=frame["y"].drop(1))
    fit = partial(sb.ML_SARAR.from_formula, "y ~ a + g", frame, W, [])
    with pytest.raises(ValueError, match="unobserved cells.*missing='drop'"):
        fit(missing="unobserved")
    assert quietly(fit, missing="drop").converged
