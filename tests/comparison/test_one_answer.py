"""A page, and the calls that it points to, give one answer."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import spreg

import spreg_boot as sb
from spreg_boot._comparison import call, ratios
from spreg_boot._diagnostics import verdict
from spreg_boot._diagnostics.advice import TOO_STRONG
from studies import maps

from ..datasets import quietly
from ..helpers import flat


def test_skew_and_unequal_variances_send_the_reader_to_one_column():
    table = maps.table_of("counties")
    model = sb.ML_SARAR(table["HR90"], table[maps.county_columns(90)], [])
    w = maps.weights("counties")
    block = flat(sb.diagnostics(model, w, 39, tests=["lml", "lme"], seed=0).summary)
    assert "Read the het rows" in block and "keep their skew" in block
    assert "classic row too" not in block and "random signs can" not in block


@pytest.mark.parametrize(
    ("form", "note", "is_cited"),
    [("classic", "", False), ("het", TOO_STRONG, False), ("het", "", True)],
)
def test_the_verdict_cites_only_rows_that_the_block_trusts(
    form, note, is_cited, columbus, monkeypatch
):
    page = verdict._page

    def with_one_rejection(user, problem, rows):
        rows = [
            replace(row, p_bootstrap=0.01, note=note)
            if (row.test, row.form) == ("rlml", form)
            else replace(row, p_bootstrap=0.5)
            for row in rows
        ]
        return page(user, problem, rows)

    monkeypatch.setattr(verdict, "_page", with_one_rejection)
    monkeypatch.setattr(verdict, "MODELS", {n: call.MODELS[n] for n in ("OLS", "SLX")})
    y = columbus.x.sum(axis=1) + np.random.default_rng(0).normal(size=49)
    model = sb.ML_SARAR(y, columbus.x, [])
    found = sb.diagnostics(model, columbus.w1, 39, tests="rlml", compare=True, seed=0)
    assert found.comparison.best == "OLS"
    assert ("rejects OLS" in found.comparison.conclusion) == is_cited


def test_no_bound_stands_for_a_model_that_is_kept(columbus):
    y = columbus.x.sum(axis=1) + np.random.default_rng(2).normal(size=49)
    model, models = sb.ML_SARAR(y, columbus.x, []), ["OLS", "SLX", "ERROR2-FAR"]
    found = sb.compare(model, columbus.w1, 99, models=models, seed=0)
    assert found._rows["OLS"]["least_p"] == found.p_spillovers > 0.05
    assert "OLS" in found.plausible and not re.search(r"<=0\.\d", found.summary)


def test_a_model_that_nests_a_plausible_one_is_plausible(ols, columbus, monkeypatch):
    def draws(*_):
        return {"LAG": np.full(39, 99.0), "SDM": np.zeros(39), "OLS": np.zeros(39)}

    monkeypatch.setattr(ratios.CandidateSet, "draws", draws)
    found = sb.compare(ols, columbus.w1, 39, models=["OLS", "LAG", "SDM", "GNS"])
    assert found.plausible == ["LAG", "SDM", "GNS"]
    assert "It nests" in found.to_frame().loc["SDM", "note"]


@pytest.mark.parametrize(
    ("label", "resampling"), [("LAG", "rademacher"), ("SLX", "mammen"), ("SDEM", "iid")]
)
def test_one_model_has_one_interval(label, resampling, ols, columbus):
    options = {"B": 99, "level": 0.9, "resampling": resampling, "seed": 3}
    found = sb.compare(ols, columbus.w1, models=label, **options)
    own = quietly(sb.bootstrap, found.fit(label), **options).impacts()
    ends = ["estimate", "lower", "upper"]
    pd.testing.assert_frame_equal(found.impacts()[ends], own[ends])


def test_the_spillover_rows_value_has_its_p_value_as_its_tail(columbus):
    ols = spreg.OLS(columbus.y, columbus.x)
    row = sb.diagnostics(ols, columbus.w1, 99, tests="spillovers", seed=0)["spillovers"]
    assert np.isnan(row.p_asymptotic) and row.df == 2
    assert np.exp(-row.statistic / 2) == pytest.approx(row.p_bootstrap)


def test_one_units_dummy_has_no_interval_and_unbounds_no_model(columbus):
    x = np.c_[columbus.x, np.arange(49) == 3]
    model, models = sb.ML_SARAR(columbus.y, x, []), ["LAG", "ERROR", "SARAR"]
    found = sb.compare(model, columbus.w1, 99, models=models, seed=0)
    ends = found.impacts(models="ERROR")[["lower", "upper"]]
    assert ends.loc["var_3"].loc["total"].isna().all()
    assert np.isfinite(ends.drop("var_3")).all(axis=None)
    assert "var_3 has no interval" in " ".join(found.notes)
    assert not any("no bound" in n and "Under ERROR" in n for n in found.notes)


def test_beside_areas_a_model_that_nests_a_plausible_one_needs_no_draw():
    areas, w = maps.areas_of("mobility", 120), maps.weights("mobility")
    y, x = np.random.default_rng(0).normal(size=(2, len(areas)))
    x = np.c_[x, pd.get_dummies(areas, drop_first=True)]
    models = ["OLS", "LAG", "SDM", "ERROR2-FAR"]
    found = sb.compare(spreg.OLS(y + x[:, 0], x), w, 99, models=models, seed=0)
    table = found.to_frame()
    assert found.plausible == models and table.loc["LAG", "draws"] == 0
    assert table.loc["LAG", "p_bootstrap"] == table.loc["OLS", "p_bootstrap"]
