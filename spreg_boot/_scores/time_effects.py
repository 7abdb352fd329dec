"""What time effects change in the sums over pairs of units.

Residuals are then ``J eps``, where J removes a direction c, which is a constant unless
there are case weights. The robust score is ``eps' R* eps / 2`` in the independent
errors. ``R* = J (G + G' - 2 diag(h)) J`` has a zero diagonal, and elsewhere ``R*_il =
R_il - s_i c_l - c_i s_l``, where the offsets s are G's diagonal less the centres h,
over c. It is R* that belongs in a variance. R also counts c, which J removes: that is
one direction in N, but the one in which G is largest, and on 48 states it makes a
standard error a tenth too small.

R* is dense even where R is sparse, so each sum is R's own and a few terms in s.
"""

import numpy as np
from scipy import sparse

from .._lazy import lazy
from .._linalg.quadratic_form import transpose
from .._linalg.tall import dot
from .._models.layout import Layout
from .._models.samples import Refits
from .._types import Array, Matrix
from .generators import Generators


class TimeEffects:
    """The steps from R to R*, for the generators at one theta or a stack of them."""

    def __init__(self, generators: Generators, layout: Layout, c: Array) -> None:
        self._generators, self._layout, self._c = generators, layout, c
        self.centres = layout.centres(generators)
        pairs = zip(generators.diagonals, self.centres, strict=True)
        self._offsets = [(diagonal - h) / c for diagonal, h in pairs]
        self._links: dict[tuple[int, int], Matrix] = {}

    def _times_offsets(self, lower: Matrix, j: int) -> Matrix:
        """A sparse matrix with entry (i, l) multiplied by s_i c_l + c_i s_l."""
        s, c = map(sparse.diags_array, (self._offsets[j], self._c))
        return s @ lower @ c + c @ lower @ s

    def _paths(self, e: Array) -> Array:
        """(..., n, m) values with one row for each unit."""
        return e.reshape(*e.shape[:-2], self._layout.units, -1)

    def half(self, j: int, refits: Refits) -> Array:
        """What R* adds to e * (R e) / 2, summed over each unit's rows."""
        s, e = self._offsets[j][..., None], refits.e
        paths = self._paths(e)
        shared = (paths * (transpose(s) @ paths)).reshape(e.shape)
        own, shared = map(self._layout.by_unit, (refits.u, shared))
        return self._c[:, None] * (s * own - shared / 2)

    def past(self, j: int, e: Array, position: Array | None) -> Array:
        """What R* adds to tril(R, -1) e, for units listed at ``position``."""
        rank = np.arange(self._layout.units) if position is None else position
        s, paths = self._offsets[j][..., None], self._paths(e)

        def earlier(values: Array) -> Array:
            ordered = values[..., np.argsort(rank), :]
            return ordered.cumsum(axis=-2)[..., rank, :] - values

        c = self._c[:, None]
        return -(s * earlier(c * paths) + c * earlier(s * paths)).reshape(e.shape)

    @lazy
    def crosses(self) -> Array:
        """diag(R*_j G_k), laid out as the generators' own."""
        generators, rows = self._generators, []
        for s in self._offsets:
            c = np.broadcast_to(self._c, s.shape)
            images = generators.times(np.stack([c, s], axis=-1), transposed=True)
            rows += [
                s * (2 * c * diagonal - image[..., 0]) - c * image[..., 1]
                for diagonal, image in zip(generators.diagonals, images, strict=True)
            ]
        return generators.crosses + np.stack(rows, axis=-2)

    def _whole(self, j: int) -> Array:
        R, s = self._generators.entries(j), self._offsets[j]
        R = (R + R.T).toarray() if sparse.issparse(R) else R
        outer = s[..., None] * self._c
        return (R - outer - transpose(outer)) * (1 - np.eye(s.shape[-1]))

    def _new_links(self, j: int, k: int) -> Matrix:
        left, right = map(self._generators.entries, (j, k))
        is_long = self._layout.rows >= self._layout.units**2
        if is_long or not (sparse.issparse(left) and sparse.issparse(right)):
            return self._whole(j) * self._whole(k)
        mixed = self._times_offsets(left, k) + self._times_offsets(right, j)
        return sparse.csr_array(self._generators.links(j, k) - mixed)

    def links(self, j: int, k: int) -> Matrix:
        """R*_j * R*_k. If sparse, its lower triangle, less what ``all_pairs`` sums."""
        if (j, k) not in self._links:
            self._links[j, k] = self._new_links(j, k)
        return self._links[j, k]

    def all_pairs(self, j: int, k: int, refits: Refits) -> Array:
        """The sum over pairs of both terms' s_i c_l + c_i s_l and (sum_t e_it e_lt)**2.

        It needs only products of the periods with each other, and none of the units.
        """
        layout, one, other = self._layout, self._offsets[j], self._offsets[k]
        paths = np.ascontiguousarray(layout.histories(refits.e).transpose(2, 0, 1))

        def periods(weights: Array) -> Array:
            return transpose(paths) @ (weights[:, None] * paths)

        c = self._c
        total = periods(one * other) * periods(c * c)
        total += periods(c * one) * periods(c * other)
        own = c[:, None] * layout.by_unit(refits.u)
        return 2 * total.sum(axis=(1, 2)) - 4 * dot((one * other)[:, None] * own, own)


def time_effects_in(layout: Layout, generators: Generators) -> TimeEffects | None:
    if layout.removed is None or not generators.size:
        return None
    return TimeEffects(generators, layout, layout.removed)
