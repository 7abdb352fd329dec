"""Who is near whom, for models of the errors that must not depend on the weights' form.

Matrices are (N, N) and sparse.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._types import Array, Matrix
from .weights import Weights

# The links that a unit keeps of crowded weights. If everyone is near everyone, sums
# over neighbourhoods are all the same and estimate no variance.
_STRONGEST = 10
# Weights and shares that differ by less than this, in relative terms, are tied.
_TIE = 1e-9


def smoother_of(weights: tuple[Weights, ...]) -> Weights:
    """The weights' links in both directions, with rows that sum to one.

    Distance is symmetric, whereas nearest neighbours have hubs and closed groups that
    would collect all of a far process's variance.
    """
    weights = tuple(w.plain for w in weights)

    def build() -> Weights:
        links: Matrix = sum(abs(w.sparse) / w.norm for w in weights)
        links = links + links.T
        sums = links.sum(axis=1)
        return Weights(sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ links)

    return weights[0].kept((smoother_of, weights), build)


def _shares_in_common(w: Weights) -> Array:
    """For each link, the share of its two units' neighbours that both have."""
    rows, columns = w.sparse.nonzero()
    near = (w.sparse != 0).astype(np.float32) + sparse.eye_array(w.n, dtype=np.float32)
    counts = near.sum(axis=1, dtype=float)
    near = near.toarray() if w.is_dense else near
    common = (near @ near.T)[rows, columns]
    return common / (counts[rows] + counts[columns] - common)


def _among_strongest(values: Array, count: int) -> tuple[Array, Array]:
    """Which values are above the one of this rank, and which are tied with it."""
    last = np.partition(values, -count)[-count]
    is_tied = np.abs(values - last) <= _TIE * last
    return (values > last) & ~is_tied, is_tied


def _thinned(w: Weights) -> Weights:
    """Each unit's strongest links, with ties going to those that share more neighbours.

    Links that are still tied all stay, as in a group, so no order of the units matters.
    """
    matrix, shares = abs(w.sparse), None
    for start, stop in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        if stop - start <= _STRONGEST:
            continue
        row = matrix.data[start:stop]
        is_above, is_tied = _among_strongest(row, _STRONGEST)
        if is_tied.sum() > (room := _STRONGEST - is_above.sum()):
            shares = _shares_in_common(w) if shares is None else shares
            own = shares[start:stop][is_tied]
            is_tied[is_tied] = np.logical_or(*_among_strongest(own, room))
        row *= is_above | is_tied
    matrix.eliminate_zeros()
    return Weights(matrix)


class Neighbourhoods(NamedTuple):
    """``summer.T`` sums values over each unit's neighbourhood.

    Row i of ``summer`` has, for each neighbourhood that holds unit i, one over the root
    of their number. So independent values keep their sum of squares, on average.
    """

    smoother: Weights
    summer: Matrix

    @property
    def are_groups(self) -> bool:
        """Whether they are closed groups, which say nothing of who is near outside."""
        sizes = np.bincount(csgraph.connected_components(self.summer)[1])
        return bool(len(sizes) > 1 and self.summer.nnz == sizes @ sizes)


def neighbourhoods_of(weights: tuple[Weights, ...]) -> Neighbourhoods:
    """Each unit and its neighbours. Crowded weights are thinned and take two steps."""
    weights = tuple(w.plain for w in weights)

    def build() -> Neighbourhoods:
        lean = tuple(
            _thinned(w) if w.sparse.nnz > _STRONGEST * w.n else w for w in weights
        )
        smoother = smoother_of(lean)
        near = smoother.sparse + sparse.eye_array(smoother.n)
        near = sparse.csr_array((near if lean == weights else near @ near) != 0)
        sizes = np.diff(near.indptr)
        return Neighbourhoods(smoother, sparse.diags_array(sizes**-0.5) @ near)

    return weights[0].kept((neighbourhoods_of, weights), build)
