"""Intervals after absorbed effects, and with several rows in a cell."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..readers.fits import PLACES, QUICK, castle, feols, sales


@pytest.mark.parametrize("weights", [None, "unemployrt"])
@pytest.mark.parametrize(
    ("effects", "places"),
    [
        ("state + year", PLACES),
        ("state + division^year", PLACES),
        ("division^year", PLACES),
        ("year", {"unit": "state"}),
        ("state + year", {}),
    ],
)
def test_clustered_errors_are_pyfixests(effects, places, weights):
    """Without the small-sample factors. Ours counts disconnected effects exactly."""
    data = castle(20)[0].dropna()
    off = pytest.importorskip("pyfixest").ssc(k_adj=False, G_adj=False)
    fit = feols(f"y ~ post + poverty | {effects}", data, weights=weights, ssc=off)
    found = sb.bootstrap(fit, cluster="state", **QUICK, **places)
    assert_allclose(found.params, fit.coef(), rtol=1e-9)
    levels = [data.groupby(own.split("^")).ngroup() for own in effects.split(" + ")]
    rank = np.linalg.matrix_rank(np.hstack([np.eye(v.max() + 1)[v] for v in levels]))
    spare = fit._N - 2 - rank + 47 * ("state" in effects)
    plain = found.bse / np.sqrt(48 / 47 * (fit._N - 1) / spare)
    assert_allclose(plain, fit.vcov({"CRV1": "state"}).se(), rtol=1e-6)


def test_no_variance_is_below_the_fits_own():
    data, w = castle()
    fit = feols("y ~ post + poverty | division^year", data, vcov={"CRV1": "state+year"})
    found = sb.bootstrap(fit, w, **QUICK, **PLACES)
    assert (found.bse >= fit.se() * (1 - 1e-9)).all()
    assert "below the one that the fit itself gives" in " ".join(found.notes)


@pytest.mark.parametrize("effects", ["state + year", "state + division^year"])
def test_the_fits_clusters_that_cut_across_units_count(effects):
    data, w = castle(5)
    data["once"] = 1.0 * (data["year"] == 2004) * (data["lat"] > 38)
    fit = feols(f"y ~ poverty + once | {effects}", data, vcov={"CRV1": "year"})
    for seed in range(3):
        found = sb.bootstrap(fit, w, 39, seed=seed, **PLACES)
        assert found.bse["poverty"] >= fit.se()["poverty"] * (1 - 1e-9)
    assert np.isnan(found.bse["once"]) and "once rests on one" in " ".join(found.notes)


def test_uneven_weights_add_no_period_dummies():
    data, w = castle()
    w.transform = "b"
    fit = feols("y ~ post + poverty | state + year", data, vcov={"CRV1": "state"})
    found = sb.bootstrap(fit, w, **QUICK, **PLACES)
    assert list(found.params.index) == ["post", "poverty"]


@pytest.mark.parametrize("effects", ["", "| quarter", "| quarter + area"])
def test_a_field_lengthens_intervals_beyond_those_clustered_by_unit(effects):
    data, W = sales()
    fit = feols(f"y ~ smooth + own {effects}", data)
    plain, found = (sb.bootstrap(fit, w, 199, unit="tract", seed=0) for w in (None, W))
    assert_allclose(plain.bse, fit.vcov({"CRV1": "tract"}).se(), rtol=0.15)
    growth = found.bse / plain.bse
    assert growth["smooth"] > 1.2 and 1 <= growth["own"] < growth["smooth"]
    assert ("adjoin" in found.summary) == ("area" in effects)


def test_many_areas_sum_their_left_out_scores_over_those_that_adjoin():
    data, W = sales()
    fit = feols("y ~ smooth | area", data)
    x, y = (
        data[c] - data.groupby("area")[c].transform("mean") for c in ("smooth", "y")
    )
    squares, products = ((x * own).groupby(data["area"]).sum() for own in (x, y))
    left_out = (products.sum() - products) / (squares.sum() - squares)
    moves = (fit.coef().item() - left_out).to_numpy()
    members = np.eye(len(moves))[
        data.groupby("tract")["area"].first().rank(method="dense").astype(int) - 1
    ]
    near = members.T @ (W.toarray() + np.eye(400)) @ members > 0
    variances = []
    for own in (near, near @ near):
        summer = own / np.sqrt(own.sum(axis=1, keepdims=True))
        kernel = summer @ summer.T
        variances.append(moves @ kernel @ moves / (1 - kernel.mean()))
    expected = np.sqrt(max(variances))
    found = sb.bootstrap(fit, W, unit="tract", **QUICK)
    assert_allclose(found.bse["smooth"], expected, rtol=1e-6)
