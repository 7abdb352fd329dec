"""Against spreg itself, and after each of its classes."""

import libpysal
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_boot as sb
from spreg_boot._linalg import sizes
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.gm import ErrorMoments

from .. import dense
from ..datasets import load, quietly, read_weights, simulated

LM_TESTS = [
    "lme",
    "lml",
    "rlme",
    "rlml",
    "sarma",
    "lmwx",
    "rlmwx",
    "rlmdurlag",
    "lmspdurbin",
    "lmslxerr",
]
SPATIAL = {
    "ML_Lag": ({}, ["lme", "lmwx"]),
    "ML_Error": ({}, ["lml", "lmwx"]),
    "GM_Lag": ({}, ["ak", "lme", "lmwx"]),
    "GM_Error": ({}, ["lml", "lmwx"]),
    "GM_Error_Het": ({}, ["lml", "lmwx"]),
    "GM_Error_Hom": ({}, ["lml", "lmwx"]),
    "GM_Combo": ({}, ["lmwx"]),
    "GM_Combo_Het": ({}, ["lmwx"]),
    "GM_Combo_Hom": ({}, ["lmwx"]),
    "GMM_Error": ({}, ["lml", "lmwx"]),
    "GMM_Error kp98": ({"estimator": "kp98"}, ["lml", "lmwx"]),
    "GMM_Error combo": ({"estimator": "hom", "add_wy": True}, ["lmwx"]),
}


def weights(city, kind):
    d = load(city)
    if kind == "standardized":
        return d.w1 if city == "columbus" else d.w2
    if kind == "binary":
        return read_weights(
            "columbus.gal" if city == "columbus" else "baltim_q.gal", "b"
        )
    w = libpysal.weights.KNN.from_array(
        d.table[["X", "Y"]].to_numpy(), k=3, silence_warnings=True
    )
    w.transform = "r" if kind == "asymmetric" else "b"
    return w


@pytest.mark.parametrize("city", ["columbus", "baltim"])
@pytest.mark.parametrize(
    "kind", ["standardized", "binary", "asymmetric", "asymmetric binary"]
)
def test_classic_statistics_equal_spregs(city, kind):
    d, w = load(city), weights(city, kind)
    ols = spreg.OLS(d.y, d.x)
    ours, theirs = sb.diagnostics(ols, w, 0), spreg.LMtests(ols, w)
    for test in LM_TESTS:
        row = ours[test]
        assert_allclose(
            (row.statistic, row.p_asymptotic), getattr(theirs, test), rtol=0, atol=1e-9
        )
    moran, expected = sb.MoranRes(ols, w, z=True, B=0), spreg.MoranRes(ols, w, z=True)
    for name in ("I", "eI", "vI", "zI", "p_norm"):
        assert getattr(moran, name) == pytest.approx(getattr(expected, name), abs=1e-9)


def test_drop_ins_have_spregs_attributes(ols, columbus):
    before = ols.summary
    for tests in (["all"], ["lme"], ["rlmwx"], ["lmslxerr"], ["rlmdurlag", "sarma"]):
        ours = sb.LMtests(ols, columbus.w1, tests, B=99, seed=0)
        assert set(vars(ours)) == {
            "diagnostics",
            *vars(spreg.LMtests(ols, columbus.w1, tests)),
        }
    result = sb.diagnostics(ols, columbus.w1, 99, seed=0, attach=False)
    assert (
        ours.sarma
        == result.sarma
        == (result["sarma"].statistic, result["sarma"].p_bootstrap)
    )
    moran = sb.MoranRes(ols, columbus.w1, B=99, seed=0)
    assert (moran.I, moran.p_sim) == result.moran
    assert not hasattr(moran, "zI")
    assert ols.summary == before


@pytest.mark.parametrize("slx_lags", [1, 2])
def test_after_slx_the_wx_tests_are_not_identified(columbus, slx_lags):
    slx = spreg.OLS(columbus.y, columbus.x, w=columbus.w1, slx_lags=slx_lags)
    result = sb.diagnostics(slx, columbus.w1, 39, seed=0)
    theirs = spreg.LMtests(slx, columbus.w1, LM_TESTS[:5])
    for test in LM_TESTS[:5]:
        assert result[test].statistic == pytest.approx(
            getattr(theirs, test)[0], abs=1e-9
        )
    for test in ("lmwx", "rlmwx"):
        assert np.isnan(result[test].statistic)
        assert "span of X" in result[test].note
    for joint, rest in (
        ("lmspdurbin", "lml"),
        ("lmslxerr", "lme"),
        ("rlmdurlag", "lml"),
    ):
        assert result[joint].df == 1
        assert result[joint].statistic == pytest.approx(result[rest].statistic)
        assert "redundant" in result[joint].note


def test_after_partial_slx_the_rest_is_tested(columbus):
    slx = spreg.OLS(
        columbus.y, columbus.x, w=columbus.w1, slx_lags=1, slx_vars=[True, False]
    )
    row = sb.diagnostics(slx, columbus.w1, 0)["lmwx"]
    model = dense.Model(slx.x, [], [], wx=(columbus.W1 @ columbus.x[:, 1],))
    assert (row.df, row.z) == (
        1,
        pytest.approx(model.statistic([], slx.y[:, 0], "classic", [0])),
    )


@pytest.mark.parametrize("robust", ["white", "hac"])
def test_robust_standard_errors_change_nothing(columbus, ols, robust):
    points = columbus.table[["X", "Y"]].to_numpy()
    kernel = libpysal.weights.Kernel(points, k=10, function="triangular", fixed=False)
    model = quietly(spreg.OLS, columbus.y, columbus.x, robust=robust, gwk=kernel)
    one, other = (
        sb.diagnostics(m, columbus.w1, 39, seed=0).to_frame() for m in (model, ols)
    )
    assert one.equals(other)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"regime_err_sep": False},
        {"regime_err_sep": False, "constant_regi": "one"},
        {"slx_lags": 1},
    ],
)
def test_regimes(columbus, options):
    regimes, w = columbus.table["NSA"].astype(int).tolist(), columbus.w1
    model = quietly(spreg.OLS, columbus.y, columbus.x, w=w, regimes=regimes, **options)
    result = sb.diagnostics(model, w, 39, seed=0, forms="classic")
    assert result.summary in model.summary
    # Two regressors in two regimes. SLX terms span the sum of each pair's lags.
    assert result["lmwx"].df == (2 if "slx_lags" in options else 4)
    if "slx_lags" not in options:
        theirs = quietly(
            spreg.OLS_Regimes,
            columbus.y,
            columbus.x,
            regimes,
            w=w,
            spat_diag=True,
            **options,
        )
        for test, name in (("lme", "lm_error"), ("lml", "lm_lag"), ("rlml", "rlm_lag")):
            assert result[test].statistic == pytest.approx(
                getattr(theirs, name)[0], abs=1e-9
            )


@pytest.mark.filterwarnings("ignore::spreg_boot.BootstrapWarning")
@pytest.mark.parametrize("slx_lags", [0, 1])
@pytest.mark.parametrize("name", SPATIAL)
def test_after_each_spatial_class(name, slx_lags):
    d, (options, tests) = load("baltim"), SPATIAL[name]
    estimator = getattr(spreg, name.split()[0])
    model = quietly(estimator, d.y, d.x, w=d.w1, slx_lags=slx_lags, **options)
    p, q = int("lml" not in tests), int("lme" not in tests)
    own = quietly(sb.ML_SARAR, d.y, d.x, [d.w1] * p, [d.w1] * q, slx_lags=slx_lags)
    if not slx_lags:
        assert (
            list(dict.fromkeys(r.test for r in sb.diagnostics(model, d.w1, 0))) == tests
        )

    result = sb.diagnostics(model, [d.w1, d.w2], 39, forms="classic", seed=0)
    for row in sb.diagnostics(own, [d.w1, d.w2], 0, forms="classic"):
        assert result[row.test].statistic == pytest.approx(row.statistic, rel=1e-6)
    assert all(0 < row.p_bootstrap <= 1 for row in result)
    assert result.summary in model.summary
    assert ("names the null's structure" in " ".join(result.notes)) == name.startswith(
        "GM"
    )


@pytest.mark.parametrize("city", ["columbus", "baltim"])
@pytest.mark.parametrize("slx_lags", [0, 1])
@pytest.mark.parametrize("kind", ["lag", "error"])
def test_first_order_models_equal_spregs(city, kind, slx_lags):
    d = load(city)
    estimator, pair = (
        (spreg.ML_Lag, (d.w1, [])) if kind == "lag" else (spreg.ML_Error, ([], d.w1))
    )
    theirs = quietly(estimator, d.y, d.x, d.w1, slx_lags=slx_lags, epsilon=1e-10)
    ours = sb.ML_SARAR(d.y, d.x, *pair, slx_lags=slx_lags)
    names = [
        "betas",
        "std_err",
        "vm",
        "z_stat",
        "logll",
        "u",
        "predy",
        "pr2",
        "y",
        "x",
        "n",
        "k",
    ]
    names += ["aic", "schwarz", "predy_e", "pr2_e"] if kind == "lag" else ["e_filtered"]
    for name in names:
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name)), name
        assert_allclose(
            getattr(ours, name),
            getattr(theirs, name),
            rtol=2e-5,
            atol=2e-5,
            err_msg=name,
        )
    assert ours.sig2 == pytest.approx(np.ravel(theirs.sig2)[0])
    assert ours.name_x == theirs.name_x
    assert list(ours.output) == list(theirs.output)


@pytest.mark.parametrize("lam", [-0.7, 0.0, 0.8])
def test_the_first_robust_gm_step_is_spregs(lam):
    d = simulated(300, rho=0, lam=lam)
    u, W = spreg.OLS(d.y, d.x).u, sparse.csr_matrix(d.W1)
    theirs = spreg.utils._moments2eqs(spreg.utils.get_A1_het(W), W, u)
    expected = quietly(spreg.utils.optim_moments, theirs)
    moments = ErrorMoments(Weights(d.W1), "het")
    assert moments.minimize(moments.polynomials(u))[0] == pytest.approx(
        expected, abs=1e-4
    )


def test_large_maps_stop_at_that_step(monkeypatch):
    d = simulated(600)
    ols = spreg.OLS(d.y, d.x)
    options = {"tests": ["lme", "sarma"], "forms": "het", "seed": 0}
    efficient = sb.diagnostics(ols, d.W1, 199, **options)
    monkeypatch.setattr(sizes, "HUGE_ROWS", 0)
    for row in sb.diagnostics(ols, d.W1, 199, **options):
        assert row.full == "robust GM"
        assert (
            0.99
            < np.corrcoef(row.null_distribution, efficient[row.test].null_distribution)[
                0, 1
            ]
            < 1
        )


@pytest.mark.parametrize(
    ("resampling", "suffix"), [("iid", ""), ("rademacher", "_Het")]
)
def test_full_gm_is_spregs_estimator(resampling, suffix):
    d = load("baltim")
    ols = spreg.OLS(d.y, d.x)
    for test, name, options in (
        ("lme", "GM_Error" + suffix, {}),
        ("lml", "GM_Lag", {"w_lags": 2}),
        ("sarma", "GM_Combo" + suffix, {"w_lags": 2}),
    ):
        fitted = quietly(getattr(spreg, name), d.y, d.x, w=d.w1, **options)
        one, other = (
            sb.diagnostics(
                ols, d.w1, 39, tests=test, resampling=resampling, full=full, seed=0
            )[test]
            for full in ("gm", fitted)
        )
        assert "GM" in one.full
        assert_allclose(one.null_distribution, other.null_distribution, atol=2e-3)
