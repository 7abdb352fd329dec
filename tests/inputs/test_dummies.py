"""A formula's dummies that a panel's effects absorb, or that need too much room."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._exceptions import TooLargeError

from ..datasets import quietly
from ..helpers import long_frame

FRAME, W, _ = long_frame(24, 6)
FRAME = FRAME.assign(region=FRAME["id"] % 3, treated=FRAME["id"] % 2)
FRAME["post"] = (FRAME["region"] == 1) * (FRAME["year"] > 2003) * 1.0


def fit(terms, frame=FRAME, w=(), effects="both", **more):
    options = {"unit": "id", "time": "year", "effects": effects} | more
    return quietly(sb.ML_SARAR.from_formula, f"y ~ {terms}", frame, w, [], **options)


def dummies(frame, *names):
    return pd.get_dummies(frame.groupby(list(names)).ngroup()).to_numpy(float)


def by_region_and_year(frame):
    return dummies(frame, "region", "year")


def trends(frame):
    return dummies(frame, "id") * (frame[["year"]].to_numpy() - 2000)


@pytest.mark.parametrize("has_holes", [False, True])
@pytest.mark.parametrize(
    ("term", "effects", "by_hand", "count"),
    [
        ("C(region):C(year)", "both", by_region_and_year, 7),
        ("C(year) * C(region)", "unit", by_region_and_year, 2),
        ("C(region):C(year)", "time", by_region_and_year, 5),
        ("C(id):year", "both", trends, 1),
        ("C(id):year + C(year)", "unit", trends, 1),
    ],
)
def test_the_slopes_are_those_with_all_dummies(
    term, effects, by_hand, count, has_holes
):
    frame = FRAME.sample(frac=0.93 if has_holes else 1, random_state=0)
    model = fit(f"a + I(a**2) + {term}", frame, effects=effects)
    x = [frame["a"], frame["a"] ** 2, by_hand(frame), dummies(frame, "year")]
    x = np.column_stack(x + [dummies(frame, "id")] * (effects != "time"))
    beta = np.linalg.lstsq(x, frame["y"])[0]
    assert_allclose(model.params[["a", "I(a ** 2)"]], beta[:2])
    assert f"left out: {count} of " in " ".join(model.summary.split())
    slope = beta[0] + 2 * beta[1] * frame["a"].mean()
    assert model.impacts().loc["a", "total"] == pytest.approx(slope)
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(stored.predict(frame[:9]), (x @ beta)[:9], atol=1e-6)


def test_spatial_and_dynamic_fits_are_those_with_dummies_made_by_hand():
    cells = FRAME.query("region > 0 and year > 2002")
    own = pd.get_dummies(cells.groupby(["region", "year"]).ngroup(), prefix="d")
    frame = FRAME.join(own * 1.0).fillna(0)
    formulas = "a + C(region):C(year)", f"a + {' + '.join(own)}"
    one, other = (fit(terms, frame[24:], W) for terms in formulas)
    assert_allclose(one.rho, other.rho, atol=1e-7)
    assert_allclose(one.bse["a"], other.bse["a"], rtol=1e-5)
    panel = {"unit": "id", "time": "year", "effects": "both", "terms": ["tau"]}
    one, other = (
        quietly(sb.DynamicPanel.from_formula, f"y ~ {terms}", frame, [], **panel)
        for terms in formulas
    )
    assert_allclose(one.tau, other.tau, atol=1e-7)


def test_slopes_on_a_price_that_the_years_dummies_fix_are_differences():
    smf = pytest.importorskip("statsmodels.formula.api")
    frame = FRAME.assign(oil=FRAME["year"] % 4 + 1.5, group=FRAME["id"] % 8)
    terms = "a + C(group):oil"
    right = fit(terms, frame).params.filter(like="oil")
    assert_allclose(
        fit(f"{terms} + C(year)", frame, effects="unit").params[right.index], right
    )
    other = quietly(smf.ols(f"y ~ {terms} + C(id) + C(year)", frame).fit)
    found = quietly(sb.bootstrap, other, B=39, seed=0)
    assert_allclose(found.params.filter(like="oil"), right)
    assert "oil" not in found.impacts().index


@pytest.mark.parametrize("term", ["a", "np.exp(a)"])
def test_the_reference_groups_slope_is_no_impact_if_a_slope_is_absorbed(term):
    frame = FRAME.assign(small=FRAME["id"] % 6)
    found = fit(f"b + {term} + {term}:C(region) + {term}:C(small)", frame)
    assert "b" in found.impacts().index and term not in found.impacts().index


def test_a_slope_that_stands_in_for_one_rows_dummy_gives_no_impact():
    frame = FRAME.assign(g=np.where(FRAME.index == 7, 2, FRAME.index % 5 % 2))
    assert "a" not in fit("b + a * C(g)", frame).impacts().index


def test_a_move_between_groups_whose_slopes_are_collinear_is_not_predicted():
    frame = FRAME.assign(small=FRAME["id"] % 6)
    found = fit("a + a:C(region) + a:C(small)", frame)
    assert found.predict(frame.assign(a=frame["a"].mask(frame["region"] == 0, 1))).size
    with pytest.raises(ValueError, match="moves rows between groups"):
        found.predict(frame.assign(small=frame["small"].replace(3, 4)))


def test_a_unit_has_no_impact_under_any_name():
    model = fit(
        "a + name:year", FRAME.assign(name=FRAME["id"].map(str)), effects="unit"
    )
    assert not any(row.startswith("name[T.") for row in model.impacts().index)


def test_an_event_study_has_its_first_period_for_a_reference():
    found = fit("C(treated):C(year)").params
    gaps = FRAME.groupby(["treated", "year"])["y"].mean().unstack().diff().iloc[1]
    assert_allclose(found, (gaps - gaps[2001])[1:])


def test_no_dummy_is_dropped_to_save_a_treatment_that_they_absorb():
    with pytest.raises(ValueError, match="'post' of x is collinear with the fixed"):
        fit("post + a + C(region):C(year)")
    model = fit("C(region):C(year) + a + C(post):C(region)")
    assert not any("post" in name for name in model.name_x)


def test_what_an_absorbed_dummy_would_add_is_not_predicted():
    with pytest.raises(ValueError, match="other values of C.region.*absorbed"):
        fit("a + C(region)").predict(FRAME.assign(region=1))
    old, new = FRAME[:120], FRAME[121:]
    with pytest.raises(ValueError, match="time effects of 2006.*also stand for"):
        fit("a + C(id):year", old).predict(new)
    one, other = (fit(terms, old, effects="unit") for terms in ("a + C(region)", "a"))
    assert_allclose(one.predict(new), other.predict(new))


@pytest.mark.parametrize("terms", ["a | id", "a|id^year", "1 | id | a ~ b", "(1|id)"])
def test_a_bar_points_to_pyfixest(terms):
    with pytest.raises(ValueError, match="no '.'.*pyfixest"):
        fit(terms)
    assert len(fit("I((a > 0) | (b > 0))").params) == 1


def test_so_do_too_many_dummies():
    frame = pd.DataFrame({"y": np.arange(50_000.0), "g": np.arange(50_000) // 2})
    with pytest.raises(TooLargeError, match="dummies.*pyfixest"):
        sb.ML_SARAR.from_formula("y ~ C(g):h", frame.assign(h=frame["g"].map(str)), [])
