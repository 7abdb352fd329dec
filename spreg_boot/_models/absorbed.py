"""The layout of a fit with any absorbed effects, or with several rows in a cell.

Rows that share a unit and a period collapse to their weighted mean, with the sum of
their precisions. The tests are those of the cells, which lose each category's effects
by an exact projection. A category that varies within cells is first removed from the
rows, and every draw repeats that step by sparse products, without visiting them.

Arrays have n of the user's rows, N units, T periods and k regressors. A is the
(n, N T) matrix with orthonormal columns that collapses scaled rows to scaled cells.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from .._lazy import lazy
from .._linalg.basis import Design, generic
from .._linalg.projection import Projection, connected_groups, indicators, is_nested
from .._linalg.weights import DENSE_SHARE
from .._types import Array, Matrix
from .holes import Holes, reciprocal
from .layout import Layout, Matrices


@dataclass(frozen=True, eq=False)
class RowRegression:
    """The regression on the user's rows. The precisions' scale is that of the cells."""

    y: Array  # (n,)
    x: Array  # (n, k)
    effects: dict[str, Array]  # each category's (n,) codes, by its name
    projection: Projection  # off those effects
    precisions: Array  # (n,), in proportion to the projection's own
    unit: Array  # (n,)
    cell: Array  # (n,), counted unit by unit
    shape: tuple[int, int]  # N and T

    @lazy
    def within(self) -> Array:
        """x and then y, scaled and without the effects, (n, k + 1)."""
        scales = np.sqrt(self.precisions)[:, None]
        return self.projection.centre(np.column_stack([self.x, self.y]) * scales)

    @lazy
    def design(self) -> Design:
        return Design(self.within[:, :-1])

    @lazy
    def residuals(self) -> Array:
        return self.design.residuals(self.within[:, -1].copy())

    @lazy
    def is_exact(self) -> Array:
        """The rows that would have no residual whatever y was."""
        probe = generic(len(self.y))
        return np.abs(self.design.residuals(self.projection.centre(probe))) < 1e-10

    @lazy
    def totals(self) -> Array:
        """Each cell's sum of precisions."""
        return np.bincount(self.cell, self.precisions, np.prod(self.shape))

    @lazy
    def collapse(self) -> Matrix:
        """A."""
        shares = np.sqrt(self.precisions / self.totals[self.cell])
        return indicators(self.cell, shares, len(self.totals))

    def means(self, values: Array) -> Array:
        """The cells' weighted means of (n, c) values, with zeros in the holes."""
        # Counted from one of its rows, so that a cell's equal values stay exactly so.
        own = np.zeros((len(self.totals), values.shape[1]))
        own[self.cell] = values
        summer = indicators(self.cell, self.precisions, len(own)).T
        return (
            own + summer @ (values - own[self.cell]) * reciprocal(self.totals)[:, None]
        )

    @lazy
    def varies_in_cells(self) -> bool:
        """Whether any category does."""
        return not all(is_nested(self.cell, own) for own in self.effects.values())

    def cell_levels(self, codes: Array) -> Array:
        """A level for each cell, whose effects stand for those of this category.

        If most cells lie mostly in one level, as tracts do in school districts, it is
        that one. Any other cell gets the group of cells that its levels connect, whose
        sum the effects remove.
        """
        found = np.zeros(len(self.totals), dtype=np.intp)
        found[self.cell] = codes
        if is_nested(self.cell, codes):
            return found
        parts = self.precisions, (self.cell, codes)
        table = sparse.csr_array(parts, (len(found), codes.max() + 1)).tocoo()
        found = table.shape[1] + connected_groups(table)
        is_most = table.data > (0.5 + 1e-9) * self.totals[table.row]
        if 2 * is_most.sum() > np.count_nonzero(self.totals):
            found[table.row[is_most]] = table.col[is_most]
        return np.unique(found, return_inverse=True)[1]


def _compact(matrix: Matrix) -> Matrix:
    """The faster form to multiply by."""
    is_crowded = matrix.nnz > DENSE_SHARE / 2 * np.prod(matrix.shape)
    return matrix.toarray() if is_crowded else matrix


def _projection(levels: Array, cells: Array) -> Projection:
    categories = [own.ravel() for own in np.moveaxis(levels, 2, 0)]
    return Projection(categories, np.square(cells).ravel())


def _spans(projection: Projection, codes: Array) -> bool:
    """Whether the effects hold those of a category."""
    probe = generic(codes.max() + 1)[codes]
    return bool(np.abs(projection.centre(probe * projection.scales)).max() < 1e-7)


@dataclass(frozen=True, eq=False, kw_only=True)
class Absorbed(Holes):
    """``unit_effects`` and ``time_effects`` say whether the effects hold those.

    The lag of an area's effect is not absorbed, so a lag must see the data as they were
    before the projection. ``fitted_to`` gives the layout what it needs for that.
    """

    source: RowRegression
    places: Array  # (N,): each unit's number in ``source``
    levels: Array  # (N, T, categories)
    projection: Projection  # off those levels' effects
    basis: Array | None = None  # (N, T, k): of the projected regressors
    raw: Array | None = None  # (N, T, k): the same combinations of the regressors
    removed_from_y: Array | None = None  # (N, T), by the projection, on y's own scale

    @property
    def absorbs(self) -> bool:
        return True

    @classmethod
    def of_rows(cls, source: RowRegression) -> Self:
        N, T = source.shape
        plain = Holes.of("none", source.totals.reshape(N, T))
        levels = np.empty((N, T, len(source.effects)), dtype=np.intp)
        for j, codes in enumerate(source.effects.values()):
            levels[..., j] = source.cell_levels(codes).reshape(N, T)
        layout = cls(
            N,
            T,
            scales=plain.scales,
            cells=plain.cells,
            source=source,
            places=np.arange(N),
            levels=levels,
            projection=_projection(levels, plain.cells),
        )
        if T == 1:
            return layout
        unit, time = (
            _spans(layout.projection, codes) for codes in np.divmod(np.arange(N * T), T)
        )
        return replace(layout, unit_effects=unit, time_effects=time)

    def fitted_to(self, design: Design, y: Array, stacked: Array) -> Self:
        """``stacked`` has the design's columns and then y, before the projection."""
        raw = self.unstacked(stacked)
        combined = raw[:, :-1] @ design.coefficients(np.eye(design.k))
        return replace(
            self,
            basis=self.grid(design.basis),
            raw=self.grid(combined),
            removed_from_y=(raw[:, -1] - self.unscaled(y)).reshape(self.cells.shape),
        )

    def reordered(self, order: Array) -> Self:
        moved = super().reordered(order)
        return replace(moved, projection=_projection(moved.levels, moved.cells))

    @lazy
    def size(self) -> int:
        return int(self.present.sum()) - self.projection.rank

    @property
    def has_other_effects(self) -> bool:
        has_level = self.time_effects or (self.length == 1 and self.levels.size > 0)
        own = replace(
            Holes.of("none", self.cells**2),
            unit_effects=self.unit_effects,
            time_effects=has_level,
        )
        return self.size < own.size

    @property
    def has_several_rows(self) -> bool:
        return len(self.source.y) > self.present.sum()

    def describe(self) -> str:
        words = super().describe()
        if self.length == 1 and self.present.all():
            words = f"{self.units} units"
        if self.has_several_rows:
            words = f"{len(self.source.y):,} rows in {words}"
        names = " + ".join(self.source.effects)
        return f"{words}, with fixed effects of {names}" if names else words

    def centre(self, values: Array) -> Array:
        if not values.size:
            return values
        rest = self.projection.centre(values)
        rest[~self.present.ravel()] = 0
        return rest

    def fitted_exactly(self, _: Array) -> Array:
        rows = self.source
        counts = np.bincount(rows.cell, ~rows.is_exact, self.rows)
        return (counts == 0).reshape(self.cells.shape).T.ravel()

    # The scores at zero.

    def _lagged(
        self, action: Callable[[Array], list[Array]], raw: Array
    ) -> list[Array]:
        level = self.per_row(self.level[:, None])
        return [self._scaled(image / level) for image in action(raw * level)]

    def images(
        self, action: Callable[[Array], list[Array]], regressors: Array
    ) -> list[Array]:
        assert self.basis is not None and self.raw is not None
        basis, raw = (own.reshape(self.rows, -1) for own in (self.basis, self.raw))
        return self._lagged(action, raw @ (basis.T @ regressors))

    def images_of_effects(
        self, action: Callable[[Array], list[Array]], shocks: Array, coordinates: Array
    ) -> list[Array]:
        """They are what the projection takes from y, less what it takes from X beta."""
        assert self.basis is not None and self.raw is not None
        assert self.removed_from_y is not None
        basis, raw = (own.reshape(self.rows, -1) for own in (self.basis, self.raw))
        effects = self.unscaled(shocks - self.centre(shocks))
        effects += self.removed_from_y.reshape(-1, 1)
        effects -= (raw - self.unscaled(basis)) @ coordinates
        return self._lagged(action, effects)

    # Traces serve only to find redundant terms, and to centre for the time effects. So
    # those of the balanced panel are near enough.

    def diagonals(self, matrices: Matrices) -> list[Array]:
        return Layout.diagonals(self, matrices)

    def products(self, matrices: Matrices) -> Array:
        return Layout.products(self, matrices)

    def centres(self, matrices: Matrices) -> list[Array]:
        return Layout.centres(self, matrices)

    # Draws.

    @property
    def needs_signs(self) -> bool:
        return self.source.varies_in_cells

    @lazy
    def _products_with_dummies(self) -> tuple[Matrix, Matrix]:
        """``A'D``, and the products with D of each unit's residuals within cells."""
        rows = self.source
        dummies, A = rows.projection.dummies, rows.collapse
        inside = rows.residuals - A @ (A.T @ rows.residuals)
        cells = self.with_units_in(self.places, np.arange(self.rows))
        units = indicators(rows.unit, inside, self.units)
        return (
            _compact((A.T.tocsr() @ dummies)[cells]),
            _compact((units.T.tocsr() @ dummies)[self.places]),
        )

    def signed(self, residuals: Array, signs: Array) -> Array:
        shocks = super().signed(residuals, signs)
        if not self.needs_signs:
            return shocks
        of_cells, of_units = self._products_with_dummies
        own = signs if self.clusters is None else signs[self.clusters]
        sums = of_cells.T @ shocks + of_units.T @ own.astype(float)
        return shocks - of_cells @ self.source.projection.coefficients(sums)
