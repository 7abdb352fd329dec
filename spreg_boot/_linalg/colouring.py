"""Colours for a graph's units, such that units of one colour are far apart."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._types import Array, Matrix

_REACH_ENTRIES = 2**22  # of the neighbourhoods that are held at once
_CLUSTER = 6  # units


def _by_component(links: Matrix) -> Array:
    """Each unit's place within its connected component."""
    labels = csgraph.connected_components(links, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    colour = np.empty(len(labels), dtype=np.intp)
    colour[order] = np.arange(len(labels)) - np.searchsorted(
        labels[order], labels[order]
    )
    return colour


def _clusters(links: Matrix) -> Matrix:
    """Small groups of neighbours, one a row, from the best-linked units down."""
    n = links.shape[0]
    bounds, neighbours = links.indptr.tolist(), links.indices
    is_free, units, starts = [True] * n, [], [0]
    for unit in np.argsort(-np.diff(links.indptr), kind="stable").tolist():
        if is_free[unit]:
            is_free[unit] = False
            around = neighbours[bounds[unit] : bounds[unit + 1]].tolist()
            members = [unit, *(j for j in around if is_free[j])][:_CLUSTER]
            for j in members:
                is_free[j] = False
            units += members
            starts.append(len(units))
    parts = (
        np.ones(n, dtype=bool),
        np.array(units, np.int32),
        np.array(starts, np.int32),
    )
    return sparse.csr_array(parts, (len(starts) - 1, n))


def colouring(links: Matrix, distance: int) -> Array:
    """Colours that differ within ``distance`` links, or for zero within any number.

    ``links`` is symmetric and has a diagonal. The choice is greedy. A few neighbours
    share one search of their surroundings, which is what takes the time.
    """
    if not distance:
        return _by_component(links)
    n, clusters = links.shape[0], _clusters(links)
    colour = np.full(n, n, dtype=np.intp)
    taken_by = np.full(n + 1, -1)
    own, used, start, size = clusters.indptr.tolist(), 0, 0, 256
    while start < clusters.shape[0]:
        reach = clusters[start : start + size]
        for _ in range(distance):
            reach = reach @ links
        bounds = reach.indptr.tolist()
        for row, j in enumerate(range(start, start + reach.shape[0])):
            taken_by[colour.take(reach.indices[bounds[row] : bounds[row + 1]])] = j
            members = clusters.indices[own[j] : own[j + 1]]
            free = (taken_by[: used + len(members)] != j).nonzero()[0][: len(members)]
            colour[members] = free
            used = max(used, int(free[-1]) + 1)
        start += reach.shape[0]
        size = max(16, _REACH_ENTRIES * reach.shape[0] // reach.nnz)
    return colour
