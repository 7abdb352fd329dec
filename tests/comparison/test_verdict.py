"""The verdict on spillovers, and impacts that span the plausible models."""

import pickle

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy.sparse import csgraph

import spreg_boot as sb
from spreg_boot._comparison.kinds import MODELS
from spreg_boot._linalg.clusters import cluster_leaders
from studies import maps, spillovers

from .. import dense
from ..datasets import quietly, simulated
from ..helpers import FIRST_EIGHT, far_filters, far_fit, far_sample, innovations, modes


def compared(truth, B=39, count=1, **options):
    ys, x = spillovers.samples(
        "mobility", truth, "equal", np.random.default_rng(0), count
    )
    w = maps.weights("mobility")
    return [sb.compare(sb.ML_SARAR(y, x, []), w, B, seed=0, **options) for y in ys]


def test_a_field_passes_for_spillovers_only_without_the_twins():
    old, new = (
        compared("field and noise", 19, 8, models=m) for m in (FIRST_EIGHT, None)
    )
    assert sum(found.p_spillovers <= 0.05 for found in old) >= 5
    assert sum(found.p_spillovers <= 0.05 for found in new) <= 2
    assert any("No candidate is a twin" in " ".join(found.notes) for found in old)
    for found in new:
        is_needed = found.conclusion.startswith("The data need spillovers")
        assert is_needed == (found.p_spillovers <= 0.05)
        assert (
            is_needed
            or "are none" in found.conclusion
            or "allow them" in found.conclusion
        )


def test_p_spillovers_is_the_highest_p_without_them(ols, columbus):
    found = sb.compare(ols, columbus.w1, 39, seed=0)
    plain = ["OLS", "ERROR", "ERROR2", "ERROR-FAR", "ERROR2-FAR"]
    assert list(found.to_frame().index) == list(MODELS)
    assert found.p_spillovers == found.to_frame().loc[plain, "p_bootstrap"].max()
    assert np.isnan(
        sb.compare(ols, columbus.w1, 39, models=["LAG", "SDM"]).p_spillovers
    )


@pytest.mark.parametrize("w_error", [False, True])
def test_every_candidate_can_be_fitted_and_no_twin_beats_its_namesake(w_error):
    (y, x, W), other = far_sample(150), simulated(150).W1
    found = sb.compare(
        spreg.OLS(y, x), W, 19, w_error=other if w_error else None, seed=0
    )
    table = found.to_frame()
    for label, row in table.iterrows():
        model = quietly(found.fit, label)
        assert model.logll == pytest.approx(row["logll"], abs=1e-3)
        shown = row[["rho", "lam", "lam2", "mu"]].dropna().astype(float)
        assert_allclose(np.r_[model.rho, model.lam, model.mu], shown, atol=0.03)
    for twin, namesake in (("ERROR2", "GNS"), ("ERROR2-FAR", "GNS-FAR")):
        assert table.loc[twin, "logll"] < table.loc[namesake, "logll"] + 1e-3


def test_a_far_candidates_draws_equal_plain_refits():
    y, x, W = far_sample(90)
    found = sb.compare(spreg.OLS(y, x), W, 19, seed=0)
    model, W = quietly(found.fit, "ERROR-FAR"), W.toarray()
    B, X = far_filters(W, 0, "far", model.betas[3:, 0])[1], np.c_[model.x, W @ x]
    restored = model.e_filtered[:, 0] / np.sqrt(
        dense.annihilator(B @ model.x).diagonal()
    )
    for ratio, shocks in zip(
        found._draws["ERROR-FAR"][:3], innovations(restored, "het", 19), strict=False
    ):
        drawn = model.x @ model.betas[:3, 0] + np.linalg.solve(B, shocks)
        top = max(
            far_fit(drawn, X, W, 1, "far")[0],
            modes(dense.Model(X, [W], [W]), drawn)[0][0],
        )
        assert ratio == pytest.approx(
            2 * (top - far_fit(drawn, model.x, W, 0, "far")[0]), abs=0.08
        )


def test_clear_verdicts_stop_early_and_report_the_bound_that_they_have():
    (found,) = compared("lag", 699)
    table = found.to_frame()
    assert table.loc["OLS", ["draws", "p_bootstrap"]].tolist() == [99, 0.01]
    assert set(table["draws"]) <= {0, 99, 299, 699} and "<=0.0100" in found.summary
    (eight,) = compared("lag", 699, models=FIRST_EIGHT)
    assert set(eight.to_frame()["draws"]) == {0, 699}


def test_parameters_that_cancel_are_pointed_out():
    table, w = maps.table_of("counties"), maps.weights("counties")
    model = sb.ML_SARAR(table["HR90"], table[maps.county_columns(90)], [])
    found = sb.compare(model, w, 19, models=["OLS", "GNS", "ERROR-FAR"], seed=0)
    assert found.best == "GNS" and "nearly cancel" in found.conclusion
    total = found.fit("ERROR-FAR").impacts().loc["RD90", "total"]
    assert f"against RD90 {total:.3g}" in found.conclusion


def test_the_span_covers_each_plausible_models_own_interval():
    d = simulated(300, rho=0.4, lam=0)
    found = sb.compare(
        spreg.OLS(d.y, d.x),
        {"a": d.W1, "b": d.W2},
        399,
        models=["OLS", "LAG", "SDM", "SARAR-FAR"],
        seed=0,
    )
    table = pickle.loads(pickle.dumps(found)).impacts()
    assert list(table) == ["estimate", "lower", "upper", "lowest", "highest"]
    assert_allclose(
        table["estimate"].unstack(), found.model.impacts().iloc[:, :3], rtol=1e-5
    )
    assert {*table["lowest"], *table["highest"]} <= set(found.plausible)
    own = [
        quietly(sb.bootstrap, found.fit(label), B=399, seed=0).impacts()
        for label in found.plausible
    ]
    length = table["upper"] - table["lower"]
    assert (
        abs(np.min([t["lower"] for t in own], axis=0) - table["lower"]) < 0.12 * length
    ).all()
    assert (
        abs(np.max([t["upper"] for t in own], axis=0) - table["upper"]) < 0.12 * length
    ).all()
    (ax,) = found.plot_impacts("indirect", keep="var_2")
    assert len(ax.get_yticklabels()) == 1 + len(found.plausible)


def test_a_panel_is_compared_with_all_fourteen():
    (y, x, W), (time, unit) = (
        far_sample(40, rho=0, periods=4),
        np.divmod(np.arange(160), 40),
    )
    model = sb.ML_SARAR(y, x, [], unit=unit, time=time, effects="both")
    found = sb.compare(model, W, 199, seed=0)
    assert found.to_frame()["plausible"].notna().all() and "OLS" not in found.plausible
    assert found.model.logll == pytest.approx(
        found.to_frame().loc[found.best, "logll"], abs=1e-3
    )
    assert (found.impacts().xs("direct", level="kind")["lower"] > 0).all()


def test_clusters_are_even_and_compact():
    links = maps.weights("counties").sparse
    links = links + links.T
    leaders = cluster_leaders(links, 50)
    counts = np.unique(leaders, return_counts=True)[1]
    assert 40 <= counts.min() <= counts.max() <= 60
    rows, columns = links.nonzero()
    assert np.mean(leaders[rows] == leaders[columns]) > 0.7
    apart = csgraph.csgraph_from_dense(np.kron(np.eye(6), 1 - np.eye(5)))
    assert (cluster_leaders(apart, 5) == np.arange(30) // 5 * 5).all()
