"""log|I - sum(theta_j W_j)| with its derivatives, and the region where it is defined.

This is the Jacobian of every autoregressive likelihood. One small matrix gives it by
its eigenvalues (Ord 1975), several by dense factors, and large ones by sparse factors
(Pace and Barry 1997). For one matrix or two, a table serves all bootstrap samples.

The stable region holds every theta for which the matrix stays non-singular on the way
from zero, that is, sum(theta_j W_j) has no real eigenvalue of one or more. Outside it
every value here is -inf. All methods take (s, d) thetas, and give s results.
"""

from abc import ABC, abstractmethod
from functools import partial
from itertools import combinations, product

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import lapack
from scipy.spatial import ConvexHull

from .._lazy import lazy
from .._types import Array
from . import sizes
from .factor import SparseLU, factors, invert
from .newton import Expansion
from .patches import Patches
from .spectrum import REAL, largest_real
from .table import Table, absolute
from .weights import Weights

# The step of central differences, as a share of the parameter's scale. It balances
# rounding in the second derivative against curvature near a pole.
_STEP = 2e-5
# The table's error, over the root of n. A score's standard deviation grows with that
# root, so estimates move by the same tiny share of an error at any size.
_TABLE_ERROR = 1e-7
# The same for the last terms of a table in two parameters, which serves draws alone.
# Their estimates then err by less than 1e-3 standard errors.
_PATCH_TERMS = 1e-4
# How far a stable region with no end is searched, in units of the scale. Groups of m
# units end at -(m - 1), and no data give an estimate so far out.
_FURTHEST = 30.0


def combine(theta: Array, weights: tuple[Weights, ...]) -> Array:
    """The dense stack sum(theta_j W_j)."""
    total = theta[:, 0, None, None] * weights[0].dense
    for j in range(1, len(weights)):
        total += theta[:, j, None, None] * weights[j].dense
    return total


def identity_minus(theta: Array, weights: tuple[Weights, ...]) -> Array:
    """The dense stack I - sum(theta_j W_j)."""
    total = np.ascontiguousarray(combine(-theta, weights))
    total.reshape(len(total), -1)[:, :: weights[0].n + 1] += 1
    return total


class LogDeterminant(ABC):
    """What the three ways to a log-determinant share."""

    has_rough = False

    def __init__(self, weights: tuple[Weights, ...]) -> None:
        self.weights = weights
        self.scale = np.array([1 / w.radius for w in weights])
        self._norms = np.array([w.norm for w in weights])

    @abstractmethod
    def value(self, theta: Array) -> Array:
        """The log-determinant."""

    @abstractmethod
    def expand(self, theta: Array) -> Expansion:
        """The log-determinant, its gradient and its Hessian."""

    @property
    def ends(self) -> tuple[float, float]:
        """For one matrix: a stable interval that reaches the pole above zero."""
        raise NotImplementedError

    def edge(self, side: int) -> float:
        """For one matrix: where the stable region ends, below zero or above it."""
        return self.ends[side > 0]

    def _along(self, x: Array) -> Array:
        return self.value(x[:, None])

    @lazy
    def _table(self) -> Table:
        excess = partial(absolute, _TABLE_ERROR * np.sqrt(self.weights[0].n))
        return Table(self._along, self.ends[1], excess, points=8)

    def _from_table(self, theta: Array) -> tuple[Array, Expansion]:
        """Which of these stable thetas a table serves, and their expansions."""
        if len(self.weights) > 1:
            return np.zeros(len(theta), dtype=bool), Expansion.undefined(
                0, theta.shape[1]
            )
        served, (value, slope, curve) = self._table.expansion(theta[:, 0])
        return served, Expansion(value, slope[:, None], curve[:, None, None])

    def tabulated(self, theta: Array) -> Expansion:
        """The expansion from one table that all samples and models share."""
        result = Expansion.undefined(*theta.shape)
        rows = np.flatnonzero(self.stable(theta))
        served, found = self._from_table(theta[rows])
        result.put(rows[served], found)
        if not served.all():
            result.put(rows[~served], self.expand(theta[rows[~served]]))
        return result

    def quick(self, theta: Array) -> Expansion:
        """The table or the exact expansion, whichever costs one sample less."""
        return self.tabulated(theta)

    def rough(self, theta: Array) -> Expansion:
        """A cheaper expansion, good enough to find the modes of a likelihood."""
        return self.expand(theta)

    def scan(self, theta: Array) -> Array:
        """Values for a search grid, which may leave out doubtful points."""
        return self.value(theta)

    @abstractmethod
    def stable(self, theta: Array) -> Array:
        """Which thetas lie in the stable region."""

    def _surely_stable(self, theta: Array) -> Array:
        bound = 1 / self.scale if len(self.weights) == 1 else self._norms
        return np.abs(theta) @ bound < 1 - 1e-12

    def _surely_unstable(self, theta: Array) -> Array:
        """If each matrix has one row sum, a constant is an eigenvector of them all."""
        sums = np.array([w.row_sum for w in self.weights], dtype=float)
        return theta @ sums >= 1 + 1e-6

    @lazy
    def axes(self) -> list[Array]:
        """Where a search for the likelihood's modes looks first."""
        order = len(self.weights)
        if order == 1:
            steps = np.linspace(-0.95, 0.95, 21)
        elif order == 2 and self.weights[0].is_dense:
            steps = np.linspace(-0.9, 0.9, 7)
        else:
            steps = np.array([-0.45, 0, 0.45]) if order <= 4 else np.zeros(1)
        return [steps * scale for scale in self.scale]


class SpectralLogDet(LogDeterminant):
    """One dense matrix, through its eigenvalues (Ord 1975)."""

    def __init__(self, weights: tuple[Weights, ...]) -> None:
        super().__init__(weights)
        self._roots = weights[0].eigenvalues
        real = self._roots.real[np.abs(self._roots.imag) <= REAL * weights[0].norm]
        self._extremes = np.array([real.min(initial=0), real.max(initial=0)])

    def stable(self, theta: Array) -> Array:
        return (theta * self._extremes).max(axis=1) < 1 - 1e-12

    @property
    def ends(self) -> tuple[float, float]:
        low, high = np.maximum(np.abs(self._extremes), 1 / (_FURTHEST * self.scale))
        return -1 / low, 1 / high

    def value(self, theta: Array) -> Array:
        return self.expand(theta).value

    def quick(self, theta: Array) -> Expansion:
        return self.expand(theta)

    def expand(self, theta: Array) -> Expansion:
        inside = self.stable(theta)
        gaps = 1 - (theta * inside[:, None]) * self._roots
        ratios = self._roots / gaps
        return Expansion(
            np.where(inside, np.log(np.abs(gaps)).sum(axis=1), -np.inf),
            -ratios.real.sum(axis=1)[:, None],
            -(ratios * ratios).real.sum(axis=1)[:, None, None],
        )

    @lazy
    def axes(self) -> list[Array]:
        # Groups and nearest neighbours are stable far below -1 / radius.
        beyond = np.array([[-6.0], [-3.0], [-2.0], [-1.5], [-1.2]]) * self.scale
        steps = np.linspace(-0.95, 0.95, 21) * self.scale
        return [np.concatenate([beyond[self.stable(beyond), 0], steps])]


class DenseLogDet(LogDeterminant):
    """Several dense matrices, through LU factors."""

    @lazy
    def _polygon(self) -> Array:
        """For two matrices, the facets of a region in which that part is definite.

        Such thetas form a convex set, whose edge on each ray an eigenvalue gives.
        """
        angles = np.linspace(0, np.pi, 24, endpoint=False)
        rays, corners = np.column_stack([np.cos(angles), np.sin(angles)]), []
        for ray in rays * self.scale:
            (matrix,) = combine(ray[None], self.weights)
            low, *_, high = np.linalg.eigvalsh((matrix + matrix.T) / 2)
            corners += [-ray / max(-low, 1 / _FURTHEST), ray / max(high, 1 / _FURTHEST)]
        return ConvexHull(corners / self.scale).equations

    def _certified(self, theta: Array) -> Array:
        """Stable by a bound, or because the symmetric part is positive definite."""
        inside = self._surely_stable(theta)
        is_many = has_patches(self.weights, len(theta)) and not inside.all()
        if is_many or "_polygon" in vars(self):
            heights = theta / self.scale @ self._polygon[:, :2].T + self._polygon[:, 2]
            inside |= heights.max(axis=1) < -1e-9
        for row in np.flatnonzero(~inside & ~self._surely_unstable(theta)):
            matrix = self._matrix(theta[row])
            inside[row] = lapack.dpotrf(matrix + matrix.T, clean=0)[1] == 0
        return inside

    def _matrix(self, theta: Array) -> Array:
        return identity_minus(theta[None], self.weights)[0]

    def stable(self, theta: Array) -> Array:
        inside = self._certified(theta)
        for row in np.flatnonzero(~inside & ~self._surely_unstable(theta)):
            matrix = self._matrix(theta[row])
            if np.linalg.slogdet(matrix)[0] > 0:
                roots = np.linalg.eigvals(matrix)
                inside[row] = not np.any(
                    (np.abs(roots.imag) <= REAL) & (roots.real <= 1e-12)
                )
        return inside

    def _values(self, theta: Array, inside: Array) -> Array:
        values = np.full(len(theta), -np.inf)
        for row in np.flatnonzero(inside):
            values[row] = np.linalg.slogdet(self._matrix(theta[row]))[1]
        return values

    def value(self, theta: Array) -> Array:
        return self._values(theta, self.stable(theta))

    def _continued(self, theta: Array) -> Array:
        """The log-determinant wherever the determinant is positive, stable or not."""
        signs, values = zip(
            *(np.linalg.slogdet(self._matrix(t)) for t in theta), strict=True
        )
        return np.where(np.array(signs) > 0, values, -np.inf)

    @lazy
    def _patches(self) -> Patches:
        tolerance = _PATCH_TERMS * np.sqrt(self.weights[0].n)
        return Patches(self._continued, self.scale, tolerance)

    def _from_table(self, theta: Array) -> tuple[Array, Expansion]:
        if len(self.weights) == 2:
            return self._patches.expansion(theta)
        return super()._from_table(theta)

    def quick(self, theta: Array) -> Expansion:
        return self.expand(theta)

    def scan(self, theta: Array) -> Array:
        return self._values(theta, self._certified(theta))

    def expand(self, theta: Array) -> Expansion:
        result = Expansion.undefined(*theta.shape)
        for row in np.flatnonzero(self.stable(theta)):
            inverse = self._matrix(theta[row])
            result.value[row] = invert(inverse)
            terms = [w @ inverse for w in self.weights]
            for j, term in enumerate(terms):
                result.gradient[row, j] = -np.trace(term)
                flipped = term.T.copy()
                result.hessian[row, j] -= [np.vdot(flipped, other) for other in terms]
        return result


class SparseLogDet(LogDeterminant):
    """Sparse matrices, through LU factors and central differences."""

    def __init__(self, weights: tuple[Weights, ...]) -> None:
        super().__init__(weights)
        self.has_rough = len(weights) == 1

    def _factors(self, theta: Array) -> SparseLU | None:
        try:
            return factors(self.weights, theta)
        except RuntimeError:
            return None

    def _is_stable(self, theta: Array) -> bool:
        """For several matrices, at a theta that no bound vouches for."""
        terms = list(zip(theta, self.weights, strict=True))
        if all(t * w.sparse.data.min() >= 0 and t >= 0 for t, w in terms):
            return self._has_positive_pivots(theta)  # as only an M-matrix has
        return largest_real(sum(t * w.sparse for t, w in terms), 0.999) < 1 - 1e-10

    def _has_positive_pivots(self, theta: Array) -> bool:
        lu = self._factors(theta)
        return lu is not None and lu.has_positive_pivots

    @property
    def ends(self) -> tuple[float, float]:
        return -self.scale[0], self.edge(1)

    def edge(self, side: int) -> float:
        w = self.weights[0]

        def find() -> float:
            is_even = w.row_sum is not None or w.is_standardized
            if side > 0 and is_even and w.sparse.data.min() > 0:
                return self.scale[0]  # Perron's root is the sum of a row
            if side < 0 and w.sparse.diagonal().any():
                return -np.inf  # only W W' has a diagonal, and it has no negative root
            floor = 1 / (_FURTHEST * self.scale[0])
            return side / largest_real(side * w.sparse, floor)

        return w.kept((SparseLogDet.edge, side), find)

    def stable(self, theta: Array) -> Array:
        inside = self._surely_stable(theta)
        doubtful = np.flatnonzero(
            ~inside & np.isfinite(theta).all(axis=1) & ~self._surely_unstable(theta)
        )
        if len(self.weights) > 1:
            inside[doubtful] = [self._is_stable(theta[row]) for row in doubtful]
            return inside
        for side in (-1, 1):
            if len(rows := doubtful[side * theta[doubtful, 0] > 0]):
                inside[rows] = theta[rows, 0] / self.edge(side) < 1 - 1e-10
        return inside

    def _one(self, theta: Array) -> float:
        if not theta.any():
            return 0.0
        lu = self._factors(theta) if self.stable(theta[None])[0] else None
        return -np.inf if lu is None else lu.logdet()

    def value(self, theta: Array) -> Array:
        return np.array([self._one(row) for row in theta])

    def expand(self, theta: Array) -> Expansion:
        result = Expansion.undefined(*theta.shape)
        for row, centre in enumerate(theta):
            middle = self._one(centre)
            if not np.isfinite(middle):
                continue
            step = _STEP * np.maximum(self.scale, np.abs(centre))
            moves = np.diag(step)
            up, down = self.value(centre + moves), self.value(centre - moves)
            if not np.isfinite(up + down).all():
                continue
            hessian = np.diag((up + down - 2 * middle) / step**2)
            for j, k in combinations(range(len(centre)), 2):
                corner = self._one(centre + moves[j] + moves[k])
                mixed = (corner - up[j] - up[k] + middle) / (step[j] * step[k])
                hessian[j, k] = hessian[k, j] = mixed
            if np.isfinite(hessian).all():
                result.put(row, Expansion(middle, (up - down) / (2 * step), hessian))
        return result

    @lazy
    def _spline(self) -> CubicSpline:
        """The log-determinant over x**2, for x = theta * radius in (-1, 1).

        That ratio is nearly flat, so few factorizations pin it down.
        """
        x = np.array([-0.96, -0.55, -0.15, 0.25, 0.55, 0.77, 0.9, 0.98])
        return CubicSpline(x, self.value(x[:, None] * self.scale) / x**2)

    def rough(self, theta: Array) -> Expansion:
        if not self.has_rough:
            return self.expand(theta)
        x = theta[:, 0] / self.scale
        f, slope, curve = (self._spline(x, order) for order in range(3))
        return Expansion(
            np.where(np.abs(x) < 0.99, x**2 * f, -np.inf),
            ((2 * x * f + x**2 * slope) / self.scale)[:, None],
            ((2 * f + 4 * x * slope + x**2 * curve) / self.scale**2)[:, None, None],
        )

    def scan(self, theta: Array) -> Array:
        if self.has_rough and len(theta) > 1:
            return self.rough(theta).value
        return self.value(theta)


def has_patches(weights: tuple[Weights, ...], count: int) -> bool:
    """Whether this many samples should share a table in two parameters.

    It costs about as much as a hundred fits without one.
    """
    if len(weights) != 2 or count < 100:
        return False
    return weights[0].n <= sizes.SMALL_UNITS or any(w.is_dense for w in weights)


def log_determinant(weights: tuple[Weights, ...]) -> LogDeterminant:
    """The fastest way for these weights."""
    weights = tuple(w.plain for w in weights)
    dense = any(w.is_dense for w in weights)
    middling = weights[0].n <= sizes.SMALL_UNITS
    if len(weights) > 1:
        return (DenseLogDet if dense or middling else SparseLogDet)(weights)
    if dense or (middling and weights[0].symmetrized is not None):
        return SpectralLogDet(weights)
    return SparseLogDet(weights)


def grid_points(axes: list[Array]) -> Array:
    """Every combination of the axes' values, one a row."""
    return np.array(list(product(*axes)), dtype=float)
