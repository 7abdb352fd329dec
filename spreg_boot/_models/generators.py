"""The generator G of each spatial parameter, as matrices or by their action.

A lag's generator is ``B C B^-1`` with ``C = -(dA/dj) A^-1``; an error's is
``-(dB/dj) B^-1``. They are N by N, also in a panel. An error component's is ``W W'``.
"""

from abc import ABC, abstractmethod

import numpy as np

from .._lazy import lazy
from .._linalg.probes import Probes, choose_probes
from .._linalg.square import Square, dot, multiply, transpose
from .._linalg.weights import Weights
from .._types import Array
from .filters import Filter
from .structure import Structure

# Up to this many units, dense products beat solving for the identity's columns.
MATRIX_UNITS = 500
_STACK_VALUES = 2**16  # entries in a stack of matrices that stays in the cache


class Generators(ABC):
    """What the information matrix needs."""

    size: int

    @abstractmethod
    def times(self, values: Array, *, transposed: bool = False) -> list[Array]:
        """G v, or G' v, for every generator."""

    @abstractmethod
    def quadratics(self, values: Array) -> list[Array]:
        """v' G v for every generator and column."""

    @property
    @abstractmethod
    def diagonals(self) -> list[Array]:
        """Every generator's diagonal."""

    @property
    @abstractmethod
    def products(self) -> Array:
        """tr((G_j + G_j') G_k), of shape (..., size, size)."""


class Explicit(Generators):
    """Generators held as matrices, or as stacks of them."""

    def __init__(self, squares: list[Square]) -> None:
        self.squares, self.size = squares, len(squares)

    def times(self, values: Array, *, transposed: bool = False) -> list[Array]:
        images = {
            G: multiply(transpose(G.matrix) if transposed else G.matrix, values)
            for G in dict.fromkeys(self.squares)
        }
        return [images[G] for G in self.squares]

    def quadratics(self, values: Array) -> list[Array]:
        forms = {
            G: dot(values, multiply(G.folded, values))
            for G in dict.fromkeys(self.squares)
        }
        return [forms[G] for G in self.squares]

    @property
    def diagonals(self) -> list[Array]:
        return [G.diagonal for G in self.squares]

    @lazy
    def products(self) -> Array:
        stack = self.squares[0].matrix.shape[:-2] if self.squares else ()
        result = np.empty((*stack, self.size, self.size))
        for j, G in enumerate(self.squares):
            for k, H in enumerate(self.squares[: j + 1]):
                result[..., j, k] = result[..., k, j] = G.product_trace(H)
        return result


class Implicit(Generators):
    """Generators applied through sparse solves or series, with traces by probing."""

    def __init__(
        self,
        structure: Structure,
        theta: Array,
        components: tuple[Weights, ...] = (),
        probes: Probes | None = None,
    ) -> None:
        rho, lam = structure.split(theta)
        self._structure, self._components = structure, components
        self._lag = structure.lag.operators(rho)
        self._error = structure.error.operators(lam)
        self._commute = _commute(structure, lam)
        self._probes = probes
        self.size = structure.size + len(components)

    @lazy
    def probes(self) -> Probes:
        weights = self._structure.weights + self._components
        return self._probes or choose_probes(weights, self.times)

    def times(self, values: Array, *, transposed: bool = False) -> list[Array]:
        A, B = self._lag[transposed], self._error[transposed]
        if transposed:
            inner = values if self._commute else B.apply(values)
            lags = [A.solve(slope) for slope in A.slopes(inner)]
            lags = lags if self._commute else [B.solve(lag) for lag in lags]
            errors = [B.solve(slope) for slope in B.slopes(values)]
        else:
            solved = B.solve(values)
            lags = A.slopes(A.solve(values if self._commute else solved))
            lags = lags if self._commute else [B.apply(lag) for lag in lags]
            errors = B.slopes(solved)
        return lags + errors + [w @ values for w in self._components]

    def quadratics(self, values: Array) -> list[Array]:
        return [dot(values, image) for image in self.times(values)]

    @lazy
    def diagonals(self) -> list[Array]:
        total = np.zeros((self.size, self._structure.units))
        for z in self.probes:
            total += [dot(z.T, image.T) for image in self.times(z)]
        return list(total)

    @lazy
    def products(self) -> Array:
        total = np.zeros((self.size, self.size))
        diagonals = np.zeros((self.size, self._structure.units))
        for z in self.probes:
            images = self.times(z)
            diagonals += [dot(z.T, image.T) for image in images]
            for j, flipped in enumerate(self.times(z, transposed=True)):
                symmetric = images[j] + flipped
                total[j] += [np.vdot(symmetric, image) for image in images]
        self.__dict__.setdefault("diagonals", list(diagonals))  # saves a second pass
        return (total + total.T) / 2

    def matrices(self, wanted: list[int]) -> list[Array]:
        n = self._structure.units
        matrices, start = [np.empty((n, n)) for _ in wanted], 0
        for z in Probes.exact(n) if wanted else ():
            images = self.times(z)
            for matrix, j in zip(matrices, wanted, strict=True):
                matrix[:, start : start + z.shape[1]] = images[j]
            start += z.shape[1]
        return matrices


def _commute(structure: Structure, lam: Array) -> bool:
    """Whether B cancels from the lags' generators."""
    moving = np.count_nonzero(np.atleast_2d(lam), axis=0)
    used = {w for w, on in zip(structure.error_weights, moving, strict=True) if on}
    return not used or len(used | set(structure.lag_weights)) == 1


def is_small(structure: Structure) -> bool:
    """Whether generators are best built as dense matrices."""
    weights = structure.weights
    return structure.units <= MATRIX_UNITS or any(w.is_dense for w in weights)


def stack_size(structure: Structure) -> int:
    """How many thetas to take in one stack."""
    return max(1, _STACK_VALUES // structure.units**2)


def dense_generators(structure: Structure, theta: Array) -> list[Array]:
    """Dense stacks of the generators, for s thetas."""
    rho, lam = structure.split(theta)
    shape = (len(theta), structure.units, structure.units)

    def own(part: Filter, values: Array, inverse: Array | None = None) -> list[Array]:
        if values.any():
            return part.generators(values, inverse)
        return [np.broadcast_to(part.sign * w.dense, shape) for w in part.weights]

    lags = own(structure.lag, rho)
    if not lags or _commute(structure, lam):
        return lags + own(structure.error, lam)
    B, inverse = structure.error.matrices(lam)
    return [B @ C @ inverse for C in lags] + own(structure.error, lam, inverse)


def _dense_diagonals(structure: Structure, theta: Array) -> list[Array]:
    """The diagonals of ``dense_generators``, without each one's last product."""
    rho, lam = structure.split(theta)
    lag, error = structure.lag, structure.error
    if not lag.order or _commute(structure, lam):
        parts = [
            (part, values) for part, values in ((lag, rho), (error, lam)) if part.order
        ]
        return [d for part, values in parts for d in part.diagonals(values)]
    B, inverse = error.matrices(lam)
    lags = [dot(transpose(B), C @ inverse) for C in lag.generators(rho)]
    return lags + error.diagonals(lam, inverse)


def generators_at(
    structure: Structure,
    theta: Array,
    components: tuple[Weights, ...] = (),
    *,
    explicit: bool = False,
    probes: Probes | None = None,
) -> Generators:
    """The generators at one theta, or at a stack of thetas if the model is small."""
    if theta.ndim == 2:
        stacks = dense_generators(structure, theta)
        stacks += [np.broadcast_to(w.dense, stacks[0].shape) for w in components]
        return Explicit([Square(stack) for stack in stacks])
    squares = _unchanged(structure, theta)
    if moved := [j for j in range(structure.size) if j not in squares]:
        if is_small(structure):
            stacks = dense_generators(structure, theta[None])
            matrices = [stacks[j][0] for j in moved]
        elif explicit:
            matrices = Implicit(structure, theta).matrices(moved)
        else:
            return Implicit(structure, theta, components, probes)
        squares |= {j: Square(G) for j, G in zip(moved, matrices, strict=True)}
    ordered = [squares[j] for j in range(structure.size)]
    return Explicit(ordered + [w.square for w in components])


def _unchanged(structure: Structure, theta: Array) -> dict[int, Square]:
    """The generators that are the weights themselves, and so stay sparse."""
    rho, lam = structure.split(theta)
    lags = [not rho.any() and _commute(structure, lam)] * len(rho)
    return {
        j: (w if structure.lag.sign > 0 else w.negated).square
        for j, (w, same) in enumerate(
            zip(structure.weights, lags + [not lam.any()] * len(lam), strict=True)
        )
        if same
    }


def probes_at(
    structure: Structure, theta: Array, components: tuple[Weights, ...] = ()
) -> Probes:
    """Probes to keep while theta moves a little, so that traces stay smooth in it."""
    if is_small(structure):
        return Probes.exact(structure.units)
    return Implicit(structure, theta, components).probes


def diagonals_at(structure: Structure, theta: Array, probes: Probes) -> Array:
    """The generators' diagonals, (d, N, s), for s thetas."""
    if not is_small(structure):
        rows = [Implicit(structure, row, probes=probes).diagonals for row in theta]
        return np.stack(rows, axis=-1)
    step = stack_size(structure)
    parts = np.split(theta, range(step, len(theta), step))
    stacks = [_dense_diagonals(structure, part) for part in parts]
    return np.concatenate(stacks, axis=1).swapaxes(1, 2)
