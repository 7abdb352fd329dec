"""LU factorizations of I - sum(theta_j W_j)."""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._types import Array, Matrix
from .weights import Weights, union_pattern

# No pivoting, so that the pivots' signs can locate the stable region. Maps give
# small supernodes, for which SuperLU's default panels are a third slower.
_OPTIONS = {
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}
_SOLVE_VALUES = 2**15  # SuperLU slows down once its right-hand sides leave the cache


class Pencil:
    """Sparse I - sum(theta_j W_j), in one fill-reducing order for every theta."""

    def __init__(self, weights: tuple[Weights, ...]) -> None:
        pattern = union_pattern(weights)
        n = pattern.shape[0]
        dominant = pattern + sparse.diags_array(pattern @ np.ones(n))
        self.inverse_order = splu(
            sparse.csc_array(dominant), permc_spec="MMD_AT_PLUS_A", **_OPTIONS
        ).perm_c.copy()
        self.order = np.argsort(self.inverse_order)
        # Every term's values on the common pattern, so that a sum is one product.
        self._pattern = sparse.csc_array(pattern[self.order][:, self.order])
        self._pattern.sort_indices()
        rows, columns = (self.order[index] for index in self._pattern.tocoo().coords)
        self._identity = (rows == columns).astype(float)
        self._terms = np.array([w.sparse[rows, columns] for w in weights])

    def matrix(self, theta: Array) -> Matrix:
        data, pattern = self._identity - theta @ self._terms, self._pattern
        matrix = sparse.csc_array(
            (data, pattern.indices, pattern.indptr), pattern.shape, copy=True
        )
        matrix.eliminate_zeros()
        return matrix


def pencil_of(weights: tuple[Weights, ...]) -> Pencil:
    memo, key = weights[0].memo, (Pencil, weights)
    if key not in memo:
        memo[key] = Pencil(weights)
    return memo[key]


class SparseLU:
    """The factors of a pencil at one theta. Raises RuntimeError if singular."""

    def __init__(self, pencil: Pencil, theta: Array) -> None:
        self._pencil, self._theta = pencil, theta
        self._lu = splu(pencil.matrix(theta), permc_spec="NATURAL", **_OPTIONS)

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseLU, (self._pencil, self._theta)

    def logdet(self) -> float:
        """The log-determinant, or -inf unless every pivot is positive."""
        pivots = self._lu.U.diagonal()
        unpivoted = np.array_equal(self._lu.perm_r, self._lu.perm_c)
        return np.log(pivots).sum() if unpivoted and pivots.min() > 0 else -np.inf

    def solve(self, values: Array, *, transposed: bool = False) -> Array:
        ordered = values[self._pencil.order]
        width = max(8, _SOLVE_VALUES // len(ordered))
        for start in range(0, ordered.shape[1], width):
            part = ordered[:, start : start + width]
            part[:] = self._lu.solve(part, "T" if transposed else "N")
        return ordered[self._pencil.inverse_order]


def invert(matrix: Array) -> float:
    """Invert a C-ordered matrix in place, and return its log absolute determinant.

    For small matrices this is twice as fast as ``numpy.linalg.inv``.
    """
    lu, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    logdet = np.log(np.abs(lu.diagonal())).sum()
    matrix[...] = lapack.dgetri(lu, pivots, lwork=64 * len(lu), overwrite_lu=True)[0].T
    return logdet


class DenseLU:
    """The factors of a dense matrix."""

    def __init__(self, matrix: Array) -> None:
        self._lu = linalg.lu_factor(matrix, check_finite=False)

    def solve(self, values: Array, *, transposed: bool = False) -> Array:
        # LAPACK's wrapper shifts the pivots in place, so threads must not share them.
        lu, pivots = self._lu
        return linalg.lu_solve(
            (lu, pivots.copy()), values, trans=int(transposed), check_finite=False
        )
