"""How rows relate to units: a cross-section, or a panel with its fixed effects.

Inside the package a panel's rows run unit by unit, so that a reshape applies the
weights to every period. Outside it they run period by period, as in spreg.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._types import Array


@dataclass(frozen=True)
class Layout:
    """A cross-section: one row for each unit."""

    units: int

    @property
    def periods(self) -> int:
        """Rows for each unit, once unit effects are removed."""
        return 1

    @property
    def is_panel(self) -> bool:
        return False

    @property
    def is_centred(self) -> bool:
        """Whether each period's mean over the units is removed."""
        return False

    @property
    def effects(self) -> str:
        """The fixed effects, as ``effects=`` names them."""
        return "none"

    @property
    def rows(self) -> int:
        return self.units * self.periods

    @property
    def size(self) -> int:
        """How many independent observations the rows hold."""
        return (self.units - self.is_centred) * self.periods

    def transform(self, rows: Array) -> Array:
        """From rows stacked by period to the package's own, without fixed effects."""
        return rows

    def restore(self, values: Array) -> Array:
        """Back to rows stacked by period. The effects stay removed."""
        return values

    def centre(self, values: Array) -> Array:
        """Remove the time effects, along the first axis.

        Filters and generators keep a constant vector constant, so doing this once,
        after the last of them, is the same as doing it after each.
        """
        return values

    def centre_columns(self, values: Array) -> Array:
        """The same for (..., rows, m) values."""
        if not self.is_centred:
            return values
        return np.moveaxis(self.centre(np.moveaxis(values, -2, 0)), 0, -2)

    def per_row(self, values: Array) -> Array:
        """Repeat (..., units, m) values for each of a unit's rows."""
        return values

    def by_unit(self, values: Array) -> Array:
        """Sum (..., rows, m) values over each unit's rows."""
        return values

    def trace(self, of_period: Array) -> Array:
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
        if self.is_centred:
            with np.errstate(invalid="ignore"):
                of_period = list(map(np.subtract, of_period, of_constant()))
        return [self.trace(piece) for piece in of_period]

    def logdet(self, of_period: Array, of_constant: Array) -> Array:
        """The same for the value alone."""
        return self.logdets([of_period], lambda: [of_constant])[0]

    def with_units_in(self, order: Array, values: Array) -> Array:
        """(rows, ...) values, with each unit's rows moved as the units are."""
        by_unit = values.reshape(self.units, self.periods, *values.shape[1:])
        return by_unit[order].reshape(values.shape)

    def stacked(self, order: Array) -> Array:
        """The rows' places, period by period, with the units in this order."""
        return (order * self.periods + np.arange(self.periods)[:, None]).ravel()

    def paths(self, values: Array) -> Array:
        """(rows, ...) values as (units, c), with each unit's rows side by side."""
        return values.reshape(self.units, -1)

    def describe(self) -> str:
        return ""


@dataclass(frozen=True)
class Panel(Layout):
    """A balanced panel. Fixed effects go by Lee and Yu's (2010) transformation."""

    length: int = 1  # the periods observed
    unit_effects: bool = False
    time_effects: bool = False

    @property
    def periods(self) -> int:
        return self.length - self.unit_effects

    @property
    def is_panel(self) -> bool:
        return True

    @property
    def is_centred(self) -> bool:
        return self.time_effects

    @property
    def effects(self) -> str:
        return ("none", "unit", "time", "both")[
            self.unit_effects + 2 * self.time_effects
        ]

    def transform(self, rows: Array) -> Array:
        panel = rows.reshape(self.length, self.units, *rows.shape[1:])
        if self.unit_effects:
            panel = np.tensordot(linalg.helmert(self.length), panel - panel[0], axes=1)
        return self.centre(panel.swapaxes(0, 1).reshape(self.rows, *rows.shape[1:]))

    def restore(self, values: Array) -> Array:
        panel = values.reshape(self.units, self.periods, *values.shape[1:])
        panel = panel.swapaxes(0, 1)
        if self.unit_effects:
            panel = np.tensordot(linalg.helmert(self.length).T, panel, axes=1)
        return panel.reshape(self.length * self.units, *values.shape[1:])

    def centre(self, values: Array) -> Array:
        if not self.time_effects or not values.size:
            return values
        flat = values.reshape(self.units, -1)
        return (flat - flat.mean(axis=0)).reshape(values.shape)

    def per_row(self, values: Array) -> Array:
        return np.repeat(values, self.periods, axis=-2)

    def by_unit(self, values: Array) -> Array:
        shape = (*values.shape[:-2], self.units, self.periods, values.shape[-1])
        return values.reshape(shape).sum(axis=-2)

    def describe(self) -> str:
        return f"{self.units} units in {self.length} periods"


def by_period(action: Callable[[Array], Array], values: Array, units: int) -> Array:
    """Apply a map on the units to values that are stacked period by period."""
    return action(np.ascontiguousarray(values.reshape(-1, units).T)).T.ravel()
