"""Find the cell of the fit's own map that each row of a new x describes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._fitted.data import Data
from .._fitted.record import Fitted
from .._formula.new_rows import NewRows
from .._formula.rows import Calendar
from .._inputs.frames import (
    as_frame,
    column_of,
    column_or_labels,
    is_polars,
    listed,
    plain_labels,
)
from .._inputs.labels import by_label, in_order_of, is_positional, match
from .._inputs.panel import read_labels
from .._inputs.periods import Timeline, matched, periods_of
from .._inputs.row_labels import moved_column
from .._models.cells import order_of, stacked
from .._types import Array
from .new_regressors import (
    by_formula,
    moved_order,
    regressors,
)


class Located(NamedTuple):
    """Cells are counted period by period, and new periods come after the fit's."""

    values: Array  # the user's regressors, with NaN where they are unknown
    cells: Array  # of each row, or -1 for one that the fit left off its map
    later: pd.Index = pd.Index([])  # the new periods
    # By cell, the regressors of the fit's other rows that read these through a lag.
    moved: pd.DataFrame | None = None


def _panel_labels(data: Data, x: Any, unit: Any, time: Any) -> list[Any] | None:
    """The unit and the period of each row, as given or from the frame's columns."""
    if (unit is None) != (time is None):
        raise ValueError("Give both unit and time, with a label for each row of x.")
    is_frame = isinstance(x, pd.DataFrame) or (is_polars(x) and hasattr(x, "columns"))
    if unit is None:
        assert data.panel is not None
        formula = data.source.formula or {}
        names = zip(("unit", "time"), data.panel.names, strict=True)
        unit, time = (formula.get(key, name) or "" for key, name in names)
        if not is_frame or any(column_of(as_frame(x), n) is None for n in (unit, time)):
            return None
    found, index = [], index_of(x, unit, time)
    for name, own in (("unit", unit), ("time", time)):
        if isinstance(own, str) and is_frame:
            own = column_or_labels(as_frame(x), name, own)
        elif isinstance(own, pd.Series) and index is not None:
            own = by_label(own, index, name)
        found.append(read_labels(name, own, len(x)))
    return found


def index_of(*given: Any) -> pd.Index | None:
    labelled = (own for own in given if isinstance(own, pd.Series | pd.DataFrame))
    return next((own.index for own in labelled), None)


def _values(
    data: Data,
    x: Any,
    cells: Array,
    scope: dict[str, Any],
    when: Calendar | None = None,
) -> tuple[Array, Array, pd.DataFrame | None]:
    """The regressors in these cells, which a shift uses up, and ``Located.moved``."""
    origin = data.source
    allow_nan = not origin.kept.all() or data.order.min() < 0
    if origin.formula is None:
        return (
            regressors(data, x, allow_nan=allow_nan),
            np.zeros(len(cells), bool),
            None,
        )
    if when is None:  # which of the rows that the fit was given each one is
        own = pd.Series(np.arange(len(origin.kept)), _given_cells(data))
        own = own[own.index >= 0].reindex(cells, fill_value=-1).to_numpy()
        if origin.index.equals(index_of(x)):  # some may lie in a period with no y
            own = np.where(_given_cells(data) < 0, np.arange(len(own)), own)
    else:
        fitted = pd.MultiIndex.from_arrays(origin.formula["calendar"])
        own = fitted.get_indexer(pd.MultiIndex.from_arrays(when))
    new = NewRows(as_frame(x, "x"), own, True, when, cells < 0)
    like = None
    if data.panel:  # a later period has the effects of the last
        order = data.order.reshape(-1, data.layout.units)
        period, unit = np.divmod(cells, order.shape[1])
        like = np.where(cells < 0, -1, order[period.clip(0, len(order) - 1), unit])
    values, used_up, moved = by_formula(
        data, new, scope, allow_nan=allow_nan, like=like
    )
    moved = moved.set_axis(_given_cells(data)[moved.index])
    return values, used_up, moved[moved.index >= 0]


def _given_cells(data: Data) -> Array:
    """The cell of each row that the fit was given, or -1."""
    origin, order = data.source, order_of(data.source.kept)
    if data.placed is None:
        return order if origin.is_cut else np.arange(len(order))
    return stacked(data.row_cells, order, -1) if origin.cells is None else origin.cells


def _unit_places(known: Any, unit: pd.Series) -> Array:
    codes, distinct = pd.factorize(pd.Index(plain_labels(pd.Index(unit.tolist()))))
    places = match(known, distinct).places
    if (places < 0).any():
        raise ValueError(
            f"x has the units {listed(distinct[places < 0])}, which are not as they "
            "were in the fit. A panel predicts its own units alone, since the effects "
            "of others are unknown."
        )
    return places[codes]


def _by_unit_and_time(
    fitted: Fitted, x: Any, unit: pd.Series, time: pd.Series, scope: dict[str, Any]
) -> Located:
    data, is_chained = fitted.data, not fitted.features.allow("periods apart")
    panel, formula, periods = data.panel, data.source.formula or {}, periods_of(time)
    assert panel is not None and panel.periods is not None
    units = _unit_places(panel.units, unit)
    codes = periods.get_indexer(time.tolist())
    stored = fitted.spec.timeline or formula.get("timeline")
    sample, when = panel.periods, None
    if stored:
        timeline = Timeline(*stored)
        steps = timeline.places_of(time)
        known = timeline.places[matched(timeline.labels, sample)[0]]
        own = steps[np.unique(codes, return_index=True)[1]]
        places, is_later = pd.Index(known).get_indexer(own), own > known[-1]
        if not is_chained and fitted.estimates.time_effects is None:
            is_later = places < 0  # any other period needs only its regressors
        if formula:
            when = Calendar(_unit_places(formula["units"], unit), steps)
    else:
        places, is_after = matched(sample, periods)
        # An earlier period that the fit lacks has no time effect to go by.
        is_later = (places < 0) & (is_after | (fitted.estimates.time_effects is None))
    keys = np.where(places < 0, len(sample) + np.arange(len(periods)), places)[codes]
    if (is_repeat := pd.MultiIndex.from_arrays([units, keys]).duplicated()).any():
        raise ValueError(
            f"x has more than one row for ({unit[is_repeat].iloc[0]}, "
            f"{time[is_repeat].iloc[0]}), so its units and periods are not as they "
            "were in the fit."
        )

    def cells() -> Array:
        period = np.where(is_later, len(sample) + is_later.cumsum() - 1, places)[codes]
        return np.where(period < 0, -1, period * len(panel.units) + units)

    values, used_up, moved = _values(data, x, cells(), scope, when)
    is_beyond = is_chained and (own > timeline.places[-1] + is_later.sum()).any()
    is_later &= is_beyond | np.isin(
        np.arange(len(periods)), codes[~used_up]
    )  # as after a lead
    if is_chained and (np.diff(own[is_later], prepend=known[-1]) != 1).any():
        raise ValueError(
            f"The periods {listed(periods[is_later])} do not follow "
            f"{sample[-1]}, the last of the fit, one by one. Give every "
            "period up to the last that you want."
        )
    return Located(values, cells(), periods[is_later], moved)


def is_of_units(data: Data, index: pd.Index) -> bool:
    """Whether it has the labels that ``unit=`` gave a cross-section, not its rows'."""
    if data.panel or data.placed is None or index.isin(data.source.index).all():
        return False
    return bool(index.isin(data.placed.units).any())


def _by_unit(data: Data, x: Any, unit: Any) -> Array | None:
    """For a cross-section that was placed by ``unit=``, if x says where its rows lie.

    A unit that the fit has dropped has no cell.
    """
    if (placed := data.placed) is None:
        return None
    frame = as_frame(x) if hasattr(x, "columns") else None
    if frame is not None and unit is None:
        unit = column_of(frame, placed.names[0] or "")
        if unit is None and is_of_units(data, frame.index):
            unit = frame.index
    elif frame is not None:
        unit = in_order_of(column_or_labels(frame, "unit", unit), frame.index)
    if unit is None:
        return None
    labels = read_labels("unit", unit, len(x))
    if labels.duplicated().any():
        raise ValueError(
            f"x has more than one row for {listed(labels[labels.duplicated()])}."
        )
    if data.source.kept.all() and not data.source.lacks_units:
        return _unit_places(placed.units, labels)
    return match(placed.units, pd.Index(labels.tolist())).places


def _check_ids(data: Data, x: Any, labels: pd.Index) -> None:
    """Rows that go by position must not have the fit's ids in another order."""
    frame = data.source.frame
    if not (isinstance(x, pd.DataFrame) and is_positional(x.index)):
        return
    known = []
    if labels.nlevels == 1 and not is_positional(labels):
        known.append(labels.to_series())
    elif isinstance(frame, pd.DataFrame) and len(frame) == len(x):
        own = frame.select_dtypes(["integer", "object", "string"]).items()
        known += [v for k, v in own if k not in data.names and v.astype(str).is_unique]
    for ids in known:
        if (name := moved_column(ids, x)) is not None:
            raise ValueError(
                f"The column {name!r} of x has the fit's ids in another order. Put the "
                "rows in the fit's order, or give both frames those ids as their index."
            )


def _by_row(data: Data, x: Any) -> Array:
    """By the rows' labels, or else by their places among the fit's."""
    cells, labels = data.row_cells, data.source.kept_index
    if len(x) != data.n:
        cells, labels = _given_cells(data), data.source.index
    if len(x) == len(cells):
        if (order := moved_order(data, x, labels)) is None:
            _check_ids(data, x, labels)
        return cells if order is None else cells[np.argsort(order)]
    has_places = data.panel or data.order.min() < 0
    if has_places and data.source.labels and isinstance(x, pd.DataFrame | pd.Series):
        places = match(labels, x.index).places
        # A fresh count from zero would match the first rows, whatever these are.
        is_fresh = x.index.equals(pd.RangeIndex(len(x)))
        if (places >= 0).all() and labels.is_unique and not is_fresh:
            return cells[places]
    if data.panel:
        raise ValueError(
            f"A panel predicts its own {data.n} rows by their places. For any other "
            "rows of its units, say which they are with unit= and time=."
        )
    raise ValueError(
        f"x has {len(x)} rows, but the model's weights have {len(data.order)}. For "
        "new units pass x, w and y for old and new units together."
    )


def locate(
    fitted: Fitted, x: Any, unit: Any, time: Any, scope: dict[str, Any]
) -> Located:
    data = fitted.data
    if x is None:
        return Located(regressors(data, None), data.row_cells)
    if data.panel and (found := _panel_labels(data, x, unit, time)):
        return _by_unit_and_time(fitted, x, found[0], found[1], scope)
    if (data.source.formula or {}).get("shifts"):
        raise ValueError(
            "The formula reads other periods, so x needs its units and periods. Give "
            "them as unit= and time=."
        )
    cells = None if data.panel else _by_unit(data, x, unit)
    cells = _by_row(data, x) if cells is None else cells
    return Located(_values(data, x, cells, scope)[0], cells)
