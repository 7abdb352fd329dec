"""What time effects change in the sums over pairs of units.

Residuals are then ``J eps``, where J removes the mean, and the robust score is
``eps' R* eps / 2`` in the independent errors. ``R* = J (G + G' - 2 diag(h)) J`` has a
zero diagonal and zero row sums, and elsewhere ``R*_il = R_il - s_i - s_l``, where the
offsets s are G's diagonal less the centres h. It is R* that belongs in a variance. R
also counts the constant, which J removes: that is one direction in N, but the one in
which G is largest, and on 48 states it makes a standard error a tenth too small.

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
from .centres import centres_of
from .generators import Generators


def _times_offsets(lower: Matrix, s: Array) -> Matrix:
    """A sparse matrix with entry (i, l) multiplied by s_i + s_l."""
    scale = sparse.diags_array(s)
    return scale @ lower + lower @ scale


class TimeEffects:
    """The steps from R to R*, for the generators at one theta or a stack of them."""

    def __init__(self, generators: Generators, layout: Layout) -> None:
        self._generators, self._layout = generators, layout
        self.centres = centres_of(generators, layout)
        self._offsets = list(map(np.subtract, generators.diagonals, self.centres))
        self._links: dict[tuple[int, int], Matrix] = {}

    def _paths(self, e: Array) -> Array:
        """(..., n, m) values with one row for each unit."""
        return e.reshape(*e.shape[:-2], self._layout.units, -1)

    def half(self, j: int, refits: Refits) -> Array:
        """What R* adds to e * (R e) / 2, summed over each unit's rows."""
        s, e = self._offsets[j][..., None], refits.e
        paths = self._paths(e)
        shared = (paths * (transpose(s) @ paths)).reshape(e.shape)
        return s * self._layout.by_unit(refits.u) - self._layout.by_unit(shared) / 2

    def past(self, j: int, e: Array, position: Array | None) -> Array:
        """What R* adds to tril(R, -1) e, for units listed at ``position``."""
        rank = np.arange(self._layout.units) if position is None else position
        s, paths = self._offsets[j][..., None], self._paths(e)

        def earlier(values: Array) -> Array:
            ordered = values[..., np.argsort(rank), :]
            return ordered.cumsum(axis=-2)[..., rank, :] - values

        return -(s * earlier(paths) + earlier(s * paths)).reshape(e.shape)

    @lazy
    def crosses(self) -> Array:
        """diag(R*_j G_k), laid out as the generators' own."""
        generators, rows = self._generators, []
        for s in self._offsets:
            images = generators.times(np.stack([s**0, s], axis=-1), transposed=True)
            rows += [
                s * (2 * diagonal - image[..., 0]) - image[..., 1]
                for diagonal, image in zip(generators.diagonals, images, strict=True)
            ]
        return generators.crosses + np.stack(rows, axis=-2)

    def _whole(self, j: int) -> Array:
        R, s = self._generators.entries(j), self._offsets[j]
        R = (R + R.T).toarray() if sparse.issparse(R) else R
        return (R - s[..., None] - s[..., None, :]) * (1 - np.eye(s.shape[-1]))

    def _new_links(self, j: int, k: int) -> Matrix:
        left, right = map(self._generators.entries, (j, k))
        is_long = self._layout.periods >= self._layout.units
        if is_long or not (sparse.issparse(left) and sparse.issparse(right)):
            return self._whole(j) * self._whole(k)
        mixed = _times_offsets(left, self._offsets[k])
        mixed += _times_offsets(right, self._offsets[j])
        return sparse.csr_array(self._generators.links(j, k) - mixed)

    def links(self, j: int, k: int) -> Matrix:
        """R*_j * R*_k. If sparse, its lower triangle, less what ``all_pairs`` sums."""
        if (j, k) not in self._links:
            self._links[j, k] = self._new_links(j, k)
        return self._links[j, k]

    def all_pairs(self, j: int, k: int, refits: Refits) -> Array:
        """The sum over pairs of (s_i + s_l)_j (s_i + s_l)_k (sum_t e_it e_lt)**2.

        It needs only products of the periods with each other, and none of the units.
        """
        layout, one, other = self._layout, self._offsets[j], self._offsets[k]
        paths = refits.e.reshape(layout.units, layout.periods, -1).transpose(2, 0, 1)
        paths = np.ascontiguousarray(paths)

        def periods(weights: Array) -> Array:
            return transpose(paths) @ (weights[:, None] * paths)

        total = periods(one * other) * periods(one**0) + periods(one) * periods(other)
        own = layout.by_unit(refits.u)
        return 2 * total.sum(axis=(1, 2)) - 4 * dot((one * other)[:, None] * own, own)
