"""The confidence set of models."""

import warnings

import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._comparison import candidates, ratios
from spreg_boot._linalg import sizes

from .. import dense
from ..datasets import REFERENCE, load, nearest, quietly, simulated, st_louis
from ..helpers import FIRST_EIGHT, innovations, modes


def dense_models(X, W):
    return {
        label: dense.Model(
            np.c_[X, W @ X[:, 1:]] if j > 3 else X, [W] * (j % 2), [W] * (j // 2 % 2)
        )
        for j, label in enumerate(FIRST_EIGHT)
    }


def check_draws(found, models, y, labels, picks):
    """Returns how many of the largest model's samples had two modes."""
    bimodal = 0
    for label in labels:
        model = models[label]
        theta = modes(model, y)[0][1]
        beta, e = model.regress(theta, y)
        leverage = 1 - np.diag(dense.annihilator(model.filters(theta)[2] @ model.X))
        shocks = innovations(e / np.sqrt(1 - leverage), "het", found.B)
        drawn = found._draws[label]
        for b in [drawn.argmax(), *range(picks)]:
            sample = model.respond(theta, beta, shocks[b])
            peaks = modes(models["GNS"], sample)
            assert drawn[b] == pytest.approx(
                2 * (peaks[0][0] - modes(model, sample)[0][0]), abs=1e-3
            )
            bimodal += len(peaks) > 1
    return bimodal


@pytest.mark.parametrize("name", ["columbus", "baltim"])
def test_likelihoods_are_spregs_and_rs(name):
    d, R = load(name), REFERENCE[name]["r"]
    found = sb.compare(spreg.OLS(d.y, d.x), d.w1, 19, models=FIRST_EIGHT, seed=0)
    table = found.to_frame()
    assert list(table.index) == FIRST_EIGHT
    for label, key in (("LAG", "lag"), ("ERROR", "error"), ("SARAR", "sarar_w1_w1")):
        assert table.loc[label, "logll"] == pytest.approx(R[key]["logll"], abs=1e-5)
    if "durbin" in R:
        assert table.loc["SDM", "logll"] == pytest.approx(
            R["durbin"]["logLik"], abs=1e-7
        )
    for labels, estimator in (
        (("OLS", "SLX"), spreg.OLS),
        (("LAG", "SDM"), spreg.ML_Lag),
        (("ERROR", "SDEM"), spreg.ML_Error),
    ):
        for lags, label in enumerate(labels):
            theirs = quietly(estimator, d.y, d.x, w=d.w1, slx_lags=lags)
            assert table.loc[label, "logll"] == pytest.approx(theirs.logll, abs=1e-6)
    for label in FIRST_EIGHT:
        model = quietly(found.fit, label)
        assert_allclose(
            table.loc[label, ["logll", "aic", "schwarz", "parameters"]].astype(float),
            [model.logll, model.aic, model.schwarz, len(model.betas)],
        )


def test_draws_equal_plain_refits(columbus, ols):
    found = sb.compare(ols, columbus.w1, 39, models=FIRST_EIGHT, seed=0)
    check_draws(
        found,
        dense_models(columbus.X, columbus.W1),
        columbus.y[:, 0],
        FIRST_EIGHT[:-1],
        2,
    )
    for label, draws in found._draws.items():
        row = found.to_frame().loc[label]
        assert row["p_bootstrap"] == (1 + np.sum(draws >= row["lr"])) / 40


@pytest.mark.parametrize("n", [80, 260])
def test_draws_get_the_highest_of_two_modes(n):
    """With weak regressors the lag and the error term can nearly change places."""
    rng = np.random.default_rng(0)
    W, x = nearest(rng.random((n, 2)), 5).toarray(), rng.normal(size=(n, 1))
    models = dense_models(np.c_[np.ones(n), x], W)
    y = models["SARAR"].respond([0.75, -0.5], [1, 0.1], rng.normal(size=n))
    found = sb.compare(spreg.OLS(y[:, None], x), W, 39, models=FIRST_EIGHT, seed=0)
    picks = 6 if n < 100 else 1
    assert check_draws(found, models, y, ["SARAR", "SDEM"][: 1 + (n < 100)], picks) > 0


@pytest.mark.parametrize(
    ("truth", "rho", "lam", "gamma"),
    [("LAG", 0.6, 0, 0), ("ERROR", 0, 0.7, 0), ("SDM", 0.6, 0, 2), ("SLX", 0, 0, 2)],
)
def test_a_strong_truth_and_its_weights_are_found(truth, rho, lam, gamma):
    d = simulated(400, rho=rho, lam=lam)
    y = d.y[:, 0] + np.linalg.solve(np.eye(400) - rho * d.W1, gamma * d.W1 @ d.x[:, 0])
    found = sb.compare(
        spreg.OLS(y[:, None], d.x),
        {"right": d.W1, "wrong": d.W2},
        99,
        level=0.99,
        seed=0,
    )
    assert len(found.to_frame()) == 27
    assert found.best == f"{truth}[right]"
    assert not any("wrong" in label for label in found.plausible)
    assert found.model.logll == pytest.approx(found.to_frame().loc[found.best, "logll"])


def test_the_sentence_in_awkward_cases(columbus, ols):
    eight = sb.compare(ols, columbus.w1, models=FIRST_EIGHT, seed=0)
    assert "cannot tell it from ERROR" in eight.conclusion
    d = simulated(400, rho=0.6, lam=0.6)
    model = spreg.OLS(d.y, d.x)
    found = sb.compare(model, d.W1, 39, models=FIRST_EIGHT[:4], seed=0)
    assert (
        found.plausible == ["SARAR"] and "nothing larger tested it" in found.conclusion
    )
    assert (
        "nothing was compared" in sb.compare(model, d.W1, 39, models="LAG").conclusion
    )


def test_candidates_that_are_not_identified(columbus):
    with pytest.warns(sb.BootstrapWarning, match="Not identified"):
        found = sb.compare(sb.ML_SARAR(columbus.y, None, []), columbus.w1, 39, seed=0)
    table = found.to_frame()
    unjudged = [*FIRST_EIGHT[3:], "SARAR-FAR", "SDEM-FAR", "GNS-FAR"]
    assert list(table.index[table["plausible"].isna()]) == unjudged
    assert table.loc[unjudged, "note"].str.startswith("Not identified").all()
    assert "could not be judged" in found.conclusion
    assert list(table[table["plausible"]].index) == found.plausible
    assert len(found.plot().texts) == 8


def test_fits_and_draws_that_fail_are_noted(columbus, ols, monkeypatch):

    highest, fit = ratios.highest_likelihoods, candidates.Fitter._fit

    def failing_draws(structure, y, areas):
        values = highest(structure, y, areas)
        values[:2] = np.nan if not structure.size else values[:2]
        return values

    def failing_fit(self, estimator):
        result = fit(self, estimator)
        return candidates.replace(result, converged=len(result.theta) < 2)

    monkeypatch.setattr(ratios, "highest_likelihoods", failing_draws)
    monkeypatch.setattr(candidates.Fitter, "_fit", failing_fit)
    with pytest.warns(sb.BootstrapWarning):
        table = sb.compare(ols, columbus.w1, 99, models=FIRST_EIGHT, seed=0).to_frame()
    assert "failed on 2 of 99" in table.loc["OLS", "note"]
    assert (
        table.loc["GNS", "plausible"] is pd.NA and "failed" in table.loc["GNS", "note"]
    )


def test_a_spatial_models_own_terms_are_set_aside(columbus, ols):
    d, expected = columbus, sb.compare(ols, columbus.w1, 39, seed=0).to_frame()
    for model in (
        quietly(spreg.ML_Error, d.y, d.x, d.w1, slx_lags=1),
        quietly(spreg.GM_Lag, d.y, d.x, w=d.w2, slx_lags=2),
        sb.ML_SEC(d.y, d.x, d.w2, slx_lags=1),
    ):
        pd.testing.assert_frame_equal(
            sb.compare(model, d.w1, 39, seed=0).to_frame(), expected
        )


@pytest.mark.parametrize("name", ["PanelFE", "ML_LagFE", "PooledOLS"])
def test_after_spregs_panels(name):
    d = st_louis()
    found = sb.compare(quietly(getattr(spreg, name), d.y, d.x, d.w), d.w, 39, seed=0)
    lag = found.fit("LAG")
    assert lag.logll == pytest.approx(found.to_frame().loc["LAG", "logll"])
    if name != "PooledOLS":
        assert lag.rho[0] == pytest.approx(
            quietly(spreg.ML_LagFE, d.y, d.x, d.w).rho, abs=1e-5
        )


def test_when_diagnostics_compares(columbus, ols, monkeypatch):
    w, options = columbus.w1, {"B": 39, "seed": 0}
    result = sb.diagnostics(ols, w, **options)
    assert result.comparison.conclusion in " ".join(result.summary.split())
    assert "\nWHICH MODEL: " in ols.summary
    assert result.comparison.to_frame().equals(sb.compare(ols, w, **options).to_frame())
    assert result.to_frame().equals(
        sb.diagnostics(ols, w, compare=False, **options).to_frame()
    )
    lag = sb.ML_SARAR(columbus.y, columbus.x, w, [])
    for model, weights, more in (
        (ols, w, {"tests": "lme"}),
        (ols, w, {"B": 0}),
        (ols, w, {"family": "mess"}),
        (ols, [w, columbus.w2], {}),
        (lag, w, {}),
    ):
        assert sb.diagnostics(model, weights, **options | more).comparison is None
    assert (
        sb.diagnostics(lag, w, compare=True, **options).comparison.best
        == result.comparison.best
    )
    with warnings.catch_warnings(action="error"):
        sb.diagnostics(sb.ML_SARAR(columbus.y, None, []), w, **options)
    monkeypatch.setattr(sizes, "HUGE_ROWS", 40)
    assert "call spreg_boot.compare" in sb.diagnostics(ols, w, **options).summary


def test_bad_requests(columbus, ols):
    w = columbus.w1
    for arguments, options, message in (
        ((w,), {"models": ["SAC"]}, "Unknown model 'SAC'"),
        ((w, 9), {}, "at least 19"),
        (([w, columbus.w2],), {}, "name them in a dict"),
        (({},), {}, "one or more"),
        (({"a": w},), {"w_error": {"b": w}}, "same names"),
        (({"a": w, "b": 1 - np.eye(3)},), {}, r"w\['b'\] is 3 by 3"),
    ):
        with pytest.raises(ValueError, match=message):
            sb.compare(ols, *arguments, **options)
    with pytest.raises(ValueError, match="Unknown label"):
        sb.compare(ols, w, 19).fit("SAC")
