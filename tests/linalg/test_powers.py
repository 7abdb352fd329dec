"""Functions of a matrix by their power series."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spreg_boot._linalg.powers import REACH, Powers, coefficients_of
from spreg_boot._linalg.probes import Probes
from spreg_boot._linalg.weights import Weights

from ..datasets import simulated


@pytest.mark.parametrize("scale", [1, 7])
def test_a_resolvents_weighted_diagonal_near_and_past_its_pole(scale):
    W, rng = scale * simulated(30).W1.toarray(), np.random.default_rng(0)
    w, x = Weights(W), np.array([0, 0.3, -0.9, REACH, 1.05]) / scale
    series = coefficients_of(
        lambda rows, z: (z / (1 - x[rows, None] * z))[:, None], 5, w
    )
    removed, variances = np.linalg.qr(rng.normal(size=(30, 2)))[0], rng.random((5, 30))
    found = Powers(w, Probes.exact(30), removed).traces(series, variances)[:, 0]
    J = np.eye(30) - removed @ removed.T
    for own, value, weights in zip(found[:4], x, variances, strict=False):
        G = J @ W @ np.linalg.inv(np.eye(30) - value * W)
        assert_allclose(own, G.diagonal() @ weights, atol=1e-7)
    assert np.isnan(found[4])
