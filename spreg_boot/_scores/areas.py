"""The robust scores at zero, after effects for areas.

Such effects make the residuals of an area's units opposed, and those units are
neighbours, so ``e'G e`` has a mean far below zero that depends on each variance. With J
removing the effects, the score subtracts the sum of ``h_i e_i**2`` for the h that gives
``J (G - diag(h)) J`` a zero diagonal. A lag's score ``e'G y`` also meets the errors
through the estimated effects, so its h gives ``J G - J diag(h) J`` one.

In a panel, i runs over "parts": a unit's periods within one level, summed along the
level's dummy. That is one cell under region-by-year effects, and the whole unit under
effects that last. Arrays have n rows, P parts and m samples.
"""

import numpy as np
from scipy import sparse

from .._lazy import lazy
from .._linalg.projection import indicators, unit_dummies
from .._linalg.tall import dot
from .._models.layout import Layout
from .._models.samples import Refits
from .._types import Array, Matrix
from .scorer import Scorer


class Areas:
    """One category's ``levels`` in a layout's rows, as (units, periods)."""

    def __init__(self, layout: Layout, levels: Array) -> None:
        self._layout, self._levels = layout, levels
        count = int(levels.max()) + 1
        keys = np.arange(layout.units)[:, None] * count + levels
        keys, part = np.unique(keys.ravel(), return_inverse=True)
        self._level, self._are_cells = keys % count, len(keys) == layout.rows
        self.dummies = unit_dummies(levels.ravel(), layout.constant)
        self.parts = unit_dummies(part, layout.constant)  # (n, P)
        self._part = part
        # Each part's entry in its level's dummy, whose length is one.
        self.lengths = self.parts.T @ self.dummies.data

    def lag_within(self, matrix: Matrix) -> Array:
        """A matrix without its diagonal, times each part's level's dummy, (P,)."""
        links = sparse.coo_array(matrix)
        values = self._layout.paths(self.dummies.data)[links.col]
        values *= self._levels[links.row] == self._levels[links.col]
        entries = links.data * (links.row != links.col)
        lagged = indicators(links.row, entries, self._layout.units).T @ values
        return self.parts.T @ lagged.ravel()

    def _by_level(self, values: Array) -> Array:
        """Each part gets the sum over its level."""
        return np.bincount(self._level, values)[self._level]

    def _unmixed(self, squares: Array) -> Array:
        """Solve (J * J) h = squares, by Sherman and Morrison's formula in each level.

        Two parts have one residual between them, and so share one h.
        """
        shares, counts = self.lengths**2, self._by_level(1.0 * (self.lengths > 0))
        diagonal = 1 - 2 * shares
        diagonal[np.abs(diagonal) < 1e-8] = 1e-8  # a part with half of all the weight
        core = np.where(counts > 2, 1 + self._by_level(shares**2 / diagonal), 1)
        shared = self._by_level(shares * squares / diagonal) / core
        own = (squares - shares * shared) / diagonal
        return np.where(counts > 2, own, self._by_level(squares))

    def centres(self, matrix: Matrix) -> tuple[Array, Array]:
        """The h of an error's score and of a lag's, for one generator."""
        c, rows, columns = self.lengths, *map(self.lag_within, (matrix, matrix.T))
        both = c * c * self._by_level(c * rows) - c * (rows + columns)
        return self._unmixed(both), self._unmixed(-c * columns)

    def times_centres(self, h: Array, e: Array) -> Array:
        if self._are_cells:
            return h[self._part, None] * e
        return self.parts @ (h[:, None] * (self.parts.T @ e))

    @lazy
    def shares_left(self) -> Array:
        """The share of each unit's variance that J leaves, (units, 1)."""
        layout = self._layout
        left = (1 - self.lengths**2)[self._part] * (layout.constant > 0)
        counts = np.count_nonzero(layout.paths(left > 1e-9), axis=1)
        sums = layout.paths(left).sum(axis=1)
        return np.where(counts, sums / np.maximum(counts, 1), 1)[:, None]


def _prepared(scorer: Scorer) -> tuple[Areas, list[Array]]:
    """The areas, and each term's h."""
    if Areas not in scorer.memo:
        layout, squares = scorer.layout, scorer.generators.squares
        assert layout.areas is not None
        areas = Areas(layout, layout.areas)
        both = {G: areas.centres(G.matrix) for G in set(squares.values())}
        centres = [both[squares[j]][j < scorer.p] for j in range(scorer.quadratic)]
        scorer.memo[Areas] = areas, centres
    return scorer.memo[Areas]


def centred_by_areas(
    scorer: Scorer, refits: Refits
) -> tuple[list[Array], dict[tuple[int, int], Array]]:
    """What ``halves`` and ``pair_sums`` give, for ``R = J (G + G' - 2 diag(h)) J``.

    R is dense within and between adjoining areas, so the sums over pairs come from the
    halves, whose squares have a quarter of their mean. A residual is smaller than its
    error, which the sums make up for.
    """
    (areas, centres), e = _prepared(scorer), refits.e
    terms, halves = list(range(scorer.quadratic)), []
    for r, h in zip(scorer.generators.symmetric(e, terms), centres, strict=True):
        own = areas.times_centres(-2 * h, e)
        own += r
        own -= areas.dummies @ (areas.dummies.T @ own)
        own *= e
        half = scorer.layout.by_unit(own) / 2
        # If the areas are the weights' own groups, all that is left is rounding.
        half[:, dot(half, half) < 1e-20 * dot(r, r) * refits.s2] = 0
        halves.append(half)
    factors = 12 / areas.shares_left - 8
    return halves, {
        (j, k): dot(factors * halves[j], halves[k]) for k in terms for j in range(k + 1)
    }
