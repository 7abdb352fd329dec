"""A fitted formula's regressors for other data."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import SpregBootWarning, warn
from .._inputs.frames import column_of, like, listed
from .._types import Array
from .design import Design
from .rows import Calendar, Rows, are_same, check_complete, known_values


class NewRows(NamedTuple):
    """A frame, and where its rows lie among the ones that the fit was given."""

    frame: pd.DataFrame
    own: Array  # each one's number among those, or -1
    is_sure: bool = True  # or else they are those rows only if they have their values
    calendar: Calendar | None = None  # in the fit's numbers, if the formula has shifts
    is_off_map: Array | bool = False  # the rows that get no prediction in any case


def _joined(old: Any, new: pd.Series, name: str) -> pd.Series:
    if not len(new):
        return old
    new = like(new, old.rename(name))
    return pd.concat([old.astype(new.dtype) if new.dtype == "category" else old, new])


def _columns(side: Design, new: NewRows) -> tuple[dict[str, Any], Array]:
    """The fit's columns with the new rows below, and which rows those are of the fit.

    A column that the formula holds goes with the sample's rows, unless x brings it.
    """
    stored, held = side.evaluator.columns, side.evaluator.held
    columns, changed, own, n = {}, set[str](), new.own, len(side.evaluator.rows.index)
    numbers = n + np.arange(len(own))
    for name, old in stored.items():
        if (given := column_of(new.frame, name)) is not None:
            given = known_values(given)
            columns[name] = _joined(old, given.set_axis(given.index + n), name)
            pair = (columns[name].reindex(rows[own >= 0]) for rows in (numbers, own))
            changed |= set() if are_same(*pair) else {name}
    if absent := [name for name in stored if name not in columns and name not in held]:
        raise ValueError(f"x lacks the columns {str(absent)[1:-1]} of the formula.")
    own = np.full(len(own), -1) if changed and not new.is_sure else own
    for name in stored.keys() - columns.keys():
        is_there = np.isin(own, (old := stored[name]).index)
        if changed & {source for source, _ in held[name][0]}:
            raise _not_by_row(name, held)
        more = old.loc[own[is_there]].set_axis(numbers[is_there])
        columns[name] = pd.concat([old, more]) if len(more) else old
    return columns, own


def _not_by_row(name: str, held: dict[str, Any]) -> ValueError:
    cause = "depends on the other rows" if held[name][0] else "is not from the data"
    return ValueError(
        f"A row's value of {name!r} {cause}, so it is known only for the sample's rows "
        f"as they were. Give x a column named {name!r} with the values that you mean, "
        "or make that column before the fit."
    )


def regressors_for(
    side: Design, new: NewRows, *, allow_nan: bool
) -> tuple[Array, Array, pd.DataFrame]:
    """The new rows' regressors, and which of them lack a period that they would read.

    Earlier rows that x does not have are the sample's. Last come the regressors of the
    fit's other rows that read one of the new, by their numbers.
    """
    evaluator, reads = side.evaluator, side.reads(side.parts)
    (columns, own), n = _columns(side, new), len(evaluator.rows.index)
    unit, period = evaluator.calendar
    when = new.calendar or Calendar(unit[own], period[own])
    calendar = Calendar(np.append(unit, when.unit), np.append(period, when.period))
    rows = Rows(columns, lambda back: calendar.earlier(back)[n:], new.frame.index)
    for name, back in reads:
        is_new = np.isin(rows.earlier(back), n + np.flatnonzero(own < 0))
        if name in evaluator.held and name not in new.frame and is_new.any():
            raise _not_by_row(name, evaluator.held)
    used_up = ~rows.reach(reads)
    if not allow_nan:
        check_complete(rows[~used_up], reads, evaluator.held)
    was_left_out = (own >= 0) & ~np.isin(own, side.rows.earlier(0))
    values = side.on(rows, was_left_out | used_up | new.is_off_map)
    is_given = rows.know(read for read in reads if read[0] not in evaluator.held)
    is_lost = was_left_out & ~used_up & is_given & np.logical_not(new.is_off_map)
    if (is_lost := is_lost & np.isnan(values).any(axis=1)).any():
        warn(
            f"The formula has no value in rows {listed(new.frame.index[is_lost])}, "
            "which the fit left out: a term depends on the other rows, or was learnt "
            "on other categories or a narrower range. They get NaN, and their "
            "neighbours' predictions rest on a guess. Make that column before the fit.",
            SpregBootWarning,
        )
    reached = [calendar.earlier(back)[:n] >= n for back in {0, *(k for _, k in reads)}]
    moved = np.setdiff1d(np.flatnonzero(np.any(reached, axis=0)), own)
    rows = Rows(columns, lambda back: calendar.earlier(back)[moved])
    more = side.on(rows, moved >= 0) if len(moved) else values[:0]
    return values, used_up, pd.DataFrame(more, moved)
