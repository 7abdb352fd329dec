"""Check that rows form a dynamic panel, and split off the period that supplies y_0."""

from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .arrays import Columns
from .frames import listed
from .panel import PanelRows, read_labels, read_panel
from .periods import sequence_of
from .sample import RowOptions, Sample, read_sample

_LEAST_PERIODS = 4


def _largest_block(is_known: Array) -> tuple[slice, Array] | None:
    """The run of periods, and its complete units, that has the most of (T, N) cells."""
    counts = np.pad(is_known.cumsum(axis=0), ((1, 0), (0, 0)))
    best, found = 0, None
    for start in range(len(counts) - _LEAST_PERIODS):
        lengths = np.arange(_LEAST_PERIODS, len(counts) - start)
        is_whole = counts[start + lengths] - counts[start] == lengths[:, None]
        cells = is_whole.sum(axis=1) * lengths
        if cells.max() > best:
            best, j = cells.max(), cells.argmax()
            found = slice(start, start + lengths[j]), is_whole[j]
    return found


def _refuse_holes(panel: PanelRows, is_known: Array, periods: pd.Index) -> ValueError:
    when, who = np.nonzero(~is_known)
    cells = listed(
        f"({u}, {t})" for u, t in zip(panel.units[who], periods[when], strict=True)
    )
    advice = f"No {_LEAST_PERIODS} successive periods are complete for any unit."
    if block := _largest_block(is_known):
        run, units = periods[block[0]], block[1]
        advice = (
            f"The largest complete block has {units.sum()} units in the {len(run)} "
            f"periods from {run[0]} to {run[-1]}"
        )
        advice += (
            "." if units.all() else f", and leaves out {listed(panel.units[~units])}."
        )
        advice += " Fit that, with weights among its own units."
    return ValueError(
        "DynamicPanel needs a balanced panel, and this one has holes or missing values "
        f"at (unit, time) {cells}. {advice}"
    )


def _check_regressors(y: Columns, x: Columns) -> None:
    timings = x.timings or {}
    outcome = timings.get(y.names[0], y.names)[0]
    for name in x.names:
        if name in timings and timings[name][0] == outcome:
            raise ValueError(
                f"{name!r} is an earlier outcome. DynamicPanel adds last period's "
                "itself, and corrects the bias of that lag alone. Leave it out."
            )


def read_dynamic(
    data: tuple[Columns, Columns], rows: RowOptions, weights: tuple[Any, ...]
) -> tuple[Sample, Array, pd.Index]:
    """The later periods, y in the one before them, and the periods that are used up."""
    y, x = data
    _check_regressors(y, x)
    n = len(y.values)
    whole = read_panel(rows.unit, rows.time, rows.effects, np.ones(n, bool), weights)
    assert whole is not None
    periods = sequence_of(read_labels("time", rows.time, n))
    order, first = whole.order.reshape(len(periods), -1), 1
    if x.used_up is not None:
        first = int((~x.used_up[order] & (order >= 0)).any(axis=1).argmax())
    is_known = order >= 0
    is_known[first - 1 :] &= ~np.isnan(y.values[order[first - 1 :], 0])
    is_known[first:] &= ~np.isnan(x.values.sum(axis=1))[order[first:]]
    if x.used_up is not None:  # a hole is named, and not the later rows that it uses up
        is_known[first:] |= (order[first:] >= 0) & x.used_up[order[first:]]
    if not is_known.all():
        raise _refuse_holes(whole, is_known, periods)
    if (count := len(periods) - first + 1) < _LEAST_PERIODS:
        raise ValueError(
            f"DynamicPanel needs at least four periods, of which the first supplies "
            f"the initial y, and has {count}"
            f"{' after the lags of its formula' * (first > 1)}. With fewer, memory "
            "cannot be told from the unit effects."
        )
    used_up = np.isin(np.arange(n), order[:first])
    sample = read_sample((y, x._replace(used_up=used_up)), rows, weights)
    return sample, y.values[order[first - 1], 0], periods[:first]
