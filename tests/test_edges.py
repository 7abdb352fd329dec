"""Data at the edge of what a statistic can bear get a note or a plainer scheme."""

from dataclasses import replace

import libpysal
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_boot as sb
from spreg_boot._comparison.ratios import _is_settled
from spreg_boot._diagnostics.analysis import Analysis
from spreg_boot._inference import refitting
from spreg_boot._linalg import sizes, spectrum
from spreg_boot._linalg.logdet import grid_points
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.families import make_filter

from .datasets import quietly, simulated


def groups(count, size):
    """Weights that link each unit to the rest of its group, and the groups' dummies."""
    W = np.kron(np.eye(count), (1 - np.eye(size)) / (size - 1))
    return W, np.kron(np.eye(count), np.ones((size, 1)))[:, 1:]


def test_candidates_with_too_few_rows_are_left_out():
    d = simulated(8)
    found = quietly(sb.compare, spreg.OLS(d.y, d.x), d.W1, 19, seed=0).to_frame()
    assert "too few rows" in found.loc["GNS", "note"]
    assert np.isfinite(found.loc["LAG", "logll"])
    with pytest.raises(ValueError, match="No candidate could be fitted"):
        sb.compare(spreg.OLS(d.y, d.x), d.W1, 19, models=["GNS", "SDEM-FAR"])


def test_equal_groups_with_their_dummies_identify_no_error_term():
    (W, dummies), d = groups(12, 5), simulated(60)
    ols = spreg.OLS(d.y, np.c_[d.x, dummies])
    found = quietly(sb.compare, ols, W, 19, models=["OLS", "ERROR"], seed=0).to_frame()
    assert "cannot vary" in found.loc["ERROR", "note"]
    table = sb.refined_lm_error(ols, W)
    assert table["p_value"].isna().all() and "Not identified" in table["note"].iloc[0]


def test_dummies_that_absorb_the_weights_are_named_in_every_result():
    d = simulated(60)
    W = sparse.block_diag([groups(1, size)[0] for size in (4, 5, 6) * 4]).toarray()
    dummies = np.repeat(np.eye(12), (4, 5, 6) * 4, axis=0)[:, 1:]
    ols = spreg.OLS(d.y, np.c_[d.x, dummies])
    found = quietly(sb.compare, ols, W, 19, models=["OLS", "LAG"], seed=0).to_frame()
    assert "absorb" in found.loc["LAG", "note"]
    model = quietly(sb.ML_SARAR, d.y, np.c_[d.x, dummies], W, [])
    assert "absorb" in " ".join(quietly(sb.bootstrap, model, B=39, seed=0).notes)


def test_failed_draws_never_settle_a_verdict_early():
    draws = np.zeros(199)
    assert _is_settled(5.0, draws, 699, 0.05)
    assert not _is_settled(5.0, np.r_[np.nan, draws], 699, 0.05)


def test_a_full_model_that_cannot_be_fitted_gives_the_restricted_scheme():
    d = simulated(40)
    exact = np.linalg.solve(np.eye(40) - 0.4 * d.W1, 1 + d.x.sum(axis=1))[:, None]
    few = simulated(8)
    wide = np.c_[few.x, np.random.default_rng(1).normal(size=(8, 3))]
    for y, x, W in ((exact, d.x, d.W1), (few.y, wide, few.W1)):
        asked = {"tests": "lml", "forms": "classic", "compare": False, "seed": 0}
        row, restricted = (
            quietly(sb.diagnostics, spreg.OLS(y, x), W, 39, scheme=own, **asked)["lml"]
            for own in ("uu", "rr")
        )
        assert "scheme is rr" in row.note
        assert_allclose(row.null_distribution, restricted.null_distribution)


def test_the_uf_scheme_gives_way_to_uu(columbus):
    ols = spreg.OLS(columbus.y, columbus.x)

    def row(test, **options):
        asked = {"tests": test, "forms": "classic", "compare": False, "seed": 0}
        return quietly(sb.diagnostics, ols, columbus.w1, 39, **asked, **options)[test]

    assert "uu was used" in row("sec", scheme="uf").note
    assert_allclose(
        row("sec", scheme="uf").null_distribution, row("sec").null_distribution
    )
    y = np.linalg.solve(
        np.eye(49) - 1.2 * columbus.W1, 30 * columbus.x[:, :1] + columbus.y
    )
    ols, explosive = (
        spreg.OLS(y, columbus.x),
        quietly(spreg.GM_Lag, y, columbus.x, w=columbus.w1),
    )
    assert "not stable" in row("lml", scheme="uf", full=explosive).note


def test_a_robust_null_fit_without_a_root_has_no_statistic(columbus, monkeypatch):
    model, null_fit = (
        sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, []),
        Analysis.null_fit,
    )
    monkeypatch.setattr(
        Analysis,
        "null_fit",
        lambda self, kind="qml": replace(null_fit(self, kind), converged=kind == "qml"),
    )

    def row(form, **options):
        asked = {"tests": "lme", "forms": form, "scheme": "rr", "seed": 0}
        return sb.diagnostics(model, columbus.w1, 39, compare=False, **asked, **options)

    with pytest.warns(sb.BootstrapWarning, match="robust fit did not converge"):
        assert np.isnan(row("het")["lme"].statistic)
    assert 0 < row("classic", resampling="rademacher")["lme"].p_bootstrap <= 1


@pytest.mark.parametrize("lam", [0.8, 0.97])
def test_a_first_look_on_a_large_map_gives_the_same_advice(lam, monkeypatch):
    d = simulated(300, rho=0, lam=lam)

    def notes():
        asked = {"tests": "rlml", "forms": "classic", "compare": False, "seed": 0}
        return (
            quietly(sb.diagnostics, spreg.OLS(d.y, d.x), d.W1, 39, **asked)
            .to_frame()["note"]
            .tolist()
        )

    expected = notes()
    monkeypatch.setattr(sizes, "LARGE_UNITS", 100)
    assert notes() == expected and expected != [""]


def test_two_stage_draws_come_from_a_stable_lag():
    d = simulated(80)
    rng = np.random.default_rng(1)
    q = rng.normal(size=(80, 2))
    endogenous = q.sum(axis=1, keepdims=True) + rng.normal(size=(80, 1))
    mean = 1 + d.x.sum(axis=1, keepdims=True) + endogenous + d.y / 10
    y = np.linalg.solve(np.eye(80) - 1.2 * d.W1, mean)
    model = quietly(spreg.GM_Lag, y, d.x, endogenous, q, w=as_w(d.W1))
    assert model.rho > 1
    row = quietly(
        sb.diagnostics, model, d.W1, 39, tests="ak", forms="classic", q=q, seed=0
    )["ak"]
    assert np.isfinite(row.null_distribution).all()


def as_w(W):
    return libpysal.weights.WSP(sparse.csr_matrix(W)).to_W(silence_warnings=True)


@pytest.mark.parametrize("lag_q", [True, False])
def test_the_instruments_of_a_durbin_model_with_an_endogenous_regressor(lag_q):
    d, rng = simulated(300), np.random.default_rng(1)
    q = d.x[:, 1:] + rng.normal(size=(300, 1))
    model = quietly(
        spreg.GM_Combo,
        d.y,
        d.x[:, :1],
        d.x[:, 1:],
        q,
        w=as_w(d.W1),
        slx_lags=1,
        lag_q=lag_q,
    )
    found = quietly(sb.bootstrap, model, d.W1, 39, q=q, seed=0).to_frame()
    assert_allclose(found["estimate"], model.betas[:, 0], rtol=1e-3)


def test_rejection_rates_of_a_lag_and_of_a_model_with_every_term(columbus, ols):
    asked = {"R": 40, "B": 39, "forms": "classic", "seed": 0, "n_jobs": 1}
    rates = sb.rejection_rates(
        ols, columbus.w1, [0.8], parameter="rho", tests="lml", **asked
    )
    assert rates["bootstrap"].item() > 0.9
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    rates = sb.rejection_rates(
        model, columbus.w1, 0, parameter="rho", tests="lme", **asked
    )
    assert rates["bootstrap"].item() < 0.2


def test_components_on_their_boundaries():
    d = simulated(100, rho=0, lam=-0.8)
    model = quietly(sb.ML_SEC, d.y, d.x, d.W1)
    lower, upper = model.variance_ratio_interval()
    assert model.boundary and lower == model.variance_ratio == 0 < upper < 2
    noise = np.random.default_rng(0).normal(size=(100, 1))
    ols = spreg.OLS(d.x[:, :1] + d.W1 @ noise, d.x)
    row = quietly(
        sb.diagnostics,
        ols,
        d.W1,
        39,
        tests="sec",
        forms="classic",
        compare=False,
        seed=0,
    )["sec"]
    assert "scheme is rr" in row.note and row.p_bootstrap <= 0.05


def test_a_real_eigenvalue_is_found_behind_complex_ones(monkeypatch):
    monkeypatch.setattr(sizes, "SMALL_UNITS", 10)
    rng = np.random.default_rng(0)
    turns = [
        [[a, b], [-b, a]] for a, b in rng.uniform([0.9, 1e-4], [0.905, 1e-3], (20, 2))
    ]
    block = sparse.block_diag([*turns, np.diag(np.linspace(-0.5, 0.6, 60))], "csr")
    assert spectrum._walk(block, 1.0, 0.1) == pytest.approx(0.6)


def test_a_correction_that_is_cut_short_says_so(columbus, monkeypatch):
    corrected_by = refitting.corrected_by
    monkeypatch.setattr(
        refitting, "corrected_by", lambda *a: (corrected_by(*a)[0], 0.5)
    )
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    with pytest.warns(sb.BootstrapWarning, match="Only 50% of the bias"):
        sb.bootstrap(model, B=39, seed=0)


def test_the_starting_grid_of_factored_errors_is_stable():
    w = Weights(simulated(40).W1)
    errors = make_filter("far", (w, w))
    assert errors.stable(grid_points(errors.axes)).all()


def test_ols_that_lost_its_digits_is_refused_with_the_cause():
    rng = np.random.default_rng(0)
    y, years = rng.normal(size=(200, 1)), rng.integers(1990, 2010, (200, 1))
    with pytest.raises(ValueError, match="nearly collinear.*centre"):
        sb.bootstrap(spreg.OLS(y, years ** np.arange(1.0, 4)), B=99)
    centred = spreg.OLS(y, (years - 2000) ** np.arange(1.0, 4))
    assert_allclose(
        sb.bootstrap(centred, B=99).to_frame()["estimate"], centred.betas[:, 0]
    )
