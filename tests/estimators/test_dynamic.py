"""DynamicPanel as users call it: its input, forecasts, tests and storage."""

import pickle

import libpysal
import maketables
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import dynamic_frame, quietly
from ..helpers import dynamic_fit, flat


def test_arrays_and_rows_in_any_order_give_the_same_fit():
    frame, W, _ = dynamic_frame()
    fit = dynamic_fit(frame, W, effects="both")
    names = np.array([f"s{j}" for j in range(24)])
    w = libpysal.weights.full2W(W, ids=names.tolist(), silence_warnings=True)
    moved = frame.assign(id=names[frame["id"]], year="Y" + frame["year"].astype(str))
    moved = moved.assign(a=moved["a"].where(frame["year"] > 2000)).sample(
        frac=1, random_state=0
    )
    other = sb.DynamicPanel(
        moved["y"],
        moved[["a", "b"]],
        w,
        unit=moved["id"],
        time=moved["year"],
        effects="both",
    )
    assert_allclose(other.to_frame(), fit.to_frame(), atol=1e-7)
    assert list(fit.params.index) == ["a", "b", "lag(y)", "W_lag(y)", "W_y"]
    assert list(fit.to_frame(keep="a").index) == ["a", "lag(y)", "W_lag(y)", "W_y"]
    assert fit.n == 144 and not len(fit.dropped) and not fit.lam.size
    assert dynamic_fit(frame, W, None).lam.size == 1
    assert not dynamic_fit(frame, W, terms=["tau", "rho"]).eta.size
    assert "year & x" in maketables.ETable([fit]).make(type="tex")


@pytest.mark.parametrize("effects", ["unit", "both"])
def test_forecasts_run_the_recursion_forward(effects):
    frame, W, _ = dynamic_frame(T=8)
    past, later = frame[frame["year"] < 2007], frame[frame["year"] >= 2007]
    fit = pickle.loads(
        pickle.dumps(
            quietly(dynamic_fit, past, W, formula="y ~ a + lag(b)", effects=effects)
        )
    )
    (first, second, tau, eta, rho), table = fit.betas[:, 0], frame.set_index("year")
    y, expected = table.loc[2006, "y"].to_numpy(), []
    level = fit.unit_effects.to_numpy() + (
        fit.time_effects[2006] if effects == "both" else 0
    )
    for year in (2007, 2008):
        mean = (
            first * table.loc[year, "a"].to_numpy()
            + second * table.loc[year - 1, "b"].to_numpy()
        )
        y = np.linalg.solve(np.eye(24) - rho * W, tau * y + eta * W @ y + mean + level)
        expected += y.tolist()
    moved = later.drop(columns="y").sample(frac=1, random_state=0)
    if effects == "both":
        with pytest.warns(
            sb.SpregBootWarning, match="stay at that of the last period, 2006"
        ):
            found = fit.predict(moved)
    else:
        found = fit.predict(moved)
    assert_allclose(found.sort_index(), expected)
    whole = quietly(fit.predict, frame)
    assert whole[:24].isna().all()
    assert_allclose(whole[24:], np.append(fit.predy_e, expected))
    with pytest.raises(ValueError, match="do not follow 2006"):
        fit.predict(later[later["year"] == 2008])
    with pytest.raises(ValueError, match="every unit in each later period"):
        fit.predict(later[1:])


def test_bad_input_is_refused_by_its_cause():
    frame, W, W2 = dynamic_frame()
    gaps = frame.assign(year=frame["year"] + (frame["year"] > 2003))
    months = frame.assign(year=frame["year"].map(dict(enumerate("uvwxyzt", 2000))))
    late = frame[(frame["id"] > 2) | (frame["year"] > 2003)]
    for data, options, message in (
        (frame[frame["year"] < 2003], {}, "at least four periods.*has 3"),
        (
            late,
            {},
            "largest complete block has 21 units in the 7 periods from 2000 to 2006",
        ),
        (frame[5:], {}, "24 units in the 6 periods from 2001 to 2006"),
        (frame.assign(b=frame["b"].where(frame.index != 167)), {}, r"\(23, 2006\)"),
        (gaps, {}, "unevenly spaced: the gap from 2003 to 2005"),
        (months, {}, "no clear order"),
        (frame, {"terms": ["rho"]}, "must include 'tau'"),
        (frame, {"effects": "time"}, "Unknown effects"),
        (frame, {"missing": "drop"}, "missing is not built"),
        (frame, {"case_weights": "a"}, "case_weights is not built|must be positive"),
        (frame, {"formula": "y ~ a + lag(y, 2)"}, "earlier outcome"),
    ):
        with pytest.raises(ValueError, match=message):
            dynamic_fit(data, W, **options)
    with pytest.raises(ValueError, match="one matrix as w"):
        dynamic_fit(frame, [W, W2])
    fit = dynamic_fit(frame, W)
    for call, message in (
        (lambda: sb.compare(fit, W), "is dynamic"),
        (lambda: sb.bootstrap(fit, W2), "not among the weights"),
        (lambda: sb.bootstrap(fit, cluster=frame["id"] // 3), "has a lag of y"),
        (lambda: sb.diagnostics(fit, W, tests="lml"), "Valid: 'lme', 'serial'"),
        (lambda: sb.diagnostics(fit, W, compare=True), "compare= is not built"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    ordered = months.assign(year=pd.Categorical(months["year"], list("uvwxyzt"), True))
    assert_allclose(dynamic_fit(ordered, W).betas, fit.betas)


@pytest.mark.parametrize(
    ("lam", "ma", "rejected"), [(0, 0, []), (0.7, 0, ["lme"]), (0, 0.6, ["serial"])]
)
def test_diagnostics_find_what_the_errors_keep(lam, ma, rejected):
    frame, W, _ = dynamic_frame(80, 8, lam=lam, ma=ma)
    fit = dynamic_fit(frame, W, effects="both", robust="het")
    found = pickle.loads(pickle.dumps(sb.diagnostics(fit, W, 99, seed=0)))
    assert [row.test for row in found if row.p_bootstrap <= 0.05] == rejected
    assert found.summary in fit.summary and "Serial correlation" in flat(
        found.to_latex()
    )
    e = fit.e_filtered.reshape(8, 80)
    terms = (e[1:] * e[:-1]).sum(axis=0) + np.square(e).mean(axis=0)
    assert found["serial"].z == pytest.approx(terms.sum() / np.linalg.norm(terms))
    assert len(found.plot()) == 2


def test_a_panels_summary_fits_a_screen():
    data, w = sb.load_countries(step=5, complete=True)
    formula = "np.log(gdp / emp) ~ np.log(capital / emp) + hc"
    panel = {"unit": "iso", "time": "year", "effects": "both"}
    dynamic = sb.DynamicPanel.from_formula(formula, data, w, **panel)
    durbin = sb.ML_SARAR.from_formula(formula, data, w, [], slx_lags=1, **panel)
    assert "- long-run total -" in dynamic.summary
    assert durbin.summary.count("\nWald ") == 2
    for fit in (dynamic, durbin):
        assert len(fit.summary.splitlines()) <= 50
        assert all(note in flat(fit.summary) for note in fit._notes)
