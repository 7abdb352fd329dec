"""A fitted formula's regressors for other data.

A term such as ``zscore(x)``, a rank or a group's mean depends on the other rows. On new
data it may then mean something else than it did in the fit. No list could name all such
functions, so the terms are tried: rows of the sample and of the new data are mixed in
one frame, where each row must keep the values that it has in its own.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._exceptions import SpregBootWarning, warn
from .._types import Array
from .formula import read_formula
from .formula_columns import complete_columns, frame_of
from .frames import column_of, like, listed, plain, unpacked
from .labels import by_label
from .looking_back import shifted_columns
from .shifts import Calendar

if TYPE_CHECKING:
    from .encoding import Side


def _differs(values: Array, expected: Array, sample: Array) -> Array:
    """Which columns do, by more than rounding on the scale of the sample's."""
    return (np.abs(values - expected) > 1e-9 * np.abs(sample).max(axis=0)).any(axis=0)


def _depends_on_other_rows(side: "Side", frame: pd.DataFrame, values: Array) -> Array:
    """Which of the columns do. ``values`` are those that the new frame gives."""
    sample, fitted = side.frame, side.values.to_numpy()
    n = len(sample)
    rows = np.arange(min(len(frame), n))
    places = rows  # where each new row goes among the sample's
    if sample.index.is_unique and frame.index.is_unique and len(frame) <= n:
        own = sample.index.get_indexer(frame.index)
        places = own if (own >= 0).all() else rows
    kinds = {name: own for name, own in frame.dtypes.items() if own == "category"}
    both = pd.concat([sample.astype(kinds), frame], ignore_index=True)
    cells = both.to_numpy(object)
    is_same = (cells[places] == cells[n + rows]).all(axis=1)
    found = _differs(values[rows][is_same], fitted[places][is_same], fitted)
    if is_same.all():
        return found
    for half in (rows[~is_same][0::2], rows[~is_same][1::2]):
        picks = np.arange(n)
        picks[places[half]] = n + half
        try:
            mixed = side.on(both.iloc[picks].set_axis(sample.index)).to_numpy()
        except ValueError:  # as when the mixed rows have other quantiles for bins
            return np.ones(values.shape[1], dtype=bool)
        found |= _differs(mixed, np.vstack([fitted, values])[picks], fitted)
    return found


def regressors_for(
    memory: dict[str, Any],
    frame: pd.DataFrame,
    index: pd.Index,
    scope: dict[str, Any],
    *,
    in_order: bool,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The formula's regressors for the sample, and for new data with its encodings.

    ``memory`` is that of ``Parsed``, and ``index`` has the sample's labels. With
    ``in_order`` the frame's rows are the sample's, whatever its own labels say.
    """
    from .encoding import Side
    from .expressions import as_column, expressions_of

    own = {
        name: unpacked(*parts).rename(name) for name, parts in memory["columns"].items()
    }
    given = complete_columns(frame, list(own))
    if absent := [name for name in own if name not in given]:
        raise ValueError(
            f"x lacks the columns {listed(map(repr, absent))} of the formula."
        )
    terms = read_formula(memory["formula"], list(own), strict=False).rhs
    shifts = tuple(memory["history"]["shifts"]) if memory["history"] else ()
    expressions = expressions_of(terms, strict=False, shifts=shifts)
    series = {
        name: unpacked(*parts).set_axis(index)
        for name, parts in memory["series"].items()
    }
    known = scope | memory["variables"] | series
    names = {name for one in expressions.values() for name in one.reads}
    variables = {name: known[name] for name in names - {"np", *own} if name in known}
    new = {name: like(given[name], own[name]) for name in own}
    rows = index if in_order and len(frame) == len(index) else frame.index
    for name, values in variables.items():
        if len(getattr(values, "shape", ())) != 1 or len(values) < len(index):
            continue
        # A frame may bring its own values. Otherwise the sample's go with their rows.
        if (column := complete_columns(frame, [name]).get(name)) is not None:
            new[name] = like(column, plain(pd.Series(values, name=name)))
        elif name in series:
            new[name] = by_label(values, rows, f"The Series {name!r}")
        if name in new:
            own[name] = as_column(values, index)
    side = Side(terms, expressions, frame_of(own, index), variables, strict=False)
    other = frame_of(new, rows)
    values = side.on(other)
    if (moving := _depends_on_other_rows(side, other, values.to_numpy())).any():
        warn(
            f"A row's value of {listed(values.columns[moving])} depends on the other "
            "rows, and is computed anew from x alone. That is right for a spatial lag. "
            "But a standardized value, a rank or a group's mean then has another "
            "meaning than in the fit. Use center() or scale(), which keep the sample's "
            "values, or make the column before the fit.",
            SpregBootWarning,
        )
    return side.values, values


def with_shifts(
    memory: dict[str, Any],
    frame: pd.DataFrame,
    unit: pd.Index,
    time: pd.Index,
    later: pd.Index,
    scope: dict[str, Any],
) -> pd.DataFrame:
    """New rows with their lags. Earlier rows that they lack are the sample's."""
    history = memory["history"]
    units = pd.factorize(pd.Index(history["unit"]).append(unit))[0]
    known = pd.Index(history["periods"]).append(later)
    periods = np.append(history["period"], known.get_indexer(time))
    is_kept = ~pd.MultiIndex.from_arrays([units, periods]).duplicated("last")
    columns = {}
    for name, parts in history["columns"].items():
        if (given := column_of(frame, name)) is None:
            raise ValueError(f"x lacks the columns {name!r} of the formula.")
        columns[name] = pd.concat([unpacked(*parts), plain(given)], ignore_index=True)
    both = pd.DataFrame(columns, pd.RangeIndex(len(units)))[is_kept]
    calendar = Calendar(units[is_kept], periods[is_kept])
    found = shifted_columns(history["texts"], both, calendar, scope)[0]
    return frame.assign(
        **{text: own.array[-len(frame) :] for text, own in found.items()}
    )
