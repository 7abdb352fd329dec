"""Likelihoods with two modes, panels that are not what they seem, and interrupts."""

import _thread
import signal
import threading
import time

import maketables
import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_boot as sb
from spreg_boot._linalg import sizes
from studies import maps

from .datasets import quietly, simulated


@pytest.mark.parametrize("robust", [None, "het"])
def test_draws_stay_with_their_mode_and_the_other_is_shown(robust):
    table, w = maps.table_of("mobility"), maps.weights("mobility").sparse
    plain = quietly(sb.ML_SARAR, table["am"], table[["fracblack"]], w, slx_lags=1)
    model = quietly(
        sb.ML_SARAR, table["am"], table[["fracblack"]], w, slx_lags=1, robust=robust
    )
    with pytest.warns(sb.BootstrapWarning, match="close second mode") as seen:
        boot = sb.bootstrap(model, B=99, seed=0)
    draws = boot.draws.dropna()
    assert len(draws) > 90 and (draws["W_am"] > draws["lambda"]).all()
    (rho, lam), _ = plain.rivals[0]
    B = np.eye(len(table)) - lam * w
    beta = np.linalg.lstsq(B @ plain.x, B @ (table["am"] - rho * w @ table["am"]))[0]
    message = " ".join(str(one.message) for one in seen)
    assert f"W_am = {rho:.3f}" in message and "Another mode was higher in" in message
    assert f"fracblack {beta[1:].sum() / (1 - rho):.3g}" in message


def test_a_parameter_below_minus_one():
    d = simulated(700, rho=0.8, lam=-1.2)
    model = sb.ML_SARAR(d.y, d.x, d.W1)
    row = quietly(sb.bootstrap, model, B=39, seed=0).to_frame().loc["lambda"]
    assert row["lower"] < -1.2 < row["upper"] < -0.8


def panel(periods=6, persistence=0.0):
    """Rows by period, with an x whose level differs much between units."""
    W, rng = simulated(60).W1, np.random.default_rng(0)
    inverse = np.linalg.inv(np.eye(60) - 0.6 * W)
    level, y, frames = 3 * rng.normal(size=60), np.zeros(60), []
    for year in range(periods):
        x, before = level + rng.normal(size=60), y
        y = inverse @ (persistence * before + x + rng.normal(size=60))
        columns = {"unit": range(60), "year": year, "y": y, "x": x}
        frames.append(pd.DataFrame(columns | {"old": before, "old_nearby": W @ before}))
    return pd.concat(frames, ignore_index=True), W


def fit(formula, data, W, **options):
    return sb.ML_SARAR.from_formula(
        formula, data, W, [], unit="unit", time="year", **options
    )


@pytest.mark.parametrize("column", ["old", "old_nearby", "scale(old)"])
def test_an_earlier_y_under_unit_effects_is_named_everywhere(column):
    data, W = panel(persistence=0.2)
    words = f"'{column}' holds an earlier period's"
    with pytest.warns(sb.SpregBootWarning, match="holds an earlier period's"):
        model = fit(f"y ~ x + {column}", data.sample(frac=1, random_state=0), W)
    for call in (sb.bootstrap, sb.diagnostics, sb.compare):
        with pytest.warns(sb.BootstrapWarning, match="does not correct"):
            assert words in " ".join(call(model, W, 39, seed=0).summary.split())
    assert words in " ".join(model.summary.split())
    boot = quietly(sb.bootstrap, model, B=39, seed=0)
    for table in (boot.to_frame(), boot.impacts()):
        assert table[["std_err", "lower", "upper", "p_bootstrap"]].isna().all(axis=None)
    with pytest.raises(ValueError, match="no test.*earlier period"):
        boot.test("x = 0")
    assert "earlier" not in fit(f"y ~ x + {column}", data, W, effects="time").summary


def test_a_doubtful_order_of_first_appearance():
    data, W = panel()
    data["unit"] = data["unit"].map("area {:02}".format)
    assert fit("y ~ x", data, W).converged
    shuffled = np.tile(np.random.default_rng(0).permutation(60), 6) + 60 * data["year"]
    for rows in (data.sort_values("x"), data.iloc[shuffled]):
        with pytest.warns(sb.AlignmentWarning, match="order is doubtful"):
            fit("y ~ x", rows, W)


def test_a_spreg_panel_that_is_sorted_by_unit():
    data, W = panel()
    w = quietly(
        spreg.user_output.check_weights, W.toarray(), data[["y"]][:60], w_required=True
    )
    for rows, is_wrong in ((data, False), (data.sort_values(["unit", "year"]), True)):
        model = quietly(
            spreg.PanelFE, rows[["y"]].to_numpy(), rows[["x"]].to_numpy(), w
        )
        notes = quietly(sb.diagnostics, model, w, 0, tests="lml").notes
        assert any("look sorted by unit" in note for note in notes) == is_wrong


def test_the_advice_on_weights_with_a_block_for_each_period_is_sound():
    data, W = panel()
    whole = sparse.block_diag([W] * 6, "csr")
    with pytest.raises(ValueError, match="take the first block"):
        fit("y ~ x", data, whole)
    assert fit("y ~ x", data, whole[:60, :60]).logll == fit("y ~ x", data, W).logll


def test_robust_errors_with_time_effects_do_not_depend_on_the_size_path(monkeypatch):
    data, W = panel()
    expected = fit("y ~ x", data, W, effects="both", robust="het").std_err
    for name in ("DENSE_UNITS", "SMALL_UNITS"):
        monkeypatch.setattr(sizes, name, 10)
    assert_allclose(
        fit("y ~ x", data, W, effects="both", robust="het").std_err, expected, rtol=1e-6
    )


def test_maketables_has_the_fixed_effects_of_a_bare_fit_and_safe_levels():
    data, W = panel()
    data["use"] = np.random.default_rng(0).choice(["A", "R&D", "top_5%"], len(data))
    model = fit("y ~ x + use", data, W, effects="both")
    latex = maketables.ETable([model]).make(type="tex")
    assert "unit & x" in latex and "year & x" in latex
    assert "R and D" in latex and "5%" not in latex
    assert_allclose(model.tvalues, model.params / model.bse)


@pytest.mark.parametrize(
    ("terms", "effects"),
    [
        ("C(state)", "state"),
        ("state", "state"),
        ("C(state) - 1", "state"),
        ("gini:C(half) + bs(racseg, df=4)", None),
        ("half * racseg + C(state, contr.sum)", "half+state"),
    ],
)
def test_maketables_says_that_dropped_dummies_are_in_the_model(terms, effects):
    data = sb.load_mobility()
    data["half"] = np.where(data["cz"].rank() % 2, "odd", "even")
    model = sb.ML_SARAR.from_formula(f"am ~ fracblack + {terms}", data, [])
    assert model.__maketables_fixef_string__ == effects
    latex = maketables.ETable([model], keep="fracblack").make(type="tex")
    assert ("state & x" in latex) == bool(effects)


def test_numbers_as_names_and_numpy_scalars_as_options(columbus):
    model = sb.ML_SARAR(
        columbus.y,
        pd.DataFrame(columbus.x),
        columbus.w1,
        [],
        constant=np.True_,
        slx_lags=np.int8(0),
    )
    boot = sb.bootstrap(model, B=np.uint8(255), level=np.float32(0.9), seed=np.int16(0))
    assert boot.test("`1` = 0")["statistic"] == pytest.approx(
        boot.test([[0, 0, 1, 0]])["statistic"]
    )
    assert boot.test("W_dep_var = 1")["statistic"] == pytest.approx(
        boot.test(([0, 0, 0, 1], 1))["statistic"]
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("GM_Combo", {"slx_lags": 1, "slx_vars": [False, True]}),
        ("GM_Combo", {"slx_lags": 2, "w_lags": 2}),
        ("GM_Error_Hom", {"max_iter": 30, "epsilon": 0.05}),
        ("GM_Combo_Het", {"max_iter": 3, "step1c": True}),
    ],
)
def test_gm_options_are_refitted_as_they_were(name, options):
    d = simulated(200)
    w = quietly(spreg.user_output.check_weights, d.W1.toarray(), d.y, w_required=True)
    # With WX terms the lag's instruments are weak, unless the regressors are strong.
    y = d.y + 100 * ("slx_lags" in options) * np.linalg.solve(
        np.eye(200) - 0.3 * d.W1, d.x[:, 1:]
    )
    model = quietly(getattr(spreg, name), y, d.x, w=w, **options)
    estimates = quietly(sb.bootstrap, model, w, 39, seed=0).to_frame()["estimate"]
    assert_allclose(estimates, model.betas[:, 0], atol=1e-3)


@pytest.fixture
def interruptible():
    """A job in the background ignores Ctrl-C, and so would this process."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("call", [sb.diagnostics, sb.compare, sb.bootstrap])
def test_an_interrupt_ends_every_worker(call):
    """The run would last for minutes, so a worker that went on would be found."""
    d = simulated(4000)
    model, before = sb.ML_SARAR(d.y, d.x, d.W1, []), set(threading.enumerate())
    threading.Timer(1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        call(model, d.W1, 99_999, n_jobs=2, seed=0)
    for _ in range(100):
        if set(threading.enumerate()) <= before:
            break
        time.sleep(0.1)
    assert set(threading.enumerate()) <= before
