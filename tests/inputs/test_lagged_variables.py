"""A spatial lag that was made by hand counts in full, whatever a formula does to it."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._fitted.record import Estimates

from ..datasets import quietly
from ..helpers import long_frame

FRAME, W, _ = long_frame(30, 7)
PANEL = {"unit": "id", "time": "year"}


def lagged(values):
    return (np.reshape(np.asarray(values), (-1, 30)) @ W.T).ravel()


FRAME = FRAME.assign(Wa=lagged(FRAME["a"]), p=np.exp(FRAME["a"]))
FRAME["g"] = np.random.default_rng(0).choice(list("uvw"), len(FRAME))
FRAME["Wp"], FRAME["WWa"] = lagged(FRAME["p"]), lagged(FRAME["Wa"])


def static(terms, frame=FRAME, **options):
    return sb.ML_SARAR.from_formula(f"y ~ {terms}", frame, W, [], **PANEL, **options)


def dynamic(terms, **options):
    fit = sb.DynamicPanel.from_formula
    return quietly(fit, f"y ~ {terms}", FRAME, W, effects="both", **PANEL, **options)


def dense(matrix, change):
    effects = np.linalg.solve(matrix, change)
    return [effects.trace() / 30, effects.sum() / 30]


@pytest.mark.parametrize(
    ("terms", "name", "now", "ever"),
    [  # each column's power of W, if it counts at once and in the end
        ("a + Wa + lag(Wa)", "a", {0: 0, 1: 1}, {0: 0, 1: 1, 2: 1}),
        ("a + lag(WWa, 2)", "a", {0: 0}, {0: 0, 1: 2}),
        ("a + diff(Wa)", "a", {0: 0, 1: 1}, {0: 0}),
        ("diff(a) + Wa", "a", {0: 0, 1: 1}, {1: 1}),
        ("lag(a) + Wa", "a", {1: 1}, {0: 0, 1: 1}),
        ("np.log(p) + lag(Wa)", "np.log(p)", {0: 0}, {0: 0, 1: 1}),
    ],
)
def test_both_horizons_have_its_lags_in_time(terms, name, now, ever):
    fit = dynamic(terms)
    short = np.eye(30) - fit.rho * W
    long = short - fit.tau * np.eye(30) - fit.eta * W
    for horizon, matrix, powers in (("short", short, now), ("long", long, ever)):
        parts = (fit.betas[j] * np.linalg.matrix_power(W, p) for j, p in powers.items())
        found = fit.impacts(horizon=horizon).loc[name, ["direct", "total"]]
        assert_allclose(found, dense(matrix, sum(parts)), rtol=1e-6)


@pytest.mark.parametrize(
    "terms", ["bs(a, df=4)", "a:g", "a + diff(a)", "poly(a, 2) + a:b"]
)
def test_it_joins_a_derivative(terms):
    frame = FRAME.sample(frac=1, random_state=0).sort_values("id")
    fit, without = static(f"{terms} + Wa", frame), static(terms, frame)
    estimates = Estimates(beta=fit.params.drop("Wa").to_numpy()[:-1], rho=fit.rho)
    without._fitted = replace(without._fitted, estimates=estimates)
    without._impacts = without._fitted.impact_table(without.vm)
    added = dense(np.eye(30) - fit.rho * W, fit.params["Wa"] * W)
    one, other = (m.impacts().loc["a", ["direct", "total"]] for m in (fit, without))
    assert_allclose(one, other + added, rtol=1e-6)
    assert "Wa" not in fit.impacts().index
    assert "as such: Wa of" in " ".join(fit.summary.split())


def test_a_static_panel_has_a_row_for_each_period():
    fit = static("a + Wa + diff(Wa)")
    (a, near, change, rho), total = fit.params, fit.impacts()["total"]
    assert list(total.index) == ["a", "lag(a)"]
    assert_allclose(total, np.array([a + near + change, -change]) / (1 - rho))


@pytest.mark.parametrize(
    "terms",
    [
        "a + Wa:g",
        "a + I(a - Wa)",
        "a + Wa + Wa:b",
        "a * Wa",
        "a + lag(a) + I(lag(Wa) ** 2)",
        "np.log(p) + np.log(Wp)",
        "a:C(year > 2003) + Wa:C(year > 2003)",
    ],
)
def test_otherwise_its_source_has_no_impact_and_the_others_keep_theirs(terms):
    fit = static(f"b + {terms}")
    assert [
        name for name in fit.impacts().index if "[" not in name and "year" not in name
    ] == ["b"]
    assert "There are no impacts for" in " ".join(fit.summary.split())


def test_the_lag_of_a_transform_joins_its_derivative_and_not_its_sources():
    own = static("np.log(p) + I(np.log(p) ** 2) + lag(Wa)").impacts()
    ready = static("a + I(a**2) + lag(Wa)").impacts().loc[["a", "lag(a)"]]
    assert_allclose(own.loc[["np.log(p)", "lag(np.log(p))"]], ready, rtol=1e-5)
    assert "p" not in own.index


def test_a_bootstrap_has_the_same_impacts():
    for fit in (static("a:g + Wa"), static("b + a * Wa"), dynamic("a + diff(Wa)")):
        found = quietly(sb.bootstrap, fit, B=39, seed=0).impacts()["estimate"]
        assert_allclose(found.xs("total", level="kind"), fit.impacts()["total"])


@pytest.mark.parametrize("term", ["diff(a):g", "diff(np.log(p)):b", "I(diff(a) ** 2)"])
def test_no_column_of_changes_has_a_long_run(term):
    fit = dynamic(f"a + {term}")
    columns = [name for name in fit.name_x if "diff" in name]
    assert_allclose(fit.impacts(horizon="long").loc[columns, "total"], 0)
    assert fit.impacts().loc[columns, "total"].all()


@pytest.mark.parametrize("terms", ["a:g + Wa", "a + I(a - Wa)", "np.log(p) + Wp"])
def test_a_fit_that_had_no_weights_finds_it_later(terms):
    frame, formula = FRAME[:30], f"y ~ b + {terms}"
    theirs = smf.ols(formula, frame).fit()
    options = {"B": 39, "seed": 0, "dependence": "none"}
    for fit in (theirs, sb.ML_SARAR.from_formula(formula, frame, [])):
        found = quietly(sb.bootstrap, fit, W, **options).impacts()["estimate"]
        if terms == "a:g + Wa":
            assert_allclose(found["a", "indirect"], theirs.params["Wa"])
        else:
            assert list(found.index.unique("variable")) == ["b"]


def test_a_compared_model_sets_it_aside():
    frame, formula = FRAME[:30], "y ~ I(a**2) + I(a**3) + Wa"
    options = {"B": 39, "seed": 0, "models": ["OLS", "LAG"]}
    found = quietly(sb.compare, smf.ols(formula, frame).fit(), W, **options).fit("LAG")
    right = sb.ML_SARAR.from_formula(formula.removesuffix(" + Wa"), frame, W, [])
    assert_allclose(*(m.impacts().loc["a"] for m in (found, right)), rtol=1e-5)
    summed = quietly(sb.compare, smf.ols("y ~ a:g + Wa", frame).fit(), W, **options)
    assert any("counts as a spillover" in note for note in summed.notes)


@pytest.mark.parametrize("term", ["np.log(Wp)", "Wp:b"])
def test_no_candidate_without_spillovers_keeps_a_term_that_is_made_from_a_lag(term):
    def compared(slope):
        values = np.log(FRAME["Wp"]) if "log" in term else FRAME["Wp"] * FRAME["b"]
        frame = FRAME.assign(y=np.sin(np.arange(len(FRAME)) ** 2) + slope * values)
        fit = sb.ML_SARAR.from_formula(f"y ~ p + b + {term}", frame, [], **PANEL)
        return quietly(sb.compare, fit, W, B=39, seed=0, models=["OLS", "SLX"])

    assert compared(0).fit("OLS").name_x == ["p", "b"]
    with pytest.raises(ValueError, match="every candidate is wrong"):
        compared(10)


@pytest.mark.parametrize("term", ["lag(Wa)", "diff(Wa)", "Wa + lead(Wa, 2)"])
def test_a_fit_with_no_weights_gets_those_impacts_from_bootstrap(term):
    formula = f"y ~ a + {term}"
    plain = sb.ML_SARAR.from_formula(formula, FRAME, [], **PANEL)
    found = quietly(sb.bootstrap, plain, W, B=39, seed=0).impacts()["estimate"]
    own = sb.ML_SARAR.from_formula(formula, FRAME, [], w_slx=W, **PANEL).impacts()
    assert len(own) == 2
    assert_allclose(found.xs("total", level=1), own["total"])


def test_a_lag_is_not_taken_for_a_sum_that_is_only_near_it():
    frame = FRAME.assign(q=5 + FRAME["a"] / 2)
    frame["Wq"] = lagged(frame["q"])
    fit = static("np.log(q) + I(np.log(q)**2) + Wq", frame)
    ols = smf.ols("y ~ np.log(q) + I(np.log(q)**2) + Wq", frame).fit()
    found = sb.bootstrap(ols, W, 39, dependence="none", seed=0, **PANEL).impacts()
    assert found.loc[("q", "indirect"), "estimate"] == pytest.approx(ols.params["Wq"])
    assert "Wq" not in fit.impacts().index


def test_the_lags_of_a_full_set_of_dummies_leave_out_a_reference():
    options = {"effects": "none", "slx_lags": 1}
    full, plain = (static(f"{own} + C(g) + a", **options) for own in "01")
    assert full.logll == pytest.approx(plain.logll)
    assert_allclose(full.impacts().loc["a"], plain.impacts().loc["a"], 1e-6)


@pytest.mark.parametrize("treated", [3, 6, 9])
def test_a_treatment_in_two_factors_keeps_its_impact_beside_its_lag(treated):
    frame = FRAME.assign(treat=1 * (FRAME["id"] < treated), post=FRAME["year"] // 2005)
    frame["did"] = frame["treat"] * frame["post"]
    frame["near"] = lagged(frame["did"])
    product, plain = (
        static(f"a + {own} + near", frame, effects="both").impacts().loc[own]
        for own in ("treat:post", "did")
    )
    assert_allclose(product, plain, 1e-6)


@pytest.mark.parametrize("name", ["a", "Wa"])
def test_centring_within_units_hides_no_lag(name):
    centred = FRAME[name] - FRAME.groupby("id")[name].transform("mean")
    found = static("a + Wa", FRAME.assign(**{name: centred})).impacts()
    assert_allclose(found, static("a + Wa").impacts(), 1e-6)
