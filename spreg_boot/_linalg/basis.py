"""Orthonormal bases and ranks, for regressors of any scale and precision.

Least squares on X itself loses digits when columns have large means or very different
units. So X (n, k) is factored once by Householder's QR, all other code works with its
basis Q, and coefficients are recovered from coordinates at the end. A column counts as
redundant by what the earlier ones leave of it (Golub and Van Loan 2013, chapter 5).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._lazy import lazy
from .._types import Array
from .sizes import BLOCK_VALUES, POOL_VALUES
from .tall import projected_out
from .threads import blas_for

# A column is redundant if this little of its length is its own. Rounding leaves about
# 1e-15, and a column with a large mean can honestly have as little as 1e-9.
_COLLINEAR = 1e-10
# A derived column is redundant when this little of its variation is its own, which
# covers data that were saved as text with six digits.
_NO_NEWS = 1e-5


def column_slices(rows: int, columns: int) -> Iterator[slice]:
    """Runs of columns small enough that a few copies of one cost little memory."""
    step = max(1, BLOCK_VALUES // rows)
    return (slice(j, min(j + step, columns)) for j in range(0, columns, step))


def generic(*shape: int) -> Array:
    """Numbers with no structure, which tell a map that is zero from one that is not.

    The seed is one that nobody types, since simulated data could be these very numbers.
    """
    return np.random.default_rng([7919, 104729]).normal(size=shape)


def _is_float32(column: Array) -> bool:
    """Whether the values were rounded to single precision. Short ones are exact."""
    if np.abs(column).max() > 1e38:
        return False
    short = column.astype(np.float32)
    return bool((short == column).all() and (short.view(np.uint32) & 3).any())


class Design:
    """Regressors with their thin QR factors."""

    def __init__(self, x: Array) -> None:
        self.x = x
        self.n, self.k = x.shape
        # Factoring one copy in place keeps a thousand dummies affordable.
        with blas_for(self.k):
            self.basis, self.triangle = linalg.qr(
                np.array(x, order="F"), True, mode="economic", check_finite=False
            )
        if self.basis.size <= POOL_VALUES:  # sparse products copy any other order
            self.basis = np.ascontiguousarray(self.basis)
        # Derived objects that involve the regressors and weights, keyed by their maker.
        self.memo: dict[Any, Any] = {}

    def residuals(self, values: Array) -> Array:
        rest = projected_out(self.basis, values.reshape(self.n, -1))[1]
        return rest.reshape(values.shape)

    def coefficients(self, coordinates: Array) -> Array:
        """Turn coordinates in the basis into coefficients on the regressors."""
        if coordinates.size == 0:
            return coordinates
        solution, singular = lapack.dtrtrs(self.triangle.T, coordinates, 1, 1)
        if singular:
            raise np.linalg.LinAlgError("The regressors are collinear.")
        return solution

    @lazy
    def _rounding(self) -> Array:
        """A bound on the length of each column's rounding errors."""
        was_rounded = np.array([*map(_is_float32, self.x.T)], dtype=bool)
        return (
            2
            * float(np.finfo(np.float32).eps)
            * was_rounded
            * np.linalg.norm(self.triangle, axis=0)
        )

    def first_redundant(self) -> int | None:
        """The first column that the columns before it explain, if there is one."""
        own = np.abs(self.triangle.diagonal())
        redundant = own <= _COLLINEAR * np.linalg.norm(self.triangle, axis=0)
        if not redundant.any() and self._rounding.any():
            # Column j of this is the combination that leaves j's own part.
            redundant = own <= self._rounding @ np.abs(self.coefficients(np.diag(own)))
        return int(redundant.argmax()) if redundant.any() else None

    def new_directions(self, columns: Array) -> tuple[list[int], Array]:
        """The columns that add to the design and to those before them, orthonormalized.

        What rounding leaves of a redundant column adds nothing.
        """
        coordinates = self.basis.T @ columns
        rest = columns - self.basis @ coordinates
        noise = np.linalg.norm(columns, axis=0) * _COLLINEAR
        noise += np.linalg.norm(columns - columns.mean(axis=0), axis=0) * _NO_NEWS
        if self._rounding.any():
            noise += self._rounding @ np.abs(self.coefficients(coordinates))
        kept = np.flatnonzero(np.linalg.norm(rest, axis=0) > noise).tolist()
        # Columns are dropped from the small triangle, so the tall one is factored once.
        basis, triangle = linalg.qr(rest[:, kept], mode="economic", check_finite=False)
        places, room = list(range(len(kept))), self.n - self.k
        while True:
            chosen = [kept[j] for j in places[:room]]
            turn, own = np.linalg.qr(triangle[:, places[:room]])
            redundant = np.abs(own.diagonal()) <= noise[chosen]
            if not redundant.any():
                return chosen, basis if len(chosen) == len(kept) else basis @ turn
            del places[int(redundant.argmax())]


def independent(gram: Array, sizes: Array, order: list[int]) -> list[int]:
    """The terms, taken in ``order``, that add more than 1e-9 of their size."""
    gram, kept = gram.copy(), []
    for j in order:
        if gram[j, j] > 1e-9 * sizes[j]:
            kept.append(j)
            gram -= np.outer(gram[j], gram[j] / gram[j, j])
    return kept


def inverse_root(gram: Array, sizes: Array) -> Array:
    """An (n, rank) R for which R R' is a generalized inverse of a Gram matrix.

    A column is redundant if less than 1e-9 of its squared size is its own.
    """
    scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))
    scaled = gram * scale * scale[:, None]
    if scaled.diagonal().max() <= 1e-9:  # LAPACK does not test its first pivot
        return np.empty((len(gram), 0))
    factor, pivots, rank, _ = lapack.dpstrf(scaled, 1e-9, overwrite_a=True)
    root = np.zeros((len(gram), rank))
    root[pivots[:rank] - 1] = np.triu(lapack.dtrtri(factor[:rank, :rank])[0])
    return root * scale[:, None]


def inverse_each(matrices: Array) -> Array:
    """Invert a stack. NaN where a matrix is singular at the scale of its diagonal."""
    size = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    outer = size[..., :, None] * size[..., None, :]
    eye = np.eye(matrices.shape[-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled = matrices / outer
        bad = ~np.isfinite(scaled).all(axis=(-2, -1), keepdims=True)
        bad |= (np.linalg.det(np.where(bad, eye, scaled)) == 0)[..., None, None]
        inverse = np.linalg.inv(np.where(bad, eye, scaled))
        bad |= np.abs(inverse).max(axis=(-2, -1), keepdims=True, initial=0) > 1e12
        return np.where(bad, np.nan, inverse / outer)
