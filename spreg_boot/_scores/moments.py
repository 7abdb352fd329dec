"""From scores and their covariance to a test statistic."""

from typing import NamedTuple

import numpy as np

from .._linalg.square import dot
from .._types import Array


class Moments(NamedTuple):
    """Scores S (..., terms), their covariance V and their sensitivity D."""

    S: Array
    V: Array
    D: Array


def gram(vectors: list[Array]) -> Array:
    """Inner products of (..., n, m) arrays, sample by sample: (..., m, J, J)."""
    size = len(vectors)
    if size > 8:
        stack = np.stack([vector.swapaxes(-1, -2) for vector in vectors], axis=-2)
        return stack @ stack.swapaxes(-1, -2)
    result = np.empty((*vectors[0].shape[:-2], vectors[0].shape[-1], size, size))
    for j, left in enumerate(vectors):
        for k, right in enumerate(vectors[: j + 1]):
            result[..., j, k] = result[..., k, j] = dot(left, right)
    return result


def statistic(moments: Moments, tested: list[int], nuisance: list[int]) -> Array:
    """(L S)' (L V L')^-1 (L S) with L = [I, -D_TN D_NN^-1], or its root if one term.

    Eliminating term by term keeps every operation across the samples, and makes a
    singular sample NaN without stopping the others.
    """
    index = np.array(nuisance + tested)
    size = moments.S.shape[-1]
    S = moments.S.reshape(-1, size).T[index]
    V, D = (
        part.reshape(-1, size, size).transpose(1, 2, 0)[index[:, None], index]
        for part in moments[1:]
    )
    with np.errstate(divide="ignore", invalid="ignore"):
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
    result = roots[0] if len(tested) == 1 else np.square(roots).sum(axis=0)
    return np.where(np.isfinite(result), result, np.nan)
