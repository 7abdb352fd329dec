"""The processes that OLS's intervals guard against."""

from types import SimpleNamespace

import libpysal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from spreg_boot._inference import worst_case
from spreg_boot._inference.far_likelihood import FarLikelihood
from spreg_boot._linalg.basis import Design
from spreg_boot._linalg.neighbourhoods import smoother_of
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.layout import Layout, Panel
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
        assert_allclose(node.loadings(), np.linalg.solve(B.T, design.basis), atol=1e-9)
        gls = np.linalg.pinv(B @ design.basis)
        assert_allclose(node.gls()[0], gls.T, atol=1e-9)
        assert_allclose(node.gls()[1], ((gls @ B - design.basis.T) @ y).ravel())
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


def test_the_bound_of_matrices_with_common_axes_is_their_largest_entries():
    entries = 1 + 3 * np.eye(3)
    bound = worst_case.upper_bound([np.diag(own) for own in entries])
    assert_allclose(bound, 4 * np.eye(3), atol=1e-9)


def on_a_lattice(side, periods=1):
    w = Weights(
        sparse.csr_array(libpysal.weights.lat2W(side, side).sparse, dtype=float)
    )
    w, n = smoother_of((w,)), side**2
    layout = Panel(n, periods) if periods > 1 else Layout(n)
    return Structure(Design(np.ones((n * periods, 1))), layout, error_weights=(w,))


def test_the_neighbours_z_is_standard_under_any_variances():
    structure, rng = on_a_lattice(12), np.random.default_rng(0)
    w, sizes = structure.error_weights[0], np.exp(rng.normal(size=144) / 2)
    z = [
        worst_case.neighbour_z(w, structure.layout, sizes * e)
        for e in rng.normal(size=(1000, 144))
    ]
    assert abs(np.mean(z)) < 0.1 and abs(np.std(z) - 1) < 0.1


@pytest.mark.parametrize("lam", [-0.8, 0, 0.6, 0.9995])
def test_the_processes_follow_the_errors(lam):
    structure, e = on_a_lattice(20), np.random.default_rng(0).normal(size=400)
    u = np.linalg.solve(np.eye(400) - lam * structure.error_weights[0].dense, e)
    found = worst_case.processes_for(structure, u - u.mean())
    assert {np.sign(one.lam) for one in found.plausible} == {np.sign(lam)}
    assert found.is_too_persistent == (lam > 0.99)


def test_periods_that_repeat_count_once():
    structure, e = on_a_lattice(10, 4), np.random.default_rng(0).normal(size=400)
    factors = [
        worst_case._overconfidence(structure, SimpleNamespace(innovations=own))
        for own in (e, np.repeat(e[:100], 4))
    ]
    assert factors == [pytest.approx(1, abs=0.2), pytest.approx(4)]


def test_deviations_are_fitted_only_where_the_errors_scale_with_x():
    rng = np.random.default_rng(0)
    x, e = rng.uniform(-1, 1, 5000), rng.normal(size=5000)
    design = Design(np.c_[np.ones(5000), x])
    assert worst_case._deviations(design, e) is None
    found = worst_case._deviations(design, e * np.exp(x / 2))
    middle = np.abs(x) < 0.8  # the ends are clipped
    slope = np.polyfit(x[middle], np.log(found[middle]), 1)[0]
    assert slope == pytest.approx(0.5, abs=0.05)
