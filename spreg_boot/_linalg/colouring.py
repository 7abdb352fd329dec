"""Colours for a graph's n units, such that units of one colour are far apart.

Units of one colour can share a probe vector (Tang and Saad 2012), so fewer colours mean
fewer solves. The colouring is greedy: each unit takes the first colour that no unit
within the distance has. The result is an (n,) array of colours from zero.
"""

import numpy as np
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


def colouring(links: Matrix, distance: int) -> Array:
    """Colours that differ within ``distance`` links, or for zero within any number.

    ``links`` is symmetric and has a diagonal.
    """
    if not distance:
        return _by_component(links)
    n = links.shape[0]
    colour = np.full(n, n, dtype=np.intp)  # n stands for no colour yet
    taken_by = np.full(n + 1, -1)
    used, start, size = 0, 0, 256
    while start < n:
        reach = links[start : start + size]
        for _ in range(distance - 1):
            reach = reach @ links
        bounds = reach.indptr.tolist()
        for row, unit in enumerate(range(start, start + reach.shape[0])):
            taken_by[colour.take(reach.indices[bounds[row] : bounds[row + 1]])] = unit
            colour[unit] = free = int((taken_by[: used + 1] != unit).argmax())
            used = max(used, free + 1)
        start += reach.shape[0]
        size = max(16, BLOCK_VALUES * reach.shape[0] // reach.nnz)
    return colour
