"""Read a long frame's labels as a balanced panel, and check its fixed effects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._linalg.weights import Weights
from .._models.layout import Layout, Panel
from .._types import Array
from . import options
from .frames import from_polars, is_polars, listed

EFFECTS = ("unit", "time", "both", "none")


@dataclass(frozen=True, eq=False)
class PanelRows:
    """``order`` lists the user's rows period by period, in the weights' order."""

    order: Array
    units: pd.Index
    periods: pd.Index
    effects: str
    matching: str  # how units were matched to the weights, in words

    @property
    def is_by_appearance(self) -> bool:
        return "first appearance" in self.matching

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


def _match_units(seen: pd.Index, ids: Any, count: int | None) -> tuple[pd.Index, str]:
    """The units in the weights' order."""
    if count is None:
        return seen, ""
    ids = pd.RangeIndex(count) if ids is None else pd.Index(ids)
    if seen.isin(ids).all() and len(seen) == len(ids):
        return ids, "Units are matched to the ids of the weights by label."
    as_text = pd.Index(seen.map(str))
    if len(seen) == len(ids) and as_text.is_unique and as_text.isin(ids.map(str)).all():
        # Files of weights hold their ids as text.
        matched = seen[as_text.get_indexer(ids.map(str))]
        return matched, "Units are matched to the ids of the weights by label."
    has_ids = not ids.equals(pd.RangeIndex(count))
    if not has_ids and len(seen) == count:
        return seen, (
            "The weights' ids are not the units' labels, so units are matched to their "
            "rows in order of first appearance."
        )
    if not has_ids and not seen.isin(ids).all():
        raise ValueError(
            f"The weights have {count} units, but the data have {len(seen)}."
        )
    if (unknown := ~as_text.isin(ids.map(str))).any():
        raise ValueError(
            f"The weights lack the units {listed(seen[unknown])}. Their ids are "
            f"{listed(ids)}. Build them with the labels that unit has."
        )
    raise ValueError(
        f"The data lack the units {listed(ids[~ids.map(str).isin(as_text)])}, which "
        "the weights have. Subset the weights to the units in the data."
    )


def read_panel(
    unit: Any, time: Any, effects: str | None, n: int, ids: Any, count: int | None
) -> PanelRows | None:
    """``ids`` and ``count`` are those of the weights, if there are any."""
    options.choice("effects", effects, (None, *EFFECTS))
    if unit is None and time is None and effects is None:
        return None
    if unit is None or time is None:
        raise ValueError("A panel needs both unit and time, with a label for each row.")
    unit, time = _labels("unit", unit, n), _labels("time", time, n)
    if count == n > unit.nunique():
        raise ValueError(
            f"The weights have a row for each of the panel's {n} rows. Give those of "
            f"one cross-section, with a row for each of its {unit.nunique()} units: of "
            "a matrix with one block for each period, take the first block. Its ids, "
            "or else its rows' order, must be those of the units. Weights that change "
            "over time are not supported."
        )
    units, matching = _match_units(pd.Index(unit.unique().tolist()), ids, count)
    try:
        periods = pd.Index(time.drop_duplicates().sort_values().tolist())
    except TypeError:
        raise ValueError("time mixes labels of kinds that cannot be ordered.") from None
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


def check_time_effects(layout: Layout, weights: tuple[Weights, ...]) -> None:
    if layout.is_centred and not can_transform(weights):
        raise ValueError(
            "The model's time effects were removed by a transformation that needs "
            "row-standardized weights without islands, and these are not. Standardize "
            "them, or fit the model with effects='unit' and period dummies."
        )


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
