"""The wild cluster bootstrap, against statsmodels and a plain loop."""

import numpy as np
import pytest
import spreg
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_boot as sb
from spreg_boot._bootstrap.draws import Draws
from spreg_boot._inference import clusters
from spreg_boot._models.layout import Layout
from studies import maps

from ..datasets import quietly
from ..helpers import flat, long_frame, panel_fit, with_holes

OPTIONS = {"B": 199, "seed": 0}


def counties():
    return maps.table_of("counties"), maps.weights("counties").sparse


def clustered(model, groups):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups.factorize()[0]})


@pytest.mark.parametrize("weights", [None, "PO90"])
def test_standard_errors_are_statsmodels(weights):
    data, _ = counties()
    fit = sb.ML_SARAR.from_formula("HR90 ~ RD90 + PS90", data, [], case_weights=weights)
    states = data["STATE_NAME"]
    boot = sb.bootstrap(fit, cluster=states.sample(frac=1, random_state=0), **OPTIONS)
    model = smf.wls("HR90 ~ RD90 + PS90", data, weights=data[weights] if weights else 1)
    assert_allclose(boot.to_frame()["std_err"], clustered(model, states).bse)
    assert boot.dependence == "none" and not boot.to_frame()["bias"].any()
    assert "32 clusters of STATE_NAME" in flat(boot) and boot.summary in fit.summary
    assert boot.test("RD90 = 0, PS90 = 0")["p_bootstrap"] < 0.05


def test_a_draw_signs_the_residuals_of_fits_that_leave_each_cluster_out():
    data, _ = counties()
    y, X = data["HR90"].to_numpy(), np.c_[np.ones(len(data)), data[["RD90", "UE90"]]]
    states = data["STATE_NAME"].factorize()[0]
    boot = sb.bootstrap(spreg.OLS(y, X[:, 1:]), cluster=states, **OPTIONS)
    e = np.empty(len(y))
    for state in range(32):
        own = states == state
        e[own] = y[own] - X[own] @ np.linalg.lstsq(X[~own], y[~own])[0]
    layout = Layout(len(y), clusters=states)
    signs = Draws("rademacher", 0, 199, layout).numbers(0)[:, 0]
    again = sm.OLS(e * signs[states], X).fit(
        cov_type="cluster", cov_kwds={"groups": states}
    )
    assert_allclose(boot.draws.iloc[0] - boot.to_frame()["estimate"], again.params)
    assert_allclose(boot._coefficients[4][0], again.tvalues)


@pytest.mark.parametrize("has_holes", [False, True])
def test_fixed_effects_count_as_in_pyfixest(has_holes):
    frame = long_frame(60, 4)[0]
    frame = with_holes(frame) if has_holes else frame
    groups = frame["id"] // 4
    boot = sb.bootstrap(
        panel_fit(frame, [], [], effects="both"), cluster=groups, **OPTIONS
    )
    used = frame[frame.duplicated("id", keep=False)]
    theirs = clustered(smf.ols("y ~ a + b + C(id) + C(year)", used), used["id"] // 4)
    # statsmodels also counts the unit effects, which are nested in the clusters.
    factor = np.sqrt(theirs.df_resid / (theirs.df_resid + used["id"].nunique() - 1))
    assert_allclose(boot.to_frame()["std_err"], factor * theirs.bse[["a", "b"]])


def test_an_error_model_is_the_regression_of_its_filtered_data():
    data, W = counties()
    fit = sb.ML_SARAR.from_formula("HR90 ~ RD90", data, [], W, slx_lags=1)
    boot = sb.bootstrap(fit, cluster=data["STATE_NAME"], **OPTIONS)
    y, X = (own - fit.lam * (W @ own) for own in (fit.y, fit.x))
    table = boot.to_frame()
    assert_allclose(
        table["std_err"][:3], clustered(sm.OLS(y, X), data["STATE_NAME"]).bse
    )
    lam = table.loc["lambda"]
    assert lam["lower"] < fit.lam < lam["upper"] and np.isnan(lam["p_bootstrap"])
    assert lam["std_err"] >= fit.std_err[-1] * (1 - 1e-6)
    total = boot.impacts().loc["RD90", "total"]
    assert total["estimate"] == pytest.approx(fit.betas[1:3].sum())
    assert (total["p_bootstrap"] <= 0.05) == (total["lower"] * total["upper"] > 0)


@pytest.mark.parametrize("options", [{}, {"errors": "far"}])
def test_error_models_with_holes_or_far_errors(options):
    frame, _, W2 = long_frame(60, 5)
    frame = frame if options else with_holes(frame, 0.05)
    fit = quietly(panel_fit, frame, [], W2, effects="both", **options)
    table = sb.bootstrap(fit, cluster=frame["id"] // 2, **OPTIONS).to_frame()
    assert_allclose(table["estimate"], fit.params)
    assert_allclose(table["std_err"][:2], fit.std_err[:2], rtol=0.35)


def test_a_coefficient_that_rests_on_one_cluster_has_no_interval():
    data, _ = counties()
    fit = sb.ML_SARAR.from_formula("HR90 ~ RD90 + I(STATE_NAME == 'Ohio')", data, [])
    boot = sb.bootstrap(fit, cluster=data["STATE_NAME"], **OPTIONS)
    assert boot.to_frame()["p_bootstrap"].isna().tolist() == [False, False, True]
    assert boot.impacts()["p_bootstrap"].iloc[3:].isna().all()
    assert "rests on one cluster" in flat(boot)


def test_few_clusters_and_bad_ones():
    frame, W1, _ = long_frame()
    fit, lag = panel_fit(frame, [], []), panel_fit(frame, W1, [])
    with pytest.warns(sb.BootstrapWarning, match="only 5 clusters"):
        boot = sb.bootstrap(fit, cluster=frame["id"] % 5, **OPTIONS)
    assert boot.draws["a"].round(9).nunique() > 2**5
    groups = frame["id"] // 2
    for model, options, message in (
        (fit, {"cluster": 0 * groups}, "one cluster"),
        (fit, {"cluster": frame["year"]}, "whole units"),
        (fit, {"cluster": groups.to_numpy()[1:]}, "119 labels"),
        (fit, {"cluster": groups.where(frame.index != 7)}, "missing in rows 7"),
        (fit, {"cluster": "id"}, "one label for each row"),
        (fit, {"cluster": groups, "resampling": "iid"}, "lose the clusters"),
        (fit, {"cluster": groups, "dependence": "far"}, "needs weights"),
        (lag, {"cluster": groups}, "biases that estimate"),
    ):
        with pytest.raises(ValueError, match=message):
            sb.bootstrap(model, **options)


@pytest.mark.parametrize("has_holes", [False, True])
def test_draws_grow_where_the_unfiltered_errors_give_a_larger_variance(
    has_holes, monkeypatch
):
    data, W = counties()
    states, d = data["STATE_NAME"].factorize()[0], data["PO90"].to_numpy(float)
    rng, x = np.random.default_rng(0), data[["RD90", "UE90"]].to_numpy()
    y = rng.normal(size=32)[states] + rng.normal(size=len(d)) * np.sqrt(2e4 / d)
    if has_holes:
        y[::200] = np.nan
    fit = quietly(sb.ML_SARAR, y, x, [], W, case_weights=d, missing="unobserved")
    wide = sb.bootstrap(fit, cluster=states, **OPTIONS)
    monkeypatch.setattr(clusters, "_unfiltered_scores", lambda *_: np.zeros((32, 3)))
    narrow = sb.bootstrap(fit, cluster=states, **OPTIONS)

    X, B = np.c_[np.ones(len(d)), x], np.eye(len(d)) - fit.lam * W.toarray()
    u, B = np.nan_to_num(y - X @ fit.betas[:3, 0]), np.sqrt(d)[:, None] * B
    is_hole = np.isnan(y)
    absent = linalg.orth(np.c_[B[:, is_hole], np.eye(len(d))[:, is_hole]])
    B -= absent @ (absent.T @ B)
    rows = np.linalg.pinv(B @ X)
    before, after = (
        np.linalg.norm([own[:, states == g].sum(axis=1) for g in range(32)], axis=0)
        for own in (rows @ B * u, rows * (B @ u))
    )
    growth = (wide.draws.std() / narrow.draws.std()).iloc[:3]
    assert growth.max() > 1.1
    assert_allclose(growth, np.maximum(before / after, 1), 0.05 if has_holes else 1e-6)
