"""Orthonormal bases and ranks."""

import numpy as np
from scipy import linalg

from .._types import Array

# A column is redundant when this little of its length is its own.
COLLINEAR = 1e-10


class Design:
    """Regressors with their thin QR factors."""

    def __init__(self, x: Array) -> None:
        self.x = x
        self.n, self.k = x.shape
        self.basis, self.triangle = np.linalg.qr(x)

    def residuals(self, values: Array) -> Array:
        flat = values.reshape(self.n, -1)
        return (flat - self.basis @ (self.basis.T @ flat)).reshape(values.shape)

    def coefficients(self, coordinates: Array) -> Array:
        """Turn coordinates in the basis into coefficients on the regressors."""
        if self.k == 0:
            return coordinates
        return linalg.solve_triangular(self.triangle, coordinates, check_finite=False)

    def first_redundant(self) -> int | None:
        """The first column that the columns before it explain, if there is one."""
        lengths = np.linalg.norm(self.triangle, axis=0)
        redundant = np.abs(self.triangle.diagonal()) <= COLLINEAR * lengths
        return int(redundant.argmax()) if redundant.any() else None


def new_directions(basis: Array, columns: Array) -> tuple[list[int], Array]:
    """The columns that add to the basis and to those before them, orthonormalized."""
    lengths = np.linalg.norm(columns, axis=0)
    rest = columns - basis @ (basis.T @ columns)
    kept = list(range(columns.shape[1]))
    while True:
        room = len(basis) - basis.shape[1]
        directions, triangle = np.linalg.qr(rest[:, kept[:room]])
        redundant = (
            np.abs(triangle.diagonal())
            <= 1e-6 * np.linalg.norm(triangle, axis=0)
            + COLLINEAR * lengths[kept[:room]]
        )
        if not redundant.any():
            return kept[:room], directions
        del kept[int(redundant.argmax())]


def independent(gram: Array, sizes: Array, order: list[int]) -> list[int]:
    """The terms, taken in ``order``, that add more than 1e-9 of their size."""
    gram, kept = gram.copy(), []
    for j in order:
        if gram[j, j] > 1e-9 * sizes[j]:
            kept.append(j)
            gram -= np.outer(gram[j], gram[j] / gram[j, j])
    return kept
