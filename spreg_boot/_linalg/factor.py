"""LU factorizations of I - sum(theta_j W_j), at many values of theta.

The pattern of that matrix is the same at every theta. So a ``Pencil`` finds one
fill-reducing order and one schedule of stages, and each ``SparseLU`` only fills in
numbers, through SuperLU (Li 2005) without pivoting. That is safe while the matrix is
diagonally dominant, and is checked by the pivots. Theta is (d,), and values (N, c).
"""

from functools import partial
from threading import Lock
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._lazy import lazy
from .._progress import checkpoint
from .._types import Array, Matrix
from . import sizes
from .sweeps import Schedule, Sweeps, stages_of
from .weights import Weights, union_pattern

# No pivoting, so that every theta keeps the fill-reducing order. Maps give small
# supernodes, for which SuperLU's default panels are a third slower.
_OPTIONS = {
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}
# Below this pivot, elimination in a fixed order may have lost half of the digits, so
# the matrix is factored again with pivoting.
_SMALL_PIVOT = 1e-6


class Pencil:
    """Sparse I - sum(theta_j W_j), in one fill-reducing order for every theta."""

    def __init__(self, weights: tuple[Weights, ...]) -> None:
        self.weights, pattern = weights, union_pattern(weights)
        n = pattern.shape[0]
        dominant = pattern + sparse.diags_array(pattern @ np.ones(n))
        lu = splu(sparse.csc_array(dominant), permc_spec="MMD_AT_PLUS_A", **_OPTIONS)
        self.inverse_order = lu.perm_c.copy()
        self.order = np.argsort(self.inverse_order)
        self._schedules: dict[tuple[str, bool], Schedule] = {}
        self._latest: dict[bytes, SparseLU] = {}
        self._lock, self._scale = Lock(), np.array([1 / w.norm for w in weights])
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

    def factors(self, theta: Array) -> "SparseLU":
        """Raises RuntimeError if the matrix is singular."""
        key = (theta / self._scale).round(14).tobytes()  # nodes differ by rounding
        lu = self._latest.get(key) or SparseLU(self, theta)
        latest = dict(self._latest)
        latest.pop(key, None)
        room = min(24, 2 * sizes.HUGE_ROWS // len(self.order))
        self._latest = dict([*latest.items(), (key, lu)][-1 - room :])
        return lu

    def release(self) -> None:
        self._latest = {}

    def schedule(self, name: str, factor: Matrix, transposed: bool) -> Schedule:
        with self._lock:
            known = self._schedules.get((name, transposed))
            if known is None or not known.fits(factor):
                known = Schedule(factor.T if transposed else factor, *self.stages)
                self._schedules[name, transposed] = known
        return known

    @lazy
    def stages(self) -> tuple[Array, list[int]]:
        return stages_of(self._pattern, self.order)

    @lazy
    def sweep_order(self) -> tuple[Array, Array]:
        order = self.order[self.stages[0]]
        return order, np.argsort(order)


def pencil_of(weights: tuple[Weights, ...]) -> Pencil:
    return weights[0].kept((Pencil, weights), lambda: Pencil(weights))


def factors(weights: tuple[Weights, ...], theta: Array) -> "SparseLU":
    return pencil_of(weights).factors(theta)


class SparseLU:
    """The factors of a pencil at one theta. Raises RuntimeError if singular."""

    def __init__(self, pencil: Pencil, theta: Array) -> None:
        checkpoint()
        self._pencil, self._theta = pencil, theta
        matrix = pencil.matrix(theta)
        lu = splu(matrix, permc_spec="NATURAL", **_OPTIONS)
        self._triangles, rows = (lu.L, lu.U), np.arange(matrix.shape[0])
        self._pivots = lu.U.diagonal()
        self.has_positive_pivots = bool(
            self._pivots.min() > 0
            and np.array_equal(lu.perm_r, rows)
            and np.array_equal(lu.perm_c, rows)
        )
        self._in_order = self.has_positive_pivots and self._pivots.min() > _SMALL_PIVOT
        if not self._in_order:
            lu = splu(matrix)
            self._pivots = lu.U.diagonal()
        self._sweeps: dict[bool, Sweeps] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return factors, (self._pencil.weights, self._theta)

    def logdet(self) -> float:
        """The logarithm of the determinant's absolute value."""
        return np.log(np.abs(self._pivots)).sum()

    def _sweeps_for(self, transposed: bool) -> Sweeps:
        pencil, (lower, upper) = self._pencil, self._triangles
        scaled = upper.data / self._pivots[upper.indices]
        triangles = (
            partial(pencil.schedule("L", lower, transposed).filled, lower.data),
            partial(pencil.schedule("U", upper, transposed).filled, scaled),
        )
        first, second = triangles[::-1] if transposed else triangles
        scale = 1 / self._pivots[pencil.stages[0]]
        return Sweeps(pencil.sweep_order, first(), second(scale))

    def solve(self, values: Array, *, transposed: bool = False) -> Array:
        if self._in_order:
            if transposed not in self._sweeps:
                self._sweeps[transposed] = self._sweeps_for(transposed)
            return self._sweeps[transposed](values.astype(float, copy=False))
        # SciPy never frees factors that die in another thread, so these are not kept.
        pencil = self._pencil
        lu = splu(pencil.matrix(self._theta))
        solved = lu.solve(values[pencil.order].astype(float), "NT"[transposed])
        return solved[pencil.inverse_order]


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
