"""From scores and their covariance to a test statistic.

The tested scores are purged of what the others predict of them, as in Neyman's (1959)
C(alpha) test. That one step gives both the conditional and the locally robust tests.
Scores are (m, terms), and matrices (m, terms, terms).
"""

from typing import NamedTuple

import numpy as np

from .._linalg.newton import solve_each
from .._linalg.quadratic_form import transpose
from .._linalg.tall import dot
from .._types import Array


class Moments(NamedTuple):
    """Scores S (..., terms), their covariance V and their sensitivity D."""

    S: Array
    V: Array
    D: Array


def sample_matrices(e: Array, size: int) -> Array:
    """Zeros, (..., m, size, size), for (..., n, m) samples.

    In memory the samples run fastest, as the operations on one entry need.
    """
    stack = *e.shape[:-2], e.shape[-1]
    return np.zeros((size, size, *stack)).transpose(*range(2, 2 + len(stack)), 0, 1)


def gram(vectors: list[Array]) -> Array:
    """Inner products of (..., n, m) arrays, sample by sample: (..., m, J, J)."""
    result = sample_matrices(vectors[0], len(vectors))
    for j, left in enumerate(vectors):
        for k, right in enumerate(vectors[: j + 1]):
            result[..., j, k] = result[..., k, j] = dot(left, right)
    return result


def statistic(moments: Moments, tested: list[int], nuisance: list[int]) -> Array:
    """(L S)' (L V L')^-1 (L S) with L = [I, -D_TN D_NN^-1], or its root if one term.

    A singular sample is NaN, and does not stop the others.
    """
    size = moments.S.shape[-1]
    S = moments.S.reshape(-1, size)
    V, D = (part.reshape(-1, size, size) for part in moments[1:])
    with np.errstate(divide="ignore", invalid="ignore"):
        score, variance = S[:, tested], _block(V, tested, tested)
        if nuisance:
            own, mixed = _block(D, nuisance, nuisance), _block(D, tested, nuisance)
            slopes = transpose(solve_each(transpose(own), transpose(mixed)))
            score = score - (slopes @ S[:, nuisance, None])[:, :, 0]
            shared = _block(V, nuisance, tested)
            half = slopes @ (
                shared - _block(V, nuisance, nuisance) @ transpose(slopes) / 2
            )
            variance = variance - half - transpose(half)
        if len(tested) == 1:
            result = score[:, 0] / np.sqrt(variance[:, 0, 0])
        else:
            result = _chi_square(score, variance)
    return np.where(np.isfinite(result), result, np.nan)


def _chi_square(score: Array, variance: Array) -> Array:
    """NaN for a sample whose variance is not positive definite.

    LAPACK's Cholesky would raise for the whole stack, so the factors are found here,
    a column at a time. The score is one more row, which comes out whitened.
    """
    rows = np.ascontiguousarray(np.concatenate([variance.T, score.T[None]]))
    for j in range(score.shape[1]):
        rows[j:, j] -= np.einsum("ikm,km->im", rows[j:, :j], rows[j, :j])
        rows[j:, j] /= np.sqrt(rows[j, j])
    return dot(rows[-1], rows[-1])


def _block(matrices: Array, rows: list[int], columns: list[int]) -> Array:
    """Consecutive places give a view, and spare a copy."""

    def run(places: list[int]) -> list[int] | slice:
        start, stop = places[0], places[0] + len(places)
        return slice(start, stop) if places == [*range(start, stop)] else places

    return matrices[:, run(rows)][:, :, run(columns)]
