"""Panels: against dense Kronecker products, and their invariances."""

import libpysal
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_boot as sb
from spreg_boot._bootstrap.draws import Draws
from spreg_boot._models.layout import Panel

from .. import dense
from ..datasets import quietly, simulated, st_louis
from ..helpers import long_frame


def panel(N, T=4, seed=0):
    d, rng = simulated(N), np.random.default_rng(seed)
    x = rng.normal(size=(N * T, 2))
    y = x.sum(axis=1) + np.tile(3 * rng.normal(size=N), T) + rng.normal(size=N * T)
    y = np.linalg.solve(np.eye(N) - 0.2 * d.W1, y.reshape(T, N).T).T.reshape(-1, 1)
    return y, x, d.W1.toarray(), d.W2.toarray()


def fit(name, y, x, W, **options):
    w = libpysal.weights.full2W(W, silence_warnings=True)
    return quietly(getattr(spreg, name), y, x, w, **options)


def within(values, T):
    return np.kron(linalg.helmert(T), np.eye(len(values) // T)) @ values


def statistics(model, w, **options):
    return sb.diagnostics(model, w, 0, **options).to_frame()["statistic"]


def shocks(E, kind, column):
    """One draw from (periods, units) residuals: row by row, or a sign a unit."""
    periods, N = E.shape
    numbers = Draws(kind, 0, 39, Panel(N, periods)).numbers(0)[:, column]
    if kind == "iid":
        return (E - E.mean()).T.ravel()[numbers].reshape(N, periods).T
    return E * numbers


def expected(model, theta, y, form, periods, tested, nuisance=()):
    """``dense.Model.statistic``, with the clustered covariance for het."""

    class Clustered(dense.Model):
        def moments(self, theta, y, form):
            S, _, D = super().moments(theta, y, form)
            return S, dense.panel_het(self, theta, y, periods), D

    model = Clustered(**vars(model)) if form == "het" else model
    return model.statistic(theta, y, form, tested, nuisance)


@pytest.mark.parametrize("N", [30, 260])
@pytest.mark.parametrize("name", ["PanelFE", "PooledOLS"])
@pytest.mark.parametrize("form", ["classic", "opg", "het", "standardized_opg"])
def test_statistics_and_draws(N, name, form):
    y, x, W1, W2 = panel(N, 3)
    fitted, periods = fit(name, y, x, W1), 2 if name == "PanelFE" else 3
    X, y = (
        (within(x, 3), within(y, 3)) if periods == 2 else (np.c_[np.ones(3 * N), x], y)
    )
    lag, error = (np.kron(np.eye(periods), W) for W in (W1, W2))
    model = dense.Model(X, [lag], [error])
    result = sb.diagnostics(fitted, W1, 39, w_error=W2, forms=form, scheme="rr", seed=0)

    beta, e = model.regress([0, 0], y[:, 0])
    eps = shocks(e.reshape(periods, N), result["sarma"].resampling, 5)
    for test, terms in (("sarma", ([0, 1], [])), ("rlml", ([0], [1]))):
        if form == "standardized_opg" and test == "rlml":
            continue
        row = result[test]
        found = row.z if row.df == 1 else row.statistic, row.null_distribution[5]
        for value, sample in zip(found, (y[:, 0], X @ beta + eps.ravel()), strict=True):
            if form == "standardized_opg":
                assert value == pytest.approx(model.standardized_opg([0, 0], sample))
            else:
                assert value == pytest.approx(
                    expected(model, [0, 0], sample, form, periods, *terms)
                )


@pytest.mark.parametrize("form", ["classic", "het"])
@pytest.mark.parametrize(
    "name", ["ML_LagFE", "Panel_FE_Lag", "ML_ErrorFE", "Panel_FE_Error"]
)
@pytest.mark.usefixtures("exact_draws")
def test_conditional_tests_after_fixed_effects(name, form):
    y, x, W, _ = panel(30)
    test, free = ("lme", 0) if "Lag" in name else ("lml", 1)
    row = sb.diagnostics(
        fit(name, y, x, W), W, 39, tests=test, forms=form, scheme="rr", seed=0
    )[test]
    big, y = np.kron(np.eye(3), W), within(y, 4)[:, 0]
    model = dense.Model(within(x, 4), [big], [big])
    theta = model.fit(y, [0, 0], [free], dense.centring(form))
    assert row.z == pytest.approx(
        expected(model, theta, y, form, 3, [1 - free], [free]), abs=1e-6
    )

    beta, e = model.regress(theta, y)
    eps = shocks(e.reshape(3, 30), row.resampling, 0)
    sample = model.respond(theta, beta, eps.ravel())
    theta = model.fit(sample, theta, [free], dense.centring(form))
    value = expected(model, theta, sample, form, 3, [1 - free], [free])
    assert row.null_distribution[0] == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("name", ["PanelFE", "ML_LagFE"])
def test_effects_and_the_order_of_units_and_periods_change_nothing(name):
    y, x, W, W2 = panel(30)
    rng = np.random.default_rng(1)
    plain = statistics(fit(name, y, x, W), [W, W2])
    shifted = y + np.tile(100 * rng.normal(size=30), 4)[:, None]
    assert_allclose(statistics(fit(name, shifted, x, W), [W, W2]), plain, rtol=1e-7)
    units = rng.permutation(30)
    rows = (30 * np.array([2, 0, 3, 1])[:, None] + units).ravel()
    W, W2 = W[units][:, units], W2[units][:, units]
    assert_allclose(
        statistics(fit(name, y[rows], x[rows], W), [W, W2]), plain, rtol=1e-7
    )


@pytest.mark.parametrize("full", ["ml", "gm"])
def test_time_dummies_and_the_unrestricted_panel_fit(full):
    y, x, W, _ = panel(40)
    dummies = np.repeat(np.eye(4)[:, 1:], 40, axis=0)
    model = fit("PanelFE", y, np.c_[x, dummies], 2 * W)
    result = sb.diagnostics(model, 2 * W, 99, full=full, seed=0)
    assert result["lmwx"].df == 2
    assert all(np.isfinite(row.null_distribution).all() for row in result)
    assert ("GM" in result["sarma"].full) == (full == "gm")
    assert result.summary in model.summary
    big = np.kron(np.eye(3), 2 * W)
    plain = dense.Model(within(np.c_[x, dummies], 4), [big], [])
    assert result["lml"].z == pytest.approx(
        plain.statistic([0], within(y, 4)[:, 0], "classic", [0])
    )


def test_spregs_own_time_effects_and_a_given_full_model():
    d = st_louis()
    model, lag = (
        quietly(getattr(spreg, name), d.y, d.x, d.w) for name in ("PanelFE", "ML_LagFE")
    )
    own, given = (
        sb.diagnostics(model, d.w, 39, tests="lml", full=full, seed=0)["lml"]
        for full in (None, lag)
    )
    assert_allclose(own.null_distribution, given.null_distribution, atol=1e-4)
    if spreg.__version__ != "1.9.0":
        timed = quietly(spreg.PanelFE, d.y, d.x, d.w, time_effects=True)
        dummies = np.repeat(np.eye(3)[:, 1:], 78, axis=0)
        by_hand = quietly(spreg.PanelFE, d.y, np.c_[d.x, dummies], d.w)
        assert_allclose(statistics(timed, d.w), statistics(by_hand, d.w))


def test_period_dummies_and_trends_are_no_sign_of_a_wrong_order():
    d, period = st_louis(), np.repeat(range(3), 78)
    for columns in (np.eye(3)[period, 1:], period):
        model = quietly(spreg.PanelFE, d.y, np.c_[d.x, columns], d.w)
        notes = sb.diagnostics(model, d.w, 0, tests="lml").notes
        assert not any("look sorted by unit" in note for note in notes)


def test_bad_panels():
    y, x, W, _ = panel(30)
    model = fit("PanelFE", y, x, W)
    with pytest.raises(ValueError, match="30 units in 4 periods.*one cross-section"):
        sb.diagnostics(model, np.kron(np.eye(4), W))
    # spreg itself refuses these two in some versions, so the fitted model is edited.
    model.x = np.c_[x[:, 0], np.tile(np.arange(30) / 7, 4)]
    with pytest.raises(ValueError, match="'var_2'.*fixed effects absorb"):
        sb.diagnostics(model, W)
    model.t = 1
    with pytest.raises(ValueError, match="one period"):
        sb.diagnostics(model, W)


def test_intervals_and_rejection_rates_work_on_panels():
    y, x, W, _ = panel(40)
    model = fit("ML_LagFE", y, x, W)
    lower, upper = sb.confidence_interval(
        model, W, "rho", B=3999, form="classic", seed=0
    )
    assert lower < model.rho < upper
    # spreg's standard error counts N T observations, where N (T - 1) are left.
    error = model.std_err[-1] * np.sqrt(4 / 3)
    assert upper - lower == pytest.approx(3.92 * error, rel=0.1)
    rates = sb.rejection_rates(
        fit("PanelFE", y, x, W), W, 0.7, "wild", 5, 39, tests="lme", seed=0
    )
    assert (rates["bootstrap"] == 1).all()


def test_with_holes_a_lag_made_by_hand_is_neither_denied_nor_tested_again():
    frame, W1, _ = long_frame()
    frame, places = frame.drop([3, 50, 90]), {"unit": "id", "time": "year"}
    frame["Wa"] = quietly(sb.spatial_lag, frame, "a", W1, **places)
    fit = sb.ML_SARAR.from_formula("y ~ a + Wa", frame, [], **places)
    found = sb.diagnostics(fit, W1, 39, seed=0)
    words = " ".join(found.summary.split())
    assert "has spillovers through Wa" in words and "need spillovers" not in words
    assert found["lmwx"].df == 1
