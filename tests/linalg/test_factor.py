"""Sparse factors and their log-determinants."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from spreg_boot._inputs.weights import WeightsReader
from spreg_boot._linalg.factor import factors
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.families import make_filter
from spreg_boot._models.layout import Layout

from ..datasets import simulated


@pytest.mark.parametrize("n", [100, 700])
def test_the_table_of_log_determinants(n):
    W = simulated(n).W1
    lag = make_filter("sarar", (Weights(W),))
    x = np.linspace(-1.1, 0.9995, 300)[:, None]
    roots = np.linalg.eigvals(W.toarray())
    found, ratios = lag.logdet(x, "table"), roots / (1 - x * roots)
    assert_allclose(found.value, np.log(np.abs(1 - x * roots)).sum(axis=1), atol=1e-6)
    assert_allclose(
        found.gradient[:, 0], -ratios.real.sum(axis=1), rtol=1e-6, atol=1e-4
    )


@pytest.mark.parametrize("transposed", [False, True])
def test_solving_by_stages(transposed):
    d = simulated(2000)
    weights = Weights(d.W1), Weights(d.W2)
    values = np.random.default_rng(0).normal(size=(2000, 90))
    for theta in ([0.5, 0.3], [-0.4, 0.2]):
        A = sparse.eye_array(2000) - theta[0] * d.W1 - theta[1] * d.W2
        solved = factors(weights, np.array(theta)).solve(values, transposed=transposed)

        assert_allclose((A.T if transposed else A) @ solved, values, atol=1e-11)


@pytest.mark.parametrize("shape", [(4, 1500), (1, 6000)])
def test_block_solves_on_a_map_so_long_that_its_factors_underflow(shape):
    ring = [
        sparse.eye_array(m, k=1) + sparse.eye_array(m, k=1 - m) * (m > 1) for m in shape
    ]
    links = sparse.kronsum(*(one + one.T for one in ring), format="csr")
    W = sparse.csr_array(links / links.sum(axis=1).max())
    lu = factors((WeightsReader(Layout(6000)).only("w", W),), np.array([0.95]))
    values = np.random.default_rng(0).normal(size=(6000, 200))
    for transposed in (False, True):
        found = lu._sweeps_for(transposed)(values)
        assert_allclose(found - 0.95 * (W @ found), values, atol=1e-9)
