"""One test or more for each row of the table in docs/limits.md."""

import subprocess
import sys
from dataclasses import replace

import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_boot as sb
from spreg_boot._diagnostics import full_fits
from spreg_boot._linalg import sizes
from spreg_boot._scores import refits

from .. import dense
from ..datasets import quietly, simulated, st_louis

ESTIMATORS = pytest.mark.parametrize("estimator", [sb.ML_SARAR, sb.ML_MESS, sb.ML_SEC])


def run_every_entry_point(ols, d, w):
    return [
        lambda: sb.diagnostics(ols, w),
        lambda: sb.diagnostics(ols, d.w1, w_error=[d.w1, w]),
        lambda: sb.ML_SARAR(d.y, d.x, w),
        lambda: sb.ML_SEC(d.y, d.x, w),
        lambda: sb.refined_lm_error(ols, w),
        lambda: sb.confidence_interval(ols, w, "rho"),
        lambda: sb.rejection_rates(ols, w),
        lambda: sb.select(d.y, d.x, w),
    ]


def test_binary_asymmetric_disconnected_weights_with_islands_and_string_ids(
    columbus, ols
):
    W = 7.0 * (columbus.W2 > 0)
    W[:20, 20:] = W[20:, :20] = 0
    W[[3, 30]] = 0
    islands = int((W.sum(axis=1) == 0).sum())
    ids = [f"area {j}" for j in np.random.default_rng(0).permutation(49)]
    neighbours = {ids[i]: [ids[j] for j in np.flatnonzero(W[i])] for i in range(49)}
    weights = {key: [7.0] * len(value) for key, value in neighbours.items()}
    for w in (
        libpysal.weights.W(neighbours, weights, id_order=ids, silence_warnings=True),
        libpysal.graph.Graph.from_dicts(neighbours, weights),
    ):
        result = sb.diagnostics(ols, w, 39, seed=0, forms="classic")
        expected = dense.Model(columbus.X, [W], [W]).statistic(
            [0, 0], ols.y[:, 0], "classic", [0, 1]
        )
        assert result["sarma"].statistic == pytest.approx(expected)
        assert f"{islands} islands" in result.summary


@ESTIMATORS
@pytest.mark.parametrize(
    "convert",
    [
        lambda t: (t["y"], t[["a", "b"]]),
        lambda t: (t["y"].tolist(), t[["a", "b"]].to_numpy().tolist()),
        lambda t: (
            t[["y"]].astype("float32"),
            t[["a", "b"]].astype("float32").to_numpy(),
        ),
        lambda t: (
            t["y"].astype("Int64"),
            t[["a", "b"]].astype({"a": "Float64", "b": "boolean"}),
        ),
        lambda t: (t["y"].to_numpy("int16"), t[["a", "b"]].astype({"b": bool})),
        lambda t: (t["y"].to_numpy(object), t[["a", "b"]].assign(one=1)),
    ],
)
def test_containers_and_dtypes(columbus, estimator, convert):
    table = columbus.table
    table = pd.DataFrame(
        {"y": table["CRIME"].round(), "a": table["INC"].round(), "b": table["NSA"]}
    )
    expected = quietly(
        estimator, table["y"].to_numpy(), table[["a", "b"]].to_numpy(float), columbus.w1
    )
    assert_allclose(
        quietly(estimator, *convert(table), columbus.w1).betas,
        expected.betas,
        rtol=1e-9,
    )


@pytest.mark.parametrize("dtype", ["int32", "float32"])
@pytest.mark.parametrize("name", ["OLS", "ML_Lag", "GM_Error"])
def test_spreg_models_of_other_dtypes(columbus, name, dtype):
    y, x = columbus.y.round(), columbus.x.round()
    one, other = (
        sb.diagnostics(
            quietly(getattr(spreg, name), y.astype(t), x.astype(t), w=columbus.w1),
            columbus.w1,
            0,
        )
        for t in (dtype, float)
    )
    assert_allclose(
        one.to_frame()["statistic"], other.to_frame()["statistic"], rtol=1e-9
    )


@ESTIMATORS
def test_wildly_different_scales(columbus, estimator):
    plain = quietly(estimator, columbus.y, columbus.x, columbus.w1)
    scaled = quietly(
        estimator, 1e8 * columbus.y + 1e14, columbus.x * [1e12, 1e-12], columbus.w1
    )
    assert_allclose(
        np.array(scaled.z_stat)[1:], np.array(plain.z_stat)[1:], rtol=1e-5, atol=1e-8
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda W: W + np.eye(49), "non-zero diagonal.*numpy.diag"),
        (lambda W: 0 * W, "no links"),
        (lambda W: np.where(np.arange(49)[:, None] == 5, np.nan, W), "NaN.*row 5"),
        (lambda W: W[:48, :48], "48 by 48.*49 rows"),
        (lambda W: W[0], "square matrix"),
    ],
)
def test_bad_weights(ols, columbus, change, message):
    for call in run_every_entry_point(ols, columbus, change(columbus.W1)):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("w", ["queen", 3, {0: [1]}])
def test_weights_of_the_wrong_kind(ols, columbus, w):
    for call in run_every_entry_point(ols, columbus, w):
        with pytest.raises(TypeError, match="W or Graph"):
            call()


@pytest.mark.parametrize(
    "name", ["ML_Lag", "ML_Error", "GM_Lag", "GM_Error_Het", "GM_Combo", "ours"]
)
def test_weights_other_than_the_fitted_ones(columbus, name):
    d = columbus
    model = quietly(
        sb.ML_MESS if name == "ours" else getattr(spreg, name), d.y, d.x, w=d.w1
    )
    for w in (d.w2, [d.w2, d.w1], 1.001 * d.W1, d.W1.T, []):
        with pytest.raises(
            ValueError, match="does not begin with the (lag|error) weights"
        ):
            sb.diagnostics(model, w)


@pytest.mark.parametrize("estimator", [sb.ML_SARAR, sb.ML_MESS, sb.ML_SEC, sb.select])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda y, x: (y.where(y.index != 7), x),
            "'CRIME' of y is NaN or infinite in row 7",
        ),
        (
            lambda y, x: (y, x.assign(z=np.r_[1, 2, np.inf, [0] * 46])),
            "'z' of x.*row 2",
        ),
        (
            lambda y, x: (y, x.assign(z=pd.array([1, None] + [2] * 47))),
            "'z' of x.*row 1",
        ),
        (lambda y, x: (y, x.assign(z="text")), "'z' of x is not numeric"),
        (lambda y, x: (y, x.assign(z=x["INC"].astype(str))), "'z' of x is not numeric"),
        (lambda y, x: (y, x.assign(z=pd.cut(x["INC"], 3))), "'z' of x is not numeric"),
        (lambda y, x: (y, x.assign(z=2 * x["INC"] + 1)), "'z' of x is collinear"),
        (lambda y, x: (y, x.assign(z=y)), "perfect fit"),
        (lambda y, x: (0 * y + 3, x), "perfect fit"),
        (lambda y, _: (y, np.random.default_rng(0).random((49, 47))), "Too few rows"),
        (lambda y, x: (y, x[:40]), "49 rows and x has 40"),
        (lambda y, x: (x, y), "y must be one column"),
    ],
)
def test_bad_data(columbus, estimator, change, message):
    with pytest.raises(ValueError, match=message):
        estimator(
            *change(columbus.table["CRIME"], columbus.table[columbus.names]),
            columbus.w1,
        )


def test_bad_data_inside_a_spreg_model(columbus):
    d = columbus
    with pytest.raises(ValueError, match="'geometry' of x is not numeric"):
        sb.ML_SARAR(d.y, d.table[["INC", "geometry"]], d.w1)
    with pytest.raises(ValueError, match="perfect fit"):
        sb.diagnostics(
            quietly(spreg.OLS, d.x @ [[1], [2]], d.x, nonspat_diag=False), d.w1
        )
    with pytest.raises(ValueError, match="perfect fit"):
        sb.ML_SARAR(np.linalg.solve(np.eye(49) - 0.5 * d.W1, d.x[:, 0]), d.x, d.w1, [])


def unidentified(result):
    rows = [row for row in result if np.isnan(row.statistic)]
    assert all(
        "Not identified" in row.note and np.isnan(row.p_bootstrap) for row in rows
    )
    assert all(np.isfinite(row.p_bootstrap) for row in result if row not in rows)
    return {row.test for row in rows}


def test_unidentified_tests(columbus, ols):
    d = columbus
    result = sb.diagnostics(sb.ML_SARAR(d.y, None, []), d.w1, 39, seed=0)
    assert unidentified(result) == {"rlml", "rlme", "lmwx", "rlmwx"}
    assert (result["sarma"].df, result["sarma"].z) == (
        1,
        pytest.approx(result["lme"].z),
    )

    result = sb.diagnostics(ols, 1 - np.eye(49), 39, tests="all", forms="all", seed=0)
    assert unidentified(result) == {row.test for row in result}

    once, twice = (sb.diagnostics(ols, w, 39, seed=0) for w in (d.w1, [d.w1, 2 * d.W1]))
    assert_allclose(twice.to_frame().iloc[:, :5], once.to_frame().iloc[:, :5])
    assert "true rank" in twice["lml"].note

    result = sb.diagnostics(sb.ML_SARAR(d.y, d.x, d.w1, []), [d.w1, d.w1], 39, seed=0)
    assert unidentified(result) == {"lml"}
    with pytest.raises(ValueError, match=r"w\[1\] repeats"):
        sb.ML_SARAR(d.y, d.x, [d.w1, 2 * d.W1])
    with pytest.raises(ValueError, match="multiple of the identity"):
        sb.ML_SEC(d.y[:48], d.x[:48], sb.simulate.group_weights([2] * 24))


def test_unsupported_models(columbus):
    d, panel = columbus, st_louis()
    extra = d.table[["DISCBD"]].to_numpy()
    models = [
        quietly(spreg.SUR, {0: d.y, 1: extra}, {0: d.X, 1: d.X}),
        quietly(spreg.PanelRE, panel.y, panel.x, panel.w),
        quietly(spreg.NSLX, d.y, d.x, d.table[["X", "Y"]].to_numpy()),
    ]
    for model in models:
        with pytest.raises(ValueError, match="Supported models: spreg's OLS"):
            sb.diagnostics(model, d.w1)
    for thing in (d.y, spreg.OLS, sb.ML_SARAR):
        with pytest.raises(TypeError, match="must be a fitted model"):
            sb.diagnostics(thing, d.w1)
    with pytest.raises(ValueError, match="ML_SEC cannot be a null.*tests='sec'"):
        sb.diagnostics(sb.ML_SEC(d.y, d.x, d.w1), d.w1)
    with pytest.raises(ValueError, match="after OLS on a cross-section"):
        sb.refined_lm_error(sb.ML_SARAR(d.y, d.x, d.w1), d.w1)


def test_a_failed_full_model_falls_back_to_gm_and_then_to_rr(
    columbus, ols, monkeypatch
):
    def draws(**options):
        return sb.diagnostics(ols, columbus.w1, 39, tests="lml", seed=0, **options)[
            "lml"
        ]

    by_gm, restricted = draws(full="gm"), draws(scheme="rr")
    fit = full_fits.FullFits._likelihood
    monkeypatch.setattr(
        full_fits.FullFits, "_likelihood", lambda *a: replace(fit(*a), converged=False)
    )
    assert_allclose(draws().null_distribution, by_gm.null_distribution)
    result = sb.diagnostics(ols, columbus.w1, 39, tests="lml", seed=0)
    assert "GM was used" in " ".join(result.details.split())
    assert "GM was used" not in " ".join(result.summary.split())
    monkeypatch.setattr(full_fits, "fit_moments", lambda *_, **__: None)
    with pytest.warns(sb.BootstrapWarning, match="scheme is rr"):
        row = draws()
    assert_allclose(row.null_distribution, restricted.null_distribution)
    assert "scheme is rr" in row.note


def test_gm_estimates_outside_the_stable_region():
    d, rng = simulated(60), np.random.default_rng(0)
    w = libpysal.weights.full2W(d.W1.toarray(), silence_warnings=True)
    y = np.linalg.solve(
        np.eye(60) - 1.05 * d.W1, d.x.sum(axis=1) + 0.3 * rng.normal(size=60)
    )
    model = quietly(spreg.GM_Lag, y[:, None], d.x, w=w, spat_impacts=None)
    assert model.rho > 1
    with pytest.warns(sb.BootstrapWarning) as caught:
        result = sb.diagnostics(
            model, w, 39, forms="classic", tests=["ak", "lme"], scheme="rr", seed=0
        )
    assert any(
        "outside the stable region" in str(warning.message) for warning in caught
    )
    assert all(np.isfinite(row.p_bootstrap) for row in result)
    null = sb.ML_SARAR(y, d.x, w, [])
    row = sb.diagnostics(null, w, 39, tests="lme", forms="classic", full=model, seed=0)[
        "lme"
    ]
    assert "restricted ones were used" in row.note


def test_a_full_model_must_nest_the_null(columbus):
    d = columbus
    lag = sb.ML_SARAR(d.y, d.x, d.w1, [])
    for other, message in [
        (sb.ML_SARAR(d.y + 1, d.x, d.w1), "another y"),
        (sb.ML_SARAR(d.y, d.x[:, :1], d.w1, []), "lacks the regressor 'var_2'"),
        (sb.ML_SARAR(d.y, d.x, [], d.w1), "lacks the fitted model's lag"),
        (sb.ML_SARAR(d.y, d.x, d.w1, d.w2), "error weights that were not passed"),
        (sb.ML_MESS(d.y, d.x, d.w1), "not of the sarar family"),
    ]:
        with pytest.raises(ValueError, match=message):
            sb.diagnostics(lag, d.w1, full=other)


def test_failed_draws_are_counted_and_reported(columbus, monkeypatch):
    inside = refits.inside

    def failing(structure, found):
        return inside(structure, found) & (np.arange(len(found.x)) >= 5)

    monkeypatch.setattr(refits, "inside", failing)
    lag = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    with pytest.warns(sb.BootstrapWarning, match="failed on 5 of 99 draws"):
        row = sb.diagnostics(
            lag,
            columbus.w1,
            99,
            tests="lme",
            forms="classic",
            alternative="greater",
            seed=0,
        )["lme"]
    assert row.failed == np.isnan(row.null_distribution).sum() == 5
    count = 1 + (row.null_distribution >= row.z).sum()
    assert row.p_bootstrap == pytest.approx(count / 95)
    assert f"between {count / 100:.4f} and {(count + 5) / 100:.4f}" in row.note


@pytest.mark.parametrize(
    ("option", "error", "message"),
    [
        ({"tests": "lmx"}, ValueError, "Unknown test 'lmx'. Valid: 'moran'"),
        ({"tests": []}, ValueError, "tests is empty"),
        ({"tests": "ak"}, ValueError, "nothing left to test.*Tests that apply: moran"),
        ({"forms": ["hc3"]}, ValueError, "Unknown form.*'het'"),
        ({"tests": "moran", "forms": "het"}, ValueError, "Valid: moran: classic"),
        ({"scheme": "xx"}, ValueError, "'uu', 'rr'"),
        ({"resampling": "pairs"}, ValueError, "'mammen'"),
        ({"alternative": "both"}, ValueError, "'two-sided'"),
        ({"family": "car"}, ValueError, "'mess'"),
        ({"full": "iv"}, ValueError, "'gm'"),
        ({"B": -1}, ValueError, "at least 0"),
        ({"B": 99.5}, TypeError, "B must be an integer"),
        ({"seed": "a"}, TypeError, "seed must be"),
        ({"seed": -1}, ValueError, "seed must be at least"),
        ({"n_jobs": 0}, ValueError, "n_jobs must not be 0"),
        ({"attach": "yes"}, TypeError, "True or False"),
    ],
)
def test_unknown_options(ols, columbus, option, error, message):
    before = ols.summary
    with pytest.raises(error, match=message):
        sb.diagnostics(ols, columbus.w1, **option)
    assert ols.summary == before


def test_unknown_options_elsewhere(ols, columbus):
    y, x, w = columbus.y, columbus.x, columbus.w1
    for call, message in [
        (lambda: sb.ML_SARAR(y, x, w, robust="white"), "'qml', 'het'"),
        (lambda: sb.ML_SEC(y, x, w, robust="het"), "Valid: None, 'classic', 'qml'"),
        (lambda: sb.ML_MESS(y, x, w, form="kron"), "'sum', 'product'"),
        (lambda: sb.ML_SARAR(y, x, w, name_x=["a"]), "1 names"),
        (lambda: sb.ML_SARAR(y, x, [], slx_lags=1), "give w_slx"),
        (lambda: sb.LMtests(ols, w, ["lmerr"]), "'lme'"),
        (
            lambda: sb.diagnostics(sb.ML_SARAR(y, x, w), w, family="mess"),
            "brings its own",
        ),
        (
            lambda: sb.diagnostics(sb.ML_SARAR(y, x, w), w, tests="lme"),
            "nothing left to test",
        ),
        (
            lambda: sb.diagnostics(quietly(sb.ML_SARAR, y, x, w, slx_lags=1), w),
            "nothing left to test",
        ),
        (lambda: sb.refined_lm_error(ols, w, h="big"), "'divergent'"),
        (lambda: sb.refined_lm_error(ols, [w, w]), "one weights matrix"),
        (lambda: sb.local_power(ols, w, 1.5), "stable region"),
        (lambda: sb.confidence_interval(ols, w, "beta"), "'rho', 'lam'"),
        (lambda: sb.confidence_interval(ols, w, "rho", 95), "between 0 and 1"),
        (lambda: sb.confidence_interval(ols, w, "rho", B=19), "at least 39"),
        (
            lambda: sb.confidence_interval(
                sb.ML_SARAR(y, x, [w, columbus.w2], []), [w, columbus.w2], "rho"
            ),
            "index=",
        ),
        (lambda: sb.select(y, x, w, alpha=5), "between 0 and 1"),
        (lambda: sb.select(y, x, w, form="white"), "'het'"),
        (lambda: sb.select(y, x, w, B=0), "at least 1"),
        (lambda: sb.rejection_rates(ols, w, errors="cauchy"), "'lognormal'"),
        (lambda: sb.rejection_rates(ols, w, effects=[0, 1.2]), "stable region"),
        (lambda: sb.rejection_rates(ols, w, R=0), "at least 1"),
        (
            lambda: sb.rejection_rates(ols, w, R=1, errors=lambda *_: [1, 2]),
            "returned 2 values",
        ),
        (lambda: sb.simulate.group_sizes(10, 8), "cannot hold"),
        (lambda: sb.simulate.group_weights([3, 1]), "at least 2"),
        (lambda: sb.simulate.lattice_weights(9, "bishop"), "'rook'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_too_few_draws_warn(ols, columbus):
    with pytest.warns(sb.BootstrapWarning, match="too small.*5%"):
        sb.diagnostics(ols, columbus.w1, 38, tests="lme", seed=0)
    sb.diagnostics(ols, columbus.w1, 19, tests="sarma", seed=0)


def test_size_limits(columbus, monkeypatch):
    monkeypatch.setattr(sizes, "MATRIX_UNITS", 40)
    lag, w = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, []), columbus.w1
    result = sb.diagnostics(lag, w, 39, seed=0)
    assert np.isfinite(result["lme", "classic"].p_bootstrap)
    assert np.isnan(result["lme", "het"].statistic)
    assert "limited to 40 units" in result["lme", "het"].note
    for call in (
        lambda: sb.diagnostics(lag, w, forms="het"),
        lambda: sb.confidence_interval(lag, w, "rho", form="het"),
        lambda: sb.select(columbus.y, columbus.x, w, form="het"),
    ):
        with pytest.raises(ValueError, match="limited to 40 units.*classic"):
            call()


def test_a_hub_that_would_fill_memory_is_refused():
    n = 200_000
    star = sparse.csr_array(
        (np.ones(n - 1), (np.arange(1, n), np.zeros(n - 1))), (n, n)
    )
    y = np.random.default_rng(0).normal(size=n)
    for call in (
        lambda: sb.diagnostics(sb.ML_SARAR(y, None, []), star, tests="sec"),
        lambda: sb.ML_SEC(y, None, star),
    ):
        with pytest.raises(MemoryError, match="needs about"):
            call()


@pytest.mark.skipif(sys.platform != "linux", reason="uses an address-space limit")
def test_a_request_is_refused_under_a_memory_cap():
    script = """
import resource, spreg_boot
from tests.datasets import simulated
d = simulated(5000)
lag = spreg_boot.ML_SARAR(d.y, d.x, d.W1, [])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400 * 2**20,) * 2)
try:
    spreg_boot.diagnostics(lag, d.W1, forms="opg")
except MemoryError as error:
    print(error)
print(spreg_boot.diagnostics(lag, d.W1, 39, tests="lme", forms="classic").lme)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "GB of memory and 0.3" in done.stdout
    assert "forms=['classic']" in done.stdout


def test_names_stay_text_in_html_and_latex(columbus):
    model = spreg.OLS(columbus.y, columbus.x, name_y="<b>R&D_%$")
    result = sb.diagnostics(model, columbus.w1, 0)
    assert "&lt;b&gt;R&amp;D_%<span>$</span>" in result._repr_html_()
    assert r"$<$b$>$R\&D\_\%\$" in result.to_latex()


def test_nothing_prints_unasked(columbus, ols, capsys):
    sb.diagnostics(ols, columbus.w1, 39, full="gm", seed=0)
    sb.confidence_interval(
        sb.ML_MESS(columbus.y, columbus.x, columbus.w1, []), columbus.w1, "rho", seed=0
    )
    assert capsys.readouterr() == ("", "")
