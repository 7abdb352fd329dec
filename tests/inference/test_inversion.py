"""A confidence set for one of several parameters of a filter."""

import numpy as np
import pytest
from scipy import optimize

import spreg_boot as sb

from .. import dense
from ..datasets import nearest


@pytest.mark.slow
@pytest.mark.parametrize("parameter", ["rho", "lam"])
def test_the_others_move_so_that_it_follows_the_profile_likelihood(parameter):
    rng = np.random.default_rng(0)
    points, x = rng.random((2, 100, 2))
    w = [nearest(points, k).toarray() for k in (5, 6)]
    spread = np.linalg.inv(np.eye(100) - 0.45 * sum(w))
    weights, mean = ((w, []), spread @ x.sum(axis=1))
    if parameter == "lam":
        weights, mean = ([], w), x.sum(axis=1)
    y = mean + spread @ rng.normal(size=100)
    model, plain = (
        sb.ML_SARAR(y, x, *weights),
        dense.Model(np.c_[np.ones(100), x], *weights),
    )
    found = sb.confidence_interval(model, w, parameter, B=199, index=0, seed=0)
    assert found.bounded and found.upper > 1.2 - model.betas[-1, 0]
    for end in found:
        best = optimize.minimize_scalar(
            lambda other, own=end: -plain.loglik([own, other], y),
            bounds=(0.3 - end, 1 - end),
        )
        assert 1.4 < np.sqrt(2 * (model.logll + best.fun)) < 2.7
