"""Colours for a graph's n units, such that units of one colour are far apart.

Units of one colour can share a probe vector (Tang and Saad 2012), so fewer colours mean
fewer solves. The colouring is greedy: each unit takes the first colour that no unit
within the distance has. Finding those units takes most of the time, so units around one
hub share a search. The result is an (n,) array of colours from zero.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._types import Array, Matrix
from .sizes import BLOCK_VALUES


def _by_component(links: Matrix) -> Array:
    """Each unit's place within its connected component."""
    labels = csgraph.connected_components(links, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    colour = np.empty(len(labels), dtype=np.intp)
    colour[order] = np.arange(len(labels)) - np.searchsorted(
        labels[order], labels[order]
    )
    return colour


def _stars(links: Matrix) -> Matrix:
    """A row for each group of units that have the same best-linked neighbour."""
    rank = np.argsort(np.argsort(-np.diff(links.indptr), kind="stable"))
    hubs = np.minimum.reduceat(rank[links.indices], links.indptr[:-1])
    rows = np.unique(hubs, return_inverse=True)[1].astype(links.indices.dtype)
    units = np.arange(len(rows), dtype=rows.dtype)
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, units)))


def colouring(links: Matrix, distance: int) -> Array:
    """Colours that differ within ``distance`` links, or for zero within any number.

    ``links`` is symmetric and has a diagonal.
    """
    if not distance:
        return _by_component(links)
    n, stars = links.shape[0], _stars(links)
    colour = np.full(n, n, dtype=np.intp)  # n stands for no colour yet
    taken_by = np.full(n + 1, -1)
    own, used, start, size = stars.indptr.tolist(), 0, 0, 256
    while start < stars.shape[0]:
        reach = stars[start : start + size]
        for _ in range(distance):
            reach = reach @ links
        bounds = reach.indptr.tolist()
        for row, star in enumerate(range(start, start + reach.shape[0])):
            taken_by[colour.take(reach.indices[bounds[row] : bounds[row + 1]])] = star
            units = stars.indices[own[star] : own[star + 1]]
            free = np.flatnonzero(taken_by[: used + len(units)] != star)[: len(units)]
            colour[units], used = free, max(used, int(free[-1]) + 1)
        start += reach.shape[0]
        size = max(16, BLOCK_VALUES * reach.shape[0] // reach.nnz)
    return colour
