"""Invariances, options and the bootstrap's own rules."""

import copy
import pickle
from itertools import permutations

import libpysal
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import spreg_boot as sb
from spreg_boot._bootstrap import pvalues
from spreg_boot._bootstrap.draws import RESAMPLINGS, Draws
from spreg_boot._linalg import sizes
from spreg_boot._models.layout import Layout

from .. import dense
from ..datasets import load, quietly, simulated
from ..helpers import assert_same_draws, innovations


def values(result):
    return result.to_frame()["statistic"].to_numpy()


@pytest.mark.parametrize("lags", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_classic_and_het_ignore_row_order(columbus, lags, seed):
    def run(order):
        W = [matrix[order][:, order] for matrix in (columbus.W1, columbus.W2)]
        model = sb.ML_SARAR(columbus.y[order], columbus.x[order], W[:lags], [])
        forms = ["classic", "standardized", "het"]
        return values(sb.diagnostics(model, W, 0, tests="all", forms=forms))

    assert_allclose(
        run(np.random.default_rng(seed).permutation(49)), run(np.arange(49)), rtol=1e-7
    )


def test_het_is_the_mean_variance_over_all_row_orders():
    rng = np.random.default_rng(0)
    W = rng.random((6, 6)) * (1 - np.eye(6))
    x = rng.normal(size=(6, 1))
    y = rng.normal(size=6)

    def inverse_squares(order, form):
        model = sb.ML_SARAR(y[order], x[order], [])
        result = sb.diagnostics(
            model, W[order][:, order], 0, tests=["lml", "lme"], forms=form
        )
        return 1 / values(result)  # the score is the same in every order

    mean = np.mean(
        [inverse_squares(list(o), "het_opg") for o in permutations(range(6))], axis=0
    )
    assert_allclose(mean, inverse_squares(list(range(6)), "het"), rtol=1e-10)


@pytest.mark.parametrize("lags", [0, 1])
@pytest.mark.parametrize("estimator", [sb.ML_SARAR, sb.ML_MESS])
@pytest.mark.usefixtures("exact_draws")
def test_units_of_y_x_and_w_change_nothing(columbus, estimator, lags, monkeypatch):
    # Rounding may decide whether a draw takes one more node.
    monkeypatch.setattr("spreg_boot._scores.own_theta.EXACT", 1e-7)

    def run(y, x, W, forms):
        model = estimator(y, x, [W] * lags, [])
        family = "mess" if estimator is sb.ML_MESS else None
        return sb.diagnostics(
            model, W, 39, tests="all", forms=forms, family=family, seed=0
        )

    y, x, W = columbus.y, columbus.x, columbus.W1
    plain = run(y, x, W, "all")
    scaled = run(1e-6 * y, x * [1e9, 1e-9] + [1e12, 0], 40 * W, "all")
    assert_allclose(values(scaled), values(plain), rtol=1e-6)
    assert_same_draws(scaled, plain, atol=1e-6)
    assert_same_draws(run(y + 1e6, x, W, ["classic", "het"]), plain, atol=1e-4)


@pytest.mark.parametrize(("n", "lags"), [(49, 0), (3000, 0), (120, 1)])
def test_draws_depend_neither_on_n_jobs_nor_on_other_rows(n, lags):
    d = simulated(n)
    model, B = sb.ML_SARAR(d.y, d.x, [d.W1] * lags, []), 1100 if n < 1000 else 99
    options = {
        "seed": 5,
        "tests": ["lml", "lme", "sarma", "lmwx", "moran"],
        "forms": "all",
    }
    everything = sb.diagnostics(model, d.W1, B, n_jobs=1, **options)
    assert_same_draws(everything, sb.diagnostics(model, d.W1, B, n_jobs=2, **options))
    for test, form in (("lme", "het"), ("lmwx", "classic"), ("lme", "opg")):
        alone = sb.diagnostics(model, d.W1, B, seed=5, tests=test, forms=form)
        assert_same_draws(alone, everything)


@pytest.mark.parametrize("name", ["OLS", "ML_Lag", "GM_Error_Het"])
def test_only_the_summary_changes(name):
    d = load("baltim")
    w = copy.deepcopy(d.w1)
    model = quietly(getattr(spreg, name), d.y, d.x, w=w)

    def snapshot():
        kept = {key: value for key, value in vars(model).items() if key != "summary"}
        return (
            pickle.dumps(kept),
            w.transform,
            pickle.dumps(w.weights),
            w.sparse.data.tobytes(),
        )

    before, summary, state = snapshot(), model.summary, np.random.get_state()[1].copy()
    sb.diagnostics(model, w, 39, attach=False, forms="classic")
    assert model.summary == summary
    sb.diagnostics(model, w, 39, forms="classic")
    assert snapshot() == before
    assert model.summary != summary
    assert_array_equal(np.random.get_state()[1], state)


def test_a_sparse_input_keeps_its_duplicates_and_zeros(columbus, ols):
    coo = sparse.coo_array(columbus.W1)
    twice = sparse.coo_array((np.tile(coo.data / 2, 2), np.tile(coo.coords, 2)))
    csr = sparse.csr_array(columbus.W1)
    csr.data[0] = 0
    sizes = twice.nnz, csr.nnz
    assert sb.diagnostics(ols, twice, 0).lme[0] == pytest.approx(ols.lm_error[0])
    sb.diagnostics(ols, csr, 0)
    assert (twice.nnz, csr.nnz) == sizes


@pytest.mark.parametrize(
    "convert",
    [
        libpysal.graph.Graph.from_W,
        lambda w: w.sparse,
        lambda w: sparse.dok_array(w.sparse),
        lambda w: sparse.csc_array(w.sparse),
        lambda w: w.full()[0],
        lambda w: w.full()[0].tolist(),
        lambda w: (w,),
    ],
)
def test_weights_formats(ols, columbus, convert):
    expected = sb.diagnostics(ols, columbus.w1, 39, seed=0)
    assert_same_draws(sb.diagnostics(ols, convert(columbus.w1), 39, seed=0), expected)


def test_seeds(ols, columbus):
    first = sb.diagnostics(ols, columbus.w1, 39, tests="lme")
    assert f"seed = {first.seed}," in first.summary
    assert_same_draws(
        first, sb.diagnostics(ols, columbus.w1, 39, tests="lme", seed=first.seed)
    )
    assert sb.diagnostics(ols, columbus.w1, 39, tests="lme").seed != first.seed
    seeds = {
        sb.diagnostics(ols, columbus.w1, 0, seed=np.random.default_rng(1)).seed
        for _ in "ab"
    }
    assert len(seeds) == 1


def test_no_draws_fit_no_full_model(ols, columbus, monkeypatch):
    monkeypatch.setattr("spreg_boot._diagnostics.full_fits.FullFits.get", None)
    row = sb.diagnostics(ols, columbus.w1, 0)["lme"]
    assert np.isnan([row.p_bootstrap, *row.critical_values()]).all()
    assert row.null_distribution.size == 0


@pytest.mark.parametrize("scheme", ["uu", "ur", "ru", "rr"])
def test_schemes_take_estimates_then_residuals(columbus, ols, scheme):
    full = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    fits = {
        "u": (full.betas[:3, 0], full.e_filtered[:, 0]),
        "r": (ols.betas[:, 0], ols.u[:, 0]),
    }
    (beta, sized), shaped = fits[scheme[0]], fits[scheme[1]][1]
    eps = innovations(shaped * sized.std() / shaped.std(), "classic", 39)[0]
    expected = dense.Model(columbus.X, [columbus.W1], []).statistic(
        [0], columbus.X @ beta + eps, "classic", [0]
    )
    row = sb.diagnostics(ols, columbus.w1, 39, tests="lml", scheme=scheme, seed=0)[
        "lml"
    ]
    assert row.null_distribution[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:The likelihood has a close rival")
@pytest.mark.parametrize(
    ("test", "form", "family", "estimator"),
    [
        ("lml", "classic", None, lambda d: quietly(spreg.ML_Lag, d.y, d.x, d.w1)),
        ("moran", "classic", None, lambda d: quietly(spreg.ML_Error, d.y, d.x, d.w1)),
        ("rlme", "classic", None, lambda d: sb.ML_SARAR(d.y, d.x, d.w1)),
        ("rlml", "het", None, lambda d: sb.ML_SARAR(d.y, d.x, d.w1, robust="het")),
        ("lmwx", "het", None, lambda d: spreg.OLS(d.y, d.x, w=d.w1, slx_lags=1)),
        (
            "rlmwx",
            "classic",
            None,
            lambda d: sb.ML_SARAR(d.y, d.x, d.w1, [], slx_lags=1),
        ),
        (
            "lmslxerr",
            "classic",
            None,
            lambda d: sb.ML_SARAR(d.y, d.x, [], d.w1, slx_lags=1),
        ),
        ("sarma", "classic", "mess", lambda d: sb.ML_MESS(d.y, d.x, d.w1)),
        ("sec", "standardized", None, lambda d: sb.ML_SEC(d.y, d.x, d.w1)),
        ("sec", "het", None, lambda d: sb.ML_SEC(d.y, d.x, d.w1)),
    ],
)
def test_each_tests_full_model(columbus, ols, test, form, family, estimator):
    own, given = (
        sb.diagnostics(
            ols,
            columbus.w1,
            39,
            tests=test,
            forms=form,
            family=family,
            full=full,
            seed=0,
        )
        for full in (None, estimator(columbus))
    )
    assert_same_draws(own, given, atol=1e-3)
    assert not given[test].note


@pytest.mark.parametrize("kind", RESAMPLINGS)
def test_draws_have_the_right_moments(kind):
    draws, residuals = Draws(kind, 0, 2000, Layout(200)), np.linspace(-1, 3, 200)
    drawn = np.hstack(
        [draws.shocks(residuals, draws.numbers(b)) for b in range(draws.blocks)]
    )
    if kind in ("rademacher", "mammen"):
        ratio = drawn / residuals[:, None]
        assert_allclose(
            [np.mean(ratio**r) for r in (1, 2, 3)], [0, 1, kind == "mammen"], atol=0.015
        )
    else:
        variance = residuals.var() if kind == "iid" else np.mean(residuals**2)
        assert_allclose([drawn.mean(), drawn.var() / variance], [0, 1], atol=0.01)
    assert np.unique(drawn, axis=1).shape == (200, 2000)


@pytest.mark.parametrize("alternative", pvalues.ALTERNATIVES)
def test_alternatives_govern_both_p_values(ols, columbus, alternative):
    result = sb.diagnostics(
        ols, columbus.w1, 199, tests="all", alternative=alternative, seed=0
    )
    row = result["rlme"]
    z, draws = row.z, row.null_distribution
    above, below = (1 + (draws >= z).sum()) / 200, (1 + (draws <= z).sum()) / 200
    expected = {
        "greater": (stats.norm.sf(z), above),
        "less": (stats.norm.cdf(z), below),
        "two-sided": (2 * stats.norm.sf(abs(z)), 2 * min(above, below)),
        "symmetric": (stats.chi2.sf(z**2, 1), (1 + (draws**2 >= z**2).sum()) / 200),
    }
    assert (row.p_asymptotic, row.p_bootstrap) == pytest.approx(expected[alternative])
    assert result["sec"].alternative == result["sarma"].alternative == "greater"
    assert np.isnan(result["sarma"].z)


@pytest.mark.parametrize("alternative", pvalues.ALTERNATIVES)
@pytest.mark.parametrize("B", [10, 39, 100, 699])
def test_critical_values_agree_with_p_values(alternative, B):
    draws = np.random.default_rng(B).normal(size=B).round(1)  # with ties
    for alpha in (0.01, 0.05, 0.1):
        lower, upper = pvalues.critical(draws, alternative, alpha)
        for value in np.arange(-80, 81) / 20:
            rejected = pvalues.bootstrap(value, draws, alternative)[0] <= alpha
            assert rejected == (value < lower or value > upper)


def test_reordering_a_large_map_changes_no_statistic(monkeypatch):
    d = simulated(300)
    ols, full = spreg.OLS(d.y, d.x), sb.ML_SARAR(d.y, d.x, d.W1, [])
    options = {"tests": "all", "forms": "all", "w_error": d.W2, "full": full, "seed": 0}
    # With every multiplier one, the single "draw" does not depend on the units' order.
    monkeypatch.setattr(
        Draws, "numbers", lambda self, _: np.ones((self.layout.units, self.count))
    )
    plain = sb.diagnostics(ols, d.W1, 39, resampling="rademacher", **options)
    monkeypatch.setattr(sizes, "MATRIX_UNITS", 10)
    moved = sb.diagnostics(ols, d.W1, 39, resampling="rademacher", **options)
    assert_allclose(values(moved), values(plain), rtol=1e-9)
    assert_same_draws(moved, plain, atol=1e-8)


@pytest.mark.parametrize(
    ("alpha", "R", "B"),
    # A wrong null distribution shows in far fewer samples at 25% than in the tail.
    [(0.25, 300, 19), pytest.param(0.05, 1500, 99, marks=pytest.mark.slow)],
)
def test_the_bootstrap_holds_its_level_where_the_asymptotic_test_does_not(alpha, R, B):
    sizes = sb.simulate.group_sizes(50, seed=0)
    w = sb.simulate.group_weights(sizes)
    x = sb.simulate.regressors(50, sizes=sizes, seed=0)
    model = sb.ML_SARAR(5 + x.sum(axis=1) + sb.simulate.errors(50, seed=0), x, [])
    rates = sb.rejection_rates(
        model,
        w,
        0,
        R=R,
        B=B,
        alpha=alpha,
        tests=["lml", "lme"],
        forms="classic",
        alternative="greater",
        seed=0,
        n_jobs=1,
    )
    bound = 3 * np.sqrt(alpha * (1 - alpha) / R)
    assert (abs(rates["bootstrap"] - alpha) < bound).all()
    assert (abs(rates["asymptotic"] - alpha) > bound).all()
