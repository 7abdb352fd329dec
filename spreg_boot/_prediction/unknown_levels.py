"""Rows of a map with holes whose level the fit could not estimate."""

from typing import Any

import numpy as np

from .._exceptions import SpregBootWarning, warn
from .._fitted.record import Fitted
from .._formula.storage import design_of
from .._inputs.dummies import stand_ins
from .._inputs.frames import listed
from .._linalg.basis import generic
from .._models.cells import stacked
from .._types import Array
from .locating import Located


def _of_units(fitted: Fitted, cells: Array) -> Array:
    data, effects = fitted.data, fitted.estimates.unit_effects
    if effects is None or data.panel is None:
        return np.zeros(len(cells), dtype=bool)
    if (is_lost := np.isnan(effects)[cells % len(effects)]).any():
        warn(
            f"{listed(data.panel.units[np.unique(cells[is_lost] % len(effects))])} "
            "had no y in the fit, and so has no effect and no prediction. Fit with "
            "effects='none' or 'time' to predict such units.",
            SpregBootWarning,
        )
    return is_lost


def _of_dummies(
    fitted: Fitted, cells: Array, values: Array, X: Array, scope: dict[str, Any]
) -> Array:
    """The dummies that were left out must relate to the others as in the sample."""
    data, origin = fitted.data, fitted.data.source
    if not (origin.formula and origin.formula["absorbed"] and data.order.min() < 0):
        return np.zeros(len(cells), dtype=bool)
    layout = fitted.under_own_weights().data.layout
    sample = design_of(origin.formula, origin.index, origin.scope, scope).values
    places = sample.columns.get_indexer(origin.formula["absorbed"])
    mix = generic(len(places))[:, None]
    absorbed = stacked(sample.to_numpy()[:, places] @ mix, data.order, 0.0)
    shares = stand_ins(layout, data.x, absorbed)
    held = layout.filled(absorbed - data.x @ shares)[:, 0]
    if layout.effects == "none":
        held[data.order < 0] = 0
    given = (values[:, places] @ mix - X @ shares)[:, 0]
    is_known = cells < len(held)  # a later period has a check of its own
    gaps = np.abs(given - held[cells * is_known])
    return is_known & (gaps > 1e-7 * (np.abs(absorbed).max() + np.abs(mix).max()))


def lacks_level(
    fitted: Fitted, found: Located, rows: Array, X: Array, scope: dict[str, Any] | None
) -> Array:
    """Which of these rows, with a warning. X has the regressors of every cell.

    There is no ``scope`` if the rows are the sample's own.
    """
    cells = found.cells[rows]
    is_lost = _of_units(fitted, cells)
    if scope is None:
        return is_lost
    is_odd = _of_dummies(fitted, cells, found.values[rows], X[cells], scope) & ~is_lost
    if is_odd.any():
        warn(
            f"{is_odd.sum():,} rows of x have no prediction. They need a dummy that "
            "was left out, since the holes leave too little of its group to estimate "
            "it. Merge groups to predict them.",
            SpregBootWarning,
        )
    return is_lost | is_odd
