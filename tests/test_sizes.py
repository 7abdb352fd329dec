"""Each size path, reached by lowering its threshold and held to the path below it."""

import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._linalg import sizes, weights

from . import dense
from .datasets import quietly, simulated
from .helpers import innovations

pytestmark = pytest.mark.usefixtures("exact_draws")
N = 300
# In rising order, with how closely the draws' statistics must match below and above.
THRESHOLDS = {
    "DENSE_UNITS": 2e-4,
    "SMALL_UNITS": 2e-4,
    "LARGE_UNITS": 2e-3,
    "MATRIX_UNITS": 2e-4,
}


def lower(monkeypatch, count):
    """Put the map above the first ``count`` thresholds, and below the others."""
    for j, name in enumerate(THRESHOLDS):
        monkeypatch.setattr(sizes, name, N - 10 if j < count else N + 10)


def fit_tests_and_intervals(p, q, panel):
    d = simulated(N, rho=0.3 * p, lam=0.3 * q)
    y, x, options = d.y, d.x, {}
    if panel:
        noise = np.random.default_rng(1).normal(size=(3 * N, 3))
        y, x = np.tile(y, (3, 1)) + noise[:, :1], np.tile(x, (3, 1)) + noise[:, 1:]
        time, unit = np.divmod(np.arange(3 * N), N)
        y, options = y + noise[:, 1:2], {"unit": unit, "time": time, "effects": "both"}
    model = sb.ML_SARAR(y, x, [d.W1] * p, [d.W1] * q, robust="het", **options)
    # Past MATRIX_UNITS the rows are reordered, and so get other random numbers.
    rows = sb.diagnostics(model, d.W1, 39, scheme="rr", compare=False, seed=0)
    boot = quietly(sb.bootstrap, model, B=39, seed=0)
    return (
        np.r_[model.betas[:, 0], model.std_err, model.impacts().to_numpy().ravel()],
        np.sqrt(rows.to_frame()["statistic"].abs()),
        boot._coefficients[4],
        [
            np.sqrt(row.null_distribution) if row.df > 1 else row.null_distribution
            for row in rows
        ],
    )


@pytest.mark.parametrize(
    ("p", "q", "panel"), [(0, 0, 0), (1, 0, 0), (0, 1, 1), (1, 1, 0)]
)
def test_each_path_equals_the_one_below(p, q, panel, monkeypatch):
    lower(monkeypatch, 0)
    below = fit_tests_and_intervals(p, q, panel)
    for count, (name, tolerance) in enumerate(THRESHOLDS.items(), 1):
        lower(monkeypatch, count)
        above = fit_tests_and_intervals(p, q, panel)
        for one, other in list(zip(above, below, strict=True))[: 3 + (count < 4)]:
            assert_allclose(one, other, atol=tolerance, err_msg=name)
        below = above


def test_a_reordered_map_gives_the_same_comparison(monkeypatch):
    d = simulated(N)
    frame = {"y": d.y[:, 0], "a": d.x[:, 0]}
    model = sb.ML_SARAR.from_formula("y ~ a + I(a**2)", pd.DataFrame(frame), [], [])

    def results():
        found = sb.compare(model, d.W1, 39, models=["LAG", "SDEM-FAR"], seed=0)
        return np.r_[found.to_frame()["logll"], found._by_model()[2][found.best][:, 0]]

    expected = results()
    monkeypatch.setattr(sizes, "MATRIX_UNITS", N - 1)
    assert_allclose(results(), expected, atol=1e-5)


def test_crowded_weights_are_dense_at_any_size(monkeypatch):
    expected = fit_tests_and_intervals(1, 0, 0)
    monkeypatch.setattr(weights, "DENSE_SHARE", 0)
    for one, other in zip(fit_tests_and_intervals(1, 0, 0), expected, strict=True):
        assert_allclose(one, other, atol=2e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [("HUGE_ROWS", 100), ("INSTRUMENT_COLUMNS", 1), ("POOL_VALUES", 100)],
)
def test_a_leaner_full_model_moves_no_draw_far(name, value, monkeypatch):
    """Both fits are consistent, so they differ by a part in the root of n."""
    d = simulated(900)

    def rows():
        return sb.diagnostics(spreg.OLS(d.y, d.x), d.W1, 99, tests="sarma", seed=0)

    expected = rows()
    monkeypatch.setattr(sizes, name, value)
    gaps = [
        np.abs(np.sqrt(a.null_distribution) - np.sqrt(b.null_distribution)).mean()
        for a, b in zip(rows(), expected, strict=True)
    ]
    assert 0 < max(gaps) < 3 / np.sqrt(900)


def test_past_many_columns_only_optional_work_is_left_out(ols, columbus, monkeypatch):
    expected = sb.diagnostics(ols, columbus.w1, 39, seed=0).to_frame()["p_bootstrap"]
    monkeypatch.setattr(sizes, "WIDE_COLUMNS", 1)
    result = sb.diagnostics(ols, columbus.w1, 39, seed=0)
    found = result.to_frame()["p_bootstrap"].dropna()
    assert result.comparison is None and "Left out" in result["lmwx"].note
    assert len(found) == 11 and found.equals(expected[found.index])
    named = sb.diagnostics(ols, columbus.w1, 39, tests="lmwx", seed=0)
    assert named["lmwx"].p_bootstrap == expected["lmwx", "classic"]


def test_gns_on_a_larger_map_has_the_same_draws_and_like_intervals(monkeypatch):
    d = simulated(N, rho=0.7, lam=-0.5)
    y = d.y[:, 0] + 2 * np.linalg.solve(np.eye(N) - 0.7 * d.W1, d.W1 @ d.x[:, 0])
    model = sb.ML_SARAR(y, d.x, d.W1, slx_lags=1)
    below = sb.bootstrap(model, B=399, seed=0)
    monkeypatch.setattr(sizes, "SMALL_UNITS", N - 1)
    above = sb.bootstrap(model, B=399, seed=0)
    assert_allclose(above.draws, below.draws, atol=1e-5)
    for one, other in (
        (above.to_frame(), below.to_frame()),
        (above.impacts(), below.impacts()),
    ):
        gaps = (one - other)[["lower", "upper"]].abs().max(axis=1)
        assert (gaps < 0.4 * other["std_err"]).all()


@pytest.mark.parametrize("form", ["classic", "het"])
def test_a_draw_after_a_lag_on_a_large_map_equals_a_dense_refit(form):
    d = simulated(2100, lam=0)
    model = sb.ML_SARAR(d.y, d.x, d.W1, [], robust="het" if form == "het" else None)
    row = sb.diagnostics(
        model, d.W1, 39, tests="lmwx", forms=form, scheme="rr", seed=0
    )["lmwx"]
    W, shocks = d.W1.toarray(), innovations(model.e_filtered[:, 0], form, 39)[0]
    plain = dense.Model(d.X, [W], [], wx=tuple((W @ d.x).T))
    sample = plain.respond(model.rho, model.betas[:3, 0], shocks)
    rho = sb.ML_SARAR(sample, d.x, d.W1, [], robust=model.robust).rho
    expected = plain.statistic(rho, sample, form, [1, 2], [0])
    assert row.null_distribution[0] == pytest.approx(expected, abs=2e-3)
