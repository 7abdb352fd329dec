"""One pass of probes over generators that cannot be stored.

A probe z is a sum of unit vectors, with random signs, of units that lie far apart. A
generator's entries fade with distance, so near each of those units ``G z`` is that
unit's column of G. One product therefore reveals many columns, and all the probes
together reveal every column once.

There are d generators on N units, and ``R = G + G'`` with a zero diagonal.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.probes import Probes
from .._linalg.quadratic_form import QuadraticForm, elementwise
from .._linalg.tall import dot
from .._types import Array, Matrix


class Subject(NamedTuple):
    """The generators to survey, numbered from 0 to d - 1."""

    known: dict[int, QuadraticForm]  # those that are stored as matrices
    moved: list[int]  # the others
    times: Callable[..., list[Array]]  # (values, terms, transposed=) to their images

    @property
    def size(self) -> int:
        return len(self.known) + len(self.moved)


class Survey(NamedTuple):
    diagonals: Array  # (d, N)
    crosses: Array  # (d, d, N): the diagonal of R_j G_k
    sums: Array  # (d, d, N): the row sums of R_j * R_k, for moved j <= k
    entries: Array  # (d, pairs): those of each moved R_j between near units


def _row_products(left: Matrix, right: Matrix) -> Array:
    """Inner products of matching rows. One of the two may be sparse."""
    if sparse.issparse(left) or sparse.issparse(right):
        return elementwise(left, right) @ np.ones(left.shape[1])
    return dot(left.T, right.T)


def _add_block(subject: Subject, probes: Probes, block: range, found: Survey) -> None:
    """Fill in what a block of probes reveals of the moved generators."""
    moved, near = subject.moved, probes.near
    z, units, places = probes.block(block)
    signs = z[units, places]

    # R[j] becomes R_j z, and flipped[j] is G_j' z. Each is (N, probes in the block).
    R = dict(zip(moved, subject.times(z, moved), strict=True))
    flipped = dict(zip(moved, subject.times(z, moved, transposed=True), strict=True))
    for j in moved:
        found.diagonals[j, units] = R[j][units, places] * signs
        R[j] += flipped[j]
        R[j][units, places] = 0
    marks = sparse.csr_array((signs, (units, places)), z.shape)
    for j, G in subject.known.items():
        R[j] = G.symmetric @ marks
        flipped[j] = G.matrix.T @ marks

    for j, k in product(range(subject.size), repeat=2):
        if j in moved or k in moved:
            found.crosses[j, k] += _row_products(R[j], flipped[k])
        if near is not None and j <= k and j in moved and k in moved:
            found.sums[j, k] += _row_products(R[j], R[k])
    if near is not None:
        span, rows, columns, signs = near.revealed_by(block)
        for j in moved:
            found.entries[j, span] = R[j][rows, columns] * signs


def survey(subject: Subject, probes: Probes) -> Survey:
    """The sums and the entries are found only if the probes have neighbourhoods."""
    d, N = subject.size, len(probes.colour)
    entries = np.empty((d, 0 if probes.near is None else len(probes.near.rows)))
    found = Survey(np.empty((d, N)), np.zeros((d, d, N)), np.zeros((d, d, N)), entries)
    for block in probes.blocks:
        _add_block(subject, probes, block, found)
    for j, G in subject.known.items():
        found.diagonals[j] = G.diagonal
        for k, H in subject.known.items():
            found.crosses[j, k] = G.cross_diagonal(H)
    return found
