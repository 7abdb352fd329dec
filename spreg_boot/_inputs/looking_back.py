"""Give a panel's frame a column for each lag or difference in its formula."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array
from .formula_columns import frame_of, variables_of
from .frames import column_of, packed, plain, plain_labels
from .panel import read_labels
from .periods import sequence_of
from .shifts import SHIFTS, Calendar, offsets_of, timing_of

if TYPE_CHECKING:
    from .expressions import Expression


class Reading(NamedTuple):
    """How a formula's rows are read. ``unit`` and ``time`` label those of a panel."""

    unit: Any = None
    time: Any = None
    drops: bool = False  # whether rows with a missing value are left out
    is_known: Array | None = None  # which rows have their case weight
    is_dynamic: bool = False

    def shifts(self, scope: dict[str, Any]) -> tuple[str, ...]:
        """formulaic has no ``diff``, so the caller's own function stays theirs."""
        if self.unit is None or self.time is None:
            return ()
        return ("lag",) if callable(scope.get("diff")) else SHIFTS


class Past(NamedTuple):
    """What a formula reads of earlier periods."""

    used_up: Array  # the rows whose earlier rows are absent
    timings: dict[str, tuple[str, list[float]]]  # as ``Columns`` has them
    history: dict[str, Any] | None  # what ``with_shifts`` needs later, in plain types


def shifted_columns(
    texts: list[str], frame: pd.DataFrame, calendar: Calendar, scope: dict[str, Any]
) -> tuple[dict[str, pd.Series], dict[str, pd.Series]]:
    """The values of these calls of ``lag`` or ``diff``, and the columns they read."""
    from .expressions import OVERRIDES, Expression

    own = {"lag": calendar.lag, "diff": calendar.diff}
    found: dict[str, pd.Series] = {}
    read: dict[str, pd.Series] = {}
    every = np.ones(len(frame), dtype=bool)
    for text in texts:
        call = Expression(text, is_name=False)
        names = [name for name in call.reads if column_of(frame, name) is not None]
        columns = {name: plain(column_of(frame, name)) for name in names}
        variables = own | variables_of(call.reads, frame, scope | own, every)
        call.reads += list(own)
        try:
            with np.errstate(all="ignore"):
                found[text] = call.on_sample(
                    frame_of(columns, frame.index), variables | {OVERRIDES: own}
                )
        except Exception as error:
            raise ValueError(
                f"The formula's {text!r} cannot be evaluated. "
                f"{type(error).__name__}: {str(error).rstrip('.')}."
            ) from error
        read |= columns
    return found, read


def looking_back(
    sides: list[dict[str, "Expression"]],
    frame: pd.DataFrame,
    scope: dict[str, Any],
    reading: Reading,
) -> tuple[pd.DataFrame, Past]:
    """The frame with a column for each lag or difference."""
    shifts, (outcome, regressors) = reading.shifts(scope), sides
    texts = [[text for one in side.values() for text in one.shifted] for side in sides]
    used_up = np.zeros(len(frame), dtype=bool)
    if not (any(texts) or reading.is_dynamic):
        return frame, Past(used_up, {}, None)
    unit = read_labels("unit", reading.unit, len(frame))
    time = read_labels("time", reading.time, len(frame))
    periods = sequence_of(time)
    calendar = Calendar(pd.factorize(unit)[0], periods.get_indexer(time.tolist()))
    found = shifted_columns(texts[0], frame, calendar, scope)[0]
    more, read = shifted_columns(texts[1], frame, calendar, scope)
    offsets = [
        set[int]().union(
            *(offsets_of(one.typed, shifts, scope) for one in side.values())
        )
        for side in sides
    ]
    # A dynamic panel also reads the outcome of the period before.
    offsets[0] |= {offset + reading.is_dynamic for offset in offsets[0]}
    for offset in offsets[0] | offsets[1]:
        used_up |= calendar.earlier(offset) < 0
    timings = {}
    for text, one in (outcome | regressors).items():
        base, factors = timing_of(one.typed, shifts, scope)
        if len(factors) > 1:
            timings[text] = one.spelled(base), factors.tolist()
    history = {
        "shifts": shifts,
        "texts": texts[1],
        "columns": {name: packed(own) for name, own in read.items()},
        "unit": plain_labels(pd.Index(unit.tolist())),
        "period": calendar.period,
        "periods": plain_labels(periods),
    }
    frame = frame.assign(**{text: own.array for text, own in (found | more).items()})
    return frame, Past(used_up, timings, history if texts[1] else None)
