"""What pyfixest drops or does not keep gives the right number, or a named cause."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import spreg_boot as sb

from .fits import PLACES, QUICK, assert_same, castle, feols, numbers

EFFECTS = "| state + division^year"


def test_singletons_and_missing_rows_are_left_out_as_if_never_given():
    data, w = castle(10)
    data = data.set_axis(data.index[::-1] * 3)
    data.loc[data.index[[30, 200]], "division"] = ["one", "other"]
    kept = data.dropna().query("division not in ('one', 'other')")
    fit, clean = (feols("y ~ post + poverty" + EFFECTS, own) for own in (data, kept))
    expected = numbers(clean, w, **PLACES)
    assert_same(numbers(fit, w, **PLACES), expected)
    assert_same(numbers(fit, w, unit=data["state"], time=kept["year"]), expected)
    assert "12 rows have" in sb.bootstrap(fit, **QUICK, **PLACES).summary


def test_singletons_that_are_kept_change_no_clustered_error():
    data, _ = castle()
    data.loc[[30, 200], "division"] = ["one", "other"]
    fits = (
        feols("y ~ post" + EFFECTS, data, fixef_rm=v) for v in ("none", "singleton")
    )
    assert_same(
        *(sb.bootstrap(f, cluster="state", **QUICK, **PLACES).bse for f in fits)
    )


def test_columns_dropped_as_collinear_are_named():
    data, w = castle()
    fit = feols("y ~ post + lat + poverty + I(2 * post)" + EFFECTS, data)
    plain = feols("y ~ post + poverty" + EFFECTS, data)
    assert_same(numbers(fit, w, **PLACES), numbers(plain, w, **PLACES))
    assert "as collinear: lat" in " ".join(sb.bootstrap(fit, **QUICK).notes)


@pytest.mark.parametrize(
    "terms",
    [
        "i(year, post, ref=2000)",
        "i(year, ref=2005) + scale(l_income) + poverty",
        "C(year, contr.treatment(2004)):poverty + bs(l_income, df=4)",
        "i(division, poverty) + log(l_income)",
    ],
)
def test_terms_are_made_again_as_pyfixest_made_them(terms):
    data, _ = castle(10)
    fit = feols(f"y ~ {terms} | state", data, vcov={"CRV1": "state"})
    found = sb.bootstrap(fit, **QUICK, **PLACES)
    is_known = found.bse.notna()
    assert_same(found.bse[is_known], fit.se()[is_known])


def test_a_term_that_reads_dropped_rows_is_refused():
    data, _ = castle(10)
    with pytest.raises(sb.UnsupportedModelError, match="^pyfixest does not keep"):
        sb.bootstrap(feols("y ~ poverty + np.roll(l_income, 11) | state", data))


def test_weights_with_more_units_are_cut():
    data, w = castle()
    data = data.query("state not in ('TX', 'OH')")
    states = list(data["state"].unique())
    links = pd.DataFrame(w.full()[0], w.id_order, w.id_order).loc[states, states]
    fit = feols("y ~ post" + EFFECTS, data)
    cut = links.div(links.sum(axis=1), axis=0)
    assert_same(numbers(fit, w, **PLACES), numbers(fit, cut, **PLACES))


def test_a_model_of_effects_alone_has_tests_and_no_intervals():
    data, w = castle()
    fit = feols("y ~ 1" + EFFECTS, data)
    assert sb.diagnostics(fit, w, **QUICK, **PLACES)["lme", "het"].p_bootstrap > 0
    with pytest.raises(ValueError, match="only fixed effects"):
        sb.bootstrap(fit, w, **QUICK, **PLACES)


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ sw(post, poverty)", {}, "holds 2 estimations"),
        ("y ~ post | state", {"lean": True}, "lean=True"),
        ("y ~ post | state", {"store_data": False}, "store_data=False"),
        ("y ~ post", {"weights": "year", "weights_type": "fweights"}, "frequency"),
    ],
)
def test_fits_that_cannot_be_read_say_why(formula, options, cause):
    data, w = castle()
    with pytest.raises(sb.UnsupportedModelError, match=cause):
        sb.diagnostics(feols(formula, data, **options), w, 0, **PLACES)


def test_each_of_several_estimations_and_of_a_split_sample_is_read():
    data, w = castle(10)
    data["late"] = data["year"] > 2005
    fits = feols("y ~ csw(poverty, post) | state", data, split="late").to_list()
    alone = feols("y ~ poverty + post | state", data[data["late"]])
    assert_same(numbers(fits[-1], w, **PLACES), numbers(alone, w, **PLACES))


def test_another_version_is_refused_and_never_misread():
    data, w = castle()
    fit = feols("y ~ post + poverty | state + year", data)
    renamed, changed = copy.copy(fit), copy.copy(fit)
    del renamed._Y_untransformed
    with pytest.raises(sb.UnsupportedModelError, match=r"\(version .*cannot be read"):
        sb.bootstrap(renamed, w, **PLACES)
    changed._fe = np.asarray(fit._fe)[::-1] // 2
    with pytest.raises(sb.UnsupportedModelError, match="not the least-squares fit"):
        sb.bootstrap(changed, w, **PLACES)


def test_the_fit_and_the_data_stay_as_they_were_and_results_pickle():
    data, w = castle(5)
    fit = feols("y ~ i(year, post) + np.log(poverty)" + EFFECTS, data)
    before, frame = set(vars(fit)), fit._data.copy()
    for call in (sb.diagnostics, sb.bootstrap):
        found = call(fit, w, 39, **PLACES)
        assert pickle.loads(pickle.dumps(found)).summary == found.summary
    assert set(vars(fit)) == before and fit._data.equals(frame)
