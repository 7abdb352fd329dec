"""One model gives one result, whichever package fitted it."""

import numpy as np
import pandas as pd
import pytest
import spreg

import spreg_boot as sb

from ..datasets import quietly
from .fits import PLACES, QUICK, assert_same, castle, feols, numbers, panel_ols

smf = pytest.importorskip("statsmodels.formula.api")
FORMULA = "y ~ post + poverty"
EFFECTS = {
    "none": ("", "+ 1"),
    "unit": ("| state", "+ 1 + EntityEffects"),
    "time": ("| year", "+ TimeEffects"),
    "both": ("| year + state", "+ EntityEffects + TimeEffects"),
}


def ours(data, effects="both", **options):
    return sb.ML_SARAR.from_formula(
        FORMULA, data, [], effects=effects, missing="drop", **PLACES, **options
    )


@pytest.mark.parametrize(
    ("effects", "holes", "weights"),
    [
        *((effects, 0, None) for effects in EFFECTS),
        ("both", 20, None),
        ("both", 0, "population"),
        ("unit", 20, "unemployrt"),
    ],
)
def test_three_packages_give_the_same_numbers(effects, holes, weights):
    data, w = castle(holes)
    data = data.sample(frac=1, random_state=0) if weights and not holes else data
    bar, terms = EFFECTS[effects]
    given = {"weights": weights} if weights else {}
    expected = numbers(ours(data, effects, case_weights=weights), w)
    assert_same(numbers(feols(FORMULA + bar, data, **given), w, **PLACES), expected)
    assert_same(numbers(panel_ols(FORMULA + terms, data, **given), w), expected)


@pytest.mark.parametrize("transform", ["r", "b"])
def test_compare_is_that_of_our_own_fit(transform):
    data, w = castle()
    w.transform = transform
    options = {"B": 19, "seed": 0, "models": ["OLS", "LAG", "SLX"]}
    own = sb.compare(ours(data), w, **options)
    fit = feols(FORMULA + "| state + year", data)
    theirs = sb.compare(fit, w, **options, **PLACES)
    pd.testing.assert_frame_equal(theirs.to_frame(), own.to_frame(), rtol=1e-6)
    assert_same(theirs.fit("LAG").betas, own.fit("LAG").betas)
    assert_same(numbers(fit, w, **PLACES), numbers(ours(data), w))


def test_effects_that_others_span_change_nothing():
    data, w = castle()
    data["number"] = pd.factorize(data["state"])[0]
    fit = feols(FORMULA + "| division + number + year", data)
    assert_same(numbers(fit, w, **PLACES), numbers(ours(data), w))


def test_fits_that_have_no_places_take_them():
    data, w = castle()
    expected = numbers(ours(data, "none"), w)
    vectors = {"unit": data["state"], "time": data["year"].to_numpy()}
    assert_same(numbers(smf.ols(FORMULA, data).fit(), w, **PLACES), expected)
    pooled = quietly(spreg.OLS, data[["y"]], data[["post", "poverty"]])
    for fit in (pooled, sb.ML_SARAR.from_formula(FORMULA, data, [])):
        assert_same(numbers(fit, w, **vectors), expected)
    for places in (vectors, PLACES):
        assert_same(numbers(ours(data), w, **places), numbers(ours(data), w))


def test_a_cross_section_is_matched_by_its_units():
    data, w = castle()
    year = data.query("year == 2008").sample(frac=1, random_state=0).iloc[3:]
    own = sb.ML_SARAR.from_formula(FORMULA, year.set_index("state"), [])
    fit = feols(FORMULA, year)
    assert_same(numbers(fit, w, unit="state"), numbers(own, w))
    assert_same(numbers(fit, w, **PLACES), numbers(own, w))
    assert "cut off the map" in " ".join(sb.bootstrap(fit, w, **QUICK, **PLACES).notes)


def test_a_bare_matrix_keeps_the_order_of_units_whose_first_row_was_dropped():
    data, w = castle()
    place = data["state"].map({state: j for j, state in enumerate(w.id_order)})
    data = data.assign(place=place).sort_values(["year", "place"], ignore_index=True)
    data.loc[4, "poverty"] = np.nan
    fit = feols(FORMULA + "| state + year", data)
    assert_same(numbers(fit, w.sparse, **PLACES), numbers(ours(data), w))


def test_a_cluster_may_be_named():
    data, w = castle(20)
    options = {"B": 39, "seed": 0, **PLACES}
    fits = (
        smf.ols(FORMULA, data).fit(),
        feols(FORMULA, data),
        panel_ols(FORMULA + "+ 1", data),
        ours(data, "none"),
    )
    expected = sb.bootstrap(fits[0], cluster=data["state"], **options).to_frame()
    for fit in fits:
        found = sb.bootstrap(fit, cluster="state", **options).to_frame()
        assert_same(found[["std_err", "upper"]], expected[["std_err", "upper"]])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "give unit="),
        ({"time": "year"}, "time= needs unit="),
        ({"unit": "county", "time": "year"}, "'county' is not a column"),
        ({"unit": ["AL"] * 5}, "unit has 5 labels"),
        ({"unit": "odd", "time": "year"}, "weights lack the units XX"),
        ({"unit": "gap", "time": "year"}, "unit is missing in rows"),
    ],
)
@pytest.mark.parametrize("call", [sb.diagnostics, sb.bootstrap, sb.compare])
def test_places_that_do_not_fit_are_named(call, options, cause):
    data, w = castle()
    data["odd"], data["gap"] = (data["state"].replace("AL", v) for v in ("XX", None))
    data = data.iloc[::-1]
    with pytest.raises(ValueError, match=cause):
        call(feols(FORMULA, data), w, 39, **options)


def test_labels_from_a_frame_that_was_sorted_since_are_refused():
    data, w = castle()
    fit, moved = feols(FORMULA, data), data.sort_values("year")
    with pytest.raises(ValueError, match="Pass unit='state'"):
        sb.diagnostics(fit, w, 0, unit=moved["state"], time=moved["year"])


def test_statsmodels_frame_must_still_be_the_fitted_one():
    data, w = castle(5)
    fit = smf.ols(FORMULA, data).fit()
    expected = numbers(fit, w, **PLACES)
    data.sort_values("homicide", inplace=True)
    assert_same(numbers(fit, w, **PLACES), expected)
    data.reset_index(drop=True, inplace=True)
    with pytest.raises(sb.UnsupportedModelError, match="has changed since"):
        sb.diagnostics(fit, w, 0, **PLACES)


def test_a_spatial_fit_keeps_its_places():
    data, w = castle()
    lag = sb.ML_SARAR.from_formula(FORMULA, data, w, [], **PLACES)
    assert sb.diagnostics(lag, w, 0, **PLACES).to_frame()["statistic"].notna().any()
    with pytest.raises(sb.UnsupportedModelError, match="Leave out unit="):
        sb.diagnostics(lag, w, 0, unit=data["division"])


@pytest.mark.parametrize(
    ("terms", "lacking"),
    [
        ("post + poverty + I(poverty**2)", None),
        ("l_income + post * poverty", None),
        ("post + poverty + poverty:l_income", None),
        ("post + W_post + I(W_post**2) + poverty", "post"),
        ("post + poverty + I((poverty - poverty.mean())**2)", None),
        ("post + poverty + post:I(poverty - np.mean(poverty))", None),
        ("post + poverty + I((poverty - poverty.median())**2)", "poverty"),
        ("np.log(poverty) + np.log(l_income) + C(post)", None),
        ("post + C(division)", None),
    ],
)
def test_a_variable_in_several_columns_has_its_derivative_or_a_note(terms, lacking):
    data, w = castle()
    data["W_post"] = sb.spatial_lag(data, "post", w, **PLACES)
    own = sb.ML_SARAR.from_formula(f"y ~ {terms}", data, []).impacts()["total"]
    for fit in (smf.ols(f"y ~ {terms}", data).fit(), feols(f"y ~ {terms}", data)):
        found = sb.bootstrap(fit, w, dependence="none", **QUICK, **PLACES)
        totals = found.impacts()["estimate"].xs("total", level=1)
        notes = " ".join(found.notes)
        assert ("no impacts for" in notes) == bool(lacking)
        assert lacking not in totals and len(totals) > 0
        for name in {"post", "poverty", "l_income"} & {*own.index} - {lacking}:
            assert totals[name] == pytest.approx(own[name], rel=1e-6)


def test_a_derivative_is_that_of_all_rows_of_a_unit_and_needs_no_least_squares():
    data, w = castle()
    data["strong"] = data["post"] + data["l_income"] / 20
    square = "poverty + I(poverty**2)"
    for formula in (f"y ~ {square}", f"y ~ {square} | year | post ~ strong"):
        fit = feols(formula, data)
        found = sb.bootstrap(fit, w, dependence="none", unit="state", **QUICK).impacts()
        linear, bend = fit.coef().filter(like="poverty")
        slope = linear + 2 * bend * data["poverty"].mean()
        assert found.loc[("poverty", "total"), "estimate"] == pytest.approx(slope)


@pytest.mark.parametrize("is_deleted", [False, True])
def test_an_edit_of_a_plain_regressor_changes_no_impact(is_deleted):
    data = castle()[0].copy()
    fit = smf.ols("y ~ post + poverty + I(poverty**2)", data).fit()
    before = sb.bootstrap(fit, **QUICK).impacts()
    data["poverty"] = data["poverty"] / 100
    if is_deleted:
        del data["post"]
    pd.testing.assert_frame_equal(sb.bootstrap(fit, **QUICK).impacts(), before)


@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_frame_that_was_edited_past_repair_gives_no_derivative(is_deleted):
    data = castle()[0].copy()
    fit = smf.ols("y ~ post + np.log(poverty) + I(poverty**2)", data).fit()
    data["poverty"] = data["poverty"] / 100
    if is_deleted:
        del data["poverty"]
    found = sb.bootstrap(fit, **QUICK)
    assert list(found.impacts().index.unique(0)) == ["post"]
    assert "no longer gives those columns" in " ".join(found.notes)


@pytest.mark.parametrize("package", ["pyfixest", "statsmodels"])
def test_rows_with_no_index_do_not_go_by_position_against_a_column_of_ids(package):
    data, w = castle()
    data = data[data["year"] == 2010].reset_index(drop=True)

    def lme(frame, **options):
        fit = feols if package == "pyfixest" else lambda *a: smf.ols(*a).fit()
        return sb.diagnostics(fit(FORMULA, frame), w, 0, **options)["lme", "het"].z

    shuffled = data.sample(frac=1, random_state=0, ignore_index=True)
    with pytest.raises(ValueError, match="pass unit='state'"):
        lme(shuffled)
    assert lme(shuffled, unit="state") == pytest.approx(lme(data))


def test_the_labels_of_x_place_the_rows_if_those_of_y_only_count_them():
    data, w = castle()
    data = data[data["year"] == 2010].set_index("state")
    shuffled = data.sample(frac=1, random_state=0)
    y = shuffled["y"].reset_index(drop=True)
    expected = sb.ML_SARAR(data["y"], data[["poverty"]], w, []).rho
    assert sb.ML_SARAR(y, shuffled[["poverty"]], w, []).rho == pytest.approx(expected)


def test_dummies_of_units_and_periods_give_what_absorbed_effects_give():
    data, w = castle()
    fits = (
        smf.ols(f"{FORMULA} + C(state) + C(year)", data).fit(),
        feols(f"{FORMULA} | state + year", data, vcov="iid"),
    )
    tests = (sb.diagnostics(fit, w, 0, **PLACES).to_frame() for fit in fits)
    assert_same(*(own["statistic"] for own in tests))
    one, other = (
        sb.bootstrap(fit, B=999, seed=0, **PLACES).bse["post"] for fit in fits
    )
    assert one == pytest.approx(other, rel=3 / np.sqrt(2 * 999))


def test_a_lag_has_one_row_of_impacts_however_it_is_spelled():
    data, w = castle()
    one, other = (
        sb.ML_SARAR.from_formula(
            f"y ~ {lag} + poverty:lag(poverty)", data, [], **PLACES
        ).impacts()["total"][lag]
        for lag in ("lag(poverty)", "lag(poverty, 1)")
    )
    assert one == pytest.approx(other)


@pytest.mark.parametrize("places", [PLACES, {"unit": "state"}])
def test_an_average_derivative_is_over_the_rows_wherever_they_lie(places):
    data, w = castle()
    data = data[(data["year"] > 2008) | (data["poverty"] < 12)]
    fit = smf.ols("y ~ poverty + I(poverty**2)", data).fit()
    slope = fit.params.iloc[1] + 2 * fit.params.iloc[2] * data["poverty"].mean()
    found = sb.bootstrap(fit, w, dependence="none", **places, **QUICK).impacts()
    assert found.loc[("poverty", "total"), "estimate"] == pytest.approx(slope)
