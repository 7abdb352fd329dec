"""The projection off the dummies of any number of categories, which stay sparse.

The category with most levels goes by its means. What that leaves of the other dummies
has a Gram matrix, the Schur complement, which is factored if it is small and else
solved by conjugate gradients (Gaure 2013). So memory grows with the rows, and with the
square of the levels outside the largest category.

Rows are multiplied by the roots of their precisions, so the projection M is orthogonal.
Arrays have n rows, L levels in all categories together, and c columns.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._exceptions import UnsupportedModelError
from .._lazy import lazy
from .._types import Array, Matrix
from .basis import column_slices, generic, inverse_root

# The most levels outside the largest category that are factored, which takes 130 MB.
FACTORED_LEVELS = 4000
# The share of a dummy's squared length below which what is left of it is rounding.
_NOTHING = 1e-9
# Conjugate gradients stop at this share of the first residual's length.
_TOLERANCE, _MOST_STEPS = 1e-12, 20_000


def indicators(codes: Array, values: Array | None = None, count: int = 0) -> Matrix:
    """The (n, levels) matrix with each row's value, or one, in its code's column."""
    n, values = len(codes), np.ones(len(codes)) if values is None else values
    shape = n, max(count, int(codes.max(initial=-1)) + 1)
    return sparse.csr_array((values, codes, np.arange(n + 1)), shape)


def unit_dummies(codes: Array, scales: Array) -> Matrix:
    """Each has a length of one, or of zero if its level has no row."""
    lengths = np.sqrt(np.bincount(codes, scales * scales))
    return indicators(codes, scales / np.where(lengths > 0, lengths, 1)[codes])


def is_nested(fine: Array, coarse: Array) -> bool:
    """Whether each level of one category lies within one level of another."""
    of_level = np.zeros(fine.max() + 1, dtype=coarse.dtype)
    of_level[fine] = coarse
    return bool((of_level[fine] == coarse).all())


def _squared_lengths(matrix: Matrix) -> Array:
    return np.bincount(matrix.indices, matrix.data**2, matrix.shape[1])


def _levels(dummies: Matrix) -> int:
    return int(np.count_nonzero(_squared_lengths(dummies)))


def connected_groups(table: Matrix) -> Array:
    """A code for each row, which it shares with the rows that its columns lead to."""
    graph = sparse.block_array([[None, table], [table.T, None]])
    return csgraph.connected_components(graph, directed=False)[1][: table.shape[0]]


def _groups(one: Matrix, other: Matrix) -> int:
    """Into how many parts two categories' rows fall that share no level."""
    return len(np.unique(connected_groups(one.T @ other)[one.sum(axis=0) > 0]))


class Projection:
    """From each category's (n,) codes, counted from zero, and the (n,) precisions.

    A row with a precision of zero is absent, and M leaves it as it is.
    """

    def __init__(self, categories: Sequence[Array], precisions: Array) -> None:
        self.scales = np.sqrt(precisions)
        self._each = sorted(
            (unit_dummies(codes, self.scales) for codes in categories),
            key=lambda dummies: -dummies.shape[1],
        )
        none = sparse.csr_array((len(precisions), 0))
        self._first, *others = self._each or [none]
        self._first_sums = self._first.T
        # ``_own`` is the diagonal of the Schur complement.
        self._others, self._own = none, np.empty(0)
        self._shared = sparse.csr_array((self._first.shape[1], 0))
        if not others:
            return
        self._others = sparse.hstack(others, format="csr")
        self._shared = sparse.csr_array(self._first_sums @ self._others)
        self._own = _squared_lengths(self._others) - _squared_lengths(self._shared)
        # A level that is made of whole levels of the first category is left out.
        if (self._own <= _NOTHING).any():
            kept = np.flatnonzero(self._own > _NOTHING)
            self._others, self._shared = self._others[:, kept], self._shared[:, kept]
            self._own = self._own[kept]

    @lazy
    def _gram(self) -> Matrix:
        return sparse.csr_array(self._others.T @ self._others)

    @lazy
    def _root(self) -> Array | None:
        """R R' is a generalized inverse of the Schur complement, if that is small."""
        (rows, count), shared = self._shared.shape, self._shared
        if count > FACTORED_LEVELS:
            return None
        if not count:
            return np.empty((0, 0))
        schur = self._gram.toarray()
        if shared.nnz < rows * count / 20:
            schur -= (shared.T @ shared).toarray()
        else:
            for part in column_slices(count, rows):
                block = shared[part].toarray()
                schur -= block.T @ block
        return inverse_root(schur, np.ones(count))

    def _iterated(self, sums: Array, sizes: Array) -> Array:
        """Conjugate gradients for all columns at once, scaled by the diagonal."""
        found, rest, direction = np.zeros(sums.shape), sums.copy(), np.zeros(sums.shape)
        previous, least = np.ones(sums.shape[1]), (_TOLERANCE * sizes) ** 2
        for _ in range(_MOST_STEPS):
            if not (is_open := np.square(rest).sum(axis=0) > least).any():
                return found
            scaled = rest / self._own[:, None] * is_open
            size = (rest * scaled).sum(axis=0)
            direction = scaled + direction * (size / previous)
            image = self._gram @ direction - self._shared.T @ (self._shared @ direction)
            step = size / np.where(is_open, (direction * image).sum(axis=0), 1)
            found += step * direction
            rest -= step * image
            previous = np.where(is_open, size, 1)
        raise UnsupportedModelError(
            "The fixed effects could not be removed: their categories have very many "
            "levels, and few rows connect them. Fit the model with coarser effects."
        )

    def _solved(self, sums: Array, sizes: Array) -> Array:
        """``sizes`` has the lengths of the columns that the sums came from."""
        if (root := self._root) is None:
            return self._iterated(sums, sizes)
        return root @ (root.T @ sums)

    def _within(self, values: Array) -> Array:
        rest = self._first @ -(self._first_sums @ values)
        rest += values
        return rest

    def centre(self, values: Array) -> Array:
        """M times (n, ...) values that are scaled already."""
        rest = self._within(values.reshape(len(values), values.size // len(values)))
        if self._own.size:
            found = self._solved(self._others.T @ rest, np.linalg.norm(rest, axis=0))
            rest -= self._others @ found
            rest += self._first @ (self._shared @ found)
        return rest.reshape(values.shape)

    @lazy
    def dummies(self) -> Matrix:
        """A sparse (n, L) matrix D that spans the scaled effects."""
        return sparse.hstack([self._first, self._others], format="csr")

    def coefficients(self, sums: Array) -> Array:
        """Those of some values on D, from their (L, c) products with it."""
        first, others = np.split(sums, [self._first.shape[1]])
        sizes = np.linalg.norm(sums, axis=0)
        found = self._solved(others - self._shared.T @ first, sizes)
        return np.vstack([first - self._shared @ found, found])

    @lazy
    def rank(self) -> int:
        """Where the levels are too many to factor, it is exact for two categories.

        For more it may then be a little too high, as in Correia (2017): each counts its
        levels, less its most connected groups with any earlier category.
        """
        if self._root is not None:
            return _levels(self._first) + self._root.shape[1]
        return sum(
            _levels(own) - max((_groups(own, one) for one in self._each[:j]), default=0)
            for j, own in enumerate(self._each)
        )

    def shares(self, columns: Array, groups: Array) -> Array:
        """The share of each group's part of (n, c) columns that the effects would fit.

        It is the group's leverage in those directions, and zero for effects nested in
        it if the columns are centred. The categories count as orthogonal.
        """
        summer = indicators(groups).T.tocsr()
        taken = np.zeros(summer.shape[0])
        whole = summer @ np.square(columns).sum(axis=1)
        for column in columns.T if self.dummies.nnz else ():
            summer.data = column[summer.indices]
            products = summer @ self.dummies
            products.data **= 2
            taken += products @ np.ones(products.shape[1])
        return taken / np.where(whole > 0, whole, 1)

    @lazy
    def is_exact(self) -> Array:
        """The rows that the effects fit whatever y is, such as a level's only one."""
        probes = generic(len(self.scales), 2)
        return np.abs(self.centre(probes)).max(axis=1) < 1e-7
