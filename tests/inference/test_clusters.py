"""The wild cluster bootstrap, against statsmodels and a plain loop."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import spreg
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import linalg, stats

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
        (fit, {"cluster": "absent"}, "one label for each row"),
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


def lengths(boot):
    return boot.conf_int().diff(axis=1)["upper"]


def test_weights_and_clusters_give_the_larger_variance():
    data, W = counties()
    states = data["STATE_NAME"]
    fit = sb.ML_SARAR.from_formula("HR90 ~ RD90 + DV90 + UE90", data, [])
    both, off, alone, far = (
        quietly(sb.bootstrap, fit, *w, **own, B=1999, seed=0)
        for w, own in (
            ([W], {"cluster": states}),
            ([W], {"cluster": states, "dependence": "none"}),
            ([], {"cluster": states}),
            ([W], {}),
        )
    )
    assert off.to_frame().equals(alone.to_frame()) and both.dependence == "far"
    assert_allclose(both.bse, np.maximum(alone.bse, far._coefficients[1]), rtol=0.03)
    assert (both.bse > 1.02 * alone.bse).any() and "across their borders" in flat(both)
    # A length from 1,000 pairs of draws has a Monte Carlo error of 3%.
    least = np.maximum(lengths(alone), 2 * 1.96 * far._coefficients[1])
    assert (lengths(both) > (1 - 3 * 0.03) * least).all()
    stored = pickle.loads(pickle.dumps(both))
    for name, p in both.pvalues.items():
        assert stored.test(f"{name} = 0")["p_bootstrap"] == pytest.approx(p, abs=0.011)


def firms():
    """30 firms in 20 years, with shocks to both in x and in y."""
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(600), 20)
    x, y = (
        rng.normal(size=30)[firm] + rng.normal(size=20)[year] + rng.normal(size=600)
        for _ in "xy"
    )
    return pd.DataFrame({"x": x, "y": y, "firm": firm, "year": year})


@pytest.mark.parametrize("kind", ["one way", "two ways", "HAC", "hac-groupsum"])
def test_a_foreign_fits_own_covariance_counts(kind):
    data = firms()
    kind, options = {
        "one way": ("cluster", {"groups": data["firm"]}),
        "two ways": ("cluster", {"groups": data[["firm", "year"]]}),
        "HAC": (kind, {"maxlags": 20}),
        "hac-groupsum": (kind, {"time": data["year"].to_numpy(), "maxlags": 1}),
    }[kind]
    fit = smf.ols("y ~ x", data).fit(cov_type=kind, cov_kwds=options)
    boot = sb.bootstrap(fit, **OPTIONS)
    assert_allclose(boot.bse, fit.bse, rtol=1e-6 if kind == "cluster" else 0.1)
    assert (lengths(boot) > 0.9 * fit.conf_int().diff(axis=1)[1]).all()


def test_clusters_that_are_passed_count_beside_the_fits_own():
    data = firms()
    model = smf.ols("y ~ x", data)
    by_firm, by_both = (
        model.fit(cov_type="cluster", cov_kwds={"groups": data[own]})
        for own in ("firm", ["firm", "year"])
    )
    same, crossed, finer = (
        sb.bootstrap(by_firm, cluster=own, **OPTIONS)
        for own in (data["firm"] + 7, data["year"], data.index // 2)
    )
    assert same.to_frame().equals(sb.bootstrap(by_firm, **OPTIONS).to_frame())
    assert_allclose(crossed.bse, by_both.bse)
    assert_allclose(finer.bse, by_firm.bse)
    assert "20 clusters of year or within 30 clusters of firm" in flat(crossed)


def test_rows_that_are_fitted_exactly_are_no_clusters():
    data = firms()
    kept = data[data["firm"] < 9]
    data = pd.concat([kept, data[(data["firm"] >= 9) & (data["year"] == 3)]])
    for formula, options in (
        ("y ~ x + C(firm)", {}),
        ("y ~ x", {"unit": "firm", "time": "year", "effects": "both"}),
    ):
        rows = []
        for own in (data, kept):
            fit = quietly(sb.ML_SARAR.from_formula, formula, own, [], **options)
            with pytest.warns(sb.BootstrapWarning, match="only 9 clusters"):
                boot = sb.bootstrap(fit, cluster=own["firm"], **OPTIONS)
            rows.append(boot.to_frame().loc["x"])
        assert_allclose(*rows, atol=1e-9)
    with pytest.raises(ValueError, match="two clusters, besides 21 that"):
        own = data[data["firm"] > 6]
        fit = sb.ML_SARAR.from_formula("y ~ x + C(firm)", own, [])
        sb.bootstrap(fit, cluster=own["firm"])


def test_a_wald_test_knows_what_the_clusters_can_show():
    data = firms()
    fit = sb.ML_SARAR.from_formula("y ~ x + C(year) + C(firm // 2)", data, [])
    boot = sb.bootstrap(fit, cluster=data["firm"] // 2, **OPTIONS)
    years, own = (
        [f"{name} = 0" for name in fit.name_x if word in name]
        for word in ("year", "firm")
    )
    assert boot.test("x = 0")["p_bootstrap"] == pytest.approx(
        boot.pvalues["x"], abs=0.011
    )
    assert 0 < boot.test(years[:14])["statistic"] < np.inf
    with pytest.raises(ValueError, match="these 15 restrictions has rank 14"):
        boot.test(years[:15])
    with pytest.raises(ValueError, match="Restriction 2 of 2 rests on one cluster"):
        boot.test(["x = 0", own[0]])
    assert boot.bse.filter(like="firm").isna().all()
    panel = sb.ML_SARAR.from_formula(
        "y ~ C(year)", data[data["firm"] < 12], [], unit="firm", time="year"
    )
    with pytest.raises(ValueError, match="has rank 11"):
        sb.bootstrap(panel, **OPTIONS).test(years)


@pytest.mark.parametrize("model", ["clusters", "units", "lag"])
def test_one_treated_cluster_has_no_interval_and_three_have_students(model):
    data, W = firms(), np.roll(np.eye(30), 1, axis=1)
    data["one"] = (data["firm"] == 4) & (data["year"] > 9)
    data["three"] = (data["firm"] % 10 == 7) & (data["year"] > 9)
    options = {"unit": "firm", "time": "year", "effects": "both"}
    cluster = {"cluster": data["firm"]} if model == "clusters" else {}
    one, three = (
        quietly(
            sb.bootstrap,
            quietly(
                sb.ML_SARAR.from_formula,
                f"y ~ I(1.0 * {name})",
                data,
                [W] * (model == "lag"),
                [],
                **options,
            ),
            **cluster,
            **OPTIONS,
        )
        for name in ("one", "three")
    )
    for table in (one.to_frame()[:1], one.impacts()[2:]):
        assert table[["std_err", "lower", "upper", "p_bootstrap"]].isna().all(axis=None)
    assert "rests on one" in flat(one) and "t distribution" in flat(three)
    # The estimate is a difference of the treated and the other firms' mean changes.
    means = data.groupby(["firm", data["year"] > 9])["y"].mean().unstack()
    changes, is_treated = means[True] - means[False], np.arange(30) % 10 == 7
    welch = stats.ttest_ind(changes[is_treated], changes[~is_treated], equal_var=False)
    assert 1 < lengths(three).iloc[0] / np.ptp(welch.confidence_interval()) < 2.2


def test_labels_that_cannot_say_which_rows_they_are():
    data = firms()
    part = data[data["x"] > 0]
    fit, fresh = (
        sb.ML_SARAR.from_formula("y ~ x", own, [])
        for own in (part, part.reset_index(drop=True).sort_values("y"))
    )
    index = pd.MultiIndex.from_frame(part[["year", "firm"]])
    whole, own = (
        sb.bootstrap(fit, cluster=labels, **OPTIONS).bse
        for labels in (data["year"], index.get_level_values(0))
    )
    assert whole.equals(own)
    with pytest.raises(ValueError, match="only counts them"):
        sb.bootstrap(fresh, cluster=data["year"])
    with pytest.raises(ValueError, match="index with 2 levels"):
        sb.bootstrap(fit, cluster=index)


@pytest.mark.parametrize("size", [None, 2, 20])
def test_memory_grows_with_the_design_alone(size):
    """A covariance for each draw would take 36 MB, and one for each pair 92 MB."""
    rng = np.random.default_rng(0)
    fit = sb.ML_SARAR(rng.normal(size=1000), rng.normal(size=(1000, 150)), [])
    tracemalloc.start()
    try:
        boot = sb.bootstrap(fit, cluster=size and np.arange(1000) // size, **OPTIONS)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 35e6 and len(pickle.dumps(boot)) < 8e6


def test_a_panel_with_no_regressor():
    frame, W, _ = long_frame()
    lag, error, plain = (
        quietly(sb.ML_SARAR.from_formula, "y ~ 1", frame, *w, unit="id", time="year")
        for w in ((W, []), ([], W), ([], []))
    )
    for fit, options in ((lag, {}), (error, {"cluster": frame["id"] // 2})):
        boot = quietly(sb.bootstrap, fit, B=39, seed=0, **options)
        assert (lengths(boot) > 0).all()
    with pytest.raises(ValueError, match="only fixed effects"):
        sb.bootstrap(plain)


def test_a_joint_test_counts_the_few_treated_units_that_carry_it():
    """An event study with no effect, whose five treated units are the noisier ones."""
    unit, time = np.divmod(np.arange(40 * 8), 8)
    x = 1.0 * np.column_stack([(unit < 5) & (time == t) for t in range(1, 8)])
    rng, rejections = np.random.default_rng(0), 0
    for _ in range(60):
        y = rng.normal(size=(40, 8)).cumsum(axis=1).ravel() * (1 + (unit < 5))
        fit = sb.ML_SARAR(y, x, [], unit=unit, time=time, effects="both")
        boot = sb.bootstrap(fit, B=99, seed=0)
        rejections += (
            boot.test((np.eye(7)[:4], 0))[["p_asymptotic", "p_bootstrap"]] < 0.05
        )
    assert rejections.max() <= 7
    with pytest.raises(ValueError, match="Test fewer at a time"):
        boot.test((np.eye(7), 0))
