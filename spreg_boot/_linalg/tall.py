"""Products of arrays with many rows and few columns, such as a block of samples."""

import numpy as np

from .._types import Array


def dot(left: Array, right: Array) -> Array:
    """Inner products of matching columns."""
    return np.einsum("...im,...im->...m", left, right)


def inner(left: Array, right: Array) -> Array:
    """left' right, for matrices or stacks of them."""
    return left.swapaxes(-1, -2) @ right


def projected_out(basis: Array, values: Array) -> tuple[Array, Array]:
    """The values' coordinates in an orthonormal basis, and what it leaves of them."""
    coordinates = inner(basis, values)
    explained = basis @ coordinates
    return coordinates, np.subtract(values, explained, out=explained)
