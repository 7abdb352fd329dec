"""The spatial filters: A in ``A y = X beta + u``, and B in ``B u = eps``.

Methods that take a stack of s thetas act on (n, s, c) values, each theta on its own
columns. A slope is minus the filter's derivative, so W itself for an autoregression.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from .._lazy import lazy
from .._linalg.factor import DenseLU, SparseLU, factors, invert
from .._linalg.logdet import (
    LogDeterminant,
    grid_points,
    identity_minus,
    log_determinant,
)
from .._linalg.newton import Expansion
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._types import Array

# Of a log-determinant: enough to find the modes, from a checked table, exact, or
# whichever of the last two is quicker for one sample. A search must keep to one of
# them, or the gap between two would pass for a change in the likelihood.
Precision = Literal["rough", "table", "exact", "quick"]
# From this share of the way to a pole, W (I - x W)^-1 is found as the inverse less I,
# over x. That saves a product, but a smaller x would lose digits as a divisor.
_LEAST_PULL = 0.25
# Nearer a pole than this share of the scale, differences lose too many digits, and the
# distance is too rough to steer by.
LEAST_ROOM = 0.05


@dataclass(frozen=True, eq=False)
class Operator:
    """A filter, or its transpose, at one theta. It acts on (n, c) values."""

    filter: "Filter"
    theta: Array
    solve: Callable[[Array], Array]

    def apply(self, values: Array) -> Array:
        return self.filter.apply(self.theta[None], values[:, None])[:, 0]

    def slopes(self, values: Array) -> list[Array]:
        if self.filter.is_linear:
            return [w @ values for w in self.filter.weights]
        slopes = self.filter.tangents(self.theta[None], values[:, None])[1]
        return [slope[:, 0] for slope in slopes]

    def generated(self, values: Array, *, slopes_first: bool = False) -> list[Array]:
        """Each slope times the inverse, or the inverse times each slope."""
        own, x = self.filter, self.theta
        if own.is_linear and own.order == 1 and abs(x[0]) >= _LEAST_PULL * own.scale[0]:
            image = self.solve(values)  # which is values + x W image
            image -= values
            image *= 1 / float(x[0])
            return [image]
        if slopes_first:
            return [self.solve(slope) for slope in self.slopes(values)]
        return self.slopes(self.solve(values))


class Filter(ABC):
    """A filter's family and weights. The weights may be none."""

    sign = 1  # of a parameter that means positive dependence
    is_linear = False  # in theta, so that cross products of the data suffice
    has_rough = False
    family = "sarar"  # as ``family=`` names it
    title = "SARAR({},{})"  # of a model with such filters, given their orders
    search_limit = 8.0  # how far an open-ended space is searched, in units of the scale

    def __init__(self, weights: tuple[Weights, ...]) -> None:
        self.weights = weights
        self.order = len(weights)

    @classmethod
    def on(cls, weights: tuple[Weights, ...]) -> Self:
        """The one such filter on these weights, so that its caches are shared."""
        return (
            weights[0].kept((cls, weights), lambda: cls(weights))
            if weights
            else cls(())
        )

    @property
    def plain(self) -> Self:
        """The same filter on the scale of y, before any case weights."""
        return self.on(tuple(w.plain for w in self.weights))

    @lazy
    def scale(self) -> Array:
        return np.array([1 / w.radius for w in self.weights])

    def __reduce__(self) -> tuple[Any, ...]:
        """Tables and factors are rebuilt by the process that needs them."""
        return type(self), (self.weights,)

    @abstractmethod
    def apply(self, theta: Array, values: Array) -> Array:
        """The filtered values."""

    @abstractmethod
    def tangents(self, theta: Array, values: Array) -> tuple[Array, list[Array]]:
        """The filtered values, and each slope applied to the values."""

    @abstractmethod
    def matrices(self, theta: Array) -> tuple[Array, Array]:
        """Dense stacks of the filter and of its inverse."""

    @abstractmethod
    def generators(self, theta: Array, inverse: Array | None = None) -> list[Array]:
        """Dense stacks of each slope times the inverse (passed if known)."""

    def diagonals(self, theta: Array, inverse: Array | None = None) -> list[Array]:
        """The generators' diagonals, (s, N)."""
        return [C.diagonal(0, 1, 2).copy() for C in self.generators(theta, inverse)]

    @abstractmethod
    def operators(self, theta: Array) -> tuple[Operator, Operator]:
        """The filter and its transpose at one theta."""

    def responses(self, theta: Array) -> Callable[[Array], list[Array]]:
        """From (n, c) values to the inverse times them, and its slopes in theta."""
        A = self.operators(theta)[0]
        return lambda v: [solved := A.solve(v), *map(A.solve, A.slopes(solved))]

    @abstractmethod
    def stable(self, theta: Array) -> Array:
        """Which thetas lie in the parameter space."""

    @property
    @abstractmethod
    def axes(self) -> list[Array]:
        """The values of each parameter at which a search for modes begins."""

    @property
    @abstractmethod
    def ends(self) -> tuple[float, float]:
        """For one parameter: an interval over which its functions are tabulated."""

    def poles(self, _: Array) -> tuple[float, float] | None:
        """For one parameter: the nearest poles on either side of these values."""
        return None

    def stretched(self, cloud: Array, theta: Array) -> Array:  # noqa: ARG002
        """Thetas near a cloud, in units over which a generator changes by its size."""
        return theta / (1.5 * self.scale)

    @abstractmethod
    def room(self, theta: Array) -> float:
        """Roughly how far theta is from a pole, in units of the scale."""

    @abstractmethod
    def on_constant(self, theta: Array) -> Expansion:
        """The logarithm of the factor by which it scales a constant vector.

        Every matrix must have equal row sums.
        """

    def is_own_generator(self, theta: Array) -> bool:
        """Whether each generator is its weights matrix, up to the sign."""
        return not theta.any()

    def logdet(self, theta: Array, _: Precision = "exact") -> Expansion:
        """The log-determinant's expansion: zero unless a family says otherwise."""
        result = Expansion.undefined(*theta.shape)
        result.value[self.stable(theta)] = 0
        return result

    def scan(self, axes: list[Array]) -> Array:
        """Log-determinants on a grid."""
        return self.logdet(grid_points(axes)).value


class Autoregressive(Filter):
    """I - sum(theta_j W_j)."""

    is_linear = True

    @lazy
    def determinant(self) -> LogDeterminant:
        return log_determinant(self.weights)

    @property
    def ends(self) -> tuple[float, float]:
        return self.determinant.ends

    def poles(self, x: Array) -> tuple[float, float]:
        # An edge may be costly to find, and makes no difference to distant values.
        low, high = self.ends
        return (
            self.determinant.edge(-1) if x.min() < low / 2 else low,
            self.determinant.edge(1) if x.max() >= high else high,
        )

    def stretched(self, cloud: Array, theta: Array) -> Array:
        """Logarithms of the distances from the poles move those out to infinity.

        Lopsided weights have distant poles or none. Their generators still grow as if
        towards one, once a step to the neighbours can magnify a shock.
        """
        (used,) = np.nonzero(cloud.any(axis=0))
        steps = [1 / w.norm if is_lopsided(w) else np.inf for w in self.weights]
        reach = np.maximum(steps, 1.1 * np.abs(cloud).max(axis=0))
        if len(used) != 1:  # then only the pole of a constant vector is known
            scale = np.minimum(self.scale, reach)
            rest = np.maximum(1 - theta @ (1 / scale), LEAST_ROOM / 10)
            return np.column_stack([theta / (1.5 * scale), np.log(rest) / 3])
        x, poles = theta[:, used], self.on((self.weights[used[0]],)).poles(cloud)
        low, high = np.clip(poles, -reach[used[0]], reach[used[0]])
        gaps = np.maximum([x - max(low, -30 * high), high - x], 1e-4 * high)
        return np.log(gaps[0] / gaps[1]) / 3

    def room(self, theta: Array) -> float:
        return max(1 - float(np.abs(theta) @ (1 / self.scale)), LEAST_ROOM)

    def on_constant(self, theta: Array) -> Expansion:
        sums = np.array([w.row_sum for w in self.weights], dtype=float)
        factor = np.maximum(1 - theta @ sums, 1e-100)
        slope = -sums / factor[:, None]
        return Expansion(np.log(factor), slope, -slope[:, :, None] * slope[:, None, :])

    @lazy
    def _own_scan(self) -> Array:
        return self.determinant.scan(grid_points(self.axes))

    @property
    def has_rough(self) -> bool:  # type: ignore[override]
        return bool(self.order) and self.determinant.has_rough

    @property
    def axes(self) -> list[Array]:
        return self.determinant.axes if self.order else []

    def apply(self, theta: Array, values: Array) -> Array:
        result = values
        for j, w in enumerate(self.weights):
            if theta[:, j].any():
                lagged = w @ values
                lagged *= theta[:, j, None]
                result = np.subtract(result, lagged, out=lagged)
        return result

    def tangents(self, theta: Array, values: Array) -> tuple[Array, list[Array]]:
        slopes = [w @ values for w in self.weights]
        for j, slope in enumerate(slopes):
            values = values - theta[:, j, None] * slope
        return values, slopes

    def matrices(self, theta: Array) -> tuple[Array, Array]:
        matrix = identity_minus(theta, self.weights)
        if self.order == 1 and not self.weights[0].is_dense:
            eye = np.eye(self.weights[0].n)
            return matrix, np.array(
                [self.operators(row)[0].solve(eye) for row in theta]
            )
        inverse = matrix.copy()
        for one in inverse:
            invert(one)
        return matrix, inverse

    def generators(self, theta: Array, inverse: Array | None = None) -> list[Array]:
        if inverse is None and self.order == 1 and not self.weights[0].is_dense:
            W = self.weights[0].dense  # which commutes with its own filter
            stack = [self.operators(row)[0].solve(W) for row in theta]
            return [stack[0][None] if len(stack) == 1 else np.array(stack)]
        inverse = self.matrices(theta)[1] if inverse is None else inverse
        return [np.array([w @ one for one in inverse]) for w in self.weights]

    def diagonals(self, theta: Array, inverse: Array | None = None) -> list[Array]:
        inverse = self.matrices(theta)[1] if inverse is None else inverse
        return [dot(w.T.dense, inverse) for w in self.weights]

    def operators(self, theta: Array) -> tuple[Operator, Operator]:
        lu: SparseLU | DenseLU | None = None
        moving = theta != 0
        if moving.any():
            # Weights with a zero parameter would only add fill.
            active = select(self.weights, moving)
            if any(w.is_dense for w in active):
                lu = DenseLU(identity_minus(theta[None, moving], active)[0])
            else:
                lu = factors(active, theta[moving])
        flipped = Autoregressive.on(tuple(w.T for w in self.weights))
        return (
            Operator(self, theta, partial(self._solve, lu, False)),
            Operator(flipped, theta, partial(self._solve, lu, True)),
        )

    def _solve(
        self, lu: SparseLU | DenseLU | None, transposed: bool, values: Array
    ) -> Array:
        if lu is None or values.size == 0:
            return values
        by_unit = values.reshape(self.weights[0].n, -1)
        return lu.solve(by_unit, transposed=transposed).reshape(values.shape)

    def stable(self, theta: Array) -> Array:
        inside = np.abs(theta) @ np.array([w.norm for w in self.weights]) < 1 - 1e-12
        return inside if inside.all() else self.determinant.stable(theta)

    def logdet(self, theta: Array, precision: Precision = "exact") -> Expansion:
        if not self.order:
            return super().logdet(theta)
        way = self.determinant
        ways = {
            "rough": way.rough,
            "table": way.tabulated,
            "exact": way.expand,
            "quick": way.quick,
        }
        return ways[precision](theta)

    def scan(self, axes: list[Array]) -> Array:
        if not self.order:
            return np.zeros(1)
        if all(a is b for a, b in zip(axes, self.axes, strict=True)):
            return self._own_scan
        return self.determinant.scan(grid_points(axes))


def is_lopsided(w: Weights) -> bool:
    """Whether the eigenvalues may understate how far its first powers can grow."""
    w = w.plain
    low, high = np.multiply(Autoregressive.on((w,)).ends, w.norm)
    is_distant = high > 1.01 or low < -20  # the latter has complex poles, as on a cycle
    return w.is_one_way or (is_distant and w.symmetrized is None)


def select(weights: tuple[Weights, ...], mask: Array) -> tuple[Weights, ...]:
    return tuple(w for w, keep in zip(weights, mask, strict=True) if keep)
