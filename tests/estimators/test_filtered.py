"""The estimators against dense likelihoods, derivatives and covariances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spreg_boot as sb
from spreg_boot._linalg import probes, sizes
from spreg_boot._linalg.basis import Design
from spreg_boot._models.autoregression import likelihood_of
from spreg_boot._models.families import make_filter
from spreg_boot._models.layout import Layout
from spreg_boot._models.structure import Structure
from studies import yang2018

from .. import dense
from ..datasets import load, quietly, simulated
from ..helpers import estimator, prepared, slope

FAMILIES = pytest.mark.parametrize("family", ["sarar", "mess", "mess_product"])


@FAMILIES
@pytest.mark.parametrize("n", [40, 620])
def test_scores_match_numerical_derivatives(family, n):
    d, theta = simulated(n), np.array([0.35, -0.4, -0.25, 0.45])
    W, matrices = prepared(d)
    likelihood = likelihood_of(
        Structure(Design(d.X), Layout(len(d.X)), family, W, W), d.y
    )

    def ours(point):
        return likelihood(point[None], np.zeros(1, dtype=int)).take(0)

    at = ours(theta)
    assert at.value == pytest.approx(
        dense.Model(d.X, matrices, matrices, family).loglik(theta, d.y[:, 0])
    )
    assert_allclose(at.gradient, slope(lambda t: ours(t).value, theta), rtol=1e-6)
    assert_allclose(
        at.hessian, slope(lambda t: ours(t).gradient, theta, 1e-4), atol=1e-4 * n
    )


@FAMILIES
@pytest.mark.parametrize("theta", [(0.2, -0.1), (-2.5, 3.0), (0.0, 0.4)])
def test_filters_dense_and_by_action(family, theta):
    W, matrices = prepared(simulated(30))
    theta, eye = np.array(theta) / (4 if family == "sarar" else 1), np.eye(30)
    expected, derivatives = dense.filter_and_derivatives(family, matrices, theta, 30)
    ours = make_filter(family, W)
    plain, flipped = ours.operators(theta)
    inverse = np.linalg.inv(expected)
    assert_allclose(
        np.concatenate(ours.matrices(theta[None])), [expected, inverse], atol=1e-10
    )
    assert_allclose(
        [plain.apply(eye), flipped.apply(eye).T], [expected] * 2, atol=1e-10
    )
    assert_allclose([plain.solve(eye), flipped.solve(eye).T], [inverse] * 2, atol=1e-10)
    assert_allclose(plain.slopes(eye), -np.array(derivatives), atol=1e-10)
    assert_allclose(
        np.concatenate(ours.generators(theta[None])),
        -np.array(derivatives) @ inverse,
        atol=1e-8,
    )


@FAMILIES
@pytest.mark.parametrize("robust", [None, "qml", "het", "het_opg"])
@pytest.mark.filterwarnings("ignore:The mean of y")
def test_estimates_and_covariances(family, robust):
    d = simulated(90)
    W, y = prepared(d)[1], d.y[:, 0]
    ours = estimator(family, y, d.x, W, W[1:], robust=robust)
    model = dense.Model(d.X, W, W[1:], family)
    theta = model.fit(y, [0, 0, 0], [0, 1, 2], dense.centring(robust))
    assert_allclose(
        ours.betas[:, 0], np.r_[model.regress(theta, y)[0], theta], atol=1e-6
    )
    assert ours.logll == pytest.approx(model.loglik(theta, y))
    assert_allclose(ours.vm, model.covariance(theta, y, robust), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("family", ["sarar", "mess"])
@pytest.mark.parametrize("robust", [None, "qml", "het"])
def test_probing_against_exact_traces(family, robust, monkeypatch):
    d = simulated(1600, rho=0.5)
    ours = estimator(family, d.y, d.x, d.W1, d.W2, robust=robust)
    assert 0 < ours.trace_error <= probes.TRACE_TOLERANCE
    effects = ours.impacts()
    monkeypatch.setattr(sizes, "LARGE_UNITS", 1600)
    exact = estimator(family, d.y, d.x, d.W1, d.W2, robust=robust)
    assert exact.trace_error == 0
    assert_allclose(
        ours.betas,
        exact.betas,
        atol=1e-6 if robust != "het" else 1e-3 * exact.std_err.min(),
    )
    assert_allclose(ours.std_err, exact.std_err, rtol=5 * probes.TRACE_TOLERANCE)
    assert_allclose(effects, exact.impacts(), rtol=10 * probes.TRACE_TOLERANCE)


@pytest.mark.parametrize(
    ("family", "robust"), [("sarar", "qml"), ("sarar", "het"), ("mess", "qml")]
)
def test_sparse_covariances(family, robust):
    d = simulated(510)
    ours = estimator(family, d.y, d.x, d.W1, d.W2, robust=robust)
    model = dense.Model(d.X, [d.W1.toarray()], [d.W2.toarray()], family)
    theta, y = ours.betas[3:, 0], d.y[:, 0]
    assert_allclose(
        model.scores(theta, y, dense.centring(robust)) * ours.std_err[3:], 0, atol=1e-5
    )
    assert_allclose(ours.vm, model.covariance(theta, y, robust), rtol=1e-6, atol=1e-10)


def two_modes():
    """With weak regressors, rho and lam can nearly trade places."""
    d = simulated(150, seed=3)
    eye, rng = np.eye(150), np.random.default_rng(3)
    u = np.linalg.solve(eye + 0.6 * d.W1, rng.normal(size=150))
    return np.linalg.solve(eye - 0.8 * d.W1, 0.1 * d.x[:, 0] + u), d


def test_the_higher_of_two_modes_is_found_and_its_rival_named():
    y, d = two_modes()
    model = dense.Model(d.X, [d.W1.toarray()], [d.W1.toarray()])
    modes = [model.fit(y, start, [0, 1]) for start in ([0.8, -0.6], [-0.6, 0.8])]
    low, high = sorted(modes, key=lambda theta: model.loglik(theta, y))
    assert np.abs(high - low).max() > 1
    with pytest.warns(sb.ConvergenceWarning, match="close rival"):
        ours = sb.ML_SARAR(y, d.x, d.W1)
    assert_allclose(ours.betas[3:, 0], high, atol=1e-6)
    assert_allclose(ours.rivals[0][0], low, atol=1e-6)
    assert "close rival" in ours.summary


@pytest.mark.filterwarnings("ignore:The likelihood has a close rival")
@pytest.mark.parametrize("seed", range(8))
def test_no_point_of_a_fine_grid_is_higher(seed):
    rng = np.random.default_rng(seed)
    d = simulated(40, seed, *rng.uniform(-0.9, 0.9, 2))
    x, W = rng.normal(size=(40, 1)), d.W1.toarray()
    model = dense.Model(np.c_[np.ones(40), x], [W], [W])
    grid = np.linspace(-0.98, 0.98, 25)
    best = max(model.loglik([rho, lam], d.y[:, 0]) for rho in grid for lam in grid)
    assert sb.ML_SARAR(d.y, x, W).logll >= best


@pytest.mark.parametrize("n", [150, 700])
@pytest.mark.parametrize(
    ("scale", "rho"), [(1, -1.3), (0.01, 60), (4, 0.2), (1, 0.995)]
)
def test_the_true_stable_region_is_searched(n, scale, rho):
    d, rng = simulated(n), np.random.default_rng(0)
    W = scale * d.W2.toarray()
    y = np.linalg.solve(np.eye(n) - rho * W, 1 + d.x.sum(axis=1) + rng.normal(size=n))
    ours = sb.ML_SARAR(y, d.x, W, [])
    assert abs(ours.rho[0] - rho) < 4 * ours.std_err[-1]
    assert (
        abs(dense.Model(d.X, [W], []).scores(ours.rho, y, False)[0] * ours.std_err[-1])
        < 1e-3
    )


@pytest.mark.parametrize("n", [60, 620])
def test_stability_with_two_weights_follows_the_eigenvalues(n):
    W, matrices = prepared(simulated(n))
    theta = np.random.default_rng(0).uniform(-1.6, 1.6, (40 if n < 100 else 8, 2))
    roots = [np.linalg.eigvals(np.tensordot(row, matrices, 1)) for row in theta]
    expected = [not np.any((abs(r.imag) < 1e-9) & (r.real >= 1)) for r in roots]
    assert 0 < sum(expected) < len(expected)
    assert make_filter("sarar", W).stable(theta).tolist() == expected


@FAMILIES
def test_impacts_and_their_errors(family):
    d = simulated(60)
    W = [3 * d.W1.toarray(), d.W2.toarray()]
    ours = estimator(family, d.y, d.x, W, [], slx_lags=2, slx_vars=[True, False])
    assert ours.name_x[:5] == ["CONSTANT", "var_1", "var_2", "W_var_1", "W2_var_1"]

    def effects(b):
        inverse = np.linalg.inv(dense.filter_and_derivatives(family, W, b[5:], 60)[0])
        parts = (
            inverse @ (b[1] * np.eye(60) + b[3] * W[0] + b[4] * W[0] @ W[0]),
            b[2] * inverse,
        )
        direct, total = np.array([[np.trace(S), S.sum()] for S in parts]).T / 60
        return np.column_stack([direct, total - direct, total])

    gradient = slope(effects, ours.betas[:, 0])
    errors = np.sqrt(np.einsum("iab,ij,jab->ab", gradient, ours.vm, gradient))
    assert_allclose(
        ours.impacts(), np.hstack([effects(ours.betas[:, 0]), errors]), rtol=1e-6
    )


def test_likelihood_ratio_tests():
    d = load("columbus")
    ols = sb.ML_SARAR(d.y, d.x, [])
    sarar, sec = sb.ML_SARAR(d.y, d.x, d.w1), sb.ML_SEC(d.y, d.x, d.w1)
    assert ols.logll == pytest.approx(-187.377, abs=1e-3)  # spreg's OLS
    for model, share in ((sarar, 1), (sec, 0.5)):
        ratio = 2 * (model.logll - ols.logll)
        assert model.lr_test == pytest.approx(
            (ratio, share * stats.chi2.sf(ratio, model.lr_df))
        )
        assert model.aic == pytest.approx(2 * (3 + model.lr_df) - 2 * model.logll)


@pytest.mark.filterwarnings("ignore:The likelihood has a close rival")
def test_names_come_from_pandas():
    d = load("columbus")
    model = sb.ML_SARAR(
        d.table["CRIME"], d.table[d.names], [d.w1, d.w2], d.w1, slx_lags=1, vm=True
    )
    assert model.output["var_names"].tolist() == [
        *(
            "CONSTANT",
            "INC",
            "HOVAL",
            "W_INC",
            "W_HOVAL",
            "W_CRIME_1",
            "W_CRIME_2",
            "lambda",
        )
    ]
    assert "SARAR(2,1) WITH SLX" in model.summary
    assert model.rho.shape == (2,)


def test_the_pure_autoregression():
    d = load("columbus")
    y = d.y[:, 0] - d.y.mean()
    null, model = (sb.ML_SARAR(y, None, w, [], constant=False) for w in ([], d.w1))
    plain = dense.Model(np.empty((49, 0)), [d.W1], [])
    best = optimize.minimize_scalar(lambda r: -plain.loglik([r], y), bounds=(-1, 1))
    assert model.rho[0] == pytest.approx(best.x, abs=1e-5)
    result = sb.diagnostics(null, d.w1, 39, tests=["lml", "lme"], forms="all", seed=0)
    assert result["lml"].z == pytest.approx(plain.statistic([0], y, "classic", [0]))
    assert all(row.p_bootstrap == 0.05 for row in result)


@pytest.mark.filterwarnings("ignore:The regressors absorb")
def test_a_fit_that_does_not_converge_says_so():
    d = load("columbus")
    complete = (1 - np.eye(49)) / 48  # the likelihood rises without limit
    with pytest.warns(
        sb.ConvergenceWarning, match="runs to the edge, where lambda is -48"
    ):
        model = sb.ML_SARAR(d.y, d.x, [], complete)
    assert not model.converged
    assert "no solution inside the stable region" in model.summary


@pytest.mark.parametrize("sample", [13, 91, 122])
def test_no_root_is_trusted_after_the_likelihood_runs_away(sample):
    rng = np.random.default_rng(0)
    problem, Y = yang2018._samples(0, rng, 150, "mess", 50, "size", "mixture", 0.1)
    y, x = Y[:, sample], problem.design.x[:, 1:]
    w = [own.plain for own in problem.lag_weights]
    assert not quietly(sb.ML_MESS, y, x, w).converged
    with pytest.warns(UserWarning, match="did not converge|no solution"):
        sb.ML_MESS(y, x, w, robust="het")
    null = sb.ML_SARAR(y, x, [])
    with pytest.warns(sb.BootstrapWarning, match="the scheme is rr"):
        result = sb.diagnostics(
            null, w, 19, tests="sarma", forms="het", family="mess", seed=0
        )
    assert result["sarma", "het"].full == "none"
