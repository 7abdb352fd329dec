"""Factored errors on weights that point one way, and so have no pole."""

import numpy as np
import pytest
from scipy import optimize

import spreg_boot as sb

from ..datasets import quietly, simulated, standardized


def one_way(n, scaling):
    d = simulated(n)
    W = 1.0 * np.tril((d.W2 + d.W2.T).toarray() > 0)
    W = standardized(W) if scaling == "rows" else W
    shocks = np.random.default_rng(0).normal(size=n)
    errors = np.linalg.solve(np.eye(n) - 0.6 * W / W.sum(axis=1).max(), shocks)
    return d.x.sum(axis=1) + errors, d.x, W


@pytest.mark.parametrize("n", [60, 300])
@pytest.mark.parametrize("scaling", ["rows", "binary"])
def test_every_candidate_is_fitted_and_a_moving_average_is_least_squares(n, scaling):
    y, x, W = one_way(n, scaling)
    found = quietly(sb.compare, sb.ML_SARAR(y, x, []), W, 19, seed=0)
    assert found.to_frame()["logll"].notna().all()

    def ssr(mu):  # a triangular filter's determinant is one
        own = np.linalg.solve(np.eye(n) - mu * W, np.c_[np.ones(n), x, y])
        return np.linalg.lstsq(own[:, :-1], own[:, -1])[1][0]

    limit = 1 / W.sum(axis=1).max()
    best = optimize.minimize_scalar(ssr, bounds=(-limit, limit))
    assert sb.ML_SARAR(y, x, [], W, errors="ma").mu[0] == pytest.approx(
        best.x, abs=1e-3
    )
