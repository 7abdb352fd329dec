"""Triangular solves for a block of right-hand sides, a stage of rows at a time.

SuperLU takes one column at a time. Rows of one height in the elimination tree do not
depend on each other, so one sparse product serves them for all columns, three times
as fast. Near the tree's top the heights have few rows, and several make one stage,
whose own triangle is inverted. This is level scheduling (Anderson and Saad 1989).
Values are (N, c).
"""

from copy import copy
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._progress import checkpoint
from .._types import Array, Matrix
from .sizes import BLOCK_VALUES, LEAST_WIDTH

# The most rows in a stage that joins several heights. Up to here inverting its dense
# triangle costs less than a sparse product for each height.
_STAGE_ROWS = 72

# Its rows, the matrix that takes earlier rows out of them, and the inverse of their own
# triangle if they have one.
Stage = tuple[slice, Matrix, Array | None]


def _parents(pattern: Matrix) -> list[int]:
    """The elimination tree of a symmetric pattern, by Liu's algorithm. Roots have n.

    A numerical factor would not do: on a large map its far entries underflow.
    """
    n, lower = pattern.shape[0], sparse.tril(pattern, -1, "csr").tocoo()
    parents, ancestors = [n] * n, [n] * n
    for row, node in zip(lower.row.tolist(), lower.col.tolist(), strict=True):
        while node < row:
            above, ancestors[node] = ancestors[node], row
            if above == n:
                parents[node] = row
            node = above
    return parents


def stages_of(pattern: Matrix, units: Array) -> tuple[Array, list[int]]:
    """The rows of a pattern's factors by their height, and where each stage starts.

    Rows of one height follow the order of their ``units``, which the cache likes.
    """
    heights = [0] * (pattern.shape[0] + 1)
    for row, parent in enumerate(_parents(pattern)):
        if heights[row] >= heights[parent]:
            heights[parent] = heights[row] + 1
    bounds, total = [0], 0
    for size in np.bincount(heights[:-1]).tolist():
        if total > bounds[-1] and total + size - bounds[-1] > _STAGE_ROWS:
            bounds.append(total)
        total += size
    return np.lexsort((units, np.array(heights[:-1]))), [*bounds, total]


class Schedule:
    """A triangular pattern cut into stages. Factors at every theta share it."""

    def __init__(self, factor: Matrix, order: Array, bounds: list[int]) -> None:
        self._pattern = factor.indptr, factor.indices
        place, entries = np.argsort(order).astype(np.int32), factor.tocoo()
        rows, columns = place[entries.row], place[entries.col]
        stage = np.repeat(np.arange(len(bounds) - 1, dtype=np.int32), np.diff(bounds))
        is_inside = (stage[rows] == stage[columns]) & (rows != columns)
        inner, outer = (
            sparse.csr_array(
                (own.astype(factor.indptr.dtype), (rows[own], columns[own])),
                factor.shape,
            )
            for own in map(np.flatnonzero, (is_inside, ~is_inside))
        )
        self._is_lower, self._sources = bool((rows >= columns).all()), outer.data
        self._diagonal = np.flatnonzero((rows == columns)[outer.data])
        self._stages = []
        inner_rows = np.repeat(np.arange(len(order)), np.diff(inner.indptr))
        for start, stop in pairwise(bounds):
            span, own = (slice(*m.indptr[[start, stop]]) for m in (outer, inner))
            starts = outer.indptr[start : stop + 1] - span.start
            parts = (
                np.ones(span.stop - span.start, dtype=bool),
                outer.indices[span],
                starts,
            )
            pattern = sparse.csr_array(parts, (stop - start, len(order)))
            places = inner_rows[own] - start, inner.indices[own] - start
            self._stages.append(
                (slice(start, stop), span, pattern, places, inner.data[own])
            )

    def fits(self, factor: Matrix) -> bool:
        return all(map(np.array_equal, self._pattern, (factor.indptr, factor.indices)))

    def filled(self, values: Array, scale: Array | None = None) -> list[Stage]:
        """The stages of the unit triangle with these values, applied after a scale."""
        data, stages = -values[self._sources], []
        data[self._diagonal] = 1 if scale is None else scale

        def rounded(entries: Array) -> Array:
            """Much of the fill is far below the rounding, and is dropped."""
            return entries * (np.abs(entries) > np.finfo(float).eps / 100)

        data = rounded(data)
        for rows, span, pattern, places, sources in self._stages:
            if scale is None and pattern.nnz == pattern.shape[0] and not len(sources):
                continue
            block, inverse = copy(pattern), None
            block.data = data[span]
            if not block.data.all():
                block = block.copy()
                block.eliminate_zeros()
            if len(sources):
                triangle = np.eye(rows.stop - rows.start, order="F")
                triangle[places] = values[sources]
                inverse = rounded(
                    lapack.dtrtri(triangle, self._is_lower, True, True)[0]
                )
            stages.append((rows, block, inverse))
        return stages


class Sweeps:
    """Solves with two triangles, which are given stage by stage."""

    def __init__(
        self, order: tuple[Array, Array], lower: list[Stage], upper: list[Stage]
    ) -> None:
        self._order, self._inverse_order = order
        self._stages = lower + upper[::-1]

    def _solve(self, values: Array) -> Array:
        checkpoint()
        x = values.take(self._order, axis=0, mode="wrap")
        for rows, block, inverse in self._stages:
            if inverse is None:
                x[rows] = block @ x
            else:
                np.matmul(inverse, block @ x, out=x[rows])
        return x.take(self._inverse_order, axis=0, mode="wrap")

    def __call__(self, values: Array) -> Array:
        width = max(LEAST_WIDTH, 2 * BLOCK_VALUES // len(values))
        if values.shape[1] < 2 * width:
            return self._solve(values)
        result = np.empty_like(values, order="C")
        for start in range(0, values.shape[1], width):
            part = slice(start, start + width)
            result[:, part] = self._solve(values[:, part])
        return result
