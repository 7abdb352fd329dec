"""Find the cell of the fit's own map that each row of a new x describes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inputs.frames import as_frame, column_of, is_polars, listed, plain_labels
from .._inputs.labels import match
from .._inputs.new_rows import with_shifts
from .._inputs.panel import read_labels
from .._inputs.periods import check_follow, periods_of
from .._models.cells import in_rows
from .._types import Array
from .new_regressors import fitted_labels, given_labels, moved_order


class Located(NamedTuple):
    """Cells are counted period by period, and new periods come after the fit's."""

    x: Any  # with any columns that look back in time
    cells: Array  # of each row, or -1 for one that the fit left off its map
    later: pd.Index = pd.Index([])  # the new periods


def _own_cells(model: Any) -> Array:
    return in_rows(np.arange(len(model._order)), model._order)


def _panel_labels(model: Any, x: Any, unit: Any, time: Any) -> list[Any] | None:
    """The unit and the period of each row, as given or from the frame's columns."""
    if (unit is None) != (time is None):
        raise ValueError("Give both unit and time, with a label for each row of x.")
    is_frame = isinstance(x, pd.DataFrame) or (is_polars(x) and hasattr(x, "columns"))
    if unit is None:
        formula = model._formula or {}
        names = zip(("unit", "time"), model._panel["names"], strict=True)
        unit, time = (formula.get(key, name) or "" for key, name in names)
        if not is_frame or any(column_of(as_frame(x), n) is None for n in (unit, time)):
            return None
    found = []
    for name, own in (("unit", unit), ("time", time)):
        if isinstance(own, str) and is_frame:
            own = column_of(as_frame(x), own)
        found.append(read_labels(name, own, len(x)))
    return found


def _as_stored(labels: Any) -> pd.Index:
    return pd.Index(plain_labels(pd.Index(labels.tolist())))


def _by_unit_and_time(
    model: Any, x: Any, unit: pd.Series, time: pd.Series, scope: dict[str, Any]
) -> Located:
    panel, history = model._panel, (model._formula or {}).get("history")
    codes, distinct = pd.factorize(_as_stored(unit))
    places = match(panel["unit_labels"], distinct).places
    if (places < 0).any():
        raise ValueError(
            f"x has the units {listed(distinct[places < 0])}, which are not as they "
            "were in the fit. A panel predicts its own units alone, since the effects "
            "of others are unknown."
        )
    known, stamps = pd.Index(panel["time_labels"]), _as_stored(time)
    before = known[:0]  # the periods that lags have used up
    if history or model._is_dynamic:
        before = pd.Index(
            history["periods"] if history else model._dynamics["first_labels"]
        )
    is_new = ~(stamps.isin(known) | stamps.isin(before))
    later = _as_stored(periods_of(time[is_new])) if is_new.any() else known[:0]
    if len(later) and len(before):
        check_follow(known, later)
    periods = known.append(later).get_indexer(stamps)
    cells = np.where(
        periods < 0, -1, periods * len(panel["unit_labels"]) + places[codes]
    )
    if (is_repeat := pd.MultiIndex.from_arrays([codes, stamps]).duplicated()).any():
        raise ValueError(
            f"x has more than one row for ({unit[is_repeat].iloc[0]}, "
            f"{time[is_repeat].iloc[0]}), so its units and periods are not as they "
            "were in the fit."
        )
    if history:
        own = pd.Index(panel["unit_labels"])[places[codes]]
        x = with_shifts(model._formula, as_frame(x, "x"), own, stamps, later, scope)
    return Located(x, cells, later)


def _by_row(model: Any, x: Any) -> Array:
    """By the rows' labels, or else by their places among the fit's."""
    cells, kept = _own_cells(model), model._kept
    labels = fitted_labels(model)
    if len(x) != model.n:
        every = np.full(len(kept), -1)
        every[kept] = cells
        is_on_map = model._panel is None and not model._rows["is_cut"]
        cells, labels = (
            np.arange(len(kept)) if is_on_map else every,
            given_labels(model),
        )
    if len(x) == len(cells):
        order = moved_order(model, x, labels)
        return cells if order is None else cells[np.argsort(order)]
    if model._panel and model._labels and isinstance(x, pd.DataFrame | pd.Series):
        places = match(labels, x.index).places
        # A fresh count from zero would match the first rows, whatever these are.
        is_fresh = x.index.equals(pd.RangeIndex(len(x)))
        if (places >= 0).all() and labels.is_unique and not is_fresh:
            return cells[places]
    if model._panel:
        raise ValueError(
            f"A panel predicts its own {model.n} rows by their places. For any other "
            "rows of its units, say which they are with unit= and time=."
        )
    raise ValueError(
        f"x has {len(x)} rows, but the model's weights have {len(model._order)}. For "
        "new units pass x, w and y for old and new units together."
    )


def locate(model: Any, x: Any, unit: Any, time: Any, scope: dict[str, Any]) -> Located:
    if x is None:
        return Located(None, _own_cells(model))
    if model._panel and (labels := _panel_labels(model, x, unit, time)):
        return _by_unit_and_time(model, x, labels[0], labels[1], scope)
    if (model._formula or {}).get("history"):
        raise ValueError(
            "The formula looks back in time, so x needs its units and periods. Give "
            "them as unit= and time=."
        )
    return Located(x, _by_row(model, x))
