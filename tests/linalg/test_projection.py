import numpy as np
import pytest

from spreg_boot._linalg import projection
from spreg_boot._linalg.projection import Projection

N = 120


def categories(kind):
    rng = np.random.default_rng(0)
    a, b, c = (rng.integers(count, size=N) for count in (40, 7, 4))
    return {
        "none": [],
        "one": [a],
        "crossed": [b, a],
        "three": [b, a, c],
        "nested": [a // 5, a, b],
        "repeated": [a, b, b],
        "disconnected": [a, b + 7 * (a % 3)],
        "sparsely connected": [a, rng.integers(35, size=N)],
        "unused levels": [2 * a, 3 * b],
    }[kind]


KINDS = ["none", "one", "crossed", "three", "nested", "repeated", "disconnected"]
KINDS += ["sparsely connected", "unused levels"]


@pytest.mark.parametrize("is_factored", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_it_equals_least_squares_on_the_dummies(kind, is_factored, monkeypatch):
    if not is_factored:
        monkeypatch.setattr(projection, "FACTORED_LEVELS", 0)
    rng, codes = np.random.default_rng(1), categories(kind)
    d = np.exp(rng.normal(size=N)) * (np.arange(N) % 17 > 0)
    D = np.hstack([np.zeros((N, 1)), *(np.eye(c.max() + 1)[c] for c in codes)])
    D *= np.sqrt(d)[:, None]
    P, values = D @ np.linalg.pinv(D, 1e-10), rng.normal(size=(N, 3))
    found = Projection(codes, d)
    assert found.rank == round(P.trace())
    np.testing.assert_allclose(found.centre(values), values - P @ values, atol=1e-9)
    own = found.dummies
    fitted = own @ found.coefficients(own.T @ values)
    np.testing.assert_allclose(fitted, P @ values, atol=1e-9)
    np.testing.assert_array_equal(found.is_exact, P.diagonal() > 1 - 1e-10)


def test_a_long_panel_needs_no_matrix_of_its_periods():
    unit, time = np.divmod(np.arange(5 * 40_000), 40_000)
    y = np.random.default_rng(0).normal(size=(5, 40_000))
    found = Projection([unit, time], np.ones(y.size))
    expected = y - y.mean(axis=0) - y.mean(axis=1, keepdims=True) + y.mean()
    np.testing.assert_allclose(found.centre(y.ravel()), expected.ravel(), atol=1e-10)
    assert found.rank == 40_004
