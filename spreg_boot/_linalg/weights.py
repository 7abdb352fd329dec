"""A square weights matrix, with the facts about it that are worth keeping.

Bounds, eigenvalues, factors and tables are costly, and many models of one call use the
same (N, N) matrix. So it is immutable, and what is derived from it is kept on it, built
once however many threads ask, and freed when the call returns.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from threading import RLock
from typing import Any, ParamSpec, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._lazy import lazy
from .._types import Array, Matrix
from . import sizes
from .quadratic_form import QuadraticForm

# Weights with more than this share of all possible links have dense factors anyway, and
# LAPACK is then the quicker.
DENSE_SHARE = 0.15
# Files keep six significant digits, or six decimals, which cost each weight up to 5e-7.
_SIX_DIGITS = 1e-5

_Kept = TypeVar("_Kept")
_Arguments = ParamSpec("_Arguments")
_CREATED: ContextVar[list["Weights"] | None] = ContextVar("created", default=None)


def releasing(function: Callable[_Arguments, _Kept]) -> Callable[_Arguments, _Kept]:
    """Free the tables and factors of the weights that a call reads, when it returns.

    They refer back to their weights, so they would wait for the cycle collector, which
    does not know how large they are.
    """

    @wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Kept:
        created: list[Weights] = []
        token = _CREATED.set(created)
        try:
            return function(*args, **kwargs)
        finally:
            _CREATED.reset(token)
            for w in created:
                for kept in w.memo.values():
                    if hasattr(kept, "release"):
                        kept.release()
                w.memo.clear()

    return call


class Weights:
    """An immutable matrix. Equal matrices in one problem share one instance."""

    def __init__(self, matrix: Matrix) -> None:
        self.sparse = sparse.csr_array(matrix)
        self.n: int = self.sparse.shape[0]
        self.is_dense: bool = (
            self.n <= sizes.DENSE_UNITS or self.sparse.nnz > DENSE_SHARE * self.n**2
        )
        # Derived objects that involve this matrix and others, keyed by their maker.
        self.memo: dict[Any, Any] = {}
        self._locks: dict[Any, RLock] = {}
        if (created := _CREATED.get()) is not None:
            created.append(self)

    def __getstate__(self) -> dict[str, Any]:
        """Derived objects are rebuilt by the process that needs them."""
        return {"sparse": self.sparse}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Weights.__init__(self, state["sparse"])

    def kept(self, key: Any, build: Callable[[], _Kept]) -> _Kept:
        """A derived object, built once however many threads ask for it."""
        if key not in self.memo:
            with self._locks.setdefault(key, RLock()):
                if key not in self.memo:
                    self.memo[key] = build()
        return self.memo[key]

    def packed(self) -> tuple[Array, Array, Array]:
        """Plain arrays, for results that are stored."""
        return self.sparse.data, self.sparse.indices, self.sparse.indptr

    @classmethod
    def unpacked(cls, parts: tuple[Array, Array, Array]) -> "Weights":
        n = len(parts[2]) - 1
        return cls(sparse.csr_array(parts, shape=(n, n)))

    @property
    def plain(self) -> "Weights":
        """The matrix as the user has it, before any case weights scale it."""
        return self

    @lazy
    def dense(self) -> Array:
        return self.sparse.toarray()

    @property
    def matrix(self) -> Matrix:
        return self.dense if self.is_dense else self.sparse

    @lazy
    def multiplier(self) -> Matrix:
        """The faster form to multiply by. Sparse wins sooner here than in factoring."""
        crowded = self.sparse.nnz > self.n**2 / 12
        return self.dense if self.is_dense and crowded else self.sparse

    @lazy
    def square(self) -> QuadraticForm:
        return QuadraticForm(self.multiplier, reused=True)

    @lazy
    def T(self) -> "Weights":
        return Weights(self.sparse.T)

    @lazy
    def negated(self) -> "Weights":
        return Weights(-self.sparse)

    @lazy
    def outer(self) -> "Weights":
        """W W'."""
        return Weights(self.multiplier @ self.multiplier.T)

    @property
    def outer_links(self) -> int:
        """A bound on the entries of W W', without forming it."""
        columns = np.bincount(self.sparse.indices)
        return min(int(columns @ columns), self.n**2)

    @lazy
    def islands(self) -> int:
        return int(np.count_nonzero(np.diff(self.sparse.indptr) == 0))

    @lazy
    def row_sum(self) -> float | None:
        """The sum that all rows share, up to a file's rounding, if they share one."""
        sums = self.sparse.sum(axis=1)
        is_shared = np.ptp(sums) <= _SIX_DIGITS * self.norm
        is_shared |= self.is_standardized and not self.islands
        return float(sums.mean()) if is_shared else None

    @lazy
    def is_standardized(self) -> bool:
        """Whether every row but those of islands sums to one, to a file's digits."""
        counts = np.diff(self.sparse.indptr)
        gaps = np.abs(self.sparse.sum(axis=1) - 1)
        return bool((gaps <= _SIX_DIGITS + 5e-7 * counts)[counts > 0].all())

    @lazy
    def is_one_way(self) -> bool:
        """Whether most links lie on no cycle, as when each sale looks back in time."""
        parts = csgraph.connected_components(self.sparse, connection="strong")[1]
        rows, columns = self.sparse.nonzero()
        return bool(np.mean(parts[rows] == parts[columns]) < 0.5)

    @lazy
    def norm(self) -> float:
        """The largest absolute row sum."""
        return float(np.max(abs(self.matrix) @ np.ones(self.n)))

    @lazy
    def radius(self) -> float:
        """A close upper bound on the spectral radius (Collatz and Wielandt)."""
        magnitude = abs(self.matrix)
        vector, bound = np.ones(self.n), self.norm
        for _ in range(30):
            image = magnitude @ vector
            ratios = image / vector
            bound = min(bound, float(ratios.max()))
            if ratios[ratios > 0].min() > 0.99 * bound:
                break
            vector = image / bound + vector / 2
        return bound

    @lazy
    def symmetrized(self) -> Matrix | None:
        """A similar symmetric matrix, for symmetric links standardized or not."""
        matrix = self.matrix
        degree = np.sqrt(np.maximum(np.diff(self.sparse.indptr), 1))
        for candidate in (matrix, matrix * degree[:, None] / degree):
            if abs(candidate - candidate.T).max() <= 1e-14 * self.norm:
                return candidate
        return None

    @lazy
    def eigenvalues(self) -> Array:
        similar = self.symmetrized
        if similar is None:
            return np.linalg.eigvals(self.dense)
        return np.linalg.eigvalsh(similar if self.is_dense else similar.toarray())

    def __matmul__(self, values: Array) -> Array:
        """Multiply along the first axis.

        Panel rows are ordered by unit and then period, so the same reshape applies
        the Kronecker product with the periods' identity without forming it.
        """
        if values.size == 0:
            return np.zeros(values.shape)
        return (self.multiplier @ values.reshape(self.n, -1)).reshape(values.shape)

    def equals(self, other: "Weights") -> bool:
        left, right = self.sparse, other.sparse
        return all(
            np.array_equal(getattr(left, part), getattr(right, part))
            for part in ("indptr", "indices", "data")
        )

    def resembles(self, other: "Weights") -> bool:
        """Equal up to a file's rounding."""
        allowed = _SIX_DIGITS * abs(self.sparse).max() + 5e-7 * self.is_standardized
        return bool(abs(self.sparse - other.sparse).max() <= allowed)

    def permuted(self, order: Array) -> "Weights":
        matrix = self.sparse[order][:, order]
        matrix.sort_indices()
        return Weights(matrix)


class Scaled(Weights):
    """``S W S^-1`` for a diagonal S, which acts on rows that case weights have scaled.

    It has W's eigenvalues, so every bound on them is W's. A constant becomes the
    diagonal of S, and ``row_sum`` is the factor by which this matrix scales that.
    """

    def __init__(self, plain: Weights, scales: Array) -> None:
        matrix = plain.sparse.copy()
        matrix.data *= (
            np.repeat(scales, np.diff(matrix.indptr)) / scales[matrix.indices]
        )
        super().__init__(matrix)
        self._plain, self._scales = plain, scales
        for name in ("row_sum", "is_standardized", "norm", "radius"):
            setattr(self, name, getattr(plain, name))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scaled, (self._plain, self._scales)

    @property
    def plain(self) -> Weights:
        return self._plain


def union_pattern(weights: tuple[Weights, ...]) -> Matrix:
    """A symmetric matrix, non-zero on the diagonal and wherever any weights are."""
    total = sparse.eye_array(weights[0].n, format="csr")
    for w in dict.fromkeys(weights):
        total = total + abs(w.sparse)
    return sparse.csr_array(total + total.T)
