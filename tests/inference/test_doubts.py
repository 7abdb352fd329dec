"""Beside a warning, an interval is wide enough to hold or is not given."""

import pickle

import numpy as np
import pytest
import spreg
from libpysal.weights import WSP
from numpy.testing import assert_allclose
from scipy import linalg, sparse, special
from scipy.spatial.distance import cdist

import spreg_boot as sb
from studies import doubts

from ..datasets import load, nearest, quietly, simulated
from ..helpers import weak_panel

QUICK = {"B": 39, "seed": 0}
INFERRED = ["std_err", "lower", "upper", "p_bootstrap"]


def test_correlated_innovations_leave_no_interval_unless_independence_is_asked_for():
    fit = doubts._lacking_errors(np.random.default_rng(0), None)[0]
    with pytest.warns(sb.BootstrapWarning, match="correlated, so no interval"):
        boot = pickle.loads(pickle.dumps(sb.bootstrap(fit, **QUICK)))
    for table in (boot.to_frame(), boot.impacts()):
        assert table[INFERRED].isna().all(axis=None) and table["estimate"].notna().all()
    assert np.isnan(boot.test("var_1 = 0")["p_bootstrap"]) and len(boot.plot())
    assert_allclose(boot._coefficient_table()["b"].iloc[:3], fit.params)
    with pytest.warns(sb.BootstrapWarning, match="far too short"):
        asked = sb.bootstrap(fit, dependence="none", **QUICK)
    assert asked.conf_int().iloc[-1]["lower"] > 0.4  # which is the truth


@pytest.mark.parametrize("is_lag", [True, False])
def test_the_dummies_of_the_weights_groups_void_what_rests_on_the_parameter(is_lag):
    sizes = np.arange(4, 12)
    W = linalg.block_diag(*((1 - np.eye(n)) / (n - 1) for n in sizes))
    y, x = np.random.default_rng(0).normal(size=(2, len(W)))
    X = np.c_[x, np.eye(8).repeat(sizes, axis=0)[:, 1:]]
    fit = quietly(sb.ML_SARAR, y + x, X, *((W, []) if is_lag else ([], W)))
    boot = quietly(sb.bootstrap, fit, **QUICK)
    assert "absorb much" in " ".join(boot.notes)
    for errors in (fit.bse, boot.bse):
        assert np.isnan(errors.iloc[[1, -1]]).tolist() == [is_lag, True]
    found = quietly(sb.confidence_interval, fit, W, "rho" if is_lag else "lam", **QUICK)
    assert found.lower < 0 < found.upper and not found.dismissed
    with pytest.raises(ValueError, match="biases the other spatial parameters"):
        sb.confidence_interval(fit, W, "lam" if is_lag else "rho", **QUICK)


@pytest.mark.parametrize("has_hole", [False, True])
def test_a_lag_that_rests_on_the_zero_of_y_has_no_interval(has_hole):
    W = simulated(150).W1.toarray()
    x, e = np.random.default_rng(0).normal(size=(2, 150))
    W[:8] = 0
    y = 100 + np.linalg.solve(np.eye(150) - 0.6 * W, x + e)
    y[149] = np.nan if has_hole else y[149]
    fit = quietly(sb.ML_SARAR, y, x, W, [], missing="unobserved")
    boot = quietly(sb.bootstrap, fit, **QUICK)
    assert np.isnan([fit.bse.iloc[-1], boot.bse.iloc[-1]]).all()
    assert boot.impacts()["lower"].isna().all()


def test_the_intervals_reach_a_second_mode():
    rng = np.random.default_rng(0)
    fits = (quietly(doubts._two_modes, rng, 0.2)[0] for _ in range(30))
    fit = next(f for f in fits if f.rivals and f.logll - f.rivals[0][1] < 1)
    lower, upper = quietly(sb.bootstrap, fit, **QUICK).conf_int().to_numpy()[-2:].T
    for theta in (fit.betas[-2:, 0], fit.rivals[0][0]):
        assert ((lower < theta) & (theta < upper) & (upper <= 1 + 1e-9)).all()


def test_with_a_hole_they_reach_a_second_root():
    frame, W = weak_panel(29, 0.3, 0.7, -0.2)
    options = {"unit": "id", "time": "year"}
    fit = quietly(sb.ML_SARAR.from_formula, "y ~ x", frame.drop(3), W, **options)
    boot = quietly(sb.bootstrap, fit, **QUICK)
    assert fit.rho[0] < 0 and "second root" in " ".join(boot.notes)
    assert boot.conf_int().loc["W_y", "upper"] > 0.7
    assert boot.impacts().loc[("x", "total"), "upper"] > 1


def test_an_error_parameter_with_no_p_value_has_no_test():
    data = simulated(100)
    fit = sb.ML_SARAR(data.y, data.x, [], data.W1)
    boot = sb.bootstrap(fit, cluster=np.arange(100) // 5, **QUICK)
    assert np.isnan(boot.pvalues["lambda"]) and boot.test("var_1 = 0").notna().all()
    with pytest.raises(ValueError, match="no test of these error parameters"):
        boot.test("lambda = 0")


def test_impacts_that_weak_instruments_leave_unbounded_get_a_note():
    rng = np.random.default_rng(0)
    W = nearest(rng.random((100, 2)), 5)
    x, z, v, e = rng.normal(size=(4, 100, 1))
    d = 0.55 * z + v
    y = linalg.solve(np.eye(100) - 0.4 * W, 1 + 2 * x + d + 0.8 * v + 0.6 * e)
    fit = spreg.GM_Lag(y, x, d, z, w=WSP(sparse.csr_matrix(W)).to_W())
    boot = quietly(sb.bootstrap, fit, W, B=99, seed=0)
    assert boot.conf_int().notna().all(axis=None) and boot.impacts()["lower"].hasnans
    assert "The impacts have no intervals" in " ".join(boot.notes)


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("F", [1, 6])
def test_weak_instruments_keep_all_that_anderson_and_rubin_do(count, F):
    rng = np.random.default_rng(0)
    z, q, e, v = np.split(rng.normal(size=(200, count + 3)), [1, -2, -1], axis=1)
    X = np.c_[np.ones(200), z]
    basis = np.linalg.qr(np.c_[X, q])[0]
    noise = (0.9 * e + 0.44 * v) - basis @ (basis.T @ (0.9 * e + 0.44 * v))
    x = noise + basis[:, [2]] * np.sqrt(count * F * noise.var())
    with pytest.warns(sb.BootstrapWarning, match="instruments are weak"):
        boot = sb.bootstrap(quietly(spreg.TSLS, x + e, z, x, q), B=199, seed=0)
    values = np.linspace(-30, 30, 3001)
    u = x + e - values * x
    spare = np.square(u - basis @ (basis.T @ u)).mean(axis=0)
    statistics = np.square(basis[:, 2:].T @ u).sum(axis=0) / spare
    for alpha in (0.05, 0.02, 0.2) if F > 1 else [0.05]:
        kept = values[statistics < special.chdtri(count, alpha)]
        lower, upper = boot.conf_int(alpha).iloc[-1]
        if F == 1:
            assert kept[0] == -30 and np.isnan([lower, upper]).all()
        else:
            assert lower < kept[0] and kept[-1] < upper < lower + 4 * np.ptp(kept)


@pytest.mark.parametrize(
    ("cluster", "slope"), [(None, 0.3), (np.arange(64) // 4, 0.25)]
)
def test_weak_instruments_give_one_answer_at_any_level(cluster, slope):
    z, u, v, x = np.random.default_rng(2).normal(size=(4, 64, 1))
    e = slope * z + v
    model = quietly(spreg.TSLS, 12 * e + x + v + 0.3 * u, x, e, z)
    usual, high = (
        quietly(sb.bootstrap, model, B=999, seed=0, cluster=cluster, level=level)
        for level in (0.95, 0.98)
    )
    assert usual.conf_int(0.02).equals(high.conf_int())
    assert usual.pvalues.equals(high.pvalues) and usual.bse.equals(high.bse)
    # At a level that the first stage does not reach, nothing is ruled out.
    assert np.isinf(usual.conf_int(0.002)).all(axis=None)
    last = np.eye(3)[[2]]
    assert usual.test((last, [1e6]))["p_asymptotic"] > 0.002
    for alpha in (0.05, 0.2):
        ends = usual.conf_int(alpha).iloc[-1]
        found = [usual.test((last, [end]))["p_bootstrap"] for end in ends]
        assert min(found) < 1.5 * alpha and max(found) > alpha / 1.5


@pytest.mark.parametrize("band", [2.2, 2.4, 2.6, 2.8, 3.0])
def test_the_fit_and_its_bootstrap_agree_on_the_zero_of_y(band):
    d = load("columbus")
    distances = cdist(*[d.table[["X", "Y"]].to_numpy()] * 2)
    links = (distances > 0) & (distances < band)
    W = links / links.sum(axis=1, keepdims=True).clip(1)
    fit = pickle.loads(pickle.dumps(quietly(sb.ML_SARAR, d.y, d.x, W, [])))
    boot = quietly(sb.bootstrap, fit, **QUICK)
    assert ("its zero" in " ".join(boot.notes)) == np.isnan(fit.std_err[-1])
