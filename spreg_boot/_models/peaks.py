"""The peaks of a likelihood on a grid, and the best of each sample's.

Heights are (m, points) for m samples. A list of s peaks comes with ``owner`` (s,), the
sample of each.
"""

from collections.abc import Sequence

import numpy as np

from .._types import Array


def is_peak(heights: Array, shape: Sequence[int], *, once: bool = False) -> Array:
    """Which points are as high as all their neighbours, on a grid of this shape.

    With ``once``, a flat stretch of a line has one peak, at its start.
    """
    around = grid = heights.reshape(len(heights), *shape)
    for axis in range(1, grid.ndim):
        line = around.swapaxes(0, axis)
        widest = line.copy()
        np.maximum(widest[1:], line[:-1], out=widest[1:])
        np.maximum(widest[:-1], line[1:], out=widest[:-1])
        around = widest.swapaxes(0, axis)
    found = (grid >= around).reshape(heights.shape)
    if once:
        found[:, 1:] &= heights[:, 1:] > heights[:, :-1]
    return found


def best_peaks(
    heights: Array, shape: Sequence[int], gap: float, most: int | None = None
) -> tuple[Array, Array]:
    """The owners and places of the peaks within ``gap`` of their sample's highest.

    Each sample has at least one and at ``most`` so many, with its highest first.
    """
    heights = np.fmax(heights, -1e300)
    is_close = heights >= heights.max(axis=1, keepdims=True) - gap
    owner, place = np.nonzero(is_peak(heights, shape) & is_close)
    order = np.lexsort((-heights[owner, place], owner))
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    order = order[rank < (most or len(owner))]
    return owner[order], place[order]


def firsts(owner: Array) -> Array:
    """Where each run of one owner begins."""
    return np.flatnonzero(np.diff(owner, prepend=-1))


def best_of(owner: Array, *keys: Array) -> Array:
    """The place of each sample's peak with the lowest keys. The first key leads."""
    order = np.lexsort((*keys[::-1], owner))
    return order[firsts(owner[order])]
