"""A smooth function of two parameters, tabulated where it is asked for.

It is what ``table`` is for one parameter. The plane is cut into squares, and each has
the Chebyshev series through a grid of nodes inside it. A square whose last terms are
too large, as next to a pole, is quartered. So a value depends on its point alone, and
every row and draw shares the same nodes. Points are (s, 2).
"""

from collections.abc import Callable
from threading import Lock

import numpy as np
from numpy.polynomial import chebyshev

from .._types import Array
from .newton import Expansion

# The side of the largest squares, in units of the scale, and how often one may be
# quartered. A smaller one would cost more nodes than its few points save.
_SIDE, _QUARTERINGS = 0.6, 2
# They include the edges, so that neighbouring squares of one size meet without a step.
_NODES = chebyshev.chebpts2(8)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
# They take a series to itself, and to those of its first two derivatives.
_DERIVATIVES = np.array(
    [
        np.pad(chebyshev.chebder(np.eye(len(_NODES)), j), ((0, j), (0, 0)))
        for j in range(3)
    ]
)


class Patches:
    """``function`` takes points to (s,) values, which are not finite past a pole."""

    def __init__(
        self, function: Callable[[Array], Array], scale: Array, tolerance: float
    ) -> None:
        self._function = function
        self._scale = scale
        self._tolerance = tolerance
        self._series: dict[tuple[int, ...], Array | None] = {}
        self._lock = Lock()

    def _fitted(self, corner: Array, side: Array) -> Array | None:
        """One square's coefficients, or None if it must be quartered."""
        grid = np.stack(np.meshgrid(_NODES, _NODES, indexing="ij"), axis=-1)
        points = corner + side * (grid + 1) / 2
        # Most squares that fail reach past a pole, which their corners show.
        if not np.isfinite(
            self._function(
                points[:: len(_NODES) - 1, :: len(_NODES) - 1].reshape(-1, 2)
            )
        ).all():
            return None
        values = self._function(points.reshape(-1, 2)).reshape(grid.shape[:2])
        if not np.isfinite(values).all():
            return None
        series = _TO_SERIES @ values @ _TO_SERIES.T
        last = np.abs(series[-1]).sum() + np.abs(series[:, -1]).sum()
        return series if last <= self._tolerance else None

    def expansion(self, points: Array) -> tuple[Array, Expansion]:
        """Which points a square serves, and the function's expansion at those."""
        found = Expansion.undefined(*points.shape)
        served = np.zeros(len(points), dtype=bool)
        for level in range(_QUARTERINGS + 1):
            side = self._scale * _SIDE / 2**level
            left = np.flatnonzero(~served)
            squares = np.floor(points[left] / side).astype(int)
            for square in np.unique(squares, axis=0):
                with self._lock:
                    if (key := (level, *square.tolist())) not in self._series:
                        self._series[key] = self._fitted(square * side, side)
                if (series := self._series[key]) is not None:
                    rows = left[(squares == square).all(axis=1)]
                    x = 2 * (points[rows] / side - square) - 1
                    found.put(rows, _expanded(series, x, 2 / side))
                    served[rows] = True
        return served, found.take(served)


def _expanded(series: Array, x: Array, stretch: Array) -> Expansion:
    """At (s, 2) places in the square. ``stretch`` has their slopes in the points."""

    # Each basis polynomial and its first two derivatives, (3, s, terms) for each axis.
    basis = chebyshev.chebvander(x.T, len(series) - 1)[:, None] @ _DERIVATIVES
    first, second = basis * (stretch[:, None] ** np.arange(3))[..., None, None]

    def part(i: int, j: int) -> Array:
        return (first[i] @ series * second[j]).sum(axis=1)

    mixed = part(1, 1)
    hessian = np.column_stack([part(2, 0), mixed, mixed, part(0, 2)])
    return Expansion(
        part(0, 0), np.column_stack([part(1, 0), part(0, 1)]), hessian.reshape(-1, 2, 2)
    )
