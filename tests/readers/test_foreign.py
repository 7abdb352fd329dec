"""The derivatives of a formula that another package evaluates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._readers.foreign import foreign_derivatives

from ..datasets import quietly, simulated
from ..helpers import long_frame
from .fits import QUICK

PLACES = {"unit": "id", "time": "year"}
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"a": RNG.normal(size=40), "k": RNG.integers(1, 4, 40)})
FRAME.index = FRAME.index // 2  # labels may repeat


def derivatives(formula, entered, frame=FRAME):
    x = pd.DataFrame(np.asarray(formula(FRAME), float)).rename(columns=str)
    return foreign_derivatives(formula, frame, x, entered)


def test_they_are_those_by_hand():
    entered = {"a": ["0", "1"], "k": ["1"], "outside": ["1"]}
    found = dict(derivatives(lambda f: np.c_[f.a**2, f.a * np.log(f.k)], entered))
    assert list(found) == ["a", "k"]
    assert_allclose(found["a"]["0"], 2 * FRAME["a"], atol=1e-7)
    assert_allclose(found["k"]["1"], FRAME["a"] / FRAME["k"], atol=1e-7)


def test_a_category_a_step_and_a_term_across_rows_have_none():
    for term in (
        lambda f: [{1: 0, 2: 5, 3: 1}[k] for k in f.k],
        lambda f: f.k > 1,
        lambda f: (f.k - f.k.mean()) ** 2,
    ):
        assert derivatives(lambda f, t=term: np.c_[f.k, t(f)], {"k": ["0", "1"]}) == []


def test_a_frame_that_was_edited_is_not_believed():
    for frame in (FRAME * 2, FRAME[::-1], FRAME[1:], FRAME[["k"]]):
        assert derivatives(lambda f: np.c_[f.a, f.a**2], {"a": ["0"]}, frame) is None


@pytest.mark.parametrize("terms", ["a * g", "a:g", "a * C(k) + g"])
def test_statsmodels_has_our_impacts_with_a_category(terms):
    rng = np.random.default_rng(1)
    frame = FRAME.assign(y=rng.normal(size=40), g=rng.choice(list("uvw"), 40))
    frame, formula = frame.reset_index(drop=True), f"y ~ {terms}"
    options = {"B": 39, "seed": 0, "dependence": "none"}
    found = sb.bootstrap(smf.ols(formula, frame).fit(), simulated(40, 0).W1, **options)
    total = found.impacts()["estimate"].xs("total", level="kind")
    right = sb.ML_SARAR.from_formula(formula, frame, []).impacts()["total"]
    names = [name for name in right.index if ":" not in name]
    names = ["a"] if terms == "a:g" else names  # g needs a column of its own
    assert_allclose(total[names], right[names], atol=1e-7)


def panel():
    frame, W, _ = long_frame(30, 4)
    frame = frame.assign(size=np.sin(frame["id"]), tr=1 * (frame["id"] % 3 == 0))
    frame["Wtr"] = sb.spatial_lag(frame, "tr", W, **PLACES)
    return frame.assign(post=1 * (frame["year"] > 2002)), W


def impacts(fit, W):
    found = quietly(sb.bootstrap, fit, W, B=39, seed=0, **PLACES)
    return found.impacts()["estimate"]


def feols(formula, frame):
    package = pytest.importorskip("pyfixest")
    return quietly(package.feols, formula, frame)


def test_a_variable_that_effects_or_dummies_absorb_has_no_impact():
    (frame, W), own = panel(), sb.ML_SARAR.from_formula
    for found in (
        own("y ~ a + a:size", frame, [], **PLACES).impacts().index,
        own("y ~ a + a:size + C(id)", frame, []).impacts().index,
        impacts(smf.ols("y ~ a + a:size + C(id)", frame).fit(), W),
        impacts(feols("y ~ a * size | id", frame), W),
    ):
        assert "a" in found
        assert "size" not in found


@pytest.mark.parametrize(
    ("terms", "row"),
    [("{}:post", "{}:post"), ("i(year, {}, ref=2001)", "year::2003:{}")],
)
def test_a_treatment_of_absorbed_variables_has_its_neighbours_exposure(terms, row):
    frame, W = panel()
    fit = feols(f"y ~ {terms.format('tr')} + {terms.format('Wtr')} | id + year", frame)
    found = impacts(fit, W)[row.format("tr"), "indirect"]
    assert_allclose(found, fit.coef()[row.format("Wtr")])


def test_a_lag_of_cell_means_is_known_after_rows_are_dropped():
    (frame, W), rng = panel(), np.random.default_rng(0)
    frame = pd.concat([frame] * 10, ignore_index=True)
    frame["a"] = rng.normal(size=len(frame))
    frame["Wa"] = sb.spatial_lag(frame, "a", W, **PLACES)
    frame["y"] = (frame["y"] + frame["a"]).where(rng.random(len(frame)) > 0.05)
    fit = feols("y ~ a + Wa + b | id + year", frame)
    found = impacts(fit, W).xs("indirect", level="kind")
    assert_allclose(found[["a", "b"]], [fit.coef()["Wa"], 0])


@pytest.mark.parametrize("fitter", [lambda f, d: smf.ols(f, d).fit(), feols])
@pytest.mark.parametrize("square", ["gini.pow(2)", "I(gini.values**2)"])
def test_a_square_that_a_method_makes_counts_in_the_impact(fitter, square):
    data = sb.load_mobility()
    _, own, other = smf.ols("am ~ gini + I(gini**2)", data).fit().params
    impacts = sb.bootstrap(
        fitter(f"am ~ gini + {square}", data), B=39, seed=0
    ).impacts()
    expected = own + 2 * other * data["gini"].mean()
    assert impacts.loc[("gini", "total"), "estimate"] == pytest.approx(expected)


@pytest.mark.parametrize("square", ["I(kept.gini**2)", "I(kept['gini']**2)"])
def test_a_square_from_outside_the_frame_leaves_no_impact(square):
    kept = sb.load_mobility().query("state != 'TX'")
    fit = smf.ols(f"am ~ gini + {square} + fracblack", kept).fit()
    boot = sb.bootstrap(fit, B=39, seed=0)
    assert boot.impacts().index.unique(0).tolist() == ["fracblack"]
    assert any("no impacts for gini" in note for note in boot.notes)


def test_least_squares_has_no_bias_whatever_the_seed():
    fit = smf.ols("am ~ gini + fracblack", sb.load_mobility()).fit()
    boot = sb.bootstrap(fit, B=39, seed=0)
    assert boot.params.tolist() == pytest.approx(fit.params.tolist(), rel=1e-9)
    assert not boot.impacts()["bias"].any()


def test_bootstrap_repeats_that_a_step_leaves_the_impacts_of_single_columns():
    data = sb.load_mobility()
    fit = sb.ML_SARAR.from_formula("am ~ gini + I(gini > 0.4)", data, [])
    assert "single columns" in " ".join(sb.bootstrap(fit, B=39, seed=0).notes)


@pytest.mark.parametrize("terms", ["gini + {gini**2}", "`ln(x)` + I(`ln(x)`**2)"])
def test_so_does_one_in_braces_or_of_a_column_named_like_a_call(terms):
    data = sb.load_mobility().assign(**{"ln(x)": lambda own: own["gini"]})
    _, own, other = smf.ols("am ~ gini + I(gini**2)", data).fit().params
    impacts = sb.bootstrap(feols(f"am ~ {terms}", data), B=39, seed=0).impacts()
    name = "gini" if "gini" in terms else "ln(x)"
    expected = own + 2 * other * data["gini"].mean()
    assert impacts.loc[(name, "total"), "estimate"] == pytest.approx(expected)


def test_our_own_formula_says_that_it_cannot_follow_a_square_outside_the_frame():
    data = sb.load_mobility()
    fit = sb.ML_SARAR.from_formula("am ~ gini + I(data.gini**2)", data, [])
    assert "gini cannot be differentiated" in " ".join(fit.summary.split())


def totals(fit):
    found = quietly(sb.bootstrap, fit, **QUICK).impacts()["estimate"]
    return found.xs("total", level=1)


@pytest.mark.parametrize("term", ['I(g == "a")', 'Q("a:b")', "i(g)"])
def test_a_quoted_text_or_a_level_is_no_variable(term):
    frame = long_frame(30, 4)[0]
    frame["g"], frame["a:b"] = np.resize([*"abc"], 120), frame["b"]
    formula = f"y ~ a + {term}"
    fit = feols(formula, frame) if term == "i(g)" else smf.ols(formula, frame).fit()
    slopes = fit.coef() if term == "i(g)" else fit.params
    assert_allclose(np.sort(totals(fit)), np.sort(slopes.iloc[1:]))


def test_a_square_keeps_its_derivative_when_the_frame_loses_rows():
    frame = long_frame(30, 4)[0]
    fit = smf.ols("y ~ a + I(a**2) + b", frame).fit()
    before = totals(fit)
    frame.drop(frame.index[:5], inplace=True)
    assert_allclose(totals(fit), before)


def test_dropped_rows_leave_the_units_in_their_order_with_no_whole_period():
    frame, W, _ = long_frame(30, 4)
    frame = frame.assign(
        y=frame["y"].drop([3, 35, 70, 110]), name="u" + frame["id"].astype(str)
    )
    fit = smf.ols("y ~ a + b", frame).fit()
    found = (sb.diagnostics(fit, W, 0, unit=own, time="year") for own in ("name", "id"))
    assert_allclose(*(own.to_frame()["statistic"] for own in found))


@pytest.mark.parametrize(
    "term", ["I(k - k.min())", "I(k / k.max())", "I(k - k.median())", "k + I(k**2)"]
)
@pytest.mark.parametrize("seed", range(4))
def test_an_order_statistic_or_an_overflow_gives_no_derivative(term, seed):
    frame = long_frame(30, 4)[0]
    frame["k"] = np.random.default_rng(seed).integers(20, 60, 120, dtype="int8")
    assert "k" not in totals(smf.ols(f"y ~ {term} * a + b", frame).fit())
