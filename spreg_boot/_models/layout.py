"""How rows relate to units, and all the algebra that depends on it.

A layout takes the user's rows to rows without fixed effects and with equal variances.
The rest of the package works on those, with (N, N) matrices that act on each period,
and asks the layout for any sum, trace or determinant over all of them.

Inside the package rows run unit by unit, so that a reshape applies the weights to every
period. Outside it they are "stacked": period by period, as in spreg.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Literal, Protocol, Self

import numpy as np
from scipy import linalg, sparse

from .._lazy import lazy
from .._linalg.basis import Design, generic
from .._linalg.quadratic_form import QuadraticForm, transpose
from .._linalg.weights import Scaled, Weights
from .._types import Array

# What a method may need of the rows: that they are one cross-section; that errors which
# are independent stay so in them; that they have a Gaussian likelihood; or that the
# errors of different units are uncorrelated.
Need = Literal["one map", "independent rows", "likelihood", "independent units"]
# The effects of units and of periods, which all of the package knows.
USUAL_EFFECTS = "none", "unit", "time", "both"


class Matrices(Protocol):
    """Some (N, N) matrices G, or stacks of them, which are known by their action."""

    size: int
    squares: dict[int, QuadraticForm]  # those that are held as matrices

    @property
    def diagonals(self) -> list[Array]: ...

    @property
    def products(self) -> Array:
        """tr((G_j + G_j') G_k)."""

    def times(self, values: Array, *, transposed: bool = False) -> list[Array]: ...


@dataclass(frozen=True, eq=False)
class Layout:
    """A cross-section: one row for each unit.

    With case weights, each unit's rows are multiplied by its entry of ``scales``. With
    ``clusters``, which numbers each unit's from zero, errors may be correlated in one.
    """

    units: int
    scales: Array | None = field(default=None, kw_only=True)
    clusters: Array | None = field(default=None, kw_only=True)
    # (units, periods): each row's level among areas whose effects the model has.
    areas: Array | None = field(default=None, kw_only=True)

    @lazy
    def _key(self) -> tuple[Any, ...]:
        """Caches are keyed by layouts, so equal ones must compare as equal."""
        values = (getattr(self, one.name) for one in fields(self))
        return type(self), *(
            v.tobytes() if hasattr(v, "tobytes") else v for v in values
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    # What a new layout may change.

    unit_effects = time_effects = False

    @property
    def periods(self) -> int:
        """Rows for each unit, once unit effects are removed."""
        return 1

    @property
    def effects(self) -> str:
        """The fixed effects, as ``effects=`` names them."""
        return "none"

    @property
    def removed(self) -> Array | None:
        """The (N,) direction that time effects take out of each period, if any."""
        return None

    @property
    def absorbs(self) -> bool:
        """Whether it stands for a regression on other rows, or with any effects."""
        return False

    @property
    def has_other_effects(self) -> bool:
        """Whether it removes any but those of the units and the periods."""
        return False

    def transform(self, stacked: Array) -> Array:
        """From stacked rows to the package's own: scaled, and without fixed effects."""
        return self._times(stacked, self.scales)

    def restore(self, values: Array) -> Array:
        """Back to stacked rows on the scale of y. The effects stay removed."""
        return values if self.scales is None else self._times(values, 1 / self.scales)

    def other_effects(self, stacked: Array) -> Array | float:
        """What it removes from stacked values that have no unit or time effects."""
        if self.effects in USUAL_EFFECTS:
            return 0.0
        return stacked - self.restore(self.transform(stacked))

    def filled(self, stacked: Array) -> Array:
        """Stacked (rows, c) values, with a guess in each cell that is not observed."""
        return stacked

    def fitted_exactly(self, x: Array, /) -> Array:
        """The stacked cells that would have no residual whatever y was.

        Holes are among them, and so is a unit's only row under unit effects.
        """
        probes = generic(len(x), 2)
        rest = Design(self.transform(x)).residuals(self.transform(probes))
        return np.abs(self.restore(rest)).max(axis=1) < 1e-7

    def describe(self) -> str:
        return ""

    def supports(self, need: Need) -> bool:
        if need == "independent rows":
            return self.removed is None
        return need == "one map" or self.clusters is None

    @property
    def unclustered(self) -> Self:
        return replace(self, clusters=None)

    # Counts.

    @property
    def rows(self) -> int:
        return self.units * self.periods

    @property
    def size(self) -> int:
        """How many independent observations the rows hold."""
        return (self.units - (self.removed is not None)) * self.periods

    @property
    def unit_of_rows(self) -> Array:
        return np.arange(self.rows) // self.periods

    @property
    def groups(self) -> int:
        """How many groups of rows are independent: the clusters, or else the units."""
        return self.units if self.clusters is None else int(self.clusters.max()) + 1

    # Moving between rows, units and groups.

    def _times(self, values: Array, factors: Array | None) -> Array:
        if factors is None:
            return values
        return (self.paths(values) * factors[:, None]).reshape(values.shape)

    def paths(self, values: Array) -> Array:
        """(rows, ...) values as (units, c), with each unit's rows side by side."""
        return values.reshape(self.units, values.size // self.units)

    def histories(self, values: Array) -> Array:
        """(..., rows, m) values as (..., units, periods, m)."""
        *stack, _, m = values.shape
        return values.reshape(*stack, self.units, self.periods, m)

    def per_row(self, values: Array) -> Array:
        """Repeat (..., units, m) values for each of a unit's rows."""
        return values if self.periods == 1 else np.repeat(values, self.periods, -2)

    def by_unit(self, values: Array) -> Array:
        """Sum (..., rows, m) values over each unit's rows."""
        return values if self.periods == 1 else self.histories(values).sum(axis=-2)

    def by_group(self, values: Array) -> Array:
        """Sum (rows, m) values over each group's rows."""
        sums = self.by_unit(values)
        if self.clusters is None:
            return sums
        places = self.clusters, np.arange(self.units)
        return sparse.csr_array((np.ones(self.units), places)) @ sums

    def from_groups(self, values: Array) -> Array:
        """Repeat (groups, m) values for each of a group's rows."""
        return self.per_row(values if self.clusters is None else values[self.clusters])

    def with_units_in(self, order: Array, values: Array) -> Array:
        """(rows, ...) values, with each unit's rows moved as the units are."""
        return self.paths(values)[order].reshape(values.shape)

    def reordered(self, order: Array) -> Self:
        """The layout of rows that were so moved."""
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        moved: dict[str, Any] = {
            name: own[order]
            for name, own in values.items()
            if isinstance(own, np.ndarray)
        }
        return replace(self, **moved)

    def stacked(self, order: Array) -> Array:
        """The rows' places, period by period, with the units in this order."""
        return (order * self.periods + np.arange(self.periods)[:, None]).ravel()

    # Case weights.

    @property
    def level(self) -> Array:
        """What a constant of one becomes in each unit, (N,)."""
        return np.ones(self.units) if self.scales is None else self.scales

    @property
    def constant(self) -> Array:
        """The same in each row, before any effects are removed."""
        return self.per_row(self.level[:, None])[:, 0]

    def unscaled(self, values: Array) -> Array:
        """(rows, ...) values on the scale of y."""
        return self._times(values, 1 / self.level)

    def scaled(self, w: Weights) -> Weights:
        """The matrix that does to these rows what w does to the user's."""
        plain, scales = w.plain, self.scales
        if scales is None:
            return plain
        return plain.kept((Scaled, scales.tobytes()), lambda: Scaled(plain, scales))

    def weighted(self, precisions: Array) -> Self:
        """With these (N,) case weights.

        They are rescaled so that the Jacobian of ``transform`` is one. The likelihood
        of the rows is then that of the data, whatever the weights' scale.
        """
        if np.ptp(precisions) <= 1e-14 * precisions.max():
            return self
        logs = np.log(precisions)
        jacobian = self.logdet(logs.sum(), np.log(precisions.mean()))
        return replace(self, scales=np.exp((logs - jacobian / self.size) / 2))

    # Matrices that act on each period, and what time effects do to them.

    def centre(self, values: Array) -> Array:
        """Remove the time effects, along the first axis.

        Filters and generators keep their direction, so doing this once, after the last
        of them, is the same as doing it after each.
        """
        if (c := self.removed) is None or not values.size:
            return values
        paths = self.paths(values)
        if self.scales is None:
            return (paths - paths.mean(axis=0)).reshape(values.shape)
        return (paths - np.outer(c, c @ paths / (c @ c))).reshape(values.shape)

    def centre_columns(self, values: Array) -> Array:
        """The same for (..., rows, m) values."""
        if values.ndim == 2:
            return self.centre(values)
        return np.moveaxis(self.centre(np.moveaxis(values, -2, 0)), 0, -2)

    def unit_blocks(self, directions: Array) -> Array:
        """U' M U for each unit's (periods, r) directions U, as (units, r, r).

        M is the unit's own block of the projection that ``centre`` applies.
        """
        products = transpose(directions) @ directions
        if (c := self.removed) is None:
            return products
        return products * (1 - c * c / (c @ c))[:, None, None]

    def restored_cells(self, residuals: Array) -> Array:
        """(rows,) residuals, each with the variance that other units' rows took."""
        kept = self.unit_blocks(np.ones((self.units, 1, 1)))[:, 0, 0]
        return self._times(residuals, 1 / np.sqrt(kept))

    def images(
        self, action: Callable[[Array], list[Array]], regressors: Array
    ) -> list[Array]:
        """What matrices make of some regressors, on the whole map."""
        return action(regressors)

    def images_of_effects(
        self,
        _action: Callable[[Array], list[Array]],
        _shocks: Array,
        _coordinates: Array,
        /,
    ) -> list[Array]:
        """The same for each sample's estimated effects, unless they absorb that."""
        return []

    def lagged(self, w: Weights, regressors: Array) -> Array:
        """The spatial lag of some regressors, without its effects."""
        return self.centre(self.images(lambda values: [w @ values], regressors)[0])

    def trace(self, of_period: Any) -> Any:
        """A trace over all rows, from that of one period without its time effect."""
        return self.periods * of_period

    def logdets(
        self, of_period: Sequence[Array], of_constant: Callable[[], Sequence[Array]]
    ) -> list[Array]:
        """A filter's log-determinant over all rows, and any derivatives of it.

        The arguments are those of one period, and of the logarithm of the factor by
        which the filter scales a constant. Only time effects remove that factor, and
        only weights with equal row sums have one, so it is found on demand.
        """
        if self.removed is not None:
            with np.errstate(invalid="ignore"):
                of_period = list(map(np.subtract, of_period, of_constant()))
        return [self.trace(piece) for piece in of_period]

    def logdet(self, of_period: Array, of_constant: Array) -> Array:
        """The same for the value alone."""
        return self.logdets([of_period], lambda: [of_constant])[0]

    def _sums(self, matrices: Matrices) -> tuple[Array, list[Array]] | None:
        """The removed direction v with a length of one, and each (G + G') v."""
        if (c := self.removed) is None or not matrices.size:
            return None
        shape = *matrices.diagonals[0].shape, 1
        v = np.broadcast_to(c[:, None] / np.linalg.norm(c), shape).copy()
        sides = matrices.times(v), matrices.times(v, transposed=True)
        return v, list(map(np.add, *sides))

    def diagonals(self, matrices: Matrices) -> list[Array]:
        """The diagonal of each J G J, where J removes the time effects."""
        if (found := self._sums(matrices)) is None:
            return matrices.diagonals
        v, sums = found
        return [
            diagonal - (v * (own - v * (transpose(v) @ own) / 2))[..., 0]
            for diagonal, own in zip(matrices.diagonals, sums, strict=True)
        ]

    def products(self, matrices: Matrices) -> Array:
        """tr((G_j + G_j') J G_k J) over all rows."""
        products = matrices.products
        if found := self._sums(matrices):
            sums = np.concatenate(found[1], axis=-1)
            core = transpose(found[0]) @ sums
            products = products - transpose(sums) @ sums + transpose(core) @ core / 2
        return self.trace(products)

    def centres(self, matrices: Matrices) -> list[Array]:
        """The h for which e' G e - h' (e * e) has mean zero under any variances.

        They are G's diagonal (Liu and Yang 2015), unless time effects have mixed each
        unit's error with the rest. Then they solve diag(J (G - diag(h)) J) = 0.
        """
        if (c := self.removed) is None:
            return matrices.diagonals
        return [unmixed(c[:, None], own) for own in self.diagonals(matrices)]

    @property
    def one_period(self) -> "Layout":
        """The smallest layout that has the same ``centres``."""
        if self.removed is None:
            return Layout(self.units)
        return Panel(self.units, time_effects=True, scales=self.scales)

    # Draws.

    @property
    def needs_signs(self) -> bool:
        """Whether only wild draws can repeat the way in which effects were removed."""
        return False

    def signed(self, residuals: Array, signs: Array) -> Array:
        """Wild draws, from (..., rows) residuals and (groups, m) multipliers."""
        return residuals[..., None] * self.from_groups(signs)

    def observed(self, values: Array) -> Array:
        """The entries of (..., rows) values that belong to observations."""
        return values

    def replenished(self, residuals: Array) -> Array:
        """(rows,) residuals, with what removing the effects takes from a wild draw."""
        return residuals

    @property
    def complete(self) -> "Layout":
        """A layout of the same rows that takes every one for an observation."""
        return self


def unmixed(removed: Array, squares: Array) -> Array:
    """Solve (J * J) h = squares, where J projects off the (N, r) ``removed`` columns.

    That takes the (..., N) variances of residuals to those of the errors. J * J is a
    diagonal matrix plus one of low rank, so Woodbury's identity inverts it.
    """
    basis = np.linalg.qr(removed)[0]
    pairs = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    diagonal = 1 - 2 * np.square(basis).sum(axis=1)
    diagonal[np.abs(diagonal) < 1e-8] = 1e-8  # a unit with half of all the weight
    over = pairs / diagonal[:, None]
    core = np.eye(pairs.shape[1]) + pairs.T @ over
    return squares / diagonal - squares @ over @ np.linalg.solve(core, over.T)


@dataclass(frozen=True, eq=False)
class Panel(Layout):
    """A balanced panel. Fixed effects go by Lee and Yu's (2010) transformation."""

    length: int = 1  # the periods observed
    unit_effects: bool = False
    time_effects: bool = False

    @property
    def periods(self) -> int:
        return self.length - self.unit_effects

    @property
    def effects(self) -> str:
        return USUAL_EFFECTS[self.unit_effects + 2 * self.time_effects]

    @property
    def removed(self) -> Array | None:
        return self.level if self.time_effects else None

    def transform(self, stacked: Array) -> Array:
        columns = stacked.shape[1:]
        panel = stacked.reshape(self.length, self.units, *columns)
        if self.unit_effects:
            panel = np.tensordot(linalg.helmert(self.length), panel - panel[0], axes=1)
        rows = panel.swapaxes(0, 1).reshape(self.rows, *columns)
        return self.centre(super().transform(rows))

    def restore(self, values: Array) -> Array:
        columns = values.shape[1:]
        panel = super().restore(values).reshape(self.units, self.periods, *columns)
        panel = panel.swapaxes(0, 1)
        if self.unit_effects:
            panel = np.tensordot(linalg.helmert(self.length).T, panel, axes=1)
        return panel.reshape(self.length * self.units, *columns)

    def describe(self) -> str:
        return f"{self.units} units in {self.length} periods"

    def supports(self, need: Need) -> bool:
        return need != "one map" and super().supports(need)


# A panel's layout from its units and periods, for each value of ``effects=``.
PANELS: dict[str, Callable[[int, int], Panel]] = {
    "unit": partial(Panel, unit_effects=True),
    "time": partial(Panel, time_effects=True),
    "both": partial(Panel, unit_effects=True, time_effects=True),
    "none": Panel,
}


def balanced(effects: str, units: int, periods: int) -> Layout:
    """The layout of a map with no holes and no case weights."""
    return Layout(units) if periods == 1 else PANELS[effects](units, periods)


def by_period(action: Callable[[Array], Array], values: Array, units: int) -> Array:
    """Apply a map on the units to values that are stacked period by period."""
    return action(np.ascontiguousarray(values.reshape(-1, units).T)).T.ravel()
