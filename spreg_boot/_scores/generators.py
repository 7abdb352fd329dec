"""The generator G of each spatial parameter, held as a matrix.

A lag's generator is ``B C B^-1`` with ``C = -(dA/dj) A^-1``; an error's is
``-(dB/dj) B^-1``. They are N by N, also in a panel. An error component's is ``W W'``.
Below, R is ``G + G'`` with a zero diagonal.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._lazy import lazy
from .._linalg import sizes
from .._linalg.factor import invert
from .._linalg.logdet import identity_minus
from .._linalg.quadratic_form import QuadraticForm, multiply, transpose
from .._linalg.sizes import CACHE_VALUES
from .._linalg.tall import dot
from .._models.filters import Filter
from .._models.structure import Structure
from .._types import Array, Matrix


class Generators(ABC):
    """What the scores' covariances need.

    ``squares`` has the generators that are held as matrices, by their place.
    """

    size: int
    squares: dict[int, QuadraticForm]
    link_error = 0.0  # the share of R * R that is spread out, and not held in place

    @abstractmethod
    def times(
        self, values: Array, terms: list[int] | None = None, *, transposed: bool = False
    ) -> list[Array]:
        """G v, or G' v, for these generators or for all."""

    @abstractmethod
    def symmetric(self, values: Array, terms: list[int]) -> list[Array]:
        """R v."""

    @abstractmethod
    def quadratics(self, values: Array, terms: list[int]) -> list[Array]:
        """v' G v for every column."""

    @abstractmethod
    def entries(self, j: int) -> Matrix:
        """R_j. If it is sparse, its lower triangle alone."""

    @abstractmethod
    def links(self, j: int, k: int) -> Matrix:
        """R_j * R_k, elementwise. If it is sparse, its lower triangle alone."""

    @property
    @abstractmethod
    def diagonals(self) -> list[Array]:
        """Every generator's diagonal."""

    @property
    @abstractmethod
    def products(self) -> Array:
        """tr((G_j + G_j') G_k), of shape (..., size, size)."""

    @property
    @abstractmethod
    def crosses(self) -> Array:
        """diag(R_j G_k), of shape (..., size * size, N)."""


class Explicit(Generators):
    """Generators held as matrices, or as stacks of them."""

    def __init__(self, squares: dict[int, QuadraticForm]) -> None:
        self.squares, self.size = squares, len(squares)

    def _each(
        self, terms: list[int] | None, function: Callable[[QuadraticForm], Array]
    ) -> list[Array]:
        """Terms with the same matrix share the work."""
        chosen = [
            self.squares[j] for j in (range(self.size) if terms is None else terms)
        ]
        results = {G: function(G) for G in dict.fromkeys(chosen)}
        return [results[G] for G in chosen]

    def times(
        self, values: Array, terms: list[int] | None = None, *, transposed: bool = False
    ) -> list[Array]:
        return self._each(terms, lambda G: G.times(values, transposed=transposed))

    def symmetric(self, values: Array, terms: list[int]) -> list[Array]:
        return self._each(terms, lambda G: multiply(G.symmetric, values))

    def quadratics(self, values: Array, terms: list[int]) -> list[Array]:
        return self._each(terms, lambda G: dot(values, multiply(G.folded, values)))

    def entries(self, j: int) -> Matrix:
        G = self.squares[j]
        return G.lower(None) if G.is_sparse else G.symmetric

    def links(self, j: int, k: int) -> Matrix:
        return self.squares[j].hadamard(self.squares[k])

    @property
    def diagonals(self) -> list[Array]:
        return self._each(None, lambda G: G.diagonal)

    @lazy
    def crosses(self) -> Array:
        squares = [self.squares[j] for j in range(self.size)]
        rows = [G.cross_diagonal(H) for G in squares for H in squares]
        return np.stack(rows, axis=-2)

    @lazy
    def products(self) -> Array:
        stack = self.squares[0].matrix.shape[:-2] if self.squares else ()
        result = np.empty((*stack, self.size, self.size))
        for j in range(self.size):
            for k in range(j + 1):
                G, H = sorted((self.squares[j], self.squares[k]), key=_is_dense)
                result[..., j, k] = result[..., k, j] = G.product_trace(H)
        return result


def _is_dense(G: QuadraticForm) -> bool:
    return not G.is_sparse


def commute(structure: Structure, lam: Array) -> bool:
    """Whether B cancels from the lags' generators."""
    moving = (lam != 0).any(axis=0) if lam.ndim == 2 else lam != 0
    used = {w for w, on in zip(structure.error_weights, moving, strict=True) if on}
    return not used or len(used | set(structure.lag_weights)) == 1


def unchanged(structure: Structure, theta: Array) -> dict[int, QuadraticForm]:
    """The generators that are the weights themselves, and so stay sparse."""
    rho, lam = structure.split(theta)
    lags = [structure.lag.is_own_generator(rho) and commute(structure, lam)] * len(rho)
    errors = [structure.error.is_own_generator(lam)] * len(lam)
    return {
        j: (w if structure.lag.sign > 0 else w.negated).square
        for j, (w, same) in enumerate(
            zip(structure.weights, lags + errors, strict=True)
        )
        if same
    }


def is_small(structure: Structure) -> bool:
    """Whether generators are best built as dense matrices."""
    weights = structure.weights
    return structure.units <= sizes.SMALL_UNITS or any(w.is_dense for w in weights)


def stack_size(structure: Structure) -> int:
    """How many thetas to take in one stack."""
    return max(1, CACHE_VALUES // 2 // structure.units**2)


def _by_one_inverse(
    structure: Structure, theta: Array
) -> tuple[Array, list[Array], Array]:
    """Stacks of B, of each lag's ``W (B A)^-1``, and of ``B^-1``, for SARAR filters.

    ``B^-1`` is ``A (B A)^-1``, which those products already hold.
    """
    rho, lam = structure.split(theta)
    B = identity_minus(lam, structure.error_weights)
    inverse = B @ identity_minus(rho, structure.lag_weights) if rho.any() else B.copy()
    for one in inverse:
        invert(one)
    lagged = [np.array([w @ one for one in inverse]) for w in structure.lag_weights]
    for j in np.flatnonzero(rho.any(axis=0)):
        inverse -= rho[:, j, None, None] * lagged[j]
    return B, lagged, inverse


def _is_product(structure: Structure, lam: Array) -> bool:
    """Whether both filters are autoregressive, and B does not cancel from a lag's."""
    is_linear = structure.lag.is_linear and structure.error.is_linear
    return is_linear and bool(structure.p) and not commute(structure, lam)


def dense_generators(structure: Structure, theta: Array) -> list[Array]:
    """Dense stacks of the generators, for s thetas."""
    rho, lam = structure.split(theta)
    shape = (len(theta), structure.units, structure.units)

    def own(part: Filter, values: Array, inverse: Array | None = None) -> list[Array]:
        if not part.is_own_generator(values):
            return part.generators(values, inverse)
        signed = (w if part.sign > 0 else w.negated for w in part.weights)
        return [np.broadcast_to(w.dense, shape) for w in signed]

    if _is_product(structure, lam):
        B, lagged, inverse = _by_one_inverse(structure, theta)
        return [B @ one for one in lagged] + own(structure.error, lam, inverse)
    lags = own(structure.lag, rho)
    if not lags or commute(structure, lam):
        return lags + own(structure.error, lam)
    B, inverse = structure.error.matrices(lam)
    return [B @ C @ inverse for C in lags] + own(structure.error, lam, inverse)


def is_separable(structure: Structure) -> bool:
    """Whether each generator is W (I - x W)^-1, for its own weights and parameter."""
    return structure.is_first_order and commute(structure, np.ones(structure.q))


def dense_diagonals(structure: Structure, theta: Array) -> list[Array]:
    """The diagonals of ``dense_generators``, without each one's last product."""
    rho, lam = structure.split(theta)
    lag, error = structure.lag, structure.error
    if not lag.order or commute(structure, lam):
        parts = [
            (part, values) for part, values in ((lag, rho), (error, lam)) if part.order
        ]
        return [d for part, values in parts for d in part.diagonals(values)]
    if _is_product(structure, lam):
        B, lagged, inverse = _by_one_inverse(structure, theta)
        return [dot(transpose(B), one) for one in lagged] + error.diagonals(
            lam, inverse
        )
    B, inverse = error.matrices(lam)
    lags = [dot(transpose(B), C @ inverse) for C in lag.generators(rho)]
    return lags + error.diagonals(lam, inverse)
