"""From scores and their covariance to a test statistic."""

from typing import NamedTuple

import numpy as np

from .._linalg.newton import solve_each
from .._linalg.square import dot, transpose
from .._types import Array

_FEW_TERMS = 8  # up to here, operations across the samples beat LAPACK on each


class Moments(NamedTuple):
    """Scores S (..., terms), their covariance V and their sensitivity D."""

    S: Array
    V: Array
    D: Array


def gram(vectors: list[Array]) -> Array:
    """Inner products of (..., n, m) arrays, sample by sample: (..., m, J, J)."""
    size = len(vectors)
    result = np.empty((*vectors[0].shape[:-2], vectors[0].shape[-1], size, size))
    for j, left in enumerate(vectors):
        for k, right in enumerate(vectors[: j + 1]):
            result[..., j, k] = result[..., k, j] = dot(left, right)
    return result


def statistic(moments: Moments, tested: list[int], nuisance: list[int]) -> Array:
    """(L S)' (L V L')^-1 (L S) with L = [I, -D_TN D_NN^-1], or its root if one term.

    A singular sample is NaN, and does not stop the others.
    """
    few = len(tested) + len(nuisance) <= _FEW_TERMS
    with np.errstate(divide="ignore", invalid="ignore"):
        result = (_term_by_term if few else _by_blocks)(moments, tested, nuisance)
    return np.where(np.isfinite(result), result, np.nan)


def _by_blocks(moments: Moments, tested: list[int], nuisance: list[int]) -> Array:
    size, T, N = moments.S.shape[-1], np.array(tested), np.array(nuisance, dtype=int)
    S = moments.S.reshape(-1, size, 1)
    V, D = (part.reshape(-1, size, size) for part in moments[1:])

    def block(matrix: Array, rows: Array, columns: Array) -> Array:
        return matrix[:, _run(rows)][:, :, _run(columns)]

    score, variance = S[:, T], block(V, T, T)
    if nuisance:
        factor = solve_each(transpose(block(D, N, N)), transpose(block(D, T, N)))
        score = score - transpose(factor) @ S[:, N]
        half = transpose(factor) @ (block(V, N, T) - block(V, N, N) @ factor / 2)
        variance = variance - half - transpose(half)
    if len(tested) == 1:
        return score[:, 0, 0] / np.sqrt(variance[:, 0, 0])
    return _inverse_form(variance, score[:, :, 0])


def _run(index: Array) -> Array | slice:
    """Consecutive places as a slice, which spares a copy."""
    return slice(index[0], index[-1] + 1) if (np.diff(index) == 1).all() else index


def _inverse_form(V: Array, S: Array) -> Array:
    """S' V^-1 S for each sample, NaN unless V is positive definite."""
    try:
        lower = np.linalg.cholesky(V)
    except np.linalg.LinAlgError:
        if len(V) == 1:
            return np.full(1, np.nan)
        halves = zip(np.array_split(V, 2), np.array_split(S, 2), strict=True)
        return np.concatenate([_inverse_form(*half) for half in halves])
    roots = np.empty(S.shape)
    for j in range(S.shape[1]):
        known = np.einsum("mk,mk->m", lower[:, j, :j], roots[:, :j])
        roots[:, j] = (S[:, j] - known) / lower[:, j, j]
    return np.einsum("mk,mk->m", roots, roots)


def _term_by_term(moments: Moments, tested: list[int], nuisance: list[int]) -> Array:
    index = np.array(nuisance + tested)
    size = moments.S.shape[-1]
    S = moments.S.reshape(-1, size).T[index]
    V, D = (
        part.reshape(-1, size, size).transpose(1, 2, 0)[index[:, None], index]
        for part in moments[1:]
    )
    for _ in nuisance:
        factor = D[1:, 0] / D[0, 0]
        S = S[1:] - factor * S[0]
        D = D[1:, 1:] - factor[:, None] * D[0, 1:]
        V = V[1:] - factor[:, None] * V[0]
        V = V[:, 1:] - V[:, :1] * factor
    roots = []
    for _ in tested:
        roots.append(S[0] / np.sqrt(V[0, 0]))
        factor = V[1:, 0] / V[0, 0]
        S, V = S[1:] - factor * S[0], V[1:, 1:] - factor[:, None] * V[0, 1:]
    return roots[0] if len(tested) == 1 else np.square(roots).sum(axis=0)
