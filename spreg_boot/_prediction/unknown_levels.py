"""Rows of a panel whose level the fit could not estimate."""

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
    fitted: Fitted, cells: Array, values: Array, scope: dict[str, Any]
) -> Array:
    """The dummies that effects absorb must relate to the others as in the sample."""
    data, origin = fitted.data, fitted.data.source
    if not (origin.formula and origin.formula["absorbed"]):
        return np.zeros(len(cells), dtype=bool)
    sample = design_of(origin.formula, origin.index, origin.scope, scope).values
    x, layout = stacked(sample.to_numpy(), data.order, 0.0), data.renewed().layout
    is_absorbed = sample.columns.isin(origin.formula["absorbed"])
    is_kept = ~is_absorbed & (np.ptp(sample.to_numpy(), axis=0) > 0)
    mix = is_absorbed * generic(len(is_absorbed))
    size = np.abs(x @ mix).max() + np.abs(mix).max()
    mix[is_kept] = -stand_ins(layout, x[:, is_kept], x @ mix[:, None])[:, 0]
    held, given = layout.filled(x @ mix[:, None])[:, 0], values @ mix
    is_known = cells < len(held)  # a later period has a check of its own
    gaps = np.abs(given - held[cells * is_known])
    is_odd = is_known & (gaps > 1e-7 * size)
    if (data.order[cells[is_odd]] >= 0).any():
        raise ValueError(
            "x moves rows between groups whose dummies or trends are collinear, so the "
            "effect of that is unknown. Keep the sample's groups, or fit fewer terms."
        )
    return is_odd


def lacks_level(
    fitted: Fitted, found: Located, rows: Array, scope: dict[str, Any] | None
) -> Array:
    """Which of these rows, with a warning.

    There is no ``scope`` if the rows are the sample's own.
    """
    cells = found.cells[rows]
    is_lost = _of_units(fitted, cells)
    if scope is None:
        return is_lost
    is_odd = _of_dummies(fitted, cells, found.values[rows], scope) & ~is_lost
    if is_odd.any():
        warn(
            f"{is_odd.sum():,} rows of x have no prediction. They need a dummy that "
            "was left out, since no row of its group was observed. Their neighbours' "
            "predictions rest on a guess. Merge groups to predict them.",
            SpregBootWarning,
        )
    return is_lost | is_odd
