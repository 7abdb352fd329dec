"""Read a long frame's labels as a panel, and check its fixed effects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._linalg.weights import Weights
from .._models.layout import PANELS, USUAL_EFFECTS, Layout, Panel
from .._types import Array
from . import alignment, options
from .frames import from_polars, is_polars, listed, plain_labels
from .periods import periods_of
from .weights import first_matrix

DUMMIES_NOTE = (
    "The weights' rows do not all have one sum, so the time effects are period "
    "dummies. With few units those bias the spatial estimates down."
)


@dataclass(frozen=True, eq=False)
class PanelLabels:
    """Those of a fit's units and periods, in the order of its cells."""

    units: pd.Index
    periods: pd.Index | None  # None if rows only share units
    names: list[str | None]  # of the unit and time columns
    effects: str = "none"  # as they were asked for, though some may be dummies
    matching: str = ""  # how the units were matched to weights, if any set their order

    def plain(self) -> "PanelLabels":
        """With labels of the types that a pickle keeps."""
        units, periods = (
            None if own is None else pd.Index(plain_labels(own))
            for own in (self.units, self.periods)
        )
        return PanelLabels(units, periods, self.names, self.effects, self.matching)


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelRows(PanelLabels):
    """``order`` lists the user's rows period by period, in the weights' order.

    It counts only the rows that are kept, and has -1 for a cell that has none.
    """

    periods: pd.Index
    order: Array
    cells: Array  # of each row that was given, or -1 if its period is left out

    @property
    def layout(self) -> Panel:
        return PANELS[self.effects](len(self.units), len(self.periods))


def read_labels(name: str, values: Any, n: int) -> pd.Series:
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


def read_panel(
    unit: Any, time: Any, effects: str | None, kept: Array, weights: tuple[Any, ...]
) -> PanelRows | None:
    """The units follow the first matrix among the arguments in ``weights``.

    A unit stays on the map if none of its rows is ``kept``, but such a period goes.
    """
    n = len(kept)
    options.choice("effects", effects, (None, *PANELS))
    if unit is None and time is None and effects is None:
        return None
    if unit is None or time is None:
        raise ValueError("A panel needs both unit and time, with a label for each row.")
    unit, time = read_labels("unit", unit, n), read_labels("time", time, n)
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
    periods = periods_of(time[kept])
    if len(periods) < 2 or len(units) < 3:
        raise ValueError(
            f"The panel has {len(units)} units in {len(periods)} periods, and needs "
            "three units and two periods. For one cross-section leave out unit and "
            "time."
        )
    if (is_repeat := pd.MultiIndex.from_arrays([unit, time]).duplicated()).any():
        pairs = dict.fromkeys(zip(unit[is_repeat], time[is_repeat], strict=True))
        raise ValueError(
            "These (unit, time) cells have more than one row: "
            f"{listed(f'({one}, {period})' for one, period in pairs)}."
        )
    period = periods.get_indexer(time.tolist())
    cells = period * len(units) + units.get_indexer(unit.tolist())
    cells[period < 0] = -1
    order = np.full(len(units) * len(periods), -1)
    order[cells[kept]] = np.arange(kept.sum())
    names = [own.name if isinstance(own.name, str) else None for own in (unit, time)]
    return PanelRows(
        units,
        periods=periods,
        names=names,
        effects=effects or "unit",
        matching=matching,
        order=order,
        cells=cells,
    )


def needs_dummies(layout: Layout, weights: tuple[Weights, ...]) -> bool:
    """Whether a likelihood has time effects that do not pass through the filters."""
    has_likelihood = layout.unclustered.supports("likelihood")
    is_even = all(w.row_sum is not None for w in weights)
    return has_likelihood and layout.removed is not None and not is_even


def period_dummies(units: int, periods: Any) -> dict[str, Array]:
    """Those of each period but the first, by name, with rows period by period."""
    dummies = np.repeat(np.eye(len(periods)), units, axis=1)
    names = (f"time[{period}]" for period in pd.Index(periods)[1:])
    return dict(zip(names, dummies[1:], strict=True))


def without_time_effects(layout: Any) -> Layout:
    """The same panel, for regressors that have period dummies."""
    other = replace(layout, time_effects=False)
    return other if layout.scales is None else other.weighted(layout.scales**2)


def check_left(layout: Layout, parameters: int) -> None:
    if not layout.supports("likelihood") and layout.size < parameters + 2:
        raise ValueError(
            f"The holes leave too little: of {layout.describe()}, the effects and the "
            f"absent neighbours leave {layout.size} degrees of freedom for "
            f"{parameters} parameters. Use sparser weights or fewer spatial terms, or "
            "leave out the units or periods with the most holes."
        )


def without_effects(
    layout: Layout, y: Array, x: Array, names: list[str]
) -> tuple[Array, Array]:
    """The data in the layout's own rows. The effects must not absorb a regressor."""
    transformed = layout.transform(x)
    if layout.size == layout.units * (len(x) // layout.units):  # nothing is removed
        return layout.transform(y), transformed
    sizes = np.linalg.norm(x, axis=0)
    is_absorbed = np.linalg.norm(transformed, axis=0) <= 1e-10 * sizes
    if not (is_absorbed & (sizes > 0)).any():
        return layout.transform(y), transformed
    place = (is_absorbed & (sizes > 0)).argmax()
    table = x[:, place].reshape(-1, layout.units)
    by_unit, by_time = (np.ptp(table, axis).max() for axis in (0, 1))
    if layout.unit_effects and by_unit <= 1e-10 * np.abs(table).max():
        cause = "does not vary over time, so the unit effects absorb it"
    elif layout.time_effects and not by_time:
        cause = "does not vary over units, so the time effects absorb it"
    elif layout.effects not in USUAL_EFFECTS:
        cause = "is absorbed by the fixed effects"
    elif layout.supports("likelihood"):
        cause = "is a sum of unit and time effects, so they absorb it"
    else:
        cause = "is absorbed by the fixed effects, or varies only next to holes"
    raise ValueError(f"Column {names[place]!r} of x {cause}. Drop it.")
