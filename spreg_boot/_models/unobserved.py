"""The layout of a spatial model whose map has unobserved cells.

An absent value reaches the observed cells only through the absent columns of the
weights that the model applies. So those columns are removed as if they were fixed
effects, and the result does not depend on what fills the holes.

Periods with the same cells and case weights share one ``Pattern``, whose projection P
removes those columns and the time effect. With S the pattern's scales, the unit effects
then go by the (N, N) matrix ``A = sum(S P S)`` over the periods:

    M = P - P S A^- S P

On the scale of y, P becomes ``Gamma = S^-1 P S``. Traces are found on that scale, where
each generator is one (N, N) matrix for all periods.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import reduce
from operator import matmul
from typing import Self

import numpy as np
from scipy import linalg, sparse

from .._lazy import lazy
from .._linalg.basis import column_slices, inverse_root
from .._linalg.quadratic_form import transpose
from .._linalg.weights import Weights
from .._types import Array, Matrix
from .holes import Holes, reciprocal

# A direction among the absent columns counts if it has this share of a column's length.
# Rounding leaves a millionth of that, and what is left out can leak no more than this.
_RANK = 1e-9
# The floor under the share of its variance that a cell's residual keeps. One that keeps
# none would be rounding over rounding.
_LEAST_SHARE = 0.01


class Pattern:
    """Periods with the same (N,) scales, and the (N, c) columns that they remove."""

    def __init__(self, periods: Array, scales: Array, columns: Matrix) -> None:
        self.periods = periods
        self.scales = scales[:, None]
        scaled = sparse.csr_array(columns * self.scales)
        lengths = np.sqrt((scaled * scaled).sum(axis=0))
        self._columns = sparse.csr_array(scaled * reciprocal(lengths))[:, lengths > 0]
        # The columns stay sparse, and this small matrix makes them orthonormal.
        self._turn = np.empty((0, 0))
        if self._columns.shape[1]:
            tall = self._columns[np.diff(self._columns.indptr) > 0].toarray()
            _, values, vectors = linalg.svd(np.linalg.qr(tall, "r"), False)
            self._turn = vectors[values > _RANK].T / values[values > _RANK]
        self._basis = None
        if self._columns.nnz + self._turn.size > len(scales) * self.rank / 4:
            self._basis = self._columns @ self._turn

    @property
    def rank(self) -> int:
        return self._turn.shape[1]

    def project(self, values: Array) -> Array:
        """P times (N, c) values."""
        if self._basis is None:
            turn = self._turn
            removed = self._columns @ (turn @ (turn.T @ (self._columns.T @ values)))
        else:
            removed = self._basis @ (self._basis.T @ values)
        rest = np.subtract(values, removed, out=removed)
        rest[self.scales[:, 0] == 0] = 0
        return rest

    def oblique(self, values: Array) -> Array:
        """Gamma times (N, c) values."""
        projected = self.project(self.scales * values)
        projected *= reciprocal(self.scales)
        return projected


@dataclass(frozen=True, eq=False)
class Unobserved(Holes):
    """``reaches`` has each product of weights that the model applies, as its factors.

    An error filter also turns a time effect into one along its matrix's row sums.
    """

    reaches: tuple[tuple[Weights, ...], ...] = field(kw_only=True)
    errors: tuple[Weights, ...] = field(kw_only=True)

    @classmethod
    def under(
        cls,
        holes: Holes,
        lags: tuple[Weights, ...],
        errors: tuple[Weights, ...],
        slx: tuple[Weights, ...] = (),
    ) -> Self:
        """``slx`` has the matrix of the WX terms, once for each of their orders."""
        inner = [(), *((w,) for w in lags), *(slx[: j + 1] for j in range(len(slx)))]
        products = (outer + own for outer in [(), errors] for own in inner)
        values = {one.name: getattr(holes, one.name) for one in fields(Holes)}
        reaches = tuple(dict.fromkeys(filter(None, products)))
        return cls(**values, reaches=reaches, errors=errors)

    @lazy
    def patterns(self) -> list[Pattern]:
        products = [
            sparse.csc_array(reduce(matmul, (w.sparse for w in factors)))
            for factors in self.reaches
        ]
        levels = [np.ones(self.units)]
        levels += [w.sparse.sum(axis=1) for w in self.errors if w.row_sum is None]
        shared = sparse.csc_array(np.transpose(levels))[:, : 2 * self.time_effects]
        alike: dict[bytes, list[int]] = {}
        for period, scales in enumerate(self.cells.T):
            alike.setdefault(scales.tobytes(), []).append(period)
        found = []
        for periods in alike.values():
            scales = self.cells[:, periods[0]]
            absent = [one[:, np.flatnonzero(scales == 0)] for one in products]
            columns = sparse.hstack([shared, *absent])
            found.append(Pattern(np.array(periods), scales, columns))
        return found

    @lazy
    def _unit_inverse(self) -> tuple[Array, int]:
        """A generalized inverse of A, and its rank."""
        eye = np.eye(self.units)
        total = np.zeros(eye.shape)
        for one in self.patterns:
            total += len(one.periods) * one.scales**2 * one.oblique(eye)
        root = inverse_root(total, np.square(self.cells).sum(axis=1))
        return root @ root.T, root.shape[1]

    @lazy
    def size(self) -> int:
        taken = sum(len(one.periods) * one.rank for one in self.patterns)
        taken += self._unit_inverse[1] if self.unit_effects else 0
        return int(self.present.sum()) - taken

    def centre(self, values: Array) -> Array:
        if not values.size:
            return values
        grid, effects = self.grid(values), None
        if self.unit_effects:
            effects = self._unit_inverse[0] @ sum(
                one.scales * one.project(grid[:, one.periods].sum(axis=1))
                for one in self.patterns
            )
        result = np.empty(grid.shape)
        for one in self.patterns:
            own = grid.take(one.periods, axis=1)
            if effects is not None:
                own -= (one.scales * effects)[:, None]
            result[:, one.periods] = one.project(self.paths(own)).reshape(own.shape)
        return result.reshape(values.shape)

    def unit_blocks(self, directions: Array) -> Array:
        """By slices of the columns of P, and of ``P S A^- S P``."""
        (N, _, r), flipped = directions.shape, transpose(directions)
        blocks, kept = np.zeros((N, r, r)), np.empty(self.cells.shape)

        def through(values: Array) -> Array:
            """Each unit's directions times its rows of P S values, (N, r, c)."""
            images = np.empty((N, self.length, values.shape[1]))
            for one in self.patterns:
                images[:, one.periods] = one.project(one.scales * values)[:, None]
            return flipped @ images

        for columns in column_slices(self.rows, N):
            units = np.arange(N)[columns]
            eye = np.eye(N, len(units), -units[0])
            for one in self.patterns:
                kept[columns, one.periods] = one.project(eye)[units].diagonal()[:, None]
            if self.unit_effects:
                inverse = self._unit_inverse[0][:, columns]
                blocks -= through(inverse) @ transpose(through(eye))
        return blocks + flipped @ (kept[:, :, None] * directions)

    @lazy
    def _diagonal_blocks(self) -> tuple[Array, Array]:
        total, diagonal = np.zeros((self.units, self.units)), np.zeros(self.cells.shape)
        for one in self.patterns:
            rest = np.eye(self.units)
            if self.unit_effects:  # A^- S P S is the transpose of this
                rest -= (one.scales**2 * one.oblique(self._unit_inverse[0])).T
            block = one.oblique(rest)
            diagonal[:, one.periods] = block.diagonal()[:, None]
            total += len(one.periods) * block
        return total, diagonal

    @property
    def summed_blocks(self) -> Array:
        """The (N, N) matrix K for which tr(M G) is tr(K g), if g is G in one period."""
        return self._diagonal_blocks[0]

    def double_traces(self, generators: Sequence[Callable[[Array], Array]]) -> Array:
        """tr(M G_j M G_k), from functions that apply each generator to (N, c) values.

        With ``Y = Gamma g Gamma`` in each period, that is ``sum(tr(Y_j Y_k))``, less
        ``sum(tr(Y_j A^- S^2 Y_k))`` and its transpose, plus ``tr(A^- H_j A^- H_k)`` for
        ``H = sum(S^2 Y)``.
        """

        def traces(left: Sequence[Array], right: Sequence[Array]) -> Array:
            return np.array([[np.einsum("ij,ji", a, b) for b in right] for a in left])

        def inside(pattern: Pattern, values: Array) -> list[Array]:
            first = pattern.oblique(values)
            return [pattern.oblique(apply(first)) for apply in generators]

        total = np.zeros((len(generators), len(generators)))
        sums = [np.zeros((self.units, self.units)) for _ in generators]
        for one in self.patterns:
            own = inside(one, np.eye(self.units))
            total += len(one.periods) * traces(own, own)
            if self.unit_effects:
                for whole, part in zip(sums, own, strict=True):
                    part *= len(one.periods) * one.scales**2
                    whole += part
                mixed = traces(inside(one, self._unit_inverse[0]), own)
                total -= mixed + mixed.T
        if self.unit_effects:
            sums = [self._unit_inverse[0] @ whole for whole in sums]
            total += traces(sums, sums)
        return total

    def replenished(self, residuals: Array) -> Array:
        """A unit's one sign keeps its mean at zero, so its effect takes nothing."""
        within = self.present - np.square(self._unit_directions)
        shares = (self._diagonal_blocks[1] * reciprocal(within)).ravel()
        return residuals / np.sqrt(np.maximum(shares, _LEAST_SHARE))
