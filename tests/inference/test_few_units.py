"""A dummy for a few units has no effect, and must not be significant too often."""

import numpy as np
import pandas as pd
import pytest
import spreg
import statsmodels.formula.api as smf

import spreg_boot as sb

from ..datasets import dynamic_frame, load, quietly
from ..helpers import dynamic_fit
from ..readers.fits import feols

D, fit = load("columbus"), sb.ML_SARAR.from_formula
W, PANEL = D.W1, {"unit": "id", "time": "year"}


def sample(seed, periods=1):
    rng, n = np.random.default_rng(seed), len(W) * periods
    frame = pd.DataFrame({"x": rng.normal(size=n), "id": np.arange(n) % len(W)})
    frame["y"] = frame["x"] + rng.normal(size=n)
    return frame.assign(year=np.arange(n) // len(W))


def boot(model):
    return sb.bootstrap(model, B=39, seed=0, dependence="none")


def assert_level(p_value, samples=60):
    found = np.array([quietly(p_value, seed) for seed in range(samples)])
    assert np.isfinite(found).all()
    assert np.mean(found <= 0.05) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / samples)


@pytest.mark.parametrize("lags", [[], [W]])
def test_the_bootstrap_of_a_dummy_for_two_rows(lags):
    def p_value(seed):
        frame = sample(seed).assign(D=lambda d: 1 * d["id"].isin([5, 30]))
        return boot(fit("y ~ x + D", frame, lags, [])).pvalues["D"]

    assert_level(p_value)


@pytest.mark.parametrize("kind", ["lag", "error", "TSLS"])
def test_a_dummy_for_one_row_has_no_interval_after_other_fits_than_ols(kind):
    frame = sample(0).assign(D=lambda d: 1.0 * (d["id"] == 5))
    if kind == "TSLS":
        y, dummy, x = (frame[[name]].to_numpy() for name in ("y", "D", "x"))
        model = spreg.TSLS(y, dummy, x, x + 0.3 * np.sin(9 * x), name_x=["D"])
    else:
        model = fit("y ~ x + D", frame, *([W, []] if kind == "lag" else [[], W]))
    found = quietly(boot, model)
    assert list(found.bse.index[found.bse.isna()]) == ["D"]
    assert found.impacts().loc["D", "lower"].isna().all()
    assert "D rests on one unit" in " ".join(found.notes)


def test_an_outlier_in_x_leaves_its_slope_an_interval():
    frame = sample(0)
    frame.loc[0, ["x", "y"]] += 30
    for lags in ([], [W]):
        found = quietly(boot, fit("y ~ x", frame, lags, []))
        lower, upper = found.conf_int().loc["x"]
        assert lower < 1 < upper
        assert "few units carry x (2.0)" in " ".join(found.notes)


@pytest.mark.parametrize("units", [[0], [0, 7]])
@pytest.mark.parametrize("robust", [None, "het"])
def test_a_dynamic_panels_dummy_for_single_cells(units, robust):
    def model(seed):
        frame = sample(seed, 6)
        frame["D"] = 1 * (frame["id"].isin(units) & (frame["year"] == 3))
        own = {"terms": ["tau"], "robust": robust} | PANEL
        return sb.DynamicPanel.from_formula("y ~ x + D", frame, W, **own)

    if len(units) == 1:
        assert list(quietly(model, 0).bse.isna()) == [False, True, False]
        assert np.isfinite(model(0).impacts(horizon="long").loc["x", "total_se"])
        first = model(0).impact_path(1).xs(("total", 0), level=(1, 2))["std_err"]
        assert first.isna().to_dict() == {"x": False, "D": True}
    else:
        assert_level(lambda seed: model(seed).pvalues["D"])
    found = quietly(boot, model(0))
    for table in (found.impacts(), found.impacts(horizon="long")):
        lower, upper = table.loc[("D", "total"), ["lower", "upper"]]
        assert np.isnan(lower) if len(units) == 1 else 4 < upper - lower < np.inf
        assert np.isfinite(table.loc[("x", "total"), "lower"])


def test_inverted_scores_give_one_treated_unit_no_interval():
    frame, w, _ = dynamic_frame(T=4, tau=0.95, eta=0, rho=0, lam=0)
    frame["D"] = 1 * ((frame["id"] == 3) & (frame["year"] > 2002))
    found = quietly(boot, quietly(dynamic_fit, frame, w, formula="y ~ b + D"))
    assert found.test("b = 0").name == "Score test"
    for table in (found.conf_int(), found.conf_int(0.2)):
        assert list(table.index[table["lower"].isna()]) == ["D"]
    assert found.impacts().loc["D", "p_bootstrap"].isna().all()
    with pytest.raises(ValueError, match="one unit of a panel"):
        found.test("D = 0")


@pytest.mark.parametrize("holes", [0, 5])
def test_an_error_filter_does_not_hide_that_one_unit_determines_a_slope(holes):
    frame = sample(0, 6).assign(D=lambda d: 1 * (d.index == 150))
    errors = fit("y ~ x + D", frame[: len(frame) - holes], [], W, **PANEL).bse
    assert list(errors.index[errors.isna()]) == ["D"]


def test_robust_errors_of_one_treated_unit_and_of_two():
    frame = sample(0, 6).assign(after=lambda d: d["year"] > 2)

    def errors(units, robust):
        own = frame.assign(D=1 * (frame["id"].isin(units) & frame["after"]))
        return fit("y ~ x + D", own, W, [], robust=robust, **PANEL).bse

    assert list(errors([0], "het").isna()) == [False, True, False]
    assert errors([0, 1], "het")["D"] > 0.98 * errors([0, 1], "classic")["D"]


def test_a_wx_term_that_one_unit_carries_is_left_out_of_the_het_row():
    frame = sample(0, 6)
    unit = np.flatnonzero((W > 0).sum(axis=0) == 2)[0]
    frame["D"] = 1 * ((frame["id"] == unit) & (frame["year"] > 2))
    for terms, df in (("D", 0), ("D + x", 1)):
        model = fit(f"y ~ {terms}", frame, [], effects="both", **PANEL)
        found = quietly(sb.diagnostics, model, W, 39, tests="lmwx", seed=0)
        assert (found["lmwx", "classic"].df, found["lmwx", "het"].df) == (df + 1, df)
        assert "rests on three units or fewer" in found["lmwx", "het"].note


@pytest.mark.parametrize(
    "errors",
    [
        {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True},
        {"cov_type": "kernel"},
    ],
)
def test_a_few_years_keep_their_t_law_beside_the_units(errors):
    model = pytest.importorskip("linearmodels").PanelOLS

    def p_value(seed):
        frame = sample(seed, 7).assign(D=lambda d: 1.0 * (d["year"] > 2))
        frame["y"] += np.random.default_rng([seed, 1]).normal(size=7)[frame["year"]]
        frame = frame.set_index(["id", "year"])
        own = model(frame["y"], frame[["x", "D"]], entity_effects=True).fit(**errors)
        return sb.bootstrap(own, B=199, seed=seed).pvalues["D"]

    assert_level(p_value, 100)


@pytest.mark.parametrize("package", ["pyfixest", "statsmodels"])
def test_so_do_the_periods_of_driscoll_and_kraays_errors(package):
    frame = sample(0, 7).assign(D=lambda d: 1.0 * (d["year"] > 2))
    frame["y"] += np.random.default_rng(1).normal(size=7)[frame["year"]]
    if package == "pyfixest":
        own = {"time_id": "year", "panel_id": "id", "lag": 1}
        model = feols("y ~ x + D", frame, vcov="DK", vcov_kwargs=own)
    else:
        own = {"time": frame["year"].to_numpy(), "maxlags": 1}
        model = smf.ols("y ~ x + D", frame).fit("pinv", "hac-groupsum", own)
    means = frame.groupby("year")["y"].mean()
    error = np.sqrt(means[:3].var() / 3 + means[3:].var() / 4)
    for places in ({}, PANEL):
        found = quietly(sb.bootstrap, model, seed=0, **places)
        assert np.ptp(found.conf_int().loc["D"]) > 2 * 2.4 * error


def test_nor_is_there_a_test_between_two_treated_units():
    frame = sample(0, 6)
    for name, unit in (("a", 3), ("b", 20)):
        frame[name] = 1 * ((frame["id"] == unit) & (frame["year"] > 2))
    model = fit("y ~ a + b + x", frame, [], effects="both", **PANEL)
    with pytest.raises(ValueError, match="rests on one cluster"):
        quietly(boot, model).test("a = b")
    model = fit("y ~ a + I(a + b) + x", frame, [], effects="both", **PANEL)
    assert list(quietly(boot, model).bse.isna()) == [True, True, False]


def test_an_instrument_that_an_outlier_carries():
    def p_value(seed):
        q, v, u, x = np.random.default_rng(seed).normal(size=(4, 100, 1))
        q[0] = 40
        model = spreg.TSLS(x + u + v, x, q + v, q, name_yend=["e"])
        return sb.bootstrap(model, B=39, seed=0).pvalues["e"]

    assert_level(p_value)


def test_a_row_whose_case_weight_is_far_from_its_precision():
    weights = np.r_[300, np.ones(len(W) - 1)]

    def p_value(seed):
        return boot(
            fit("I(y - x) ~ x", sample(seed), [], case_weights=weights)
        ).pvalues["x"]

    assert_level(p_value, 100)
    frame = sample(0).assign(D=lambda d: 1 * (d["id"] == 0))
    assert np.isnan(boot(fit("y ~ x + D", frame, [], case_weights=weights)).bse["D"])


def test_a_total_has_no_interval_if_its_direct_part_has_none():
    frame = sample(0, 6)
    frame["D"] = 1 * (
        (frame["id"] == (W > 0).sum(axis=0).argmax()) & (frame["year"] > 2)
    )
    model = fit("y ~ D", frame, [], effects="both", slx_lags=1, w_slx=W, **PANEL)
    lower = quietly(boot, model).impacts().loc["D", "lower"]
    assert list(lower.isna()) == [True, False, True]
