"""A lag that depends on where y has its zero."""

import numpy as np
import pytest
import spreg

import spreg_boot as sb

from ..datasets import load, quietly, standardized

D = load("columbus")
IS_ISLAND = np.isin(np.arange(49), [0, 20])
ISLANDS = standardized(D.W1 * np.outer(~IS_ISLAND, ~IS_ISLAND))


@pytest.mark.parametrize("estimator", [sb.ML_SARAR, sb.ML_MESS])
@pytest.mark.parametrize(
    ("W", "advice"),
    [(ISLANDS, "a dummy for the islands"), (1.0 * (D.W1 > 0), "row sums")],
)
def test_the_warning_names_a_column_that_ends_it(estimator, W, advice):
    with pytest.warns(sb.ConvergenceWarning, match=advice):
        estimator(D.y + 1000, D.x, W, [])
    mended = sb.ML_SARAR(D.y + 1000, np.c_[D.x, W.sum(axis=1)], W, [])
    assert f"estimate is then {mended.rho[0]:.3g}" in " ".join(
        quietly(sb.ML_SARAR, D.y + 1000, D.x, W, []).summary.split()
    )


def test_it_is_silent_where_the_zero_hardly_matters_or_there_is_no_lag():
    assert "zero" not in sb.ML_SARAR(D.y, D.x, ISLANDS, []).summary
    assert "zero" not in sb.ML_SARAR(D.y + 1000, D.x, [], ISLANDS).summary


def test_the_other_calls_say_so_too():
    lag = quietly(spreg.ML_Lag, D.y + 1000, D.x, ISLANDS)
    with pytest.warns(sb.BootstrapWarning, match="where y has its zero"):
        sb.bootstrap(lag, ISLANDS, 39, seed=0)
    res = sb.diagnostics(spreg.OLS(D.y, D.x), 1.0 * (D.W1 > 0), 39, seed=0)
    assert res.notes[0] == (
        "The weights are not row-standardized. So the lag tests depend on where y has "
        "its zero."
    )
    assert "where y has its zero" in res.comparison.to_frame().loc["LAG", "note"]


def test_select_says_so_too():
    chosen = quietly(sb.select, D.y, D.x, 1.0 * (D.W1 > 0), B=39, seed=0, mprint=False)
    assert "where y has its zero" in " ".join(chosen.summary.split())


UNIT, TIME = np.tile(np.arange(49), 6), np.repeat(np.arange(6), 49)


def _trending(kind, W, slope, more=(), effects="both"):
    """A fit to a lag model's y, with a common trend added afterwards."""
    x, e = np.random.default_rng(0).normal(size=(2, 6, 49))
    spread = np.linalg.inv(np.eye(49) - 0.45 / np.abs(np.linalg.eigvals(W)).max() * W)
    y = ((x + e) @ spread.T).ravel() + slope * TIME
    rows = np.arange(294) % 50 != 7 if kind == "holes" else slice(None)
    estimator = sb.DynamicPanel if kind == "dynamic" else sb.ML_SARAR
    X, ids = np.column_stack([x.ravel(), *more]), {"unit": UNIT, "time": TIME}
    ids = {name: own[rows] for name, own in ids.items()}
    return quietly(estimator, y[rows], X[rows], W, [], effects=effects, **ids)


@pytest.mark.parametrize("kind", ["balanced", "holes", "dynamic"])
@pytest.mark.parametrize("W", [ISLANDS, 1.0 * (D.W1 > 0)])
def test_a_trend_that_time_effects_cannot_take_from_the_lag_leaves_no_interval(kind, W):
    assert _trending(kind, W, 0).conf_int().notna().all(axis=None)
    fit = _trending(kind, W, 5)
    assert "times each period's dummy" in " ".join(fit.summary.split())
    assert fit.conf_int().isna().all(axis=None)
    assert quietly(sb.bootstrap, fit, B=39, seed=0).conf_int().isna().all(axis=None)

    columns = [W.sum(axis=1)[UNIT] * (t == TIME) for t in range(2, 6)]
    columns += [W.sum(axis=1)[UNIT] * (TIME == 1)] * (kind != "dynamic")
    flat, steep = (_trending(kind, W, slope, columns) for slope in (0, 5))
    assert steep.rho == pytest.approx(flat.rho, abs=1e-5)
    assert steep.conf_int().iloc[-1].notna().all()


@pytest.mark.parametrize("kind", ["balanced", "holes"])
def test_so_does_a_trend_among_the_regressors(kind):
    fit = _trending(kind, ISLANDS, 5, [TIME], effects="unit")
    assert np.isnan(fit.std_err).all()
