"""From scores and their covariance to a test statistic."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linalg.newton import solve_each
from .._linalg.tall import dot
from .._types import Array

# Up to these numbers of terms, operations across the samples beat LAPACK on each.
_FEW_NUISANCE, _FEW_TESTED = 6, 64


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
    S = moments.S.reshape(-1, size).T
    V, D = (part.reshape(-1, size, size).transpose(1, 2, 0) for part in moments[1:])
    with np.errstate(divide="ignore", invalid="ignore"):
        score, variance = S[tested], _block(V, tested, tested)
        if len(nuisance) == len(tested) == 1:
            (t,), (j,) = tested, nuisance
            factor = D[t, j] / D[j, j]
            score -= factor * S[j]
            variance = variance - factor * (2 * V[j, t] - factor * V[j, j])
        elif nuisance:
            factor = _solved(_block(D, nuisance, nuisance), _block(D, tested, nuisance))
            score -= np.einsum("tnm,nm->tm", factor, S[nuisance])
            own = np.einsum("jnm,tnm->jtm", _block(V, nuisance, nuisance), factor)
            half = np.einsum(
                "snm,ntm->stm", factor, _block(V, nuisance, tested) - own / 2
            )
            variance = variance - half
            variance -= half.swapaxes(0, 1)
        if len(tested) == 1:
            result = score[0] / np.sqrt(variance[0, 0])
        else:
            result = _inverse_form(variance, score)
    return np.where(np.isfinite(result), result, np.nan)


def _run(places: list[int]) -> list[int] | slice:
    start, stop = places[0], places[0] + len(places)
    return slice(start, stop) if places == list(range(start, stop)) else places


def _block(matrices: Array, rows: list[int], columns: list[int]) -> Array:
    """Of (terms, terms, m) matrices. Consecutive places spare a copy."""
    return matrices[_run(rows)][:, _run(columns)]


def _solved(square: Array, right: Array) -> Array:
    """right square^-1, with the samples along the last axis."""
    size = len(square)
    if size == 1:
        return right / square
    if size > _FEW_NUISANCE:
        return solve_each(square.T, right.T).T
    # Gauss-Jordan elimination of columns. A sensitivity needs no pivoting.
    both = np.concatenate([square, right])
    for j in range(size):
        column = both[j:, j] / both[j, j]
        both[j:] -= column[:, None] * both[j]
        both[j:, j] = column
    return both[size:]


def _inverse_form(V: Array, S: Array) -> Array:
    """S' V^-1 S, with the samples along the last axis. NaN unless V is positive."""
    size, count = S.shape
    if size > _FEW_TESTED:
        return np.array([_one_form(V[..., b], S[:, b]) for b in range(count)])
    # Cholesky's factor, with S as one more row, which becomes the whitened scores.
    lower = np.empty((size + 1, size, count))
    lower[:size], lower[size] = V, S
    for j in range(size):
        column = lower[j:, j]
        if j:
            column -= np.einsum("ikm,km->im", lower[j:, :j], lower[j, :j])
        column /= np.sqrt(column[0])
    return dot(lower[size], lower[size])


def _one_form(V: Array, S: Array) -> float:
    factor, failed = lapack.dpotrf(V)
    return np.nan if failed else S @ lapack.dpotrs(factor, S)[0]
