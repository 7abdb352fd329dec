"""Spatial error components."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import spreg_boot as sb
from spreg_boot._linalg.basis import Design
from spreg_boot._models import components
from spreg_boot._models.layout import Layout
from spreg_boot._models.structure import Structure

from .. import dense
from ..datasets import load, simulated
from ..helpers import prepared, slope


@pytest.mark.parametrize("family", ["sarar", "mess"])
def test_error_components_scores_match_numerical_derivatives(family):
    d, point = simulated(40), np.array([0.3, -0.2, 0.7])
    W, matrices = prepared(d)
    model = components.Components(
        Structure(Design(d.X), Layout(len(d.X)), family, W), W[1]
    )
    likelihood = components._Likelihood(model, d.y[:, 0])
    plain = dense.Model(d.X, matrices, [], family)

    def expected(p):
        return dense.components_loglik(
            plain, matrices[1], np.r_[p[:2], likelihood.ratio(p[2])], d.y[:, 0]
        )

    at = likelihood(point[None], np.zeros(1, dtype=int)).take(0)
    assert at.value == pytest.approx(expected(point))
    assert_allclose(at.gradient, slope(expected, point), rtol=1e-6)
    assert_allclose(
        at.hessian, slope(lambda p: slope(expected, p, 1e-4), point, 1e-4), atol=1e-3
    )


def components_sample(n, ratio, seed=0, law="normal"):
    d, rng = simulated(n), np.random.default_rng(seed)
    v, eps = sb.simulate.errors((2, n), law, seed=rng)
    return d, 1 + d.x.sum(axis=1) + np.sqrt(ratio) * (d.W1 @ v) + eps


@pytest.mark.parametrize(("family", "n"), [("sarar", 80), ("mess", 80), ("sarar", 620)])
def test_error_components_with_a_lag(family, n):
    d, y = components_sample(n, 4)
    W1, W2 = prepared(d)[1]
    ours = sb.ML_SEC(y, d.x, W1, W2, family=family)
    model = dense.Model(d.X, [W2], [], family)
    theta = np.r_[ours.rho, ours.variance_ratio]

    def loglik(point):
        return dense.components_loglik(model, W1, point, y)

    assert ours.logll == pytest.approx(loglik(theta))
    assert_allclose(slope(loglik, theta), 0, atol=1e-4)
    vm = np.linalg.inv(
        dense.components_information(model, W1, ours.betas[:3, 0], theta, ours.sig2)
    )
    assert_allclose(ours.vm, vm[:4, :4], rtol=1e-5, atol=1e-9)
    assert ours.variance_ratio_se == pytest.approx(np.sqrt(vm[4, 4]), rel=1e-5)
    values, vectors = linalg.eigh(np.eye(n) + theta[1] * W1 @ W1.T)
    assert_allclose(
        ours.e_filtered, vectors / np.sqrt(values) @ vectors.T @ ours.u, atol=1e-9
    )
    assert ours.sig2_v == pytest.approx(ours.sig2 * ours.variance_ratio)


@pytest.mark.slow
def test_error_components_qml_errors_follow_a_simulation():
    ratios, plain, robust = [], [], []
    for seed in range(150):
        d, y = components_sample(150, 1.0, seed, "chi2")
        sampled = sb.ML_SEC(y, d.x, d.W1, robust="qml")
        ratios.append(sampled.variance_ratio)
        plain.append(sb.ML_SEC(y, d.x, d.W1).variance_ratio_se)
        robust.append(sampled.variance_ratio_se)
    assert np.nanmedian(np.divide(robust, plain)) > 1
    spread = stats.iqr(ratios, scale="normal")
    assert np.nanmedian(robust) == pytest.approx(spread, rel=0.3)


@pytest.mark.parametrize("boundary", ["sig2_v", "sig2"])
def test_a_variance_at_zero_is_an_ordinary_result(boundary):
    rng, n = np.random.default_rng(0), 120
    W = sb.simulate.group_weights([4] * 30).full()[0]
    x = rng.normal(size=n)
    noise = rng.normal(size=n)
    # Errors that are less, or more, alike within groups than any variance allows.
    y = x + (noise - 0.5 * W @ noise if boundary == "sig2_v" else W @ W @ noise)
    ours = sb.ML_SEC(y, x, W)
    assert ours.converged
    assert (ours.boundary, getattr(ours, boundary)) == (boundary, 0)
    assert np.isnan(ours.variance_ratio_se)
    assert "on the boundary" in ours.summary
    plain = (
        sb.ML_SARAR(y, x, [])
        if boundary == "sig2_v"
        else sb.ML_SARAR(
            np.linalg.solve(W, y),
            np.linalg.solve(W, np.c_[np.ones(n), x]),
            [],
            constant=False,
        )
    )
    assert_allclose(
        [ours.betas[:, 0], ours.std_err], [plain.betas[:, 0], plain.std_err], rtol=1e-4
    )


@pytest.mark.parametrize("lagged", [0, 1])
@pytest.mark.parametrize("ratio", [0, 4])
def test_the_ratios_interval_inverts_a_dense_likelihood_ratio(ratio, lagged):
    d, rng = simulated(120), np.random.default_rng(0)
    W, L = d.W1.toarray(), d.W2.toarray()
    y = (
        d.x.sum(axis=1)
        + np.sqrt(ratio) * W @ rng.normal(size=120)
        + rng.normal(size=120)
    )
    model = pickle.loads(pickle.dumps(sb.ML_SEC(y, d.x, W, [L] * lagged)))

    def loglik(rho, ratio):
        root = np.linalg.cholesky(np.eye(120) + ratio * W @ W.T)
        filter_ = np.linalg.solve(root, np.eye(120) - rho * L)
        ssr = np.linalg.lstsq(np.linalg.solve(root, d.X), filter_ @ y)[1][0]
        return np.linalg.slogdet(filter_)[1] - 60 * (np.log(2 * np.pi * ssr / 120) + 1)

    def statistic(end):
        rho = optimize.minimize_scalar(lambda r: -loglik(r, end), bounds=(-1, 1)).x
        return 2 * (model.logll - loglik(lagged * rho, end))

    lower, upper = model.variance_ratio_interval(0.9)
    assert (lower == 0) == (ratio == 0) == (statistic(0) < 2.7055)
    for end in filter(None, (lower, upper)):
        assert statistic(end) == pytest.approx(2.7055, abs=5e-3)
    shown = "{:.4g} to {:.4g}".format(*model.variance_ratio_interval())
    assert shown in " ".join(model.summary.split())


def test_every_table_has_the_ratio():
    d = load("columbus")
    model = sb.ML_SEC(d.y, d.x, d.w1)
    assert all("1.4524" in text for text in (model._repr_html_(), model.to_latex()))
    row = model.__maketables_coef_table__.loc["Variance ratio"]
    assert row["b"] == model.variance_ratio and np.isnan(row["p"])
