"""A dict's weights go by their names, whatever its order."""

import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import dynamic_frame, quietly
from ..helpers import dynamic_fit, flat


@pytest.mark.parametrize(("test", "has_lag"), [("lml", True), ("lme", False)])
def test_the_fits_weights_may_stand_anywhere_in_a_dict(test, has_lag, columbus):
    d, own = columbus, [columbus.w1]
    model = sb.ML_SARAR(d.y, d.x, own * has_lag, own * (not has_lag))
    listed = sb.diagnostics(model, [d.w1, d.w2], 0, tests=test)
    named = sb.diagnostics(model, {"near": d.w2, "queen": d.w1}, 0, tests=test)
    assert_allclose(named.to_frame()["statistic"], listed.to_frame()["statistic"])
    assert "near" in flat(named.summary).partition("The tests add")[2]
    with pytest.raises(ValueError, match="anywhere in a dict"):
        sb.diagnostics(model, [d.w2, d.w1], 0, tests=test)


def test_a_confidence_set_adds_the_term_that_it_names(ols, columbus):
    w, options = {"queen": columbus.w1, "near": columbus.w2}, {"B": 39, "seed": 0}
    named = sb.confidence_interval(ols, w, "rho", index="near", **options)
    alone = sb.confidence_interval(ols, w["near"], "rho", **options)
    assert_allclose([named.lower, named.upper], [alone.lower, alone.upper])
    with pytest.raises(ValueError, match="name the weights"):
        sb.confidence_interval(ols, w, "rho", **options)


def test_after_a_dynamic_panel_the_dicts_new_matrix_is_tested():
    frame, W1, W2 = dynamic_frame()
    model = quietly(dynamic_fit, frame, W1)

    def statistic(w):
        return quietly(sb.diagnostics, model, w, 19, tests="lme", seed=0)["lme"].z

    assert statistic({"new": W2, "own": W1}) == statistic([W1, W2]) != statistic(W1)
    with pytest.raises(ValueError, match="does not say which"):
        statistic({"new": W2, "other": W2.T})
