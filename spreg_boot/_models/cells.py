"""Between the user's rows and the map's cells, which are stacked period by period.

``order`` has the user's row of each cell, and -1 for a hole. Where the rows are the
cells already, ``stacked`` and ``in_rows`` return their input: a copy of a design with
many dummies costs gigabytes.
"""

import numpy as np

from .. import _memory
from .._exceptions import TooLargeError
from .._linalg import sizes
from .._linalg.weights import Weights
from .._types import Array
from .holes import Holes
from .layout import Layout
from .unobserved import Unobserved


def order_of(kept: Array) -> Array:
    """For a cross-section, some of whose units are ``kept``."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def _changes_nothing(values: Array, order: Array) -> bool:
    return np.array_equal(order, np.arange(len(values)))


def stacked(values: Array, order: Array, fill: Array | float = np.nan) -> Array:
    """The user's rows as cells. ``fill`` is one value, or a row for each hole."""
    if _changes_nothing(values, order):
        return values
    cells = values[order]
    if (is_hole := order < 0).any():
        cells[is_hole] = fill
    return cells


def in_rows(cells: Array, order: Array) -> Array:
    """The observed cells, as the user's rows."""
    if _changes_nothing(cells, order):
        return cells
    return cells[np.argsort(order)[np.count_nonzero(order < 0) :]]


def arranged(frame: Layout, order: Array, precisions: Array | None) -> Layout:
    """A balanced layout, with these holes and with the user's rows' case weights."""
    if precisions is None and order.min(initial=0) >= 0:
        return frame
    own = np.ones(order.max() + 1) if precisions is None else precisions
    table = stacked(own, order, 0.0).reshape(-1, frame.units).T
    if table.all() and (np.ptp(table, axis=1) <= 1e-12 * table[:, 0]).all():
        return frame.weighted(table[:, 0])
    return Holes.of(frame.effects, np.ascontiguousarray(table))


def unit_means(values: Array, order: Array, units: int) -> Array:
    """Each unit's mean of (n,) values, or that of all for one that is never seen."""
    table = stacked(values, order, 0.0).reshape(-1, units)
    counts = np.count_nonzero(order.reshape(-1, units) >= 0, axis=0)
    return np.where(counts, table.sum(axis=0) / np.maximum(counts, 1), values.mean())


def under_weights(
    layout: Layout,
    lags: tuple[Weights, ...],
    errors: tuple[Weights, ...],
    slx: tuple[Weights, ...],
) -> Layout:
    """The layout of a model that applies these weights, which reach into any holes."""
    if not (isinstance(layout, Holes) and lags + errors + slx):
        return layout
    if layout.units > sizes.MATRIX_UNITS:
        raise TooLargeError(
            "Spatial terms with holes, or with case weights that change over time, are "
            f"limited to {sizes.MATRIX_UNITS:,} units, and this map has "
            f"{layout.units:,}. Keep the complete periods, or the complete units with "
            "weights that are cut to them, and give each unit one case weight. In a "
            "cross-section, use missing='drop'."
        )
    _memory.require(8 * 10 * layout.units**2, "Keep the complete units alone.")
    return Unobserved.under(layout, lags, errors, slx)
