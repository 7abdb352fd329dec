"""The layout of a map whose cells are not all observed, or are weighted one by one.

Every unit keeps a row for every period, so the weights apply as in a balanced panel. A
hole's row holds zero. ``centre`` is the projection M that removes the fixed effects
from the observed cells. It is never formed: the unit effects go by each unit's mean,
and the time effects by one solve, whose size is the smaller of N and T.

Arrays have N units, T periods and n = N T rows.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._lazy import lazy
from .._linalg.basis import column_slices
from .._linalg.projection import connected_groups
from .._linalg.quadratic_form import transpose
from .._types import Array
from .layout import USUAL_EFFECTS, Layout, Matrices, Need, Panel


def reciprocal(values: Array) -> Array:
    """One over each value, and zero for a zero."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values != 0)


def blocks_of(present: Array) -> int:
    """Into how many parts (N, T) cells fall that share no unit and no period."""
    return len(np.unique(connected_groups(sparse.csr_array(present.T))))


class _Root(NamedTuple):
    """R, for which R R' is a generalized inverse of the period dummies' Gram matrix.

    Off the unit effects that matrix is a diagonal one less one whose rank is at most N.
    So R is ``diag(scales) (I + axes diag(changes) axes')``, which is never formed.
    """

    scales: Array  # (T,)
    axes: Array  # (T, r), with r the smaller of N and T
    changes: Array  # (r,)
    rank: int

    @classmethod
    def of(cls, sizes: Array, shared: Array) -> Self:
        """For ``diag(sizes) - shared' shared``."""
        scales = np.sqrt(reciprocal(sizes))
        _, values, axes = np.linalg.svd(shared * scales, full_matrices=False)
        left = np.where(values**2 < 1 - 1e-9, 1 - values**2, 0)
        rank = np.count_nonzero(sizes) - np.count_nonzero(left == 0)
        return cls(scales, axes.T, np.sqrt(reciprocal(left)) - 1, int(rank))

    def _turned(self, values: Array) -> Array:
        return values + self.axes * self.changes @ (self.axes.T @ values)

    def times(self, values: Array) -> Array:
        return self.scales[:, None] * self._turned(values)

    def transposed(self, values: Array) -> Array:
        return self._turned(self.scales[:, None] * values)


@dataclass(frozen=True, eq=False)
class Holes(Panel):
    """``cells`` (N, T) has the root of each cell's case weight, and zero for a hole.

    ``scales`` has each unit's typical value of those. It shapes the weights matrix in
    the tests, which are valid for any such matrix. A cross-section has T = 1.
    """

    cells: Array = field(kw_only=True)

    @classmethod
    def of(cls, effects: str, precisions: Array) -> Self:
        """From the (N, T) case weights, with zeros for the holes."""
        if effects not in USUAL_EFFECTS:
            raise ValueError(f"effects={effects!r} is built for balanced panels alone.")
        counts = np.count_nonzero(precisions, axis=1)
        precisions = precisions * (counts.sum() / precisions.sum())
        typical = np.where(counts, precisions.sum(axis=1) / np.maximum(counts, 1), 1)
        return cls(
            len(precisions),
            precisions.shape[1],
            unit_effects=effects in ("unit", "both"),
            time_effects=effects in ("time", "both"),
            scales=np.sqrt(typical) if np.ptp(typical) > 1e-14 else None,
            cells=np.sqrt(precisions),
        )

    @lazy
    def present(self) -> Array:
        return self.cells > 0

    @property
    def periods(self) -> int:
        return self.length

    @lazy
    def size(self) -> int:
        units = int(self.present.any(axis=1).sum()) * self.unit_effects
        return int(self.present.sum()) - units - self._time_root.rank

    def supports(self, need: Need) -> bool:
        if need == "one map":
            return self.length == 1
        return need == "independent units" and self.clusters is None

    def describe(self) -> str:
        holes = self.present.size - int(self.present.sum())
        if self.length == 1:
            return f"{self.units} units, {holes} of them unobserved"
        absent = f" ({holes:,} of {self.present.size:,} cells absent)" if holes else ""
        return super().describe() + absent

    # The projection.

    def grid(self, values: Array) -> Array:
        """(n, ...) values as (N, T, c)."""
        return values.reshape(self.units, self.length, values.size // self.rows)

    @lazy
    def _unit_directions(self) -> Array:
        """Each unit's dummy with a length of one, (N, T). Zeros without the effects."""
        lengths = np.linalg.norm(self.cells, axis=1, keepdims=True)
        return self.cells * reciprocal(lengths) * self.unit_effects

    def _within(self, grid: Array) -> Array:
        if not self.unit_effects:
            return grid * self.present[:, :, None]
        own = self._unit_directions
        result = grid - own[:, :, None] * (own[:, None] @ grid)
        result[~self.present] = 0
        return result

    @lazy
    def _time_root(self) -> _Root:
        sizes = np.square(self.cells).sum(axis=0) * self.time_effects
        return _Root.of(sizes, self.cells * self._unit_directions)

    def _time_effects_in(self, within: Array) -> Array:
        sums = np.einsum("it,itc->tc", self.cells, within)
        return self._time_root.times(self._time_root.transposed(sums))

    def _time_bases(self) -> Iterator[Array]:
        """Runs of the (n, T) columns Z, for which Z Z' projects on the time effects."""
        for part in column_slices(self.rows, self.length * self.time_effects):
            own = np.eye(self.length, part.stop - part.start, -part.start)
            dummies = self.cells[:, :, None] * self._time_root.times(own)
            yield self._within(dummies).reshape(self.rows, -1)

    def centre(self, values: Array) -> Array:
        if not values.size:
            return values
        rest = self._within(self.grid(values))
        if self.time_effects:
            rest -= self._within(self.cells[:, :, None] * self._time_effects_in(rest))
        return rest.reshape(values.shape)

    def unit_blocks(self, directions: Array) -> Array:
        within = self._within(directions)
        blocks = transpose(within) @ within
        for Z in self._time_bases():
            shared = transpose(directions) @ self.grid(Z)
            blocks -= shared @ transpose(shared)
        return blocks

    def restored_cells(self, residuals: Array) -> Array:
        return self.replenished(residuals)

    def _scaled(self, values: Array) -> Array:
        return (self.grid(values) * self.cells[:, :, None]).reshape(values.shape)

    def unscaled(self, values: Array) -> Array:
        grid = self.grid(values) * reciprocal(self.cells)[:, :, None]
        return grid.reshape(values.shape)

    def unstacked(self, stacked: Array) -> Array:
        """Stacked rows in the package's order, and otherwise as they are."""
        panel = stacked.reshape(self.length, self.units, *stacked.shape[1:])
        return panel.swapaxes(0, 1).reshape(stacked.shape)

    def projected(self, values: Array) -> Array:
        """Scale (n, ...) values that are on the scale of y, and apply M."""
        return self.centre(self._scaled(values))

    def transform(self, stacked: Array) -> Array:
        return self.projected(self.unstacked(stacked))

    def restore(self, values: Array) -> Array:
        return self.grid(self.unscaled(values)).swapaxes(0, 1).reshape(values.shape)

    @property
    def constant(self) -> Array:
        return self.cells.ravel()

    def filled(self, stacked: Array) -> Array:
        """Stacked (n, c) values, with each hole at the sum of a unit and a time effect.

        A column that is the same in all units of each period stays exactly so.
        """
        grid = self.grid(self.unstacked(stacked))
        present = self.present[:, :, None]
        low = grid.min(axis=0, where=present, initial=np.inf)
        high = grid.max(axis=0, where=present, initial=-np.inf)
        effects = Holes.of("both" if self.length > 1 else "time", 1.0 * self.present)
        means = grid.mean(axis=0, where=present)
        rest = np.where(present, grid - means, 0)
        time = effects._time_effects_in(effects._within(rest))
        counts = reciprocal(present.sum(axis=1, keepdims=True))
        unit = (rest - time).sum(axis=1, where=present, keepdims=True) * counts
        fitted = means + time + unit - time.mean(axis=0) * (counts == 0)
        fitted = np.where((low == high).all(axis=0), low, fitted)
        return np.where(present, grid, fitted).swapaxes(0, 1).reshape(stacked.shape)

    # The scores at zero, for the tests after a fit with no spatial term.

    def images(
        self, action: Callable[[Array], list[Array]], regressors: Array
    ) -> list[Array]:
        """Holes take their period's mean, so that a constant's lag is a constant."""
        grid, present = self.grid(self.unscaled(regressors)), self.present[:, :, None]
        whole = np.where(present, grid, grid.mean(axis=0, where=present))
        level = self.per_row(self.level[:, None])
        found = action(whole.reshape(regressors.shape) * level)
        return [self._scaled(image / level) for image in found]

    def trace(self, of_period: Any) -> Any:
        """In proportion to the observations, which serves a rough likelihood."""
        return self.size / self.units * of_period

    def logdets(
        self, of_period: Sequence[Array], _: Callable[[], Sequence[Array]]
    ) -> list[Array]:
        return [self.trace(piece) for piece in of_period]

    def diagonals(self, matrices: Matrices) -> list[Array]:
        """Each unit's part of tr(M G), for matrices with a zero diagonal.

        M is a matrix that links no two units, less Z Z' for the dummies' basis Z.
        """
        parts = np.zeros((matrices.size, self.units))
        for Z in self._time_bases():
            images = matrices.times(Z, transposed=True)
            for own, image in zip(parts, images, strict=True):
                own -= self.paths(Z * image).sum(axis=1)
        return list(parts / self.trace(1.0))

    def _overlaps(self, left: Array, right: Array) -> Array:
        """For pairs of units, the trace of the product of their within projections."""
        seen, own = self.present, self._unit_directions
        squares = np.square(own)
        shared = seen[left] * (seen[right] - squares[right])
        shared -= squares[left] * seen[right]
        return shared.sum(axis=1) + np.square((own[left] * own[right]).sum(axis=1))

    def products(self, matrices: Matrices) -> Array:
        """tr((G_j + G_j') M G_k M), for matrices that are held as such."""
        size = matrices.size
        own = [sparse.csr_array(matrices.squares[j].matrix) for j in range(size)]
        products = np.zeros((size, size))
        for j, k in np.ndindex(size, size):
            links = sparse.coo_array((own[j] + own[j].T) * own[k])
            for part in column_slices(self.length, links.nnz):
                pairs = self._overlaps(links.row[part], links.col[part])
                products[j, k] += links.data[part] @ pairs
        for Z in self._time_bases() if size else ():
            sums = map(np.add, matrices.times(Z), matrices.times(Z, transposed=True))
            within = np.array([self._within(self.grid(one)) for one in sums])
            periods = np.einsum("it,jitc->jtc", self.cells, within)
            tall = within.reshape(size, -1)
            cores = self._time_root.transposed(periods).reshape(size, -1)
            products += cores @ cores.T / 2 - tall @ tall.T
        return products

    def centres(self, matrices: Matrices) -> list[Array]:
        """Exact if variances are equal. Wild draws allow for what is left."""
        seen = self.present.sum(axis=1)
        counts = np.maximum(seen - self.unit_effects, 0).astype(float)
        shares = reciprocal(counts * self.size / counts.sum())
        return [self.trace(own) * shares for own in self.diagonals(matrices)]

    # Draws.

    def observed(self, values: Array) -> Array:
        factor = np.sqrt(self.present.sum() / self.size)
        return values[..., self.present.ravel()] * factor

    @property
    def complete(self) -> Layout:
        """Without unit effects, whose transformation would need every period."""
        return Panel(
            self.units, self.length, time_effects=self.time_effects, scales=self.scales
        )
