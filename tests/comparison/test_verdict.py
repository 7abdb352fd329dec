"""The verdict on spillovers, and impacts that span the plausible models."""

import pickle

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._comparison.kinds import MODELS
from studies import maps, spans, spillovers

from .. import dense
from ..datasets import quietly, simulated
from ..helpers import FIRST_EIGHT, far_filters, far_fit, far_sample, innovations, modes


def compared(truth, B=39, count=1, **options):
    ys, x = spans.samples("mobility", truth, "equal", np.random.default_rng(0), count)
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


def test_p_spillovers_is_the_tests_or_else_the_highest_p_without_them(ols, columbus):
    found = sb.compare(ols, columbus.w1, 99, seed=0)
    rows = sb.diagnostics(
        ols, columbus.w1, 99, tests=["spillovers", "spillovers_local"], seed=0
    )
    assert [found.p_spillovers, found.p_spillovers_local] == [
        r.p_bootstrap for r in rows
    ]
    plain = ["OLS", "ERROR", "ERROR2", "ERROR-FAR", "ERROR2-FAR"]
    assert list(found.to_frame().index) == list(MODELS)
    p = found.to_frame().loc[plain, "p_bootstrap"]
    assert found.p_spillovers == p["ERROR2-FAR"] == p.max()
    both = sb.compare(ols, {"a": columbus.w1, "b": columbus.w2}, 99, seed=0)
    each = [
        sb.diagnostics(ols, w, 199, tests="spillovers", seed=0).spillovers[1]
        for w in (columbus.w1, columbus.w2)
    ]
    assert both.p_spillovers == 2 * min(each)
    eight = sb.compare(ols, columbus.w1, 39, models=FIRST_EIGHT, seed=0)
    assert eight.p_spillovers == eight.to_frame()["p_bootstrap"][plain[:2]].max()
    assert np.isnan(eight.p_spillovers_local)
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
    assert table.loc["OLS", ["draws", "p_bootstrap"]].tolist() == [0, 1 / 700]
    assert table.loc["SLX", "draws"] < 699 and "<=0.0014" in found.summary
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


def contradictions(res):
    """What a reader would find at odds on one page, from its text and numbers."""
    found, text = res.comparison, res.comparison.conclusion
    is_needed, table = found.p_spillovers <= 0.05, found.to_frame()
    rejecting = {row.test for row in res if row.p_bootstrap <= 0.05}
    of_mean = rejecting - {"moran", "lme", "rlme"}
    plain = [name for name in found.plausible if not MODELS[name].has_spillovers]
    rules = {
        "p": text.startswith("The data need") == is_needed,
        "plausible": bool(plain) != is_needed,
        "best": found.best in found.plausible and found.best in text,
        "table": (table["plausible"] == (table["p_bootstrap"] > 0.05)).all(),
        "keeps OLS": not (found.best == "OLS" and rejecting) or "rejects OLS" in text,
        "drops OLS": bool(rejecting) or found.best == "OLS" or "No test below" in text,
        "tests find": is_needed or not of_mean or "below" in text,
        "tests miss": not is_needed or bool(of_mean) or "below" in text,
        "regional": ("regional" in text)
        == (is_needed and not found.p_spillovers_local <= 0.05),
        "cause": "respond" not in text and "look independent" not in text,
    }
    return [name for name, holds in rules.items() if not holds]


@pytest.mark.parametrize("count", [24, pytest.param(600, marks=pytest.mark.slow)])
def test_a_page_never_contradicts_itself(count, columbus):
    rng, kinds = np.random.default_rng(0), set()
    for seed in range(count):
        rho, lam, gamma = rng.uniform(0, [0.6, 0.7, 1.5]) * rng.integers(2, size=3)
        x, (A, B) = (
            rng.normal(size=(49, 2)),
            np.eye(49) - np.multiply.outer([rho, lam], columbus.W1),
        )
        mean = x.sum(axis=1) + gamma * columbus.W1 @ x[:, 0]
        y = np.linalg.solve(A, mean + np.linalg.solve(B, rng.normal(size=49)))
        res = sb.diagnostics(sb.ML_SARAR(y, x, []), columbus.W1, 99, seed=seed)
        assert not contradictions(res), res.summary
        kinds.add(res.comparison.conclusion[:13])
    assert len(kinds) == 2


def test_the_test_can_reject_every_candidate():
    (found,) = compared("lag", 99, models=["OLS", "ERROR2-FAR"])
    assert (found.plausible, found.best) == ([], "ERROR2-FAR")
    assert "None of these models is plausible" in found.conclusion
    assert (found.impacts()["lowest"] == "ERROR2-FAR").all()


def test_a_regional_cause_is_named_when_only_the_first_test_rejects():
    rng, w = np.random.default_rng(0), maps.weights("mobility")
    x = spillovers.regressors("mobility")[0]
    y = x.sum(axis=1) + 3 * np.linalg.matrix_power(w.dense, 12) @ x[:, 0]
    model = sb.ML_SARAR(y + 3 * rng.normal(size=693), x, [])
    found = sb.compare(model, w, 99, models=["SDEM", "ERROR2-FAR"], seed=0)
    assert found.p_spillovers <= 0.05 < found.p_spillovers_local
    assert "A regional cause could explain" in found.conclusion


def test_the_models_that_leave_a_span_without_bound_are_named(ols, columbus):
    found = sb.compare(ols, columbus.w1, 199, seed=0)
    table, loose = found.impacts(), []
    for label in found.plausible:
        own = found.impacts(models=label)
        loose += [label] * bool(np.isinf(own[["lower", "upper"]]).any(axis=None))
    rest = found.impacts(models=[n for n in found.plausible if n not in loose])
    assert loose and all(label in found.notes[-1] for label in loose)
    assert table["lower_bounded"].equals(rest["lower"]) and "lower_bounded" not in rest
    with pytest.raises(ValueError, match="Unknown model 'OLS'"):
        found.impacts(models="OLS")


def test_the_fewest_draws_still_find_wx_terms_that_no_lag_resembles():
    d, rng = simulated(200), np.random.default_rng(0)
    for seed in range(4):
        y = d.x.sum(axis=1) + 3 * d.W1 @ (d.x @ [1, -1]) + rng.normal(size=200)
        found = sb.compare(spreg.OLS(y, d.x), d.W1, 19, seed=seed)
        assert found.p_spillovers <= 0.05 and "ERROR2-FAR" not in found.plausible


def test_a_verdict_that_the_seed_may_decide_says_so():
    y, x, w = sb.load_columbus()
    close = sb.compare(sb.ML_SARAR(y, x, []), w, seed=0)
    assert 0.035 < close.p_spillovers < 0.065
    assert "close call" in close.conclusion
    assert (
        "close call"
        not in sb.compare(sb.ML_SARAR(y, x, []), w, seed=0, level=0.8).conclusion
    )
