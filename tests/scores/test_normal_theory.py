"""Edgeworth expansions, judged by the exact distribution."""

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import stats

import spreg_boot as sb
from spreg_boot._linalg.imhof import probability_positive

from ..datasets import simulated
from ..helpers import exact_size, exact_tail


def case(m, r, k=3):
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(m * r), rng.random((m * r, 2))][:, :k]
    model = sb.ML_SARAR(rng.normal(size=m * r), X, [], constant=False)
    return model, X, sb.simulate.group_weights([m] * r).full()[0]


@pytest.mark.parametrize(
    ("m", "r", "sizes"),
    [
        (12, 8, [0.025, 0.028, 0.049]),
        (28, 14, [0.034, 0.036, 0.050]),
        (5, 20, [0.041, 0.044, 0.050]),
    ],
)
def test_exact_sizes_of_the_corrected_critical_values(m, r, sizes):
    model, X, W = case(m, r)
    critical = sb.refined_lm_error(model, W)["critical_value"]
    found = [
        exact_size(X, W, critical[row])
        for row in ("chi2", "edgeworth", "edgeworth_complete")
    ]
    assert_allclose(
        found, sizes, atol=1e-3
    )  # three decimals, on other uniform regressors
    assert exact_size(X, W, critical["exact"]) == pytest.approx(0.05, abs=1e-7)


@pytest.mark.parametrize("h", ["bounded", "divergent"])
@pytest.mark.parametrize("k", [0, 1, 3])
def test_published_formulas_as_printed(h, k):
    d = simulated(60)
    X, W, n = d.X[:, :k], d.W1.toarray(), 60
    model = sb.ML_SARAR(d.y, X, [], constant=False)
    S, inverse, u = W + W.T, np.linalg.inv(X.T @ X), model.u[:, 0]
    a, b, c = (np.trace(M) / n for M in (S @ W, S @ S @ S, S @ S @ S @ S))  # with h = 1
    dd, e = np.trace(X.T @ S @ S @ X @ inverse), np.trace(inverse @ X.T @ W @ X)
    f = np.trace(X.T @ S @ X @ inverse @ X.T @ S @ X @ inverse) / 2
    lm, x = n / a * (u @ W @ u / (u @ u)) ** 2, stats.chi2.isf(0.05, 1)
    v2 = (c / 4 - e * b / 3) / a**2
    v1 = 3 * v2 - (e**2 + f - dd) / a
    adjusted = lm - ((e**2 + f - dd) * lm + (3 * c - b * e) / (4 * a) * (lm - 1)) / (
        n * a
    )
    if h == "bounded":
        v1, v2 = v1 - 2 * (k + 2), v2 - 2
        adjusted += (2 * (4 - k) * lm - 6) / n
    square = v1**2 * lm / 4 + v2**2 * lm**3 / 3 - v1 * v2 * lm**2 / 2
    transformed = lm + (v1 * lm - v2 * lm**2) / n + square / n**2
    table = sb.refined_lm_error(model, W, h=h)
    assert_allclose(table["statistic"], [lm, lm, transformed, adjusted, lm, lm])
    assert table.loc["edgeworth", "critical_value"] == pytest.approx(
        x - (v1 * x - v2 * x**2) / n
    )
    assert table.loc["exact", "p_value"] == pytest.approx(
        exact_size(X, W, lm), abs=1e-8
    )


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_the_one_sided_expansions_converge_at_their_rates(alternative):
    def errors(groups):
        model, X, W = case(5, groups, k=1)
        critical = sb.refined_lm_error(model, W, alternative=alternative)[
            "critical_value"
        ]
        target = 0.05 if alternative == "greater" else 0.95
        assert exact_tail(X, W, critical["exact"]) == pytest.approx(target, abs=1e-7)
        return (critical - critical["exact"]).abs()

    # With four times the data, errors of order 1/n and n**-1.5 fall by 4 and by 8.
    gain = errors(40) / errors(160)
    assert gain["edgeworth"] == pytest.approx(4, rel=0.25)
    assert gain["edgeworth_complete"] > 6


@pytest.mark.parametrize("alternative", ["symmetric", "two-sided", "greater", "less"])
def test_p_values_agree_with_critical_values(alternative):
    model, _, W = case(5, 20)
    for row, p in sb.refined_lm_error(model, W, alternative=alternative)[
        "p_value"
    ].items():
        if 0 < p < 1:
            at_p = sb.refined_lm_error(model, W, p, alternative).loc[row]
            assert at_p["critical_value"] == pytest.approx(
                at_p["statistic"], rel=1e-6
            ), row


@pytest.mark.parametrize("alternative", ["symmetric", "two-sided", "greater", "less"])
def test_the_parametric_bootstrap_converges_to_the_exact_p_value(
    ols, columbus, alternative
):
    exact = sb.refined_lm_error(ols, columbus.w1, alternative=alternative).loc[
        "exact", "p_value"
    ]
    options = {"tests": "lme", "forms": "classic", "resampling": "normal", "seed": 0}
    row = sb.diagnostics(ols, columbus.w1, 200_000, alternative=alternative, **options)[
        "lme"
    ]
    assert abs(row.p_bootstrap - exact) < 4 * row.p_se


@pytest.mark.parametrize("ratio", [0.2, 1.0, 30.0, 1e4])
@pytest.mark.parametrize("df", [(1, 2), (3, 40), (200, 300)])
def test_far_tails_keep_their_digits(ratio, df):
    weights = np.r_[np.full(df[0], 1 / df[0]), np.full(df[1], -ratio / df[1])]
    assert probability_positive(weights) == pytest.approx(
        stats.f.sf(ratio, *df), rel=1e-6, abs=1e-300
    )


def test_local_power_is_right_to_its_order_and_the_printed_theorem_is_not():
    def errors(groups):
        model, X, W = case(5, groups)
        lam = np.array([-2, -1, 1, 2]) / np.sqrt(2 * np.sum(W * W))
        exact = [exact_size(X, W, stats.chi2.isf(0.05, 1), value) for value in lam]
        found = [sb.local_power(model, W, lam, published=p) for p in (False, True)]
        return np.abs(np.subtract(found, exact)).max(axis=1)

    # With four times the data, an error of order 1/n falls by 4, and n**-0.5 by 2.
    corrected, published = errors(30) / errors(120)
    assert corrected > 4
    assert published < 2.5


def test_local_power_against_simulated_power():
    model, X, W = case(5, 120)
    x = stats.chi2.isf(0.05, 1)
    rng, basis = np.random.default_rng(0), np.linalg.qr(X)[0]
    u = np.linalg.solve(np.eye(600) - 0.12 * W, rng.normal(size=(600, 10_000)))
    e = u - basis @ (basis.T @ u)
    lm = (600 * (e * (W @ e)).sum(axis=0) / (e * e).sum(axis=0)) ** 2 / (
        2 * np.sum(W * W)
    )
    # The expansion's own error here is 0.011, and the simulation's is 0.005.
    assert sb.local_power(model, W, 0.12) == pytest.approx(
        np.mean(lm > x), abs=0.011 + 3 * 0.005
    )


def test_the_expansions_work_past_the_exact_limit():
    d = simulated(25_000, rho=0, lam=0.02)
    table = sb.refined_lm_error(spreg.OLS(d.y, d.x, nonspat_diag=False), d.W1)
    assert_allclose(table["critical_value"][:5], stats.chi2.isf(0.05, 1), rtol=1e-3)
    assert np.isnan(table.loc["exact", "p_value"])
    assert "6,000" in table.loc["exact", "note"]
