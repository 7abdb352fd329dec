"""Formulas, predictions and the estimators' tables."""

import pickle
import warnings

import libpysal
import numpy as np
import pandas as pd
import polars
import pytest
import scipy
import spreg
from numpy.testing import assert_allclose
from scipy import stats

import spreg_boot as sb

from ..datasets import REFERENCE, quietly, simulated
from ..helpers import estimator

R = REFERENCE["columbus"]["r"]
KINDS = {"trend": "trend", "reduced": "TC", "best": "BP"}


@pytest.mark.parametrize("kind", KINDS)
def test_predictions_are_rs(columbus, kind):
    d = columbus
    found = sb.ML_SARAR(d.y, d.x, d.w1, []).predict(kind=kind)
    assert_allclose(
        found, R["predict_in_sample"][f"lag_{KINDS[kind]}"]["values"], atol=1e-4
    )

    held = np.arange(49) % 10 == 4
    inner = d.W1[~held][:, ~held]
    model = sb.ML_SARAR(
        d.y[~held], d.x[~held], inner / inner.sum(axis=1, keepdims=True), []
    )
    y = np.where(held, np.nan, d.y[:, 0]) if kind == "best" else None
    expected = R["predict_out_of_sample"][KINDS[kind]]["values"]
    assert_allclose(
        model.predict(d.x, d.w1, kind=kind, y=y)[held],
        list(expected.values()),
        atol=1e-4,
    )


@pytest.mark.parametrize("n", [60, 1600])
@pytest.mark.parametrize("name", ["error", "sarar", "mess", "sec"])
def test_predictions_from_the_covariance_of_y(name, n):
    d = simulated(n)
    W1, W2, y, eye = d.W1.toarray(), d.W2.toarray(), d.y[:, 0], np.eye(n)
    if name == "sec":
        model = sb.ML_SEC(y, d.x, d.W2, d.W1, slx_lags=1)
        A, omega = eye - model.rho * W1, eye + model.variance_ratio * W2 @ W2.T
    else:
        family, p = "mess" if name == "mess" else "sarar", int(name != "error")
        model = estimator(family, y, d.x, [d.W1] * p, d.W2, slx_lags=1, w_slx=d.W1)
        A, B = (
            eye
            if not len(theta)
            else eye - theta * W
            if family == "sarar"
            else scipy.linalg.expm(theta * W)
            for theta, W in ((model.rho, W1), (model.lam, W2))
        )
        omega = np.linalg.inv(B.T @ B)
    x, inverse = d.x[::-1], np.linalg.inv(A)
    mean = inverse @ np.c_[np.ones(n), x, W1 @ x] @ model.betas[:5, 0]
    sigma = inverse @ omega @ inverse.T

    def given(rest, own):
        return mean[own] + sigma[own][:, rest] @ np.linalg.solve(
            sigma[rest][:, rest], (y - mean)[rest]
        )

    assert_allclose(model.predict(x), mean, atol=1e-9)
    own = np.arange(n) == 7
    assert model.predict(x, kind="best")[7] == pytest.approx(
        given(~own, own)[0], abs=1e-6
    )
    own = np.arange(n) % 5 == 0
    filled = model.predict(x, kind="best", y=np.where(own, np.nan, y))
    assert_allclose(filled[own], given(~own, own), atol=1e-8)
    assert_allclose(filled[~own], y[~own])


def test_the_common_factor_test_is_rs(columbus):
    d = columbus
    model = sb.ML_SARAR(d.y, d.x, d.w1, [], slx_lags=1)
    expected = R["common_factor_lr"]
    assert_allclose(
        model.common_factor,
        [expected[key] for key in ("statistic", "df", "p")],
        rtol=1e-6,
    )
    assert_allclose(model.bse[:5], list(R["durbin"]["se_beta"].values()), rtol=1e-5)
    assert (
        "COMMON FACTOR" in model.summary and "SPATIAL DURBIN, SARAR(1,0)" in model.title
    )
    assert (
        sb.ML_SARAR(d.y, d.x, d.w1, [], slx_lags=1, slx_vars=["var_1"]).common_factor
        is None
    )

    robust = sb.ML_SARAR(d.y, d.x, d.w1, [], slx_lags=1, robust="het")
    b = robust.betas[:, 0]
    slopes = np.c_[np.zeros(2), b[5] * np.eye(2), np.eye(2), b[1:3]]
    gap = b[3:5] + b[5] * b[1:3]
    assert robust.common_factor[0] == pytest.approx(
        gap @ np.linalg.solve(slopes @ robust.vm @ slopes.T, gap)
    )


def test_tables_and_the_summary(columbus):
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, name_x=["<i>a", "b"])
    table = model.to_frame()
    assert list(table.index) == model.name_x and str(model) == model.summary
    assert_allclose(
        model.conf_int(0.1).T, stats.norm.interval(0.9, model.params, model.bse)
    )
    assert_allclose(model.pvalues, 2 * stats.norm.sf(abs(table["z"])))
    total = model.impacts().loc["b"]
    assert (
        f"{total['total']:.5f}{total['total_se']:16.5f}"
        f"{total['total'] / total['total_se']:16.5f}" in model.summary
    )
    assert (
        "1 spatial lag, 1 spatial error term" in model.summary
        and "w_error=[]" in model.summary
    )
    assert "&lt;i&gt;a" in model._repr_html_() and "<i>" not in model._repr_html_()


@pytest.fixture
def data(columbus):
    table = columbus.table.rename(columns={"HOVAL": "house value"})
    return table.assign(side=np.where(table["EW"], "east", "west"))


FORMULA = "CRIME ~ center(INC) + np.log(`house value`) + side + halved(X)"


def halved(values):
    return values / 2


@pytest.mark.parametrize("kind", ["geopandas", "polars"])
@pytest.mark.parametrize("estimator", [sb.ML_SARAR, sb.ML_MESS, sb.ML_SEC])
def test_a_formula_gives_the_fit_of_its_columns(columbus, data, estimator, kind):
    x = np.c_[
        data["INC"] - data["INC"].mean(),
        np.log(data["house value"]),
        data["EW"] == 0,
        data["X"] / 2,
    ]
    expected = quietly(
        estimator,
        columbus.y,
        x,
        columbus.w1,
        slx_lags=1,
        slx_vars=[False, False, True, False],
    )
    if kind == "polars":
        data = polars.DataFrame(
            {
                name: data[name].tolist()
                for name in ("CRIME", "INC", "house value", "side", "X")
            }
        )
    with warnings.catch_warnings(action="ignore", category=sb.ConvergenceWarning):
        model = estimator.from_formula(
            FORMULA, data, columbus.w1, slx_lags=1, slx_vars=["side"]
        )
    assert_allclose(model.betas, expected.betas, rtol=1e-6)
    assert model.name_x[3] == "side[T.west]" and model.name_y == "CRIME"
    assert_allclose(model.predict(data), expected.predict(), rtol=1e-6)


def test_predict_keeps_the_samples_encodings(columbus, data):
    model = sb.ML_SARAR.from_formula(FORMULA, data, columbus.w1, [])
    new = data.assign(INC=data["INC"] + 1, side="west")
    expected = (
        model.predict(kind="trend")
        + model.params.iloc[1]
        + model.params.iloc[3] * data["EW"]
    )
    for one in (model, pickle.loads(pickle.dumps(model))):
        pd.testing.assert_series_equal(
            one.predict(new, kind="trend"), expected, check_names=False
        )
    assert (
        "CONSTANT"
        not in sb.ML_SARAR.from_formula("CRIME ~ INC - 1", data, columbus.w1, []).name_x
    )


def test_a_missing_value_and_the_way_out(data):
    data = data.assign(INC=data["INC"].where(~data.index.isin([3, 11])))
    graph = libpysal.graph.Graph.build_contiguity(data).transform("r")
    for formula in ("CRIME ~ center(INC)", "INC ~ CRIME"):
        with pytest.raises(
            ValueError, match="'INC' is missing in rows 3, 11.*dropna.*subgraph"
        ):
            sb.ML_SARAR.from_formula(formula, data, graph, [])
    data = data.dropna(subset=["INC"])
    w = libpysal.weights.w_subset(graph.to_W(), list(data.index))
    w.transform = "r"
    one, other = (
        sb.ML_SARAR.from_formula("CRIME ~ INC", data, weights, [])
        for weights in (graph.subgraph(data.index).transform("r"), w)
    )
    assert one.n == 47 and one.rho == pytest.approx(other.rho)


def test_bad_formulas_and_bad_new_data(columbus, data):
    w = columbus.w1
    for formula, frame, message in (
        ("CRIME ~ INCOME", data, "INCOME.*The data have the columns: AREA"),
        ("CRIME ~ house value", data, "cannot be read"),
        ("INC + X", data, "of the form"),
        ("side ~ INC", data, "one numeric column"),
        ("CRIME ~ np.log(INC - 10)", data, "NaN or infinite in row"),
        (
            "CRIME ~ side",
            data.assign(side=data["side"].where(data.index != 5)),
            "'side' is missing in rows 5",
        ),
        ("CRIME ~ INC", data[:40], "49 by 49, but the data have 40 rows"),
    ):
        with pytest.raises(ValueError, match=message):
            sb.ML_SARAR.from_formula(formula, frame, w, [])
    model = sb.ML_SARAR.from_formula("CRIME ~ INC + side + C(NSA)", data, w, [])
    for arguments, options, message in (
        ((data.assign(side="north"),), {}, "'side' has the categories 'north'"),
        ((data.assign(NSA=7.0),), {}, r"'C\(NSA\)' has the categories 7.0"),
        ((data.drop(columns="INC"),), {}, "lacks the columns 'INC'"),
        ((data[:9],), {}, "old and new units together"),
        ((data[:9], w), {}, "49 by 49"),
        ((data, (columbus.W1 > 0) * 1.0), {}, "row-standardized"),
        ((), {"y": data["CRIME"]}, "kind='best' alone"),
        ((), {"kind": "best", "y": [1, 2]}, "one column of 49"),
        ((), {"kind": "BP"}, "Unknown kind"),
    ):
        with pytest.raises(ValueError, match=message):
            model.predict(*arguments, **options)
    model = sb.ML_SARAR.from_formula(
        "CRIME ~ C(INC > 12) + C(np.round(X / 30))", data, w, []
    )
    with pytest.raises(ValueError, match="has the categories"):
        model.predict(data.assign(X=900))


def test_predict_matches_a_frames_columns_by_name(columbus):
    x = columbus.table[["INC", "HOVAL"]]
    model = sb.ML_SARAR(columbus.y, x, columbus.w1, [])
    assert_allclose(
        model.predict(columbus.table[["HOVAL", "X", "INC"]]), model.predict()
    )
    with pytest.raises(ValueError, match=r"lacks the columns \['HOVAL'\]"):
        model.predict(columbus.table[["INC", "X"]])


def test_a_model_that_compare_returns_predicts_from_the_formula(columbus, data):
    plain = sb.ML_SARAR.from_formula("CRIME ~ halved(INC)", data, [])
    chosen = sb.compare(plain, columbus.w1, 39, seed=0).fit("ERROR")
    wanted = chosen.betas[0] + chosen.betas[1] * data["INC"]
    assert_allclose(chosen.predict(data.assign(INC=2 * data["INC"])), wanted)


def test_predict_remembers_a_function_of_the_caller_that_fitted(data):
    def fitted():
        def cubed(values):
            return values**3

        return sb.ML_SARAR.from_formula("CRIME ~ cubed(INC)", data, [])

    fit = fitted()
    assert_allclose(fit.predict(data), fit.predy[:, 0])


def test_the_attributes_are_spregs_and_statsmodels(columbus):
    d = columbus
    ours, theirs = sb.ML_SARAR(d.y, d.x, d.w1, []), spreg.ML_Lag(d.y, d.x, d.w1)
    for name in ("betas", "u", "predy", "predy_e", "utu", "logll", "aic", "pr2"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-4)
    assert_allclose(ours.tvalues, np.array(theirs.z_stat)[:, 0], rtol=1e-4)
    assert_allclose(ours.pvalues, np.array(theirs.z_stat)[:, 1], rtol=1e-3)
    assert_allclose(ours.output["std_err"], theirs.std_err, rtol=1e-4)
    assert (ours.nobs, ours.llf, ours.prsquared) == (49, ours.logll, ours.pr2)
    assert ours.bic == pytest.approx(theirs.schwarz)
    plain, ols = sb.ML_SARAR(d.y, d.x, []), spreg.OLS(d.y, d.x)
    assert_allclose([plain.sig2n, plain.sig2n_k], [ols.sig2n, ols.sig2n_k])
    assert plain.unit_effects is None and plain.dropped.empty


def test_a_panels_effects_and_dropped_rows_have_their_labels():
    rng, units, times = np.random.default_rng(0), list("abcde"), [2001, 2002, 2003]
    data = pd.MultiIndex.from_product([units, times], names=["i", "t"]).to_frame(False)
    data["x"] = rng.normal(size=15)
    data["y"] = data["x"] + np.repeat(np.arange(5), 3) + np.tile([0, 10, 30], 5)
    data["y"] += 1e-4 * rng.normal(size=15)
    data.loc[4, "y"] = np.nan
    panel = {"unit": "i", "time": "t", "effects": "both", "missing": "drop"}
    fit = quietly(sb.ML_SARAR.from_formula, "y ~ x", data, [], **panel)
    assert list(fit.dropped) == [4]
    assert_allclose(np.diff(fit.unit_effects[units]), 1, atol=1e-2)
    assert_allclose(np.diff(fit.time_effects[times]), [10, 20], atol=1e-2)


def test_the_summary_cuts_no_name():
    y, x, w = sb.load_columbus()
    names = [f"{'a_long_name_' * 3}{j}" for j in (1, 2)]
    summary = sb.ML_SARAR(y, x.set_axis(names, axis=1), w, []).summary
    assert all(summary.count(name) == 4 for name in names)
