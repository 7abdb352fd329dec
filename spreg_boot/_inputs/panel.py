"""Read a long frame's labels as a balanced panel, and check its fixed effects."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._linalg.weights import Weights
from .._models.layout import Layout, Panel
from .._types import Array
from . import alignment, options
from .frames import from_polars, is_polars, listed
from .weights import first_matrix

EFFECTS = ("unit", "time", "both", "none")
DUMMIES_NOTE = (
    "The weights' rows do not all have one sum, so the time effects are period "
    "dummies. With few units those bias the spatial estimates down."
)


@dataclass(frozen=True, eq=False)
class PanelRows:
    """``order`` lists the user's rows period by period, in the weights' order."""

    order: Array
    units: pd.Index
    periods: pd.Index
    effects: str
    matching: str  # how units were matched to the weights, in words

    def units_with(self, values: Array) -> alignment.Units:
        """``values`` has y and x in the user's rows."""
        return alignment.Units.of_panel(
            self.units,
            values[self.order],
            self.order,
            is_by_appearance=self.matching == alignment.BY_APPEARANCE,
        )

    @property
    def layout(self) -> Panel:
        unit, time = (self.effects in (kind, "both") for kind in ("unit", "time"))
        return Panel(len(self.units), len(self.periods), unit, time)


def _labels(name: str, values: Any, n: int) -> pd.Series:
    if isinstance(values, str) or np.ndim(values) != 1 or len(values) != n:
        raise ValueError(
            f"{name} must hold one label for each of the {n} rows. To name a column, "
            "use from_formula."
        )
    labels = from_polars(values) if is_polars(values) else pd.Series(values)
    labels = labels.reset_index(drop=True)
    if labels.isna().any():
        raise ValueError(
            f"{name} is missing in rows {listed(np.flatnonzero(labels.isna()))}."
        )
    return labels


def _natural(label: str) -> list[Any]:
    """A key that puts "wave2" before "wave10"."""
    parts = re.split(r"(\d+)", label)
    return [int(part) if j % 2 else part for j, part in enumerate(parts)]


def _periods(time: pd.Series) -> pd.Index:
    distinct = time.drop_duplicates()
    # Categories that merely stand in the alphabet's order say nothing of time.
    is_ordered = isinstance(time.dtype, pd.CategoricalDtype) and (
        time.cat.ordered or not time.cat.categories.is_monotonic_increasing
    )
    if not is_ordered and all(isinstance(label, str) for label in distinct):
        return pd.Index(sorted(distinct, key=_natural))
    try:
        return pd.Index(distinct.sort_values().tolist())
    except TypeError:
        raise ValueError("time mixes labels of kinds that cannot be ordered.") from None


def read_panel(
    unit: Any, time: Any, effects: str | None, n: int, weights: tuple[Any, ...]
) -> PanelRows | None:
    """The units follow the first matrix among the arguments in ``weights``."""
    options.choice("effects", effects, (None, *EFFECTS))
    if unit is None and time is None and effects is None:
        return None
    if unit is None or time is None:
        raise ValueError("A panel needs both unit and time, with a label for each row.")
    unit, time = _labels("unit", unit, n), _labels("time", time, n)
    units = pd.Index(unit.unique().tolist())
    ids, count = first_matrix(weights, units)
    if count == n > unit.nunique():
        raise ValueError(
            f"The weights have a row for each of the panel's {n} rows. Give those of "
            f"one cross-section, with a row for each of its {unit.nunique()} units: of "
            "a matrix with one block for each period, take the first block. Its ids, "
            "or else its rows' order, must be those of the units. Weights that change "
            "over time are not supported."
        )
    matching = ""
    if count is not None:
        units, matching = alignment.panel_order(units, ids, count)
    periods = _periods(time)
    if len(periods) < 2 or len(units) < 3:
        raise ValueError(
            f"The panel has {len(units)} units in {len(periods)} periods, and needs "
            "three units and two periods. For one cross-section leave out unit and "
            "time."
        )
    cell = periods.get_indexer(time.tolist()) * len(units) + units.get_indexer(
        unit.tolist()
    )
    counts = np.bincount(cell, minlength=len(units) * len(periods))

    def cells(places: Array) -> str:
        period, own = np.divmod(np.flatnonzero(places), len(units))
        return listed(
            f"({u}, {t})" for u, t in zip(units[own], periods[period], strict=True)
        )

    if (counts > 1).any():
        raise ValueError(
            f"These (unit, time) cells have more than one row: {cells(counts > 1)}."
        )
    if not counts.all():
        raise ValueError(
            "The panel is unbalanced: it has no row for (unit, time) "
            f"{cells(counts == 0)}. Drop those periods, or those units from the data "
            "and the weights."
        )
    return PanelRows(np.argsort(cell), units, periods, effects or "unit", matching)


def can_transform(weights: tuple[Weights, ...]) -> bool:
    """Whether time effects pass through the filters unchanged."""
    return all(w.row_sum is not None for w in weights)


def period_dummies(layout: Panel, periods: Any) -> dict[str, Array]:
    """Those of each period but the first, by name, with rows period by period."""
    dummies = np.repeat(np.eye(layout.length), layout.units, axis=1)
    names = (f"time[{period}]" for period in pd.Index(periods)[1:])
    return dict(zip(names, dummies[1:], strict=True))


def without_effects(
    layout: Layout, y: Array, x: Array, names: list[str]
) -> tuple[Array, Array]:
    """The data in the layout's own rows. The effects must not absorb a regressor."""
    if not isinstance(layout, Panel):
        return y, x
    transformed = layout.transform(x)
    sizes = np.linalg.norm(x, axis=0)
    absorbed = np.flatnonzero(np.linalg.norm(transformed, axis=0) <= 1e-10 * sizes)
    if not len(absorbed) or not (layout.unit_effects or layout.time_effects):
        return layout.transform(y), transformed
    column, name = x[:, absorbed[0]], names[absorbed[0]]
    alone = replace(layout, time_effects=False).transform(column)
    if layout.unit_effects and np.linalg.norm(alone) <= 1e-10 * sizes[absorbed[0]]:
        cause = "does not vary over time, so the unit effects absorb it"
    elif not np.ptp(column.reshape(layout.length, -1), axis=1).any():
        cause = "does not vary over units, so the time effects absorb it"
    else:
        cause = "is a sum of unit and time effects, so they absorb it"
    raise ValueError(f"Column {name!r} of x {cause}. Drop it.")
