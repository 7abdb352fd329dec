"""The largest real eigenvalue of a matrix that need not be symmetric.

It bounds the stable region. Complex eigenvalues further out do not, and a pair of real
ones leaves the determinant's sign unchanged, so neither a norm nor pivots can find it.
Small parts of the (N, N) matrix go to LAPACK, and large ones to ARPACK's
shift-and-invert iteration (Lehoucq, Sorensen and Yang 1998).
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from .._types import Array, Matrix
from . import sizes

# An imaginary part below this share of the norm is rounding. A double real root splits
# by about the root of the machine's precision.
REAL = 1e-7
# Eigenvalues that are sought at each step. More clear a larger disc but converge
# slowly, so the number is doubled only after a failure, and up to its own square.
_NEAREST = 4


def _largest_of(roots: Array, norm: float) -> float:
    return float(roots.real[np.abs(roots.imag) <= REAL * norm].max(initial=-np.inf))


def largest_real(matrix: Matrix, floor: float) -> float:
    """A sparse matrix's largest real eigenvalue, or ``floor`` if that is larger."""
    # The spectrum is that of the strongly connected parts. The links between them
    # make a matrix far from normal, on which an iteration finds false eigenvalues.
    labels = csgraph.connected_components(matrix, connection="strong")[1]
    order = np.argsort(labels, kind="stable")
    matrix = sparse.csr_array(matrix)[order][:, order]
    stops = np.cumsum(np.bincount(labels))
    for start, stop in zip([0, *stops[:-1]], stops, strict=True):
        if stop - start == 1:
            continue  # the diagonal is zero
        block = matrix[start:stop, start:stop]
        norm = float(abs(block).sum(axis=1).max())
        if norm <= floor:
            continue
        if stop - start <= sizes.SMALL_UNITS:
            floor = max(floor, _largest_of(np.linalg.eigvals(block.toarray()), norm))
        else:
            floor = _walk(block, norm, floor)
    return floor


def _walk(block: Matrix, norm: float, floor: float) -> float:
    """Go down the real axis, clearing a disc of its eigenvalues at each step."""
    n, shift, count = block.shape[0], 1.001 * norm, _NEAREST
    start = np.random.default_rng(0).standard_normal(n)
    while shift > floor:
        try:
            lu = splu(sparse.csc_array(block - shift * sparse.eye_array(n)))
        except RuntimeError:  # which SuperLU raises if the shift is an eigenvalue
            return shift
        inverse = LinearOperator((n, n), lu.solve, dtype=float)
        options = {
            "v0": start,
            "ncv": min(n, 20 + 3 * count),
            "return_eigenvectors": False,
        }
        try:
            # A rough look gets close to the spectrum, where the exact one is quick.
            gap = 1 / np.abs(eigs(inverse, 1, tol=0.02, maxiter=40, **options)).max()
            if gap > 0.01 * norm:
                shift -= 0.8 * gap
                continue
            roots = shift + 1 / eigs(inverse, count, tol=1e-10, maxiter=40, **options)
        except ArpackNoConvergence:
            if (count := 2 * count) > _NEAREST**2:
                return shift  # the eigenvalues crowd too closely to clear any more
            continue
        if (found := _largest_of(roots, norm)) > -np.inf:
            return max(floor, found)
        shift -= 0.999 * np.abs(roots - shift).max()
    return floor
