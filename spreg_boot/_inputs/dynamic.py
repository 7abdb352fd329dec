"""Check that rows form a dynamic panel, and split off the period that supplies y_0."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._linalg.weights import Weights
from .._types import Array
from .arrays import Columns
from .frames import listed
from .own_lags import is_one_units
from .panel import PanelRows, read_labels, read_panel
from .periods import Timeline
from .sample import RowOptions, Sample, read_sample

NOT_EXOGENOUS = (
    "{!r} is made from the present, a later or an earlier outcome, so it is not "
    "exogenous. DynamicPanel adds last period's y itself, and corrects the bias of "
    "that lag alone. Leave it out."
)
_LEAST_PERIODS = 4
_LEAST_STEPS = 4  # with fewer values, a regressor may follow y's order by chance
_SUMMED = 4  # how many earlier y a regressor is held against at once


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


def _unexplained(values: Array, by: Array) -> Array:
    """The share of each column's size that ``by`` leaves, among each period's units.

    Both are (T, N, columns). A column that is the same in all units is left whole.
    """
    own, by = (v - v.mean(axis=1, keepdims=True) for v in (values, by))
    own, by = (v.reshape(-1, v.shape[2]) for v in (own, by))
    if len(own) < 2 * by.shape[1] + len(values):
        return np.ones(own.shape[1])
    rest = np.linalg.norm(own - by @ np.linalg.lstsq(by, own)[0], axis=0)
    sizes = np.linalg.norm(own, axis=0)
    varies = sizes > 1e-9 * np.linalg.norm(values, axis=(0, 1))
    return np.divide(rest, sizes, out=np.ones(len(rest)), where=varies)


def _is_monotone(values: Array, other: Array) -> Array:
    """Which of (T, N, k) columns rise or fall with (T, N) others, if only in steps."""
    found = np.zeros(values.shape[2], dtype=bool)
    if len(values) > 1 and np.isfinite(other).all():
        own = values.reshape(other.size, -1)
        order = other.argsort(axis=None)
        # A few rows rule out nearly all columns.
        steps = np.diff(own[order[:: len(order) // 50 + 1]], axis=0)
        for j in np.flatnonzero(steps.min(axis=0) * steps.max(axis=0) >= 0):
            steps = np.diff(own[order, j])
            is_rich = np.count_nonzero(steps) >= _LEAST_STEPS
            is_rich &= bool(np.ptp(values[:, :, j], axis=1).all())
            found[j] = is_rich and steps.min() * steps.max() >= 0
    return found


def _is_running(x: Array, y: Array, bound: float) -> Array:
    """Which columns are their own last value, brought up to date with a recent y.

    So are a running mean, sum or maximum, whatever came before the sample. The factors
    may differ by period.
    """
    before, after, (T, N, k) = np.zeros(x.shape[2]), np.zeros(x.shape[2]), x.shape
    for t in range(1, T if N >= 10 else 0):
        recent = np.column_stack([np.ones(N), y[t - 1 : t + 2].T])
        for by, total in ((recent[:, :1], before), (recent, after)):
            now, last = (v - by @ np.linalg.lstsq(by, v)[0] for v in (x[t], x[t - 1]))
            slopes = (now * last).sum(axis=0) / ((last**2).sum(axis=0) + 1e-300)
            total += np.square(now - slopes * last).sum(axis=0)
    found = (after < bound**2 * before) & (before > 1e-10 * (x**2).sum(axis=(0, 1)))
    for record in (np.maximum, np.minimum):
        for own in (y[1:-1], y[2:]):
            is_record = (x[1:] == record(x[:-1], own[:, :, None])).reshape(-1, k)
            found |= is_record.all(axis=0) & (x[1:] != x[:-1]).any(axis=(0, 1))
    return found


def check_exogenous(y: Array, x: Array, names: list[str], w: Weights | None) -> None:
    """Refuse a regressor that was made from the outcome, by its values.

    y is (T + 1, N), and x is (T, N, k). A regressor is refused if it is a sum of the
    last few y and their spatial lags, a running statistic, a parabola in any other
    period's y, or a rising or falling function of that or of y's growth. The model
    itself ties x to y up to its errors, so a match must be far closer than the model's
    own fit. It must hold in two periods at least.
    """
    if not names:
        return
    T, both = len(x), np.stack([y, (w @ y.T).T] if w else [y], axis=2)
    model = np.concatenate([x, both[:-1], both[1:, :, 1:]], axis=2)
    own, model = (v - v.mean(axis=0) for v in (both[1:, :, :1], model))
    bound = 1e-7 + 0.01 * _unexplained(own, model)[0]
    deep = min(_SUMMED, T - 1)
    recent = [both[deep - k : T + 1 - k] for k in range(deep + 1)]
    is_made = _unexplained(x[deep - 1 :], np.concatenate(recent, axis=2)) < bound
    for back in (*range(2 - T, 0), *range(1, T)):
        periods = np.arange(max(back, 1), T + 1 + min(back, 0))
        values, other = x[periods - 1], both[periods - back]
        square = np.square(other[:, :, :1] - y.mean())
        shares = _unexplained(values, np.concatenate([other, square], axis=2))
        is_made |= shares < bound
        for own in other.transpose(2, 0, 1):
            is_made |= _is_monotone(values, own)
    for near, far in combinations(range(deep + 1), 2):
        new, old = y[far - near : T + 1 - near], y[: T + 1 - far]
        with np.errstate(all="ignore"):
            for growth in (new - old, new / old):
                is_made |= _is_monotone(x[far - 1 :], growth)
    is_made |= _is_running(x, y, bound)
    # One unit's trend follows y whenever that unit stands out and moves one way.
    is_made &= ~is_one_units(x.swapaxes(0, 1), np.ones((x.shape[1], T), dtype=bool))
    if is_made.any():
        raise ValueError(NOT_EXOGENOUS.format(names[is_made.argmax()]))


def read_dynamic(
    data: tuple[Columns, Columns], rows: RowOptions, weights: tuple[Any, ...]
) -> tuple[Sample, Array, Timeline, int]:
    """The sample, y in the period before it, all periods, and how many come first.

    A formula's lags use up the first periods, and its leads the last.
    """
    y, x = data
    n, rows = len(y.values), rows.in_order_of(y, x)
    whole = read_panel(rows.unit, rows.time, rows.effects, np.ones(n, bool), weights)
    assert whole is not None
    time = read_labels("time", rows.time, n)
    timeline, periods = Timeline.of(time, allows_gaps=False), whole.periods
    order, first, stop = whole.order.reshape(len(periods), -1), 1, len(periods)
    if x.used_up is not None:
        usable = np.flatnonzero((~x.used_up[order] & (order >= 0)).any(axis=1))
        first, stop = int(usable[0]), int(usable[-1]) + 1
    is_known, own = order >= 0, order[first:stop]
    is_known[first - 1 : stop] &= ~np.isnan(y.values[order[first - 1 : stop], 0])
    is_known[first:stop] &= ~np.isnan(x.values.sum(axis=1))[own]
    if x.used_up is not None:  # a hole is named, and not the other rows that it uses up
        is_known[first:stop] |= (own >= 0) & x.used_up[own]
    if not is_known.all():
        raise _refuse_holes(whole, is_known, periods)
    if (count := stop - first + 1) < _LEAST_PERIODS:
        raise ValueError(
            f"DynamicPanel needs at least four periods, of which the first supplies "
            f"the initial y, and has {count}"
            f"{' after the lags of its formula' * (count < len(periods))}. With fewer, "
            "last period's y cannot be told from the unit effects."
        )
    used_up = ~np.isin(np.arange(n), own)
    sample = read_sample((y, x._replace(used_up=used_up)), rows, weights)
    if inputs := {k: v for k, v in (x.inputs or {}).items() if k not in x.names}:
        cells = np.column_stack(list(inputs.values()))[own]
        if np.isfinite(cells).all():
            outcomes = y.values[order[first - 1 : stop], 0]
            check_exogenous(outcomes, cells, list(inputs), None)
    return sample, y.values[order[first - 1], 0], timeline, first
