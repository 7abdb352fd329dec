"""Which dummies are fixed effects of areas, and what is then lagged."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_boot as sb
from spreg_boot._inputs.areas import area_dummies
from spreg_boot._linalg.weights import Weights

from ..datasets import quietly
from ..helpers import flat

SIDE, N = 12, 144
ROW, COLUMN = np.divmod(np.arange(N), SIDE)
AREA = ROW // 3 * 4 + COLUMN // 3  # sixteen blocks of nine units
FORMULA, FEW = "y ~ a + b + C(area)", ["OLS", "SLX", "ERROR2-FAR"]


@cache
def weights():
    return sb.simulate.lattice_weights(N, "rook", rows=SIDE, shuffle=False)


def dummies(labels):
    return pd.get_dummies(labels, drop_first=True).to_numpy(float)


def found(*blocks, order=None):
    """For each block of columns, the share that is taken for areas."""
    x, w = np.column_stack(blocks), Weights(weights().sparse)
    mixed = np.random.default_rng(0).permutation(x.shape[1])
    mask = area_dummies(x[:, mixed], order, np.ones(x.shape[1], bool), (w,))
    assert (mask == area_dummies(x, order, np.ones(len(mask), bool), (w,))[mixed]).all()
    stops = np.cumsum([np.column_stack([block]).shape[1] for block in blocks])
    return [own.mean() for own in np.split(mask[np.argsort(mixed)], stops[:-1])]


@cache
def frame():
    a, b, noise = np.random.default_rng(0).normal(size=(3, N))
    return pd.DataFrame({"y": a + b + AREA % 5 + noise, "a": a, "b": b, "area": AREA})


def spillovers(model, **options):
    options |= {"tests": "spillovers", "seed": 0}
    return sb.diagnostics(model, weights(), 99, **options)


@pytest.mark.parametrize(
    "coded",
    [
        lambda d: d,
        lambda d: d[:, 1:],
        lambda d: np.delete(d, [5, 9], axis=1),
        lambda d: d[:, :-1] - d[:, -1:],
        lambda d: (d - d.mean(axis=0)) / d.std(axis=0),
        lambda d: 1 - d,
    ],
    ids=["every level", "first", "two dropped", "sum", "standardized", "reversed"],
)
def test_areas_are_known_in_any_coding(coded):
    assert found(frame()["a"], coded(np.eye(16)[AREA])) == [0, 1]


@pytest.mark.parametrize("contrast", ["Helmert", "Diff", "Poly", "Sum"])
def test_any_contrasts_of_a_formula_give_the_test_of_dummies(contrast):
    rng = np.random.default_rng(1)
    data = frame().assign(treated=1.0 * (COLUMN < 5), rooms=rng.integers(4, size=N))
    rows, lags = [], []
    for term in ("C(area)", f"C(area, contr.{contrast.lower()})"):
        formula = f"y ~ a + treated + {term} + rooms"
        rows.append(
            spillovers(sb.ML_SARAR.from_formula(formula, data, []))["spillovers"]
        )
        model = sb.ML_SARAR.from_formula(formula, data, [], slx_lags=1, w_slx=weights())
        lags.append([name for name in model.name_x if name[:2] == "W_"])
    assert lags == [["W_a", "W_treated", "W_rooms"]] * 2
    assert_allclose(rows[1].null_distribution, rows[0].null_distribution)


def test_contrasts_of_few_or_scattered_levels_stay_regressors():
    w, scattered = Weights(weights().sparse), np.random.default_rng(0).permutation(AREA)
    for labels, expected in (AREA, True), (scattered, False), (AREA // 2, False):
        x = np.c_[frame()[["a", "b"]], linalg.helmert(labels.max() + 1).T[labels]]
        mask = area_dummies(x, None, np.ones(x.shape[1], bool), (w,))
        assert mask.tolist() == [False, False] + [expected] * labels.max()


def test_other_dummies_beside_them_stay_regressors():
    rng = np.random.default_rng(0)
    scattered, few = dummies(rng.integers(12, size=N)), dummies(ROW // 4)
    border, inside = 1.0 * (COLUMN < 5), 1.0 * ((AREA == 5) & (ROW == 4))
    assert found(dummies(AREA), scattered, few, border, inside) == [1, 0, 0, 0, 0]
    assert found(scattered) == found(np.eye(N)[:, :12]) == [0]


def test_nine_levels_are_few_with_or_without_a_base():
    nine = np.eye(9)[ROW // 4 * 3 + COLUMN // 4]
    assert found(nine) == found(nine[:, 1:]) == [0]
    assert found(dummies(np.minimum(AREA, 9))) == [1]


@pytest.mark.parametrize("has_holes", [False, True])
def test_a_panels_event_study_stays_beside_its_areas_effects(has_holes):
    time, unit = np.divmod(np.arange(12 * N), N)
    is_hole = has_holes & (np.random.default_rng(0).random(len(time)) < 0.1)
    order, periods = np.where(is_hole, -1, 0), dummies(time)
    at_once = periods * (COLUMN[unit] < 5)[:, None]
    since = time - 3 - 2 * (COLUMN[unit] // 4)
    staggered = np.eye(30)[since + 10][:, 4:18]
    by_period = dummies(12 * (ROW[unit] // 3) + time)
    trends = dummies(AREA[unit]) * time[:, None]
    for events in (at_once, staggered):
        assert found(events, periods, order=order) == [0, 0]
        assert found(events, dummies(AREA[unit]), order=order) == [0, 1]
    assert found(by_period, order=order) == found(trends, order=order) == [1]


def test_a_formula_and_arrays_give_one_test_and_one_verdict():
    data, d = frame(), np.eye(16)[AREA]
    own = sb.ML_SARAR.from_formula(FORMULA, data, [])
    x = np.column_stack([d[:, :7], data["b"], d[:, :7:-1], data["a"]])
    arrays = quietly(spreg.OLS, data[["y"]].to_numpy(), x)
    by_hand = spillovers(own, wx_vars=["a", "b"])["spillovers"]
    tables = []
    for model in (own, arrays):
        result = spillovers(model)
        row = result["spillovers"]
        assert (row.df, row.p_bootstrap) == (2, by_hand.p_bootstrap)
        assert_allclose(row.null_distribution, by_hand.null_distribution)
        assert "15 dummies of areas are fixed effects" in flat(result.summary)
        verdict = sb.compare(model, weights(), 99, models=FEW, seed=0)
        assert verdict.p_spillovers == row.p_bootstrap
        assert len(verdict.fit("SLX").betas) == 18 + 2
        tables.append(verdict.to_frame()[["logll", "p_bootstrap"]])
    assert_allclose(*tables)


def test_naming_the_dummies_lags_them():
    data, w = frame(), weights()
    model = sb.ML_SARAR.from_formula(FORMULA, data, [])
    x, named = model.x[:, 1:], ["a", "b", "C(area)"]
    assert spillovers(model, wx_vars=named)["spillovers"].df == 17
    every = quietly(spreg.OLS, model.y, x, w=w, slx_lags=1)
    table = sb.compare(model, w, 19, models=FEW[:2], wx_vars=named, seed=0).to_frame()
    assert table.loc["SLX", "logll"] == pytest.approx(every.logll)
    for slx_vars in (model.name_x[1:], [True] * 17):
        options = {"slx_lags": 1, "w_slx": w, "slx_vars": slx_vars}
        lagged = sb.ML_SARAR.from_formula(FORMULA, data, [], **options)
        assert_allclose(lagged.betas, every.betas, atol=1e-8)


def test_all_in_slx_vars_leaves_the_areas_unlagged():
    data, w = frame(), weights()
    model = sb.ML_SARAR.from_formula(FORMULA, data, [], slx_lags=1, w_slx=w)
    assert [name for name in model.name_x if name[:2] == "W_"] == ["W_a", "W_b"]
    assert "unless slx_vars names them" in flat(model.summary)
    with pytest.raises(ValueError, match="no regressor to lag"):
        sb.ML_SARAR.from_formula("y ~ C(area)", data, [], slx_lags=1, w_slx=w)


def test_the_rows_that_mirror_spregs_still_lag_them():
    data, w = frame(), weights()
    ols = quietly(spreg.OLS, data[["y"]].to_numpy(), np.c_[data["a"], dummies(AREA)])
    tests = ["lmwx", "rlmwx", "lmspdurbin", "lmslxerr"]
    ours = sb.diagnostics(ols, w, 0, tests=[*tests, "spillovers"])
    theirs = spreg.LMtests(ols, w)
    assert (ours["lmwx"].df, ours["spillovers"].df) == (16, 1)
    for test in tests:
        assert_allclose(ours[test].statistic, getattr(theirs, test)[0], rtol=1e-8)


def test_areas_alone_leave_no_spillovers_to_test():
    model = sb.ML_SARAR.from_formula("y ~ C(area)", frame(), [])
    assert "no X to lag" in quietly(spillovers, model)["spillovers"].note


def test_the_origin_of_a_trend_does_not_decide_whether_it_is_lagged():
    data, w = sb.load_castle()
    options = {"unit": "state", "time": "year", "effects": "both", "slx_lags": 1}
    one, other = (
        sb.ML_SARAR.from_formula(
            "homicide ~ post + C(division):t", data.assign(t=t), [], w_slx=w, **options
        ).params["W_post"]
        for t in (data["year"], data["year"] - 2000)
    )
    assert one == pytest.approx(other)
