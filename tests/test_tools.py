"""Confidence sets, model selection, rejection rates and the simulation designs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spreg_boot as sb
from spreg_boot._inference.inversion import Inversion

from . import dense
from .datasets import simulated
from .test_draws import estimator, innovations
from .test_normal_theory import exact_size


@pytest.mark.parametrize("form", ["classic", "het"])
@pytest.mark.parametrize(
    ("family", "both"), [("sarar", False), ("mess", False), ("sarar", True)]
)
def test_the_curve_is_a_plain_bootstrap_test_of_each_value(family, both, form):
    d, B = simulated(70), 39
    W1, W2, y = d.W1.toarray(), d.W2.toarray(), d.y[:, 0]
    errors = [W2] * both
    fitted = estimator(
        family, y, d.x, W1, errors, robust="het" if form == "het" else None
    )
    found = sb.confidence_interval(fitted, W1, "rho", 0.9, B, w_error=errors, seed=0)
    assert found.lower < found.estimate == pytest.approx(fitted.rho[0])
    assert found.estimate < found.upper
    curve = found.curve.drop(found.dismissed)
    inside = (curve.index > found.lower) & (curve.index < found.upper)
    assert (curve[inside] > 0.1).all() and (curve[~inside] <= 0.1).all()

    model = dense.Model(d.X, [W1], errors, family)
    free = [1] * both
    value = curve.index[inside][2]
    theta = np.r_[value, fitted.lam]

    def z(sample):
        return model.statistic(
            model.fit(sample, theta, free, form == "het"), sample, form, [0], free
        )

    errors = innovations(fitted.e_filtered[:, 0], form, B)
    above = sum(
        z(model.respond(theta, fitted.betas[:3, 0], eps)) >= z(y) for eps in errors
    )
    assert curve[value] == pytest.approx(2 * (1 + min(above, B - above)) / (B + 1))


def test_in_a_large_sample_the_set_is_walds_interval():
    d = simulated(700, rho=0, lam=0.4)
    model = sb.ML_SARAR(d.y, d.x, [], d.W1)
    found = sb.confidence_interval(model, d.W1, "lam", B=499, seed=0)
    assert_allclose(
        found,
        model.lam + [-1.96, 1.96] * model.std_err[-1:],
        atol=0.5 * model.std_err[-1],
    )


def test_a_set_that_runs_to_the_edge_is_reported():
    rng, w = np.random.default_rng(0), sb.simulate.group_weights([10, 10])
    model = sb.ML_SARAR(rng.normal(size=20) + np.repeat([0, 3], 10), None, [])
    with pytest.warns(sb.BootstrapWarning, match="unbounded"):
        found = sb.confidence_interval(model, w, "lam", 0.99, seed=0)
    assert not found.bounded
    assert found.upper == pytest.approx(1)


def test_the_powerless_edge_is_dismissed_and_listed(ols, columbus):
    found = sb.confidence_interval(ols, columbus.w1, "rho", seed=0)
    assert found.bounded and found.upper < 0.8
    assert max(found.dismissed) > 0.99
    model, y = dense.Model(columbus.X, [columbus.W1], []), columbus.y[:, 0]
    for value in found.dismissed:
        assert found.curve[value] > 0.05
        ratio = 2 * (model.loglik([found.estimate], y) - model.loglik([value], y))
        assert stats.chi2.sf(ratio, 1) < 1e-4


def test_a_set_in_pieces_is_reported(ols, columbus, monkeypatch):
    monkeypatch.setattr(
        Inversion, "_test", lambda _, value: float(0.2 < abs(value - 0.4) < 0.4)
    )
    with pytest.warns(sb.BootstrapWarning, match="not an interval"):
        found = sb.confidence_interval(ols, columbus.w1, "rho")
    assert_allclose(found.pieces, [(0, 0.2), (0.6, 0.8)], atol=1e-3)
    assert found == (found.pieces[0][0], found.pieces[1][1])


@pytest.mark.parametrize("form", ["classic", "het"])
@pytest.mark.parametrize(
    ("label", "rho", "lam", "gamma"),
    [
        ("OLS", 0, 0, 0),
        ("LAG", 0.6, 0, 0),
        ("ERROR", 0, 0.7, 0),
        ("SARAR", 0.5, 0.6, 0),
        ("SDM", 0.5, 0, 2),
        ("SLX", 0, 0, 2),
    ],
)
@pytest.mark.filterwarnings("ignore:The likelihood has a close rival")
def test_select_finds_a_strong_truth(label, rho, lam, gamma, form):
    d = simulated(240, rho=rho, lam=lam)
    signal = 3 * d.x[:, 1] + gamma * d.W1 @ d.x[:, 0]
    y = d.y[:, 0] + np.linalg.solve(np.eye(240) - rho * d.W1, signal)
    found = sb.select(y, d.x, d.W1, 0.01, 999, form=form, wx=True, mprint=False, seed=0)
    assert found.label == label
    assert (len(found.model.rho), len(found.model.lam), found.model.slx_lags) == (
        rho > 0,
        lam > 0,
        gamma > 0,
    )
    assert found.model.robust == ("het" if form == "het" else None)


def test_select_prints_the_evidence_that_diagnostics_gives(columbus, ols, capsys):
    label, model = found = sb.select(columbus.y, columbus.x, columbus.w1, seed=0)
    assert capsys.readouterr().out == found.summary + "\n"
    assert f"Selected: {label}." in found.summary
    first, then = (
        sb.diagnostics(m, columbus.w1, seed=0, forms="classic") for m in (ols, model)
    )
    assert found.steps["p_bootstrap"][:3].tolist() == [
        first.lml[1],
        first.lme[1],
        then.lme[1],
    ]


def test_rejection_rates_against_the_exact_law(ols, columbus):

    rates = sb.rejection_rates(
        ols,
        columbus.w1,
        [0, 0.5],
        R=600,
        B=0,
        tests="lme",
        forms="classic",
        seed=0,
        n_jobs=1,
    )
    exact = [
        exact_size(columbus.X, columbus.W1, stats.chi2.isf(0.05, 1), lam)
        for lam in (0, 0.5)
    ]
    assert (abs(rates["asymptotic"] - exact) < 3.5 * rates["asymptotic_se"]).all()
    assert rates["samples"].tolist() == [600, 600]


@pytest.mark.parametrize(
    "errors", ["lognormal", "residuals", "wild", lambda rng, n: rng.normal(size=n)]
)
def test_rejection_rates_do_not_depend_on_n_jobs(columbus, errors):
    lag = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    before = lag.summary
    one, two = (
        sb.rejection_rates(
            lag, columbus.w1, 0.6, errors, 22, 0, alpha=0.3, seed=0, n_jobs=jobs
        )
        for jobs in (1, 2)
    )
    assert one.equals(two)
    assert 0 < one["asymptotic"].iloc[0] < 1
    assert lag.summary == before


@pytest.mark.parametrize(
    ("law", "function"),
    [
        ("normal", stats.norm.cdf),
        ("lognormal", stats.lognorm(1, -np.exp(0.5) / 2.161197, 1 / 2.161197).cdf),
        ("chi2", stats.chi2(3, -3 / 6**0.5, 6**-0.5).cdf),
        ("t", stats.t(5, scale=0.6**0.5).cdf),
        (
            "mixture",
            lambda z: (
                0.9 * stats.norm.cdf(z * 2.5**0.5)
                + 0.1 * stats.norm.cdf(z * 2.5**0.5 / 4)
            ),
        ),
    ],
)
def test_error_laws(law, function):
    errors = sb.simulate.errors(50_000, law, seed=0)
    assert stats.kstest(errors, function).pvalue > 1e-3
    assert errors.mean() == pytest.approx(0, abs=0.02)


def test_designs():
    rook = sb.simulate.lattice_weights(11, "rook", rows=3, shuffle=False)
    assert [sorted(rook.neighbors[j]) for j in (0, 4, 10)] == [
        [1, 3],
        [1, 3, 5, 7],
        [7, 9],
    ]
    queen = sb.simulate.lattice_weights(100, seed=0)
    assert queen.histogram[::5] == [(3, 4), (8, 64)]
    assert_allclose(queen.sparse.sum(axis=1), 1)
    sizes = sb.simulate.group_sizes(2000, 200, low=2, high=18, seed=0)
    assert (sizes.sum(), sizes.min(), sizes.max()) == (2000, 2, 18)
    x = sb.simulate.regressors(2000, 1, sizes=[2] * 1000, seed=0).reshape(-1, 2)
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(0.8, abs=0.04)
