"""Products of arrays with many rows and few columns, such as a block of samples.

NumPy and BLAS are slow along a short last axis. Taking the rows in runs makes the inner
loops long and keeps each product in the cache, which about doubles their speed. Arrays
are (n, c), and any that are short or not contiguous go straight to NumPy.
"""

import numpy as np

from .._types import Array
from . import sizes
from .sizes import CACHE_VALUES, LEAST_WIDTH


def _is_tall(left: Array, right: Array) -> bool:
    return (
        left.ndim == right.ndim == 2
        and len(left) >= sizes.LARGE_UNITS
        and left.flags.c_contiguous
        and right.flags.c_contiguous
        and left.size * right.size > 0
    )


def _runs(values: Array, rows: int) -> Array:
    """The whole runs of this many rows, as a view."""
    return values[: len(values) // rows * rows].reshape(-1, rows, values.shape[1])


def dot(left: Array, right: Array) -> Array:
    """Inner products of matching columns."""
    if not (_is_tall(left, right) and left.shape == right.shape):
        return np.einsum("...im,...im->...m", left, right)
    rows = max(1, LEAST_WIDTH**2 // left.shape[1])
    done = len(left) // rows * rows
    sums = np.einsum("cim,cim->im", _runs(left, rows), _runs(right, rows))
    sums[: len(left) - done] += left[done:] * right[done:]
    return sums.sum(axis=0)


def _run_rows(left: Array, right: Array) -> int:
    """How many rows to multiply at once, or zero for all."""
    if not _is_tall(left, right):
        return 0
    rows = CACHE_VALUES // (left.shape[1] * right.shape[1])
    return rows if 2 * LEAST_WIDTH <= rows < len(left) else 0


def inner(left: Array, right: Array) -> Array:
    """left' right."""
    if not (rows := _run_rows(left, right)):
        return left.swapaxes(-1, -2) @ right
    done = len(left) // rows * rows
    parts = _runs(left, rows).swapaxes(1, 2) @ _runs(right, rows)
    return parts.sum(axis=0) + left[done:].T @ right[done:]


def combined(columns: Array, weights: Array) -> Array:
    """columns @ weights."""
    if not (rows := _run_rows(columns, weights)):
        return columns @ weights
    done = len(columns) // rows * rows
    result = np.empty(
        (len(columns), weights.shape[1]), np.result_type(columns, weights)
    )
    np.matmul(_runs(columns, rows), weights, out=_runs(result, rows))
    result[done:] = columns[done:] @ weights
    return result


def projected_out(basis: Array, values: Array) -> tuple[Array, Array]:
    """The values' coordinates in an orthonormal basis, and what it leaves of them."""
    coordinates = inner(basis, values)
    explained = combined(basis, coordinates)
    return coordinates, np.subtract(values, explained, out=explained)
