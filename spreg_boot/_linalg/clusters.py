"""Cut a map into compact clusters of about equal size, from its links alone.

A part is halved across its longest axis: units are ranked by how much nearer they are
to one end of that axis than to the other. The ends are found as in George and Liu's
(1979) search for a pseudo-peripheral node, and distances count links.
"""

import numpy as np
from scipy.sparse import csgraph

from .._types import Array, Matrix


def _along_longest_axis(links: Matrix) -> Array:
    """The units from one end of the largest connected piece, and then the others."""
    piece = csgraph.connected_components(links)[1]
    is_largest = piece == np.bincount(piece).argmax()
    end, distances = int(is_largest.argmax()), []
    for _ in range(3):
        steps = csgraph.dijkstra(links, indices=end, unweighted=True)
        distances.append(np.where(is_largest, steps, -1))
        end = int(distances[-1].argmax())
    return np.lexsort((distances[1] - distances[2], piece, ~is_largest))


def cluster_leaders(links: Matrix, size: float) -> Array:
    """For each unit, the first unit of its cluster. ``links`` is symmetric."""
    n = links.shape[0]
    leaders, parts = np.empty(n, dtype=np.intp), [(np.arange(n), links)]
    while parts:
        units, own = parts.pop()
        if (count := round(len(units) / size)) < 2:
            leaders[units] = units.min()
            continue
        order = _along_longest_axis(own)
        for half in np.split(order, [len(units) * (count // 2) // count]):
            parts.append((units[half], own[half][:, half]))
    return leaders
