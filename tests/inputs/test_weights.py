"""Weights that a dict has named."""

import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_boot as sb

from ..datasets import columbus_panel, load, simulated

D = load("columbus")
NAMED = {"queen": D.w1, "knn": D.w2}


def test_names_label_the_parameters_and_change_no_number():
    named, listed = (sb.ML_SARAR(D.y, D.x, w, D.w2) for w in (NAMED, [D.w1, D.w2]))
    assert named.name_x[3:] == ["W_dep_var[queen]", "W_dep_var[knn]", "lambda[knn]"]
    assert listed.name_x[3:] == ["W_dep_var_1", "W_dep_var_2", "lambda"]
    assert named.name_w == "queen, knn" and (named.betas == listed.betas).all()
    assert_allclose(named.predict(w=dict(reversed(NAMED.items()))), listed.predict())


def test_later_calls_take_the_names():
    model = sb.ML_SARAR(D.y, D.x, NAMED, [])
    boot = sb.bootstrap(model, NAMED, 39, seed=0)
    assert boot.test("W_dep_var[queen] = W_dep_var[knn]")["df"] == 1
    by_name, by_place = (
        sb.confidence_interval(model, NAMED, "rho", B=39, index=index, seed=0)
        for index in ("knn", 1)
    )
    assert by_name == by_place
    assert repr(by_name).startswith(
        f"95% confidence set for rho[knn]: {by_name[0]:.4g}"
    )
    with pytest.raises(ValueError, match="Valid: 'queen', 'knn'"):
        sb.confidence_interval(model, NAMED, "rho", index="rook")


def test_a_block_says_which_weights_it_tests():
    model = sb.ML_SARAR(D.y, D.x, D.w1, [])
    assert sb.diagnostics(model, NAMED, 0).notes == [
        "The tests add lag terms in knn; error terms in queen and knn; WX terms in "
        "queen and knn."
    ]
    listed = sb.diagnostics(model, [D.w1, D.w2], 0, w_error=D.w2, tests="sarma")
    assert listed.notes == [
        "The tests add lag terms in w[1]; error terms in w_error[0]."
    ]
    assert not sb.diagnostics(model, D.w1, 0).notes


def test_a_panel_takes_names_too():
    model = sb.ML_MESS.from_formula(
        "y ~ x", columbus_panel(3), {"a": D.W1, "b": D.W2}, [], unit="unit", time="year"
    )
    assert model.name_x == ["x", "W_y[a]", "W_y[b]"]


def test_a_dok_matrix_is_one_matrix_though_it_is_a_dict():
    d = simulated(60)
    ols, dok = spreg.OLS(d.y, d.x), sparse.dok_array(d.W1)
    for w in (dok, d.W1):
        assert "ERROR" in sb.compare(ols, w, B=39, seed=0).to_frame().index
    assert sb.select(d.y, d.x, dok, B=39, seed=0, mprint=False).label
    assert sb.ML_SARAR(d.y, d.x, dok).logll == sb.ML_SARAR(d.y, d.x, d.W1).logll
