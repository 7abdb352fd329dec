"""Generators that are never formed, against those that are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_boot as sb
from spreg_boot._linalg import sizes
from spreg_boot._linalg.basis import Design
from spreg_boot._linalg.probes import Probes
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.layout import Layout
from spreg_boot._models.structure import Structure
from spreg_boot._scores.implicit import Implicit

from ..datasets import nearest, simulated


@pytest.mark.parametrize(
    ("rho", "lam", "family", "n"),
    [
        (0.5, 0, "sarar", 1600),
        (0, 0.6, "sarar", 1600),
        (0.01, 0, "sarar", 800),  # the draws' estimates lie on both sides of zero
        (0, 0.01, "sarar", 800),
        (0.85, 0, "sarar", 1600),
        (0.4, 0.4, "sarar", 800),
        (0.5, 0.3, "mess", 800),
        pytest.param(0.4, 0.4, "sarar", 1600, marks=pytest.mark.slow),
        pytest.param(0.5, 0.3, "mess", 1600, marks=pytest.mark.slow),
    ],
)
def test_sparse_het_equals_dense_het(rho, lam, family, n, monkeypatch):
    """With variances that cluster on the map, which the far entries are blind to."""
    monkeypatch.setattr(sizes, "LARGE_UNITS", n - 1)
    rng = np.random.default_rng(0)
    points = rng.random((n, 2))
    W, x = nearest(points, 5), rng.normal(size=(n, 2))
    e = rng.normal(size=n) * np.exp(np.sin(9 * points[:, 0]) * np.sin(7 * points[:, 1]))
    eye = sparse.eye_array(n)
    y = sparse.linalg.spsolve(
        ((eye - lam * W) @ (eye - rho * W)).tocsc(),
        (eye - lam * W) @ x.sum(axis=1) / 2 + e,
    )
    errors = [nearest(points * [1, 2], 4) if family == "mess" else W] * bool(lam)
    model = (sb.ML_MESS if family == "mess" else sb.ML_SARAR)(
        y, x, [W] * bool(rho), errors
    )

    def rows():
        return sb.diagnostics(
            model, W, 39, w_error=errors or W, forms="het", scheme="rr", seed=0
        )

    approximate = rows()
    assert "approximated" in approximate.summary
    monkeypatch.setattr(sizes, "LARGE_UNITS", n)
    for one, other in zip(approximate, rows(), strict=True):
        assert np.sqrt(one.statistic) == pytest.approx(
            np.sqrt(other.statistic), abs=1e-3
        )
        assert_allclose(one.null_distribution, other.null_distribution, atol=1e-3)


def test_a_het_confidence_set_on_a_large_map(monkeypatch):
    d = simulated(1600, lam=0)
    model = sb.ML_SARAR(d.y, d.x, d.W1, [], robust="het")
    monkeypatch.setattr(sizes, "MATRIX_UNITS", 0)
    found = sb.confidence_interval(model, d.W1, "rho", B=199, seed=0)
    assert_allclose(found, model.conf_int().iloc[-1], atol=0.5 * model.std_err[-1])


@pytest.mark.parametrize(("level", "signal"), [(1e7, 1), (0, 300), (0, 1e5)])
def test_sparse_het_draws_keep_their_digits(level, signal, monkeypatch):
    """With a y far from zero, and with a nearly perfect fit."""
    monkeypatch.setattr(sizes, "LARGE_UNITS", 500)
    d, rng = simulated(900), np.random.default_rng(0)
    shifted = level + signal * d.x.sum(axis=1) + rng.normal(size=900)
    y = sparse.linalg.spsolve((sparse.eye_array(900) - 0.3 * d.W1).tocsc(), shifted)
    model = sb.ML_SARAR(y, d.x, d.W1, [])

    def rows():
        return sb.diagnostics(model, d.W1, 39, forms="het", scheme="rr", seed=0)

    approximate = rows()
    assert "approximated" in approximate.summary
    monkeypatch.setattr(sizes, "LARGE_UNITS", 900)

    for one, other in zip(approximate, rows(), strict=True):
        assert_allclose(one.null_distribution, other.null_distribution, atol=1e-3)


@pytest.mark.parametrize("same", [True, False])
def test_actions_and_traces_are_those_of_the_dense_generators(same):
    rng, n = np.random.default_rng(0), 60
    points, eye = rng.random((n, 2)), np.eye(n)
    W = nearest(points, 4).toarray()
    M = W if same else nearest(points * [1, 3], 6).toarray()
    w = Weights(sparse.csr_array(W))
    m = w if same else Weights(sparse.csr_array(M))
    structure = Structure(Design(np.ones((n, 1))), Layout(n), "sarar", (w,), (m,))
    found = Implicit(structure, np.array([0.6, 0.4]), Probes.exact(n))
    A, B = eye - 0.6 * W, eye - 0.4 * M
    dense = [B @ W @ np.linalg.inv(B @ A), M @ np.linalg.inv(B)]
    diagonals = [G.diagonal() for G in dense]
    assert_allclose(found.times(eye), dense, atol=1e-10)
    assert_allclose(found.times(eye, transposed=True), [G.T for G in dense], atol=1e-10)
    assert_allclose(found.diagonals, diagonals, atol=1e-10)
    links = [G + G.T - 2 * np.diag(G.diagonal()) for G in dense]
    assert_allclose(found.symmetric(eye, [0, 1]), links, atol=1e-10)
    traces = [[np.trace((G + G.T) @ H) for H in dense] for G in dense]
    assert_allclose(found.products, traces)
