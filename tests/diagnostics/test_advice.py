"""Notes, warnings and errors: that they come when due, and that their advice works."""

import re

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
import scipy
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._selection.stepwise import Search

from .. import dense
from ..datasets import nearest, quietly, simulated


def grid(rows, columns, transform="r"):
    w = libpysal.weights.lat2W(rows, columns)
    w.transform = transform
    return w


def noise(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2))
    return (x.sum(axis=1) + rng.normal(size=n))[:, None], x


def text(result):
    return " ".join(result.summary.split())


def test_fgls_regimes_are_explained(columbus):
    regimes = columbus.table["NSA"].tolist()
    model = spreg.OLS_Regimes(columbus.y, columbus.x, regimes, constant_regi="one")
    result = sb.diagnostics(model, columbus.w1, 0, tests="lml")
    pooled = spreg.OLS_Regimes(
        columbus.y,
        columbus.x,
        regimes,
        w=columbus.w1,
        spat_diag=True,
        constant_regi="one",
        regime_err_sep=False,
    )
    assert result["lml"].statistic == pytest.approx(pooled.lm_lag[0])
    assert "FGLS" in text(result)


@pytest.mark.parametrize("estimator", [sb.ML_SARAR, sb.ML_MESS, sb.ML_SEC])
def test_the_test_against_ols_counts_the_wx_terms(columbus, ols, estimator):
    model = quietly(
        estimator,
        columbus.y,
        columbus.x,
        columbus.w1,
        slx_lags=2,
        slx_vars=[True, False],
    )
    assert model.lr_df == 2 + (1 if estimator is sb.ML_SEC else 2)
    assert model.lr_test[0] == pytest.approx(2 * (model.logll - ols.logll))


@pytest.mark.parametrize("offset", [0, 5, 3000])
@pytest.mark.parametrize("stored", ["float32", "text"])
def test_rounding_is_no_new_regressor(stored, offset):
    w, (y, x) = grid(6, 10), noise(60)
    x = np.c_[x + offset, w.sparse @ (x + offset)]
    x = x.astype(np.float32).astype(float) if stored == "float32" else x.round(6)
    model = spreg.OLS(y, x, nonspat_diag=False)
    assert sb.diagnostics(model, w, 0, tests="lmwx")["lmwx"].df == 2
    if stored == "float32":
        with pytest.raises(ValueError, match="'W_var_1' of x is collinear"):
            sb.ML_SARAR(y, x, w, [], slx_lags=1)


@pytest.mark.parametrize("kind", ["lag", "error", "mess"])
def test_dummies_for_the_weights_own_groups(kind):
    sizes = [5, 8, 10, 12, 7, 9]
    w, (y, x) = sb.simulate.group_weights(sizes), noise(51)
    dummies = np.repeat(np.eye(6)[:, 1:], sizes, axis=0)
    weights = ([], w) if kind == "error" else (w, [])
    estimator = sb.ML_MESS if kind == "mess" else sb.ML_SARAR
    with pytest.warns(sb.ConvergenceWarning) as caught:
        estimator(y, np.c_[x, dummies], *weights)
    assert any("absorb" in str(warning.message) for warning in caught)
    # Both ways out find nothing, which is the truth.
    assert estimator(y, x, *weights).pvalues.iloc[-1] > 0.05
    result = quietly(
        sb.diagnostics,
        spreg.OLS(y, np.c_[x, dummies]),
        w,
        199,
        tests=["lml", "lme"],
        seed=0,
    )
    assert result["lme"].p_asymptotic < 0.1 < min(row.p_bootstrap for row in result)


def test_variances_that_mislead_the_classic_rows_are_noted():
    rng = np.random.default_rng(0)
    points = rng.random((400, 2))
    W, x = nearest(points, 6), rng.normal(size=(400, 2))

    def noted(deviations):
        y = np.linalg.solve(
            np.eye(400) - 0.6 * W, x.sum(axis=1) + deviations * rng.normal(size=400)
        )
        model = spreg.OLS(y[:, None], x, nonspat_diag=False)
        result = sb.diagnostics(model, W, 39, tests=["lme", "sarma"], seed=0)
        return "classic rows unreliable" in text(result)

    assert all(noted(np.where(points[:, 0] < 0.2, 4, 1)) for _ in range(4))
    assert not any(noted(1) for _ in range(8))


@pytest.mark.parametrize(
    ("rho", "is_noted"), [(0.0, False), (0.1, False), (0.75, True)]
)
@pytest.mark.parametrize("n", [1000, 1200])  # the larger has a first look
def test_a_robust_row_says_when_the_other_effect_is_too_strong(rho, is_noted, n):
    d = simulated(n, rho=rho, lam=0)
    result = sb.diagnostics(spreg.OLS(d.y, d.x), d.W1, 199, tests="rlme", seed=0)
    assert ("too strong" in result["rlme", "classic"].note) == is_noted


def test_a_search_without_evidence_is_refused(columbus):
    with pytest.raises(ValueError, match="no evidence"):
        sb.select(columbus.y, columbus.x, (1 - np.eye(49)) / 48, B=39, mprint=False)


def test_select_warns_when_the_likelihood_objects(monkeypatch):
    d = simulated(200, rho=0.6, lam=0.6)
    choose = Search.choose
    monkeypatch.setattr(Search, "choose", lambda *a: ("ERROR", choose(*a)[1]))
    with pytest.warns(sb.BootstrapWarning, match="likelihood rejects ERROR.*compare"):
        found = sb.select(d.y, d.x, d.W1, B=99, mprint=False, seed=0)
    assert found.label == "ERROR" and "compare" in found.summary


@pytest.fixture
def frame():
    """A map with strong dependence, whose index is 0 to n - 1."""
    rng = np.random.default_rng(0)
    points, x = rng.random((150, 2)), rng.normal(size=150)
    y = np.linalg.solve(
        np.eye(150) - 0.6 * nearest(points, 5), x + rng.normal(size=150)
    )
    return pd.DataFrame({"y": y, "x": x, "east": points[:, 0], "north": points[:, 1]})


def weights_of(frame, kind, *, use_index):
    points = geopandas.GeoDataFrame(
        frame, geometry=geopandas.points_from_xy(frame["east"], frame["north"])
    )
    if not use_index:
        points = points.reset_index(drop=True)
    if kind == "graph":
        return libpysal.graph.Graph.build_knn(points, 5).transform("r")
    w = libpysal.weights.KNN.from_dataframe(
        points, k=5, use_index=True, silence_warnings=True
    )
    w.transform = "r"
    return w


def rho_of(frame, w):
    return sb.ML_SARAR(frame["y"], frame[["x"]], w, []).rho[0]


@pytest.mark.parametrize("kind", ["w", "graph"])
def test_each_piece_of_advice_on_alignment(frame, kind):
    shuffled = frame.sample(frac=1, random_state=0)
    before = weights_of(frame, kind, use_index=False)
    right = pytest.approx(rho_of(frame, before))

    # Built from the shuffled rows, by position: aligned, and no advice is due.
    assert rho_of(shuffled, weights_of(shuffled, kind, use_index=False)) == right

    with pytest.warns(sb.AlignmentWarning, match=r"data.sort_index\(\)"):
        assert rho_of(shuffled, before) != right
    assert rho_of(shuffled.sort_index(), before) == right

    labelled = weights_of(shuffled, kind, use_index=True)
    assert rho_of(frame, labelled) == right

    shuffled["y"] = np.random.default_rng(1).normal(
        size=150
    )  # now the data cannot tell
    with pytest.warns(sb.AlignmentWarning, match="reset_index"):
        own = rho_of(shuffled, before)
    assert rho_of(shuffled.reset_index(drop=True), before) == own


def test_y_and_x_with_different_indexes(frame):
    w, y, x = weights_of(frame, "w", use_index=False).sparse, frame["y"], frame[["x"]]
    assert sb.ML_SARAR(y, x.sort_values("x"), w, []).rho == rho_of(frame, w)
    with pytest.raises(ValueError, match="dropped from each apart"):
        sb.ML_SARAR(y.drop(3), x.drop(9), [], [])


@pytest.mark.parametrize("kind", ["w", "graph", "sparse", "array"])
def test_the_advice_on_a_diagonal_runs(columbus, ols, kind):
    W = columbus.W1 + np.eye(49)
    w = {
        "w": lambda: libpysal.weights.full2W(W),
        "graph": lambda: libpysal.graph.Graph.from_sparse(scipy.sparse.coo_array(W)),
        "sparse": lambda: scipy.sparse.csr_array(W),
        "array": lambda: W,
    }[kind]()
    with pytest.raises(ValueError, match="non-zero diagonal") as caught:
        sb.diagnostics(ols, w)
    scope = {"w": w, "libpysal": libpysal, "scipy": scipy, "numpy": np}
    exec(re.search(r"with (w = .*), and then", str(caught.value))[1], scope)
    assert sb.diagnostics(ols, scope["w"], 0).lme[0] == pytest.approx(ols.lm_error[0])


def test_a_panel_says_how_it_read_the_rows():
    w, (y, x) = grid(4, 6), noise(24 * 4)
    result = sb.diagnostics(quietly(spreg.PanelFE, y, x, w), w, 0)
    assert "every unit of the first period" in text(result)

    # Sorted by unit, a period dummy looks constant over time in spreg's order.
    unit, time = np.repeat(range(24), 4), np.tile(range(4), 24)
    x = np.c_[x, time == 2]
    model = quietly(spreg.PanelFE, y, x[:, :2], w)
    model.x, model.betas, model.name_x = x, np.ones((3, 1)), ["a", "b", "third"]
    with pytest.raises(ValueError, match="'third'.*sorted by unit.*unit= and time="):
        sb.diagnostics(model, w)
    assert sb.ML_SARAR(y, x, w, [], unit=unit, time=time).converged


@pytest.mark.filterwarnings("ignore:The weights have rows with unequal")
def test_weights_on_another_scale(columbus, ols):
    binary = (columbus.W1 > 0) * 1.0
    assert "not row-standardized" in text(
        sb.ML_SARAR(columbus.y, columbus.x, binary, [])
    )
    assert "not row-standardized" not in text(
        sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    )
    radius = np.linalg.eigvalsh(binary).max()
    for w, scale in ((binary, radius), (columbus.w1, 1), (columbus.W1 / 100, 0.01)):
        rates = sb.rejection_rates(ols, w, R=2, B=0, tests="lme", forms="classic")
        assert_allclose(
            rates.index.get_level_values("effect") * scale, [0, 0.2, 0.4], rtol=0.03
        )


HELPERS = [
    *(
        "breusch_pagan",
        "koenker_bassett",
        "jarque_bera",
        "white",
        "r2",
        "ar2",
        "se_betas",
    ),
    *(
        "log_likelihood",
        "akaike",
        "schwarz",
        "t_stat",
        "f_stat",
        "vif",
        "condition_index",
    ),
]


@pytest.mark.parametrize("name", HELPERS)
def test_spregs_helpers_take_our_fits_if_they_take_its_own(columbus, name):
    ours = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    theirs = quietly(spreg.ML_Lag, columbus.y, columbus.x, columbus.w1)
    helper = getattr(spreg, name)
    try:
        expected = helper(theirs)
    except UnboundLocalError:  # it wants the X'X that only OLS keeps
        with pytest.raises(UnboundLocalError):
            helper(ours)
        return
    found = helper(ours)
    if name == "vif":
        found, expected = found[1:], expected[1:]
    if isinstance(found, dict):
        found, expected = list(found.values()), list(expected.values())
    assert_allclose(np.array(found, float), np.array(expected, float), rtol=1e-4)


def test_spregs_likelihood_ratio_test_miscounts_error_parameters(columbus, ols):
    """As docs/other-software.md warns."""
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1)
    assert spreg.likratiotest(ols, model)["df"] == 1 < model.lr_df


def test_many_columns_to_lag():
    d, rng = simulated(400), np.random.default_rng(0)
    x = np.c_[d.x, rng.normal(size=(400, 110))]
    model = spreg.OLS(d.y, x, nonspat_diag=False)
    result = sb.diagnostics(model, d.W1, 0)
    assert np.isfinite(result["sarma"].statistic) and np.isnan(result["lmwx"].statistic)
    assert "wx_vars=" in result["rlmdurlag"].note
    assert sb.diagnostics(model, d.W1, 0, tests="lmwx")["lmwx"].df == 112
    plain = dense.Model(np.c_[np.ones(400), x], [], [], wx=(d.W1 @ x[:, 1],))
    for chosen in (["var_2"], [j == 1 for j in range(112)]):
        row = sb.diagnostics(model, d.W1, 0, wx_vars=chosen)["lmwx", "het"]
        assert row.z == pytest.approx(plain.statistic([], d.y[:, 0], "het", [0]))
    with pytest.raises(ValueError, match="wx_vars names 'nope'"):
        sb.diagnostics(model, d.W1, wx_vars=["nope"])
