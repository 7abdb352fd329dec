"""One pass of probes over generators that cannot be stored.

A probe z is a sum of unit vectors, with random signs, of units that lie far apart. A
generator's entries fade with distance, so near each of those units ``G z`` is that
unit's column of G. One product therefore reveals many columns, and all the probes
together reveal every column once.

There are d generators on N units, and ``R = G + G'`` with a zero diagonal.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg import sizes
from .._linalg.probes import Probes
from .._linalg.quadratic_form import QuadraticForm, elementwise
from .._linalg.tall import dot
from .._team import parallel_map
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


class _Share(NamedTuple):
    """What a block of probes reveals of the moved generators."""

    units: Array  # those whose columns the block holds
    diagonals: list[Array]  # at those units
    totals: Array  # (2, d, d, N): its terms of the crosses and of the sums
    span: slice  # of the near pairs
    entries: list[Array]  # at those pairs


def _row_products(left: Matrix, right: Matrix) -> Array:
    """Inner products of matching rows. One of the two may be sparse."""
    if sparse.issparse(left) or sparse.issparse(right):
        return elementwise(left, right) @ np.ones(left.shape[1])
    return dot(left.T, right.T)


def _share(subject: Subject, probes: Probes, dtype: type, block: range) -> _Share:
    moved, near = subject.moved, probes.near
    z, units, places = probes.block(block, dtype)
    signs = z[units, places]

    # R[j] becomes R_j z, and flipped[j] is G_j' z. Each is (N, probes in the block).
    R = dict(zip(moved, subject.times(z, moved), strict=True))
    flipped = dict(zip(moved, subject.times(z, moved, transposed=True), strict=True))
    diagonals = [R[j][units, places] * signs for j in moved]
    for j in moved:
        R[j] += flipped[j]
        R[j][units, places] = 0
    marks = sparse.csr_array((signs, (units, places)), z.shape)
    for j, G in subject.known.items():
        R[j] = G.symmetric @ marks
        flipped[j] = G.matrix.T @ marks

    totals = np.zeros((2, subject.size, subject.size, len(z)))
    for j, k in product(range(subject.size), repeat=2):
        if j in moved or k in moved:
            totals[0, j, k] = _row_products(R[j], flipped[k])
        if near is not None and j <= k and j in moved and k in moved:
            totals[1, j, k] = _row_products(R[j], R[k])
    if near is None:
        return _Share(units, diagonals, totals, slice(0), [np.empty(0)] * len(moved))
    span, rows, columns, signs = near.revealed_by(block)
    entries = [R[j][rows, columns] * signs for j in moved]
    return _Share(units, diagonals, totals, span, entries)


def survey(subject: Subject, probes: Probes, dtype: type) -> Survey:
    """The sums and the entries are found only if the probes have neighbourhoods."""
    d, N = subject.size, len(probes.colour)
    diagonals = np.empty((d, N))
    totals = np.zeros((2, d, d, N))
    entries = np.empty((d, 0 if probes.near is None else len(probes.near.rows)))

    # Each block returns totals of its own, so only so many are in hand at once.
    blocks, step = probes.blocks, max(2, sizes.POOL_VALUES // 4 // totals.size)
    share_of = partial(_share, subject, probes, dtype)
    for start in range(0, len(blocks), step):
        for share in parallel_map(share_of, blocks[start : start + step]):
            totals += share.totals
            for place, j in enumerate(subject.moved):
                diagonals[j, share.units] = share.diagonals[place]
                entries[j, share.span] = share.entries[place]

    for j, G in subject.known.items():
        diagonals[j] = G.diagonal
        for k, H in subject.known.items():
            totals[0, j, k] = G.cross_diagonal(H)
    return Survey(diagonals, totals[0], totals[1], entries)
