"""Counts and binary outcomes: what is read, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest

import spreg_boot as sb
from spreg_boot._readers.reading import read_model

from ..datasets import quietly, simulated
from .counts import carolina, count_panel
from .fits import PLACES, QUICK, assert_same, numbers

sm = pytest.importorskip("statsmodels.api")
smf = pytest.importorskip("statsmodels.formula.api")
LINKS = sm.families.links


def fitted(model, **options):
    return quietly(model.fit, **options)


def poisson(data, **options):
    return fitted(
        smf.poisson("deaths ~ nonwhite", data, exposure=data["births"]), **options
    )


def glm(formula, data, family, **options):
    return fitted(quietly(smf.glm, formula, data, family=family, **options), tol=1e-12)


def test_exposure_offset_and_a_weighted_rate_are_one_model():
    data, w = carolina()
    data["rate"], family = data["deaths"] / data["births"], sm.families.Poisson()
    expected = numbers(poisson(data), w)
    offset = glm("deaths ~ nonwhite", data, family, offset=np.log(data["births"]))
    assert_same(numbers(offset, w), expected)
    rate = glm("rate ~ nonwhite", data, family, var_weights=data["births"])
    assert_same(numbers(rate, w), expected)


def test_trials_equal_a_row_for_each_trial():
    data, w = carolina()
    data["trials"] = 3 + data.index % 4
    data["hits"] = np.random.default_rng(0).binomial(
        data["trials"], data["nonwhite"] / 2 + 0.2
    )
    data["misses"] = data["trials"] - data["hits"]
    shares = glm("hits + misses ~ nonwhite", data, sm.families.Binomial())
    rows = data.loc[data.index.repeat(data["trials"])].reset_index(names="county")
    rows["hit"] = 1 * (rows.groupby("county").cumcount() < rows["hits"])
    each = fitted(smf.logit("hit ~ nonwhite", rows))
    found = sb.diagnostics(each, w, unit="county", **QUICK).to_frame()
    expected = sb.diagnostics(shares, w, **QUICK).to_frame()
    np.testing.assert_allclose(found["statistic"], expected["statistic"], rtol=2e-3)


@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("high", sm.families.Binomial(LINKS.CLogLog())),
        ("high", sm.families.Binomial(LINKS.Probit())),
        ("deaths", sm.families.Poisson(LINKS.Sqrt())),
        ("deaths", sm.families.NegativeBinomial(alpha=0.5)),
        ("deaths", sm.families.Tweedie(var_power=1.5)),
        ("births", sm.families.Gamma(LINKS.Log())),
        ("births", sm.families.Gaussian(LINKS.Log())),
    ],
)
def test_intervals_are_those_of_the_working_regression(outcome, family):
    data, w = carolina()
    fit = glm(f"{outcome} ~ nonwhite", data, family)
    response = fit.predict(which="linear") + fit.resid_working
    wls = sm.WLS(response, fit.model.exog, family.weights(fit.mu)).fit()
    found, expected = (sb.bootstrap(own, w, **QUICK) for own in (fit, wls))
    np.testing.assert_allclose(found.to_frame(), expected.to_frame(), 1e-3, 1e-6)
    np.testing.assert_allclose(found.to_frame()["estimate"], fit.params)
    assert np.isfinite(sb.diagnostics(fit, w, **QUICK)["lme"].p_bootstrap)


def test_a_negative_binomial_fit_is_the_glm_at_its_alpha():
    data, w = carolina()
    model = smf.negativebinomial("deaths ~ nonwhite", data, exposure=data["births"])
    fit = fitted(model, gtol=1e-9, maxiter=200)
    family = sm.families.NegativeBinomial(alpha=fit.params["alpha"])
    same = glm("deaths ~ nonwhite", data, family, exposure=data["births"])
    assert_same(numbers(fit, w), numbers(same, w))
    # The refit starts from Poisson's variance, whichever was fitted.
    found, expected = (sb.diagnostics(f, w, B=0)["lme"].z for f in (fit, poisson(data)))
    assert found == pytest.approx(expected, abs=2e-3)


def test_a_gaussian_glm_is_least_squares():
    data, w = carolina()
    formula = "np.log(births) ~ nonwhite"
    fit = glm(formula, data, sm.families.Gaussian())
    assert_same(numbers(fit, w), numbers(smf.ols(formula, data).fit(), w))


@pytest.mark.parametrize("kind", ["poisson", "logit", "probit", "ols"])
def test_statsmodels_and_pyfixest_agree(kind):
    pf, (data, w) = pytest.importorskip("pyfixest"), carolina()
    formula = f"{'high' if kind.endswith('it') else 'deaths'} ~ nonwhite"
    options = {"iwls_tol": 1e-13, "vcov": "iid"}
    if kind == "poisson":
        theirs = pf.fepois(formula, data, **options)
    else:
        theirs = pf.feglm(formula, data, kind.replace("ols", "gaussian"), **options)
    own = fitted(getattr(smf, kind)(formula, data))
    assert_same(numbers(theirs, w), numbers(own, w))


def test_pyfixests_offset_is_statsmodels_exposure_and_the_table_says_so():
    pf, (data, w) = pytest.importorskip("pyfixest", "0.60"), carolina()
    data["log_births"], formula = np.log(data["births"]), "deaths ~ nonwhite"
    theirs = pf.fepois(formula, data, "iid", offset="log_births", iwls_tol=1e-13)
    own = fitted(smf.poisson(formula, data, exposure=data["births"]))
    assert_same(numbers(theirs, w), numbers(own, w))
    boot = sb.bootstrap(theirs, w, **QUICK)
    assert "has an exposure" in " ".join(boot.summary.split())
    assert boot.__maketables_stat__("Exposure or offset") == "yes"


def test_absorbed_effects_give_the_error_test_of_their_dummies():
    pf, (data, w) = pytest.importorskip("pyfixest"), count_panel()
    absorbed = pf.fepois("count ~ x | state + year", data)
    dummies = fitted(smf.poisson("count ~ x + C(state) + C(year)", data))
    found, expected = (
        sb.diagnostics(fit, w, tests="lme", **PLACES, **QUICK)["lme"]
        for fit in (absorbed, dummies)
    )
    assert found.z == pytest.approx(expected.z, abs=1e-3)
    assert found.p_bootstrap == expected.p_bootstrap
    lower, upper = sb.bootstrap(absorbed, w, **PLACES, **QUICK).conf_int().iloc[0]
    assert lower < 0.3 < upper


def test_the_bias_of_a_logit_with_effects_is_that_of_a_dense_formula():
    pf, (data, w) = pytest.importorskip("pyfixest"), count_panel()
    fit = pf.feglm("event ~ x | state", data, "logit")
    X = np.column_stack([data["x"], pd.get_dummies(data["state"])]).astype(float)
    mu = sm.Logit(data["event"], X).fit(disp=0).predict()
    bread = np.linalg.inv(X.T * mu * (1 - mu) @ X)
    leverages = np.einsum("ij,jk,ik->i", X, bread, X) * mu * (1 - mu)
    expected = (bread @ X.T @ (leverages * (mu - 0.5)))[0]
    assert read_model(fit, **PLACES).method.glm.bias[0] == pytest.approx(
        expected, rel=1e-3
    )
    row = sb.bootstrap(fit, w, **PLACES, **QUICK).to_frame().loc["x"]
    assert row["bias"] == pytest.approx(expected, rel=1e-3)


def test_effects_with_two_rows_each_get_no_intervals():
    pf, rng = pytest.importorskip("pyfixest"), np.random.default_rng(0)
    data = pd.DataFrame({"pair": np.arange(1200) // 2, "x": rng.normal(size=1200)})
    data["y"] = 1 * (data["x"] + rng.logistic(size=1200) > 0)
    data = data[data.groupby("pair")["y"].transform("sum") == 1]
    fit = pf.feglm("y ~ x | pair", data, "logit")
    with pytest.raises(sb.UnsupportedModelError, match="so few rows each"):
        sb.bootstrap(fit, cluster="pair", **QUICK)


def test_a_fit_keeps_its_clusters_and_its_frame():
    data, _ = carolina()
    data["region"] = data.index // 4
    groups = {"cov_type": "cluster", "cov_kwds": {"groups": data["region"]}}
    own = sb.bootstrap(poisson(data, **groups), **QUICK)
    named = sb.bootstrap(poisson(data), cluster="region", **QUICK)
    assert "region" in own.summary
    np.testing.assert_allclose(own.bse, named.bse, rtol=0.05)


def test_there_are_no_impacts_and_no_comparison():
    data, w = carolina()
    result = pickle.loads(pickle.dumps(sb.bootstrap(poisson(data), w, **QUICK)))
    assert "no impacts, since the fit is nonlinear" in result.summary
    with pytest.raises(ValueError, match="impacts"):
        result.impacts()
    with pytest.raises(sb.UnsupportedModelError, match="generalized linear model"):
        sb.compare(poisson(data), w)


def _refused():
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    data, _ = carolina()
    x, deaths = sm.add_constant(data["nonwhite"]), data["deaths"]
    level = np.digitize(deaths, [2, 6])
    data["split"], data["few"] = 1 * (data["nonwhite"] > 0.3), 1 * (deaths > 20)
    data["part"] = data["high"] * (data.index < 12)
    data["none"] = 1 * ((deaths == 0) & (data.index < 12))
    return {
        "separation: .*nonwhite": lambda: smf.logit("split ~ nonwhite", data).fit(),
        "separation: part": lambda: smf.logit("high ~ nonwhite + part", data).fit(),
        "separation: none": lambda: smf.poisson("deaths ~ none", data).fit(),
        "did not converge": lambda: sm.Poisson(deaths, x).fit(method="nm", maxiter=2),
        "too few events": lambda: smf.logit("few ~ nonwhite", data).fit(),
        "penalty": lambda: sm.Poisson(deaths, x).fit_regularized(alpha=20),
        "zero-inflated": lambda: sm.ZeroInflatedPoisson(deaths, x).fit(maxiter=2),
        "ordered": lambda: OrderedModel(level, data["nonwhite"]).fit(maxiter=2),
        "multinomial": lambda: sm.MNLogit(level, x).fit(),
        "mixed": lambda: sm.MixedLM(deaths, x, data.index // 10).fit(),
        "within groups": lambda: sm.GEE(deaths, x, data.index // 10).fit(),
        "variance other": lambda: sm.NegativeBinomial(deaths, x, "nb1").fit(),
        "frequency weights": lambda: sm.GLM(deaths, x, freq_weights=level + 1).fit(),
    }


@pytest.mark.parametrize("cause", _refused())
def test_each_refusal_names_its_cause(cause):
    fit, w = quietly(_refused()[cause]), carolina()[1]
    for call in (sb.diagnostics, sb.bootstrap):
        with pytest.raises(sb.UnsupportedModelError, match=cause):
            call(fit, w, **QUICK)


def test_a_constant_gets_a_panel_only_if_it_is_named():
    data, w = carolina()
    boot = sb.bootstrap(poisson(data), w, 39, dependence="none", seed=0)
    assert [ax.get_title("left") for ax in boot.plot()] == ["Slope of nonwhite"]
    assert boot.plot("Intercept")[0].get_title("left") == "Slope of Intercept"


def test_a_corrected_logit_shows_its_slope_and_is_tested_around_it():
    rng, w = np.random.default_rng(0), simulated(200).W1
    data = pd.DataFrame({"u": np.repeat(np.arange(200), 6), "x": rng.normal(size=1200)})
    data["b"] = 1 * (data["x"] + rng.logistic(size=1200) > 0)
    data.loc[1::6, "b"] = 1 - data["b"][::6].to_numpy()  # so that no unit is dropped
    fit = quietly(
        pytest.importorskip("pyfixest").feglm, "b ~ x | u", data, family="logit"
    )
    boot = quietly(sb.bootstrap, fit, w, unit="u", time=data.index % 6, seed=0)
    row = boot.to_frame().loc["x"]
    assert row["bias"] > row["std_err"]
    assert f"{row['corrected']:.3f}" in boot.summary
    for end in row[["lower", "upper"]]:
        assert 0.02 < boot.test(f"x = {end}")["p_bootstrap"] < 0.1
