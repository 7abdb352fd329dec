"""The tests after counts and binary outcomes."""

import numpy as np
import pytest
import spreg
from scipy import optimize

import spreg_boot as sb
from spreg_boot._linalg.weights import Weights
from spreg_boot._readers.reading import read_null
from spreg_boot._scores import probit

from ..datasets import load, quietly
from ..readers.counts import carolina

sm = pytest.importorskip("statsmodels.api")
PROBIT = {
    "kelejian_prucha": "KP_error",
    "pinkse": "Pinkse_error",
    "pinkse_slade": "PS_error",
}


def deaths(data, y=None):
    x, y = sm.add_constant(data["nonwhite"]), data["deaths"] if y is None else y
    return sm.GLM(y, x, sm.families.Poisson(), exposure=data["births"]).fit()


def baltimore():
    own = load("baltim")
    return own, quietly(spreg.Probit, 1.0 * (own.y > 40), own.x, own.w2, spat_diag=True)


def test_the_refit_is_a_fixed_point_of_the_variance_and_the_mean():
    data, _ = carolina()
    y = np.random.default_rng(0).negative_binomial(20, 20 / (20 + data["births"] / 50))
    null = read_null(deaths(data, y))
    mu = data["births"].to_numpy() * np.exp(null.data.x @ null.estimates.beta)
    residuals = y / mu - 1

    def loss(logs):
        variances = np.exp(logs[0]) / mu + np.exp(logs[1])
        return np.sum(np.log(variances) + residuals**2 / variances)

    phi, alpha = np.exp(optimize.minimize(loss, [0, -3]).x)
    precisions = 1 / (1 / mu + alpha / phi)
    np.testing.assert_allclose(null.data.precisions, precisions, rtol=0.05)
    scores = null.data.x * (null.data.precisions * residuals)[:, None]
    assert np.abs(scores.sum(axis=0) / np.linalg.norm(scores, axis=0)).max() < 1e-3


def test_the_error_test_is_the_score_of_a_latent_error():
    data, w = carolina()
    fit = sm.Logit(data["high"], sm.add_constant(data["nonwhite"])).fit(disp=0)
    u, W = fit.resid_response.to_numpy(), w.sparse.toarray()
    products = (W + W.T) * np.outer(u, u)
    variance = np.square(products.sum(axis=1)).sum() / 3 + np.square(products).sum() / 6
    expected = u @ W @ u / np.sqrt(variance)
    found = sb.diagnostics(fit, w, B=0)["lme"].z
    assert found == pytest.approx(expected, rel=1e-6)


def test_overdispersion_does_not_pass_for_dependence():
    (data, w), rng = carolina(), np.random.default_rng(0)
    found = []
    for _ in range(60):
        mean = data["births"] / 10 * rng.gamma(2, 1 / 2, len(data))
        found.append(sb.diagnostics(deaths(data, rng.poisson(mean)), w, 0, tests="lme"))
    z = np.array([own["lme"].z for own in found])
    assert abs(z.mean()) < 3 / np.sqrt(len(z)) + 0.2 and 0.7 < z.std() < 1.3


def test_the_block_says_what_it_tested_and_what_to_do():
    data, w = carolina()
    lagged = sb.spatial_lag(data, "nonwhite", w)
    y = np.random.default_rng(0).poisson(data["births"] / 100 * np.exp(3 * lagged))
    words = " ".join(sb.diagnostics(deaths(data, y), w, 99, seed=0).summary.split())
    assert "(the linear predictor), at a refit that allows for overdispersion" in words
    assert f"Pearson dispersion is {deaths(data, y).pearson_chi2 / 98:.3g}" in words
    assert "from spatial_lag" in words and "Fit a lag" not in words


def test_least_squares_on_rare_counts_points_to_a_count_model():
    data, w = carolina()
    for y, is_rare in ((data["deaths"] // 4, True), (data["births"], False)):
        fit = sm.OLS(y, sm.add_constant(data["nonwhite"])).fit()
        notes = " ".join(sb.diagnostics(fit, w, 0).notes)
        assert ("Poisson model" in notes) == is_rare


def test_the_three_probit_tests_equal_spregs_and_stand_in_its_summary():
    own, fit = baltimore()
    result = sb.diagnostics(fit, own.w2, 99, seed=0, resampling="mammen")
    for name, attribute in PROBIT.items():
        row = result[name]
        expected = getattr(fit, attribute)
        np.testing.assert_allclose([row.statistic, row.p_asymptotic], expected, 1e-6)
        assert row.resampling == "normal" and 0 < row.p_bootstrap <= 1
    assert result.summary in fit.summary


def test_a_probit_draw_is_refitted_as_spreg_would():
    own, fit = baltimore()
    index = own.X @ fit.betas[:, 0]
    events = index + np.random.default_rng(0).normal(size=len(index)) > 0
    fits = probit.Probits(own.X, index).fit(2.0 * events[:, None] - 1)
    again = quietly(spreg.Probit, 1.0 * events[:, None], own.x, own.w2, spat_diag=True)
    w = Weights(own.w2.sparse)
    assert probit.kelejian_prucha(w, fits) == pytest.approx(again.KP_error[0], abs=2e-3)
    assert probit.pinkse(w, fits) ** 2 == pytest.approx(again.Pinkse_error[0], abs=2e-3)
