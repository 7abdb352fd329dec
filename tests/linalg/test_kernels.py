"""The fast routes of the linear algebra, against plain formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse import csgraph

import spreg_boot as sb
from spreg_boot._bootstrap.draws import RESAMPLINGS, Draws
from spreg_boot._linalg.colouring import colouring
from spreg_boot._linalg.weights import Weights, union_pattern
from spreg_boot._models.layout import Layout
from spreg_boot._scores.moments import Moments, statistic

from ..datasets import simulated


@pytest.mark.parametrize("distance", [0, 1, 5, 8])
def test_units_of_one_colour_are_far_apart(distance):
    star = sparse.csr_array((np.ones(19), (np.zeros(19, int), range(1, 20))), (20, 20))
    W = sparse.block_diag([simulated(600).W1, star, sparse.csr_array((3, 3))], "csr")
    links = sparse.csr_array(union_pattern((Weights(W),)), dtype=bool)
    colour, apart = colouring(links, distance), csgraph.shortest_path(links)
    np.fill_diagonal(apart, np.inf)
    nearest = apart[colour[:, None] == colour].min()
    assert nearest > distance if distance else nearest == np.inf
    assert colour.max() < (300 if distance else 600)
    assert np.bincount(colour).all()


@pytest.mark.parametrize("kind", RESAMPLINGS)
def test_joined_blocks_are_the_blocks_side_by_side(kind):
    draws = Draws(kind, 0, 29, Layout(9000))
    blocks = range(1, draws.blocks)
    assert_array_equal(draws.joined(blocks), np.hstack([*map(draws.numbers, blocks)]))


def test_indices_are_those_of_numpys_default_integers():
    """A seed must keep giving the same draws."""
    expected = np.random.default_rng([7, 0, 1]).integers(9000, size=(9000, 8))
    assert_array_equal(Draws("iid", 7, 99, Layout(9000)).numbers(1), expected)


@pytest.mark.parametrize("tested", [1, 3, 70])
@pytest.mark.parametrize("held", [0, 1, 2, 6, 9])
def test_the_statistic_for_any_number_of_terms(tested, held):
    rng, size = np.random.default_rng(0), tested + held
    root = rng.normal(size=(5, size, 3 * size))
    V, S = root @ root.swapaxes(1, 2), rng.normal(size=(5, size))
    D = V + rng.normal(size=V.shape) / 3
    V[-1] *= -1
    T, N = np.split(rng.permutation(size), [tested])
    found = statistic(Moments(S, V, D), T.tolist(), N.tolist())
    for b in range(4):
        L = np.eye(size)[T]
        L[:, N] = -D[b][np.ix_(T, N)] @ np.linalg.inv(D[b][np.ix_(N, N)])
        expected = L @ S[b] @ np.linalg.solve(L @ V[b] @ L.T, L @ S[b])
        assert found[b] ** (1 + (tested == 1)) == pytest.approx(expected)
    assert np.isnan(found[-1])


@pytest.mark.parametrize(
    ("rho", "slx", "order"),
    [(0.5, 0, 1), (0.9, 1, 1), (0.99, 1, 1), (0.4, 1, 2), (0.5, 2, 1)],
)
def test_impacts_and_their_errors_on_sparse_weights(rho, slx, order):
    d = simulated(400, rho=rho, lam=0)
    W = [d.W1.toarray(), d.W2.toarray()][:order]
    model = sb.ML_SARAR(d.y, d.x, [d.W1, d.W2][:order], [], slx_lags=slx, w_slx=d.W1)

    def effects(b):
        A = np.eye(400) - np.tensordot(b[-order:], W, 1)
        terms = (b[1 + 2 * j] * np.linalg.matrix_power(W[0], j) for j in range(slx + 1))
        S = np.linalg.solve(A, sum(terms))
        return np.array([np.trace(S), S.sum()]) / 400

    b, own = model.betas[:, 0], model.impacts().iloc[0]
    slopes = [(effects(b + h) - effects(b - h)) / 2e-6 for h in 1e-6 * np.eye(len(b))]
    errors = np.sqrt(np.diag(np.transpose(slopes) @ model.vm @ slopes))
    assert_allclose(own[["direct", "total"]], effects(b), rtol=1e-7)
    assert_allclose(own[["direct_se", "total_se"]], errors, rtol=1e-5)
