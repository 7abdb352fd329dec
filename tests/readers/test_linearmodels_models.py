"""linearmodels' fits give what pyfixest's do."""

import pandas as pd
import pytest

import spreg_boot as sb

from ..datasets import quietly
from .fits import PLACES, QUICK, assert_same, castle, feols, numbers, panel_ols

lm = pytest.importorskip("linearmodels")
X = ["post", "poverty"]


def test_other_effects_equal_pyfixests():
    data, w = castle()
    expected = numbers(
        feols("y ~ post + poverty | state + division^year", data), w, **PLACES
    )
    data["cell"] = pd.Categorical(data["division"] + data["year"].astype(str))
    table = data.set_index(["state", "year"])
    panel = lm.PanelOLS(
        table["y"], table[X], entity_effects=True, other_effects=table[["cell"]]
    )
    absorb = data[["state", "cell"]].astype("category")
    absorbing = lm.AbsorbingLS(data["y"], data[X], absorb=absorb)
    assert_same(numbers(panel.fit(), w), expected)
    assert_same(numbers(absorbing.fit(), w, unit="state", time=data["year"]), expected)


def test_its_clusters_count_and_keep_their_name():
    data, w = castle()
    errors = {"cov_type": "clustered", "cluster_entity": True}
    fit = panel_ols("y ~ post + EntityEffects + TimeEffects", data, errors)
    found = sb.bootstrap(fit, w, **QUICK)
    assert "48 clusters of state" in " ".join(found.notes)
    assert found.bse["post"] >= fit.std_errors["post"] * (1 - 1e-9)


def test_other_estimators_are_refused_by_name():
    data, w = castle()
    table = data.set_index(["state", "year"])
    sloped = lm.AbsorbingLS(data["y"], data[X], absorb=data[["lat"]])
    for fit, cause in (
        (lm.RandomEffects(table["y"], table[X]).fit(), "RandomEffects"),
        (lm.FirstDifferenceOLS(table["y"], table[X]).fit(), "FirstDifferenceOLS"),
        (sloped.fit(), "continuous variables"),
    ):
        with pytest.raises(sb.UnsupportedModelError, match=cause):
            sb.diagnostics(fit, w, 0)
    with pytest.raises(TypeError, match="call its fit"):
        sb.diagnostics(sloped, w, 0)


def test_clusters_that_were_edited_since_the_fit_are_refused():
    data, _ = castle()
    codes = pd.factorize(data["state"])[0]
    model = lm.IV2SLS(data["y"], data[X], None, None)
    fit = model.fit(cov_type="clustered", clusters=codes)
    assert sb.bootstrap(fit, **QUICK).bse.notna().all()
    codes //= 2
    with pytest.raises(sb.UnsupportedModelError, match="clusters no longer"):
        sb.bootstrap(fit, **QUICK)


def test_columns_that_no_formula_named_are_no_terms():
    data, _ = castle()
    x = data[X].set_axis(["Law: castle", "Law: none"], axis=1)
    fit = lm.IV2SLS(data["y"], x, None, None).fit()
    totals = sb.bootstrap(fit, **QUICK).impacts().xs("total", level=1)["estimate"]
    assert totals.tolist() == pytest.approx(fit.params.tolist())


def test_clusters_from_the_frame_before_set_index_are_refused_with_the_way_out():
    data, _ = castle()
    table = data.set_index(["state", "year"])
    fit = lm.PanelOLS(table["y"], table[X], entity_effects=True).fit()
    with pytest.raises(ValueError, match="after any set_index"):
        sb.bootstrap(fit, cluster=data["division"], **QUICK)
    assert quietly(sb.bootstrap, fit, cluster=table["division"], **QUICK).bse.size
