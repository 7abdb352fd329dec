"""Rows meet by label, and results come back with the user's labels."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import quietly
from ..helpers import long_frame

FRAME, W, W2 = long_frame(30, 4)
FRAME.index = [f"row{j}" for j in range(120)]
CROSS = FRAME[:30]


def shuffled(values, seed):
    return values.sample(frac=1, random_state=seed)


def test_y_x_units_periods_and_case_weights_may_each_have_their_own_order():
    frame = FRAME.assign(size=1.0 + FRAME["id"])
    names = "y", ["a", "b"], "id", "year", "size"

    def fit(y, x, unit, time, size):
        return sb.ML_SARAR(y, x, W, [], unit=unit, time=time, case_weights=size)

    plain = fit(*(frame[name] for name in names))
    given = [frame["y"], *(shuffled(frame[n], j) for j, n in enumerate(names[1:]))]
    pd.testing.assert_series_equal(fit(*given).params, plain.params)


def test_residuals_and_fitted_values_have_the_labels_of_the_rows_that_were_used():
    frame = shuffled(FRAME, 0)
    model = sb.ML_SARAR.from_formula("y ~ lag(a)", frame, [], unit="id", time="year")
    used = frame.assign(x=FRAME.groupby("id")["a"].shift()).dropna()
    x = np.column_stack([used["x"], pd.get_dummies(used["id"])])
    fitted = pd.Series(x @ np.linalg.lstsq(x, used["y"])[0], used.index)
    assert model.resid.index.equals(used.index)
    assert_allclose(model.fittedvalues - fitted, 0, atol=1e-10)
    assert_allclose(model.resid + fitted - used["y"], 0, atol=1e-10)
    model.resid.iloc[0] = 99
    assert model.u[0, 0] != 99


def test_they_align_with_a_frame_that_units_and_periods_index():
    frame = FRAME.set_index(["id", "year"])
    model = sb.ML_SARAR.from_formula("y ~ lead(a)", frame, [], unit="id", time="year")
    assert_allclose((frame["y"] - model.fittedvalues).dropna().sum(), 0, atol=1e-9)
    assert_allclose(model.resid.groupby("id").mean(), 0, atol=1e-9)


def test_those_of_arrays_have_the_rows_places_and_the_observed_lag():
    y, x = CROSS["y"].to_numpy(), CROSS[["a"]].to_numpy()
    model = sb.ML_SARAR(y, x, W, [])
    assert_allclose(model.fittedvalues, np.c_[np.ones(30), x, W @ y] @ model.params)
    gappy = sb.ML_SARAR(np.r_[np.nan, y[1:]], x, [], missing="drop")
    assert list(gappy.resid.index) == list(range(1, 30))


def test_predict_takes_named_weights_by_their_names():
    model = sb.ML_SARAR.from_formula("y ~ a", CROSS, {"near": W, "far": W2}, [])
    assert_allclose(model.predict(CROSS, {"far": W2, "near": W}), model.predict())
    with pytest.raises(ValueError, match="the fit's matrices are 'near'"):
        model.predict(CROSS, {"far": W2, "close": W})


@pytest.mark.parametrize("is_panel", [False, True])
def test_the_regressors_of_a_row_with_no_y_reach_its_neighbours(is_panel):
    frame = (FRAME if is_panel else CROSS).copy()
    frame.iloc[[3, 8], 0] = np.nan
    more = {"unit": "id", "time": "year"} if is_panel else {}
    fit = partial(sb.ML_SARAR.from_formula, missing="unobserved", **more)
    model = quietly(fit, "y ~ a + I(b**2)", frame, W, [])
    trend = frame["a"] * model.params["a"] + frame["b"] ** 2 * model.params["I(b ** 2)"]
    trend += model.unit_effects[frame["id"]].to_numpy() if is_panel else model.betas[0]
    right = np.linalg.solve(np.eye(30) - model.rho * W, trend.values.reshape(-1, 30).T)
    assert_allclose(model.predict(frame), right.T.ravel())
    assert_allclose(model.predict(), np.delete(right.T.ravel(), [3, 8]))


@pytest.mark.parametrize("kind", ["reduced", "best"])
def test_weights_for_the_samples_own_rows_go_by_label(kind):
    w, rows = pd.DataFrame(W, CROSS.index, CROSS.index), shuffled(CROSS, 0)
    model = sb.ML_SARAR(rows["y"], rows[["a", "b"]], w, [])
    for x in (None, rows[["a", "b"]].to_numpy()):
        assert_allclose(model.predict(x, w, kind=kind), model.predict(kind=kind))


@pytest.mark.parametrize("missing", ["raise", "drop", "unobserved"])
def test_a_column_of_ids_in_another_order_is_never_passed_over(missing):
    data, w = sb.load_castle()
    data = data.query("year == 2005").set_index("state").loc[w.id_order]
    data = data.rename_axis("state").reset_index()
    data.loc[3, "homicide"] = 1.0 if missing == "raise" else np.nan
    merged = data.sort_values("poverty", ignore_index=True)

    def fit(frame, *weights):
        own = sb.ML_SARAR.from_formula
        return quietly(own, "homicide ~ poverty", frame, *weights, missing=missing)

    right = fit(data, w, []).params
    np.testing.assert_allclose(
        fit(merged.set_index("state"), w, []).params, right, 1e-5
    )
    assert sb.diagnostics(fit(data, []), w, 0).to_frame().size
    for call in (
        lambda: fit(merged, w, []),
        lambda: fit(merged.set_axis(merged.index[::-1] * 2), w, []),
        lambda: sb.spatial_lag(merged, "poverty", w),
        lambda: sb.diagnostics(fit(merged, []), w, 0),
    ):
        with pytest.raises(ValueError, match=r"set_index\('state'\)"):
            call()
