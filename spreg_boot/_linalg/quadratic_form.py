"""The parts of a square matrix that quadratic forms and their variances need.

The variance of e' G e involves G's diagonal, its symmetric part, and their elementwise
products with those of other matrices (Kelejian and Prucha 2010). One class gives these
for a sparse (N, N) matrix, a dense one, or an (s, N, N) stack, so that the scores need
not know which they have.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._lazy import lazy
from .._types import Array, Matrix
from .tall import dot


def transpose(matrix: Matrix) -> Matrix:
    """Transpose a matrix, or each matrix of a stack."""
    return matrix.T if matrix.ndim == 2 else matrix.swapaxes(-1, -2)


def multiply(matrix: Matrix, values: Array) -> Array:
    """Apply an (..., N, N) matrix to (..., N * periods, m) values."""
    if values.size == 0:
        return np.zeros(values.shape)
    by_unit = values.reshape(*values.shape[:-2], matrix.shape[-1], -1)
    return (matrix @ by_unit).reshape(values.shape)


class QuadraticForm:
    """A sparse matrix G, a dense one, or a stack of dense ones.

    ``reused`` keeps what is derived from pairs of matrices, which is worth the
    memory only when many blocks of draws follow.
    """

    def __init__(self, matrix: Matrix, *, reused: bool = False) -> None:
        self.matrix = matrix
        self.is_sparse: bool = sparse.issparse(matrix)
        self.reused = reused
        self._memo: dict[Any, Any] = {}

    def times(self, values: Array, *, transposed: bool = False) -> Array:
        return multiply(transpose(self.matrix) if transposed else self.matrix, values)

    @lazy
    def diagonal(self) -> Array:
        if self.is_sparse:
            return self.matrix.diagonal()
        return np.diagonal(self.matrix, axis1=-2, axis2=-1).copy()

    @lazy
    def hollow(self) -> bool:
        return not self.diagonal.any()

    @lazy
    def symmetric(self) -> Matrix:
        """G + G' with a zero diagonal."""
        total = self.matrix + transpose(self.matrix)
        if not self.is_sparse:
            index = np.arange(total.shape[-1])
            total[..., index, index] = 0
        elif not self.hollow:
            total = total - sparse.diags_array(2 * self.diagonal, format="csr")
        return total

    @lazy
    def folded(self) -> Matrix:
        """A matrix with the quadratic form of G and, if sparse, fewer entries."""
        if self.is_sparse and self.hollow:
            return self.lower(None)
        return self.matrix

    def lower(self, position: Array | None) -> Matrix:
        """The strict lower triangle of G + G', for units listed at ``position``."""
        rank = np.arange(self.matrix.shape[-1]) if position is None else position

        def build() -> Matrix:
            if not self.is_sparse:
                return self.symmetric * (rank[:, None] > rank)
            triangle = self.symmetric.copy()
            rows = np.repeat(rank, np.diff(triangle.indptr))
            triangle.data *= rows > rank[triangle.indices]
            triangle.eliminate_zeros()
            return triangle

        return self._kept(("lower", position is None), build)

    def hadamard(self, other: "QuadraticForm") -> Matrix:
        """The elementwise product of the two hollow symmetric parts.

        If it is sparse, only its lower triangle is returned.
        """

        def build() -> Matrix:
            if self.is_sparse:
                return elementwise(self.lower(None), other.symmetric)
            if other.is_sparse:
                return elementwise(other.lower(None), self.symmetric)
            return self.symmetric * other.symmetric

        return self._kept(("hadamard", other), build)

    def cross_diagonal(self, other: "QuadraticForm") -> Array:
        """The diagonal of (this hollow symmetric part) times the other matrix."""

        def build() -> Array:
            if self.is_sparse or other.is_sparse:
                product = elementwise(self.symmetric, other.matrix)
                return np.bincount(product.indices, product.data, product.shape[1])
            return dot(self.symmetric, other.matrix)

        return self._kept(("cross", other), build)

    def product_trace(self, other: "QuadraticForm") -> Array:
        """tr((G + G') H), with H the other matrix."""
        off_diagonal = self.cross_diagonal(other).sum(axis=-1)
        return off_diagonal + 2 * (self.diagonal * other.diagonal).sum(axis=-1)

    def _kept(self, key: Any, build: Callable[[], Any]) -> Any:
        if key[1] is self:  # as a key it would make a cycle
            key = key[0], None
        elif not (self.reused and getattr(key[1], "reused", True)):
            return build()
        if key not in self._memo:
            self._memo[key] = build()
        return self._memo[key]


def elementwise(left: Matrix, right: Matrix) -> Matrix:
    """The elementwise product of two matrices, at least one of them sparse."""
    if sparse.issparse(right) and not sparse.issparse(left):
        left, right = right, left
    if sparse.issparse(right):
        return sparse.csr_array(left * right)
    left = sparse.csr_array(left)
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    values = left.data * right[rows, left.indices]
    return sparse.csr_array((values, left.indices, left.indptr), left.shape)
