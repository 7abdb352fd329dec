"""A smooth function of one parameter, tabulated where it is asked for.

The nodes form a grid that crowds towards the interval's ends, where the functions
of a spatial parameter have their poles. Each cell has the polynomial through the nodes
around it, and is halved until its last term is within the tolerance. So a value
depends on its point alone, and every model, row and draw shares the same nodes.
Points are (s,), and a function's values may have any shape.
"""

from collections.abc import Callable
from functools import cache
from math import comb, factorial
from threading import Lock

import numpy as np

from .._types import Array

# The width of the widest cells, in the coordinate. Functions of a spatial parameter
# are smooth enough that most cells pass at this width or after one halving.
_STEP = 0.125
# A cell that still fails after this many halvings is next to a pole below zero, and
# its points are computed directly.
_HALVINGS = 7


@cache
def _stencil(points: int) -> tuple[Array, Array, Array]:
    """A cell's nodes, their map to powers on [0, 1], and to the last term's size."""
    offsets = np.arange(points) - (points // 2 - 1)
    difference = [(-1) ** j * comb(points - 1, j) for j in range(points)]
    peak = np.abs(0.5 - offsets[:-1]).prod() / factorial(points - 1)
    powers = np.linalg.inv(np.vander(offsets.astype(float), increasing=True))
    return offsets, powers, peak * np.array(difference)


class Table:
    """``function`` takes (s,) points below ``pole`` to (s, ...) values.

    ``excess`` says how many times the tolerance an error is, given it and the values
    at the cell's start. A cell's polynomial passes through this many ``points``, and
    the widest cells have this ``step``.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        pole: float,
        excess: Callable[[Array, Array], float],
        *,
        points: int,
        step: float = _STEP,
    ) -> None:
        self._function, self._pole, self._excess = function, pole, excess
        self._points, self._step = points, step
        self._nodes: dict[float, Array] = {}
        self._cells: dict[tuple[int, int], Array | None] = {}
        self._lock = Lock()

    def _cell(self, level: int, index: int) -> Array | None:
        """The cell's coefficients, or None if it must be halved."""
        with self._lock:
            if (level, index) not in self._cells:
                offsets, powers, last = _stencil(self._points)
                places = ((index + offsets) / 2**level).tolist()
                if missing := [place for place in places if place not in self._nodes]:
                    x = -self._pole * np.expm1(-self._step * np.array(missing))
                    self._nodes.update(zip(missing, self._function(x), strict=True))
                values = np.array([self._nodes[place] for place in places])
                flat, cell = values.reshape(len(values), -1), None
                if np.isfinite(flat).all():
                    cell = (powers @ flat).reshape(values.shape)
                    error = np.abs(last @ flat).reshape(values.shape[1:])
                    cell = cell if self._excess(error, cell[0]) <= 1 else None
                self._cells[level, index] = cell
            return self._cells[level, index]

    def _locate(self, x: Array) -> tuple[list[Array], Array, Array, Array]:
        """The cells, and each point's cell (-1 for none), place in it, and width."""
        with np.errstate(divide="ignore", invalid="ignore"):
            t = -np.log1p(-x / self._pole)
        cells: list[Array] = []
        which, place, width = np.full(len(x), -1), np.zeros(len(x)), np.ones(len(x))
        rows = np.flatnonzero(np.isfinite(t))
        for level in range(_HALVINGS + 1):
            if not len(rows):
                break
            scaled = t[rows] * (2**level / self._step)
            index = np.floor(scaled).astype(np.intp)
            first = index.min()
            number = np.full(index.max() - first + 1, -1)
            for j in np.flatnonzero(np.bincount(index - first)).tolist():
                if (cell := self._cell(level, first + j)) is not None:
                    number[j] = len(cells)
                    cells.append(cell)
            which[rows], place[rows] = number[index - first], scaled - index
            width[rows] = self._step / 2**level
            rows = rows[which[rows] < 0]
        return cells, which, place, width

    def values(self, x: Array) -> Array:
        """The function, (..., s). Where no cell serves, it is called itself."""
        cells, which, place, _ = self._locate(x)
        powers = place ** np.arange(self._points)[:, None]
        if len(cells) == 1 and not which.any():
            return np.tensordot(cells[0], powers, (0, 0))
        left = which < 0
        exact = np.moveaxis(self._function(x[left]), 0, -1) if left.any() else None
        if not cells:
            assert exact is not None
            return exact
        # One product for all cells is quicker than filling scattered columns.
        weights = np.zeros((len(cells), self._points, len(x)))
        weights[which, :, np.arange(len(x))] = powers.T
        result = np.tensordot(np.array(cells), weights, ((0, 1), (0, 1)))
        if exact is not None:
            result[..., left] = exact
        return result

    def expansion(self, x: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        """Which points a cell serves, and a scalar function's value and derivatives."""
        cells, which, place, width = self._locate(x)
        served = which >= 0
        if not cells:
            return served, (np.empty(0),) * 3
        x, which, place, width = (part[served] for part in (x, which, place, width))
        c = np.array(cells).T.take(which, axis=1)
        value, slope, curve = c[-1] * place + c[-2], c[-1], 0.0
        for coefficient in c[-3::-1]:  # Horner's rule, carried to two derivatives
            curve = curve * place + 2 * slope
            slope = slope * place + value
            value = value * place + coefficient
        stretch = 1 / ((self._pole - x) * width)  # the slope of the place in x
        return served, (value, slope * stretch, (curve + slope * width) * stretch**2)


def absolute(tolerance: float, error: Array, _: Array) -> float:
    """An ``excess`` for a bound on the mean absolute error."""
    return float(error.mean()) / tolerance


def relative(tolerance: float, error: Array, values: Array) -> float:
    """An ``excess`` for a bound on each error, as a share of one plus the value."""
    return float((error / (1 + np.abs(values))).max()) / tolerance
