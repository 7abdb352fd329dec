"""The specification search."""

import numpy as np
import pytest

import spreg_boot as sb

from ..datasets import quietly, simulated
from ..helpers import flat


@pytest.mark.parametrize("form", ["classic", "het"])
@pytest.mark.parametrize(
    ("label", "rho", "lam", "gamma"),
    [
        ("OLS", 0, 0, 0),
        ("LAG", 0.6, 0, 0),
        ("ERROR", 0, 0.7, 0),
        ("SARAR", 0.5, 0.6, 0),
        ("SDM", 0.5, 0, 2),
        ("SLX", 0, 0, 2),
    ],
)
@pytest.mark.filterwarnings("ignore:The likelihood has a close rival")
def test_select_finds_a_strong_truth(label, rho, lam, gamma, form):
    d = simulated(240, rho=rho, lam=lam)
    signal = 3 * d.x[:, 1] + gamma * d.W1 @ d.x[:, 0]
    y = d.y[:, 0] + np.linalg.solve(np.eye(240) - rho * d.W1, signal)
    found = sb.select(y, d.x, d.W1, 0.01, 999, form=form, wx=True, mprint=False, seed=0)
    assert found.label == label
    assert (len(found.model.rho), len(found.model.lam), found.model.slx_lags) == (
        rho > 0,
        lam > 0,
        gamma > 0,
    )
    assert found.model.robust == ("het" if form == "het" else None)


def test_select_prints_the_evidence_that_diagnostics_gives(columbus, ols, capsys):
    label, model = found = sb.select(columbus.y, columbus.x, columbus.w1, seed=0)
    assert capsys.readouterr().out == found.summary + "\n"
    assert f"Selected: {label}." in found.summary
    first, then = (
        sb.diagnostics(m, columbus.w1, seed=0, forms="classic") for m in (ols, model)
    )
    assert found.steps["p_bootstrap"][:3].tolist() == [
        first.lml[1],
        first.lme[1],
        then.lme[1],
    ]


def durbin(first, second=0):
    d, rng = simulated(150), np.random.default_rng(0)
    other = simulated(150, seed=1).W1
    lags = first * d.W1 @ d.x[:, 1] + second * other @ d.x[:, 0]
    return d.x[:, 0] + lags + rng.normal(size=150), d.x, {"a": d.W1, "b": other}


QUICK = {"B": 79, "wx": True, "mprint": False, "seed": 0}


def test_wx_terms_take_the_matrix_that_needs_them_in_any_order():
    y, x, w = durbin(3)
    expected = sb.ML_SARAR(y, x, [], slx_lags=1, w_slx=w["a"])
    for given in (w, dict(reversed(w.items()))):
        found = sb.select(y, x, given, **QUICK)
        assert found.label == "SLX" and "WX terms in a are" in flat(found.summary)
        np.testing.assert_allclose(found.model.betas, expected.betas)


def test_wx_terms_that_need_two_matrices_are_pointed_out():
    y, x, w = durbin(3, 1.5)
    with pytest.warns(sb.BootstrapWarning, match="WX terms in b are needed too"):
        sb.select(y, x, w, w_error=w["a"], **QUICK)


def test_wx_terms_leave_out_the_dummies_of_areas():
    w, rng = sb.simulate.lattice_weights(144, shuffle=False), np.random.default_rng(0)
    row, column = np.divmod(np.arange(144), 12)
    x = np.c_[rng.normal(size=144), np.eye(16)[row // 3 * 4 + column // 3][:, 1:]]
    y = 6 * w.sparse @ x[:, 0] + rng.normal(size=144)
    found = quietly(sb.select, y, x, w, **QUICK)
    assert [name for name in found.model.name_x if "W_var" in name] == ["W_var_1"]
    assert "15 dummies of areas" in flat(found.summary)


@pytest.mark.parametrize("is_first", [False, True])
def test_a_lag_by_hand_counts_whatever_the_order_of_the_weights(is_first):
    d, rng = simulated(100), np.random.default_rng(0)
    x, z, e = rng.normal(size=(3, 100))
    named = dict([("own", d.W2), ("other", d.W1)][:: 1 if is_first else -1])
    X, options = (
        np.column_stack([x, z, d.W2 @ z]),
        {"B": 39, "seed": 0, "mprint": False},
    )
    model = sb.select(x + 2 * X[:, 2] + e, X, named, **options).model
    assert len(model.impacts()) == 2 and model.impacts()["total"].iloc[1] > 1
    more = sb.select(x + 3 * d.W2 @ (x + z) + e, X, d.W2, wx=True, **options).model
    assert len(more.impacts()) == 2 and (more.impacts()["indirect"] > 1.5).all()


def test_a_dummy_for_a_separate_part_of_the_map_gets_no_wx_term():
    W, rng = np.kron(np.eye(2), simulated(70).W1.toarray()), np.random.default_rng(0)
    (x, e), is_apart = rng.normal(size=(2, 140)), np.arange(140) < 70
    y, X = x + 3 * W @ x + e, np.column_stack([x, is_apart])
    model = quietly(sb.select, y, X, W, wx=True, B=39, seed=0, mprint=False).model
    assert model.x.shape[1] == 4
