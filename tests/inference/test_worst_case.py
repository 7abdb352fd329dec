"""The processes that OLS's intervals guard against."""

import numpy as np
from numpy.testing import assert_allclose

from spreg_boot._inference import worst_case
from spreg_boot._inference.far_likelihood import FarLikelihood
from spreg_boot._linalg.basis import Design
from spreg_boot._linalg.neighbourhoods import smoother_of
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.layout import Layout
from spreg_boot._models.structure import Structure

from .. import dense
from ..helpers import far_filters, far_sample


def test_nodes_have_the_dense_restricted_likelihood_and_covariance():
    y, x, W = far_sample(150, rho=0, lam=0.85, mu=0.4)
    design, w = Design(np.c_[np.ones(150), x]), smoother_of((Weights(W),))
    structure = Structure(design, Layout(150), error_weights=(w,))
    heights = []
    for node in worst_case.processes_for(structure, design.residuals(y)).plausible:
        B = far_filters(w.dense, 0, "far", [node.lam, node.mu])[1]
        BX = B @ design.x
        M = dense.annihilator(BX)
        u = M @ B @ y
        logdets = np.linalg.slogdet(B)[1] - np.linalg.slogdet(BX.T @ BX)[1] / 2
        heights.append(logdets - 147 / 2 * np.log(u @ u))
        assert_allclose(node.innovations, u / np.sqrt(M.diagonal()), atol=1e-9)
        assert_allclose(node.loadings, np.linalg.solve(B.T, design.basis), atol=1e-9)
        gls = np.linalg.pinv(B @ design.basis)
        assert_allclose(node.gls_loadings, gls.T, atol=1e-9)
        assert_allclose(node.gls_shift, ((gls @ B - design.basis.T) @ y).ravel())
    gaps = heights[0] - np.array(heights[1:])
    assert gaps.min() > 0 and 0.8 < gaps.max() / worst_case._GAP < 1.025


def test_the_bound_exceeds_every_matrix_whatever_the_units():
    rng = np.random.default_rng(0)
    matrices, T = [r @ r.T for r in rng.normal(size=(5, 3, 6))], rng.normal(size=(3, 3))
    bound = worst_case.upper_bound(matrices)
    assert min(np.linalg.eigvalsh(bound - one).min() for one in matrices) > -1e-9
    assert_allclose(
        worst_case.upper_bound([T @ one @ T.T for one in matrices]), T @ bound @ T.T
    )


def test_each_line_gives_its_strongest_plausible_process():
    y, x, W = far_sample(150, rho=0, lam=0.85, mu=0.4)
    design, w = Design(np.c_[np.ones(150), x]), smoother_of((Weights(W),))
    structure = Structure(design, Layout(150), error_weights=(w,))
    likelihood = FarLikelihood(structure, design.residuals(y), np.ones(150))
    lines, _ = worst_case._lines(likelihood)
    peaks = {line.mu: line.lams[line.heights.argmax()] for line in lines}
    _, *strongest = worst_case._plausible(likelihood, lines).plausible
    beyond = [one.lam - peaks[one.mu] for one in strongest]
    assert min(beyond) >= 0 < max(beyond)
